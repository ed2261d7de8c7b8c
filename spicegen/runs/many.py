"""Several images in one call: a run for each, and a summary table."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from spicegen.config import Config
from spicegen.config.models import stages_of
from spicegen.engines.batch import Engine
from spicegen.errors import InputError, SimulationError
from spicegen.files.export import csv_text
from spicegen.files.folder import OutputFolder
from spicegen.imaging.read import list_images
from spicegen.imaging.samples import PREFIX
from spicegen.progress import Progress
from spicegen.runs.executors import open_executor
from spicegen.runs.journal import ResumeError, resume_hint
from spicegen.runs.plan import make_plan
from spicegen.runs.run import RECORD_FILE
from spicegen.runs.scene import check_noise, load_scene
from spicegen.runs.simulate import opening_files, write_run
from spicegen.spice.run import Backend

SUMMARY_FILE = "summary.csv"


def simulate_many(
    sources: Sequence[str],
    config: Config,
    *,
    engine: Engine,
    backend: Backend,
    unchecked: bool,
    jobs: int | None,
    scheduler: str | None,
    out: Path | None,
    resume: bool,
    force: bool,
    progress: Progress,
    reference: str | None,
    density: str | None,
    seed: int,
    crop: int | None,
    gray: bool,
    tolerance: float,
) -> tuple[Path, list[dict[str, Any]]]:
    """Run each image of some files and folders as `simulate` would, each in a subfolder.

    Returns the path and the rows of `summary.csv`. An image that fails does not stop the others:
    its row has the `error` and its `exit_code`. `reference` is a folder of files of the same names.
    """
    images = list_images(sources)
    if reference is not None and not Path(reference).is_dir():
        raise InputError("With several images, give --reference a folder of the same file names.")
    check_noise(density=density, seed=seed, reference=reference, tolerance=tolerance)
    load = partial(
        load_scene, density=density, seed=seed, crop=crop, gray=gray, tolerance=tolerance
    )
    planned = partial(make_plan, config, engine=engine, backend=backend, unchecked=unchecked)
    simulator, rows = planned(stages_of(config)).simulator, []
    with (
        open_executor(jobs=jobs, scheduler=scheduler, backend=simulator) as executor,
        OutputFolder.claim(out, stem="images", force=force, resume=resume) as folder,
    ):
        if (folder.path / RECORD_FILE).exists():
            raise InputError(
                f"{folder.path} holds the run of a single image. Choose another --out."
            )
        for image, name in zip(images, _folder_names(images), strict=True):
            record, failure = {}, dict[str, Any](error=None, exit_code=0)
            try:
                scene = load(image, reference=reference and Path(reference, Path(image).name))
                plan = planned(stages_of(config, scene.measured_density))
                files = opening_files(scene, plan)
                with folder.child(name, resume=resume) as child:
                    record = write_run(scene, plan, files, executor, child, progress).record
            except (InputError, SimulationError) as error:
                if isinstance(error, ResumeError):
                    raise
                message = " ".join([str(error), *getattr(error, "__notes__", ())])
                failure = {"error": message, "exit_code": 2 if isinstance(error, InputError) else 1}
            except KeyboardInterrupt as error:
                error.__notes__ = [resume_hint(folder)]
                raise
            rows.append({"image": image, "run": name} | _figures(record) | failure)
        return folder.write(SUMMARY_FILE, csv_text(rows)), rows


def _figures(record: Mapping[str, Any]) -> dict[str, Any]:
    figures = {key: record.get("metrics", {}).get(key) for key in ("psnr", "ssim")}
    figures |= {key: record.get("energy", {}).get(key) for key in ("crossbar_j", "total_j")}
    figures |= {key: record.get(key) for key in ("windows", "holes", "deviation_v", "seconds")}
    return figures | {"warnings": " ".join(record.get("warnings", ()))}


def _folder_names(images: Sequence[str]) -> list[str]:
    """Each image's stem, numbered where it is taken, even on a file system that ignores case."""
    names, taken = [], {SUMMARY_FILE, "failed"}
    for image in images:
        stem = Path(image.removeprefix(PREFIX)).stem.strip(". ").replace("\\", "-") or "image"
        name, number = stem, 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        names.append(name)
    return names
