"""Images made fit for a page: 8 bits, and of bounded size."""

import numpy as np

from spicegen.arrays import Pixels
from spicegen.imaging.write import encode_png, to_pixels

LONGEST_SIDE = 640


def thinned(pixels: Pixels) -> Pixels:
    """Evenly spaced pixels of a large image. Averaging them would blur the impulses away."""
    step = -(-max(pixels.shape[:2]) // LONGEST_SIDE)
    counts = [(side, -(-side // step)) for side in pixels.shape[:2]]
    rows, columns = ((2 * np.arange(count) + 1) * side // (2 * count) for side, count in counts)
    kept: Pixels = pixels[np.ix_(rows, columns)]
    return kept


def picture(pixels: Pixels) -> bytes:
    """The image as a PNG."""
    return encode_png(to_pixels(thinned(pixels) / _white(pixels), np.uint8))


def error_picture(clean: Pixels, restored: Pixels) -> tuple[bytes, float]:
    """A PNG of each pixel's largest error over the channels, and the grey levels of its white."""
    errors = np.abs(thinned(restored).astype(float) - thinned(clean)) * 255 / _white(clean)
    errors = np.atleast_3d(errors).max(axis=2)
    white = max(float(errors.max()), 1.0)
    return encode_png(to_pixels(errors / white, np.uint8)), white


def _white(pixels: Pixels) -> int:
    return int(np.iinfo(pixels.dtype.name).max)
