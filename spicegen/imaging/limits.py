"""What one image may be: a single frame of a bounded size."""

from spicegen.errors import InputError

MAX_PIXELS = 80_000_000


def too_large(origin: str, size: str) -> InputError:
    """Make the error for an image beyond the limit."""
    return InputError(
        f"{origin} {size}: the limit is {MAX_PIXELS // 10**6} million pixels. "
        "Cut it into smaller images."
    )


def check_size(width: int, height: int, origin: str) -> None:
    """Refuse the size that a file's header gives, before any pixel is decoded."""
    if width * height > MAX_PIXELS:
        raise too_large(origin, f"is {width}×{height}")
    if width * height == 0:
        raise InputError(f"{origin} is {width}×{height}, so it has no pixels.")


def stack_error(origin: str, what: str) -> InputError:
    """Make the error for a file that holds more than one image."""
    return InputError(f"{origin} is {what}. Save each image in it as a file of its own.")
