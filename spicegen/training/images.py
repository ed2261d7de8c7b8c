"""The clean images that a training run learns from."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spicegen.arrays import Pixels
from spicegen.errors import InputError
from spicegen.imaging.read import list_images, read_picture
from spicegen.progress import Progress, silent

_SMALLEST = 16
_SUSPECT = 0.05
"""The share of black and white pixels from which images may already be noisy."""


@dataclass(frozen=True, eq=False)
class TrainingImages:
    """Grey planes, each of shape (rows, columns)."""

    planes: tuple[Pixels, ...]
    sha256: str
    """Of the planes' shapes and pixels in order, so it depends on no name and no file format."""
    warnings: tuple[str, ...]


def read_images(sources: Iterable[str | Path], *, progress: Progress = silent) -> TrainingImages:
    """Read files, folders and samples as grey planes."""
    names = list_images(sources)
    planes, digest, extremes = [], hashlib.sha256(), 0
    for done, name in enumerate(names, start=1):
        plane = read_picture(name, gray=True).pixels
        rows, columns = plane.shape
        if min(rows, columns) < _SMALLEST:
            raise InputError(
                f"{name} is {columns}×{rows}. "
                f"Train on images of at least {_SMALLEST}×{_SMALLEST} pixels."
            )
        planes.append(plane)
        digest.update(f"{columns}x{rows}x{plane.itemsize}:".encode())
        digest.update(plane.astype(plane.dtype.newbyteorder("<")).tobytes())
        extremes += int(np.count_nonzero((plane == 0) | (plane == np.iinfo(plane.dtype.name).max)))
        progress("Reading images", done, len(names))
    share = extremes / sum(plane.size for plane in planes)
    if share == 1:
        raise InputError(
            "Every pixel is black or white, which cannot be told from noise. "
            "Train on images with shades of grey."
        )
    warning = (
        f"{share:.0%} of the pixels are black or white. Training adds its own noise and takes "
        "these images as the truth, so make sure that they are clean."
    )
    return TrainingImages(tuple(planes), digest.hexdigest(), (warning,) * (share >= _SUSPECT))
