"""Bringing an array of any number type to 8- or 16-bit pixels, with any change stated."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from spicegen.arrays import Pixels
from spicegen.errors import InputError
from spicegen.imaging.write import to_pixels


def stretch(samples: NDArray[Any], white: int) -> tuple[Pixels, list[str]]:
    """Scale integers from 0..`white` to the full range of the smallest type that holds them."""
    dtype = np.uint8 if white <= 255 else np.uint16
    full = np.iinfo(dtype).max
    if white == full:
        return cast(Pixels, samples.astype(dtype, copy=False)), []
    note = f"Levels 0..{white} were scaled to 0..{full}."
    return to_pixels(samples / white, dtype), [note]


def as_pixels(samples: NDArray[Any], *, origin: str) -> tuple[Pixels, list[str]]:
    """Return samples whose file does not say what white is as pixels, with notes."""
    kind = samples.dtype.kind
    if kind == "b":
        return stretch(samples, 1)
    if kind == "u" and samples.itemsize <= 2:
        return stretch(samples, 256**samples.itemsize - 1)
    if kind not in "iuf":
        raise InputError(f"{origin} holds {samples.dtype} values. An image needs real numbers.")
    if not np.isfinite(samples).all():
        count = np.count_nonzero(~np.isfinite(samples))
        raise InputError(f"{origin} has NaN or infinity in {count} of its values. Replace them.")
    low, high = samples.min(), samples.max()
    if kind == "f":
        if low < 0 or high > 1:
            raise InputError(
                f"{origin} has floats from {low} to {high}, outside 0..1. "
                "Scale or clip them to 0..1, or save them as uint8 or uint16."
            )
        return _quantise(samples)
    if low < 0 or high > 65535:
        raise InputError(
            f"{origin} has integers from {low} to {high}, outside 0..65535. "
            "Save them as uint8 or uint16."
        )
    white = 255 if high <= 255 else 65535
    note = f"The {samples.dtype.name} values were read with {white} as white."
    return stretch(samples, white)[0], [note]


def _quantise(samples: NDArray[Any]) -> tuple[Pixels, list[str]]:
    volts = samples.astype(np.float64)
    coarse = to_pixels(volts, np.uint8)
    if np.abs(coarse / 255 - volts).max() < 1e-7:
        return coarse, []
    pixels = to_pixels(volts, np.uint16)
    note = "The floats were rounded to 16 bits."
    if moved := np.count_nonzero(((pixels == 0) | (pixels == 65535)) & (volts % 1 != 0)):
        note += f" That made {moved} of them black or white, which the method takes for noise."
    return pixels, [note]
