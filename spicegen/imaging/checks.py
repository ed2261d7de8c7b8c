"""What to tell the user about an image before its result is trusted."""

import numpy as np

from spicegen.imaging.read import Picture

_MANY = 0.01
"""The share of an image's samples that is worth a warning."""
_JPEG_TOLERANCE = 20


def input_warnings(picture: Picture, *, is_clean: bool, tolerance: float) -> list[str]:
    """List the losses in reading a picture and the reasons why the method may misjudge it.

    `is_clean` says that noise is yet to be added. `tolerance` is in 8-bit grey levels.
    """
    warnings = list(picture.notes)
    pixels = picture.pixels
    full = np.iinfo(pixels.dtype.name).max
    margin = tolerance * full / 255
    extreme = np.count_nonzero((pixels <= margin) | (pixels >= full - margin)) / pixels.size
    if is_clean:
        if extreme >= _MANY:
            within = f" to within {tolerance:g} levels" if tolerance else ""
            warnings.append(
                f"{extreme:.1%} of the clean image is black or white{within}. "
                "The method takes such pixels for noise and replaces them."
            )
        return warnings
    if picture.lossy and pixels.ndim == 3 and (pixels != pixels[..., :1]).any():
        warnings.append(
            "The image has lossy (JPEG-like) compression, so its impulses are no longer exactly "
            "0 or 255. In colour it also smears them across the channels, so --tolerance finds "
            "only some. Use a lossless original."
        )
    elif picture.lossy and tolerance < 1:
        warnings.append(
            "The image has lossy (JPEG-like) compression, so its impulses are no longer exactly "
            f"0 or 255 and many will be missed. Try --tolerance {_JPEG_TOLERANCE}, "
            "or use a lossless original."
        )
    if picture.was_colour and pixels.ndim == 2:
        warnings.append(
            "--gray mixes the channels of a noisy colour image, so an impulse in only some of "
            "them is no longer black or white and will be missed. Leave out --gray."
        )
    brightest = int(pixels.max())
    is_narrow = brightest in (255, 1023, 4095, 16383) and brightest < full
    if is_narrow and np.count_nonzero(pixels == brightest) >= _MANY * pixels.size:
        warnings.append(
            f"The brightest pixels are {brightest}, but white is {full} in a 16-bit image, so "
            f"they are not taken for salt. Scale the image so that {brightest} becomes {full}."
        )
    elif extreme == 0 and not warnings:
        warnings.append(
            "No pixel is black or white, so there is no noise to remove. "
            "If the image is clean, add noise with --density."
        )
    return warnings
