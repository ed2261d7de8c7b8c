"""How close a restored image is to its reference."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from spicegen.arrays import Pixels
from spicegen.errors import InputError

_WINDOW = 7
_STRIP_PIXELS = 2**18
_THREADS = 2


def score(reference: Pixels, restored: Pixels) -> dict[str, Any]:
    """Return scikit-image's `psnr` in dB and `ssim` for two (H, W) or (H, W, 3) images.

    Identical images have no finite PSNR: `psnr` is None and `identical` is True. SSIM's 7×7
    window shrinks to fit a smaller image, and `ssim` is None under 3 pixels.
    """
    require_alike(reference, restored)
    data_range = np.iinfo(reference.dtype.name).max
    ssim = _ssim(reference, restored, data_range)
    if np.array_equal(reference, restored):
        return {"psnr": None, "ssim": ssim, "identical": True}
    return {"psnr": _psnr(reference, restored, data_range), "ssim": ssim}


def require_alike(reference: Pixels, image: Pixels) -> None:
    """Refuse a reference that the image cannot be compared with."""
    if reference.shape != image.shape or reference.dtype != image.dtype:
        raise InputError(
            f"The reference is {_describe(reference)}, but the image is {_describe(image)}. "
            "Give a reference of the same size, colour and depth."
        )


def _psnr(reference: Pixels, restored: Pixels, data_range: int) -> float:
    # skimage's function is this formula, behind a slow import of scipy.stats and two float copies.
    squares = 0
    for rows in _strips(reference, overlap=0):
        squares += int(np.square(reference[rows].astype(np.int64) - restored[rows]).sum())
    return 10 * math.log10(data_range**2 * reference.size / squares)


def _ssim(reference: Pixels, restored: Pixels, data_range: int) -> float | None:
    from skimage.metrics import structural_similarity

    window = min(_WINDOW, (min(reference.shape[:2]) - 1) | 1)
    if window < 3:
        return None

    # SSIM is a mean over the windows that lie wholly inside the image, so strips that overlap
    # by all but one row of a window hold each of them once.
    def weighted(rows: slice) -> float:
        mean = structural_similarity(
            reference[rows],
            restored[rows],
            win_size=window,
            data_range=data_range,
            channel_axis=2 if reference.ndim == 3 else None,
        )
        return (len(reference[rows]) - window + 1) * float(mean)

    with ThreadPoolExecutor(_THREADS) as pool:
        total = sum(pool.map(weighted, _strips(reference, overlap=window - 1)))
    return total / (len(reference) - window + 1)


def _strips(pixels: Pixels, *, overlap: int) -> list[slice]:
    step = max(32, _STRIP_PIXELS // pixels.shape[1])
    return [slice(top, top + step + overlap) for top in range(0, len(pixels) - overlap, step)]


def _describe(pixels: Pixels) -> str:
    colour = "colour" if pixels.ndim == 3 else "grey"
    return f"{pixels.shape[1]}×{pixels.shape[0]} {8 * pixels.itemsize}-bit {colour}"
