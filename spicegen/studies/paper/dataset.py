"""The clean images of the experiments, and the noise that each of them gets."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from spicegen.errors import InputError
from spicegen.imaging.read import list_images
from spicegen.runs.scene import Scene, load_scene

SAMPLES = ("sample:chelsea", "sample:camera", "sample:coffee", "sample:coins", "sample:rocket")
"""Photographs with detail at their centre, and no area there that is truly black or white."""
_SMALLEST_CROP = 8
_SATURATED = 0.01
_NAMED = 5


def noise_seed(seed: int, source: str | Path, density: float) -> int:
    """The `--seed` of one image at one density, from the study's seed and the file's name.

    With one mask for all images, its luck would not average out. The rule ignores the folder and
    the other images, so an image keeps its noise in any selection.
    """
    text = f"{seed}/{Path(source).name}/{density:g}"
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:4]) >> 1


@dataclass(frozen=True)
class Dataset:
    """Images that are known to be usable, in the order of their names."""

    hashes: dict[str, str]
    """The SHA-256 of each image, by its source."""
    crop: int
    seed: int
    warnings: tuple[str, ...]

    def scene(self, source: str, density: float) -> Scene:
        """The grey central crop with its own noise, as `simulate` would make it."""
        seed = noise_seed(self.seed, source, density)
        scene = load_scene(source, density=density, seed=seed, crop=self.crop, gray=True)
        if scene.origin["sha256"] != self.hashes[source]:
            raise InputError(f"{source} changed during the run. Start again with --force.")
        return scene


def read_dataset(folder: str | Path | None, *, crop: int, seed: int) -> Dataset:
    """Read every image of a folder, or the samples, once, and refuse what cannot be scored."""
    if crop < _SMALLEST_CROP:
        raise InputError(f"--crop must be {_SMALLEST_CROP} or more, not {crop}.")
    if folder is not None and not (str(folder) and Path(folder).is_dir()):
        problem = "is not a folder" if str(folder) and Path(folder).exists() else "does not exist"
        raise InputError(f"'{folder}' {problem}. Give --dataset a folder of clean images.")
    hashes, saturated = {}, []
    for source in SAMPLES if folder is None else list_images([folder]):
        clean = load_scene(source, density=0, seed=seed, crop=crop, gray=True)
        if clean.measured_density == 1:
            raise InputError(
                f"The central {crop}×{crop} of {source} is all black or white, which cannot be "
                "told from noise. Take it out of the folder, or change --crop."
            )
        hashes[source] = clean.origin["sha256"]
        if clean.measured_density >= _SATURATED:
            saturated.append(f"{Path(source).name} ({clean.measured_density:.0%})")
    warning = (
        f"In {len(saturated)} of {len(hashes)} clean crops, {_SATURATED:.0%} or more of the pixels "
        "are black or white, which the models take for noise: "
        f"{', '.join(saturated[:_NAMED])}{' and others' * (len(saturated) > _NAMED)}."
    )
    return Dataset(hashes, crop, seed, (warning,) * bool(saturated))
