"""The images inside the scikit-image package, which need no download."""

from importlib.resources import files

from spicegen.errors import InputError, MissingToolError, suggestion

PREFIX = "sample:"

_PNG = (
    *("astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("horse", "logo", "microaneurysms", "moon", "page", "text"),
)
# The names are those of the functions in skimage.data.
_FILES = {name: f"{name}.png" for name in _PNG} | {
    "cat": "chelsea.png",
    "checkerboard": "chessboard_GRAY.png",
    "clock": "clock_motion.png",
    "colorwheel": "color.png",
    "hubble_deep_field": "hubble_deep_field.jpg",
    "immunohistochemistry": "ihc.png",
    "retina": "retina.jpg",
    "rocket": "rocket.jpg",
    "shepp_logan_phantom": "phantom.png",
}
SAMPLES = tuple(sorted(_FILES))


def sample_bytes(name: str) -> bytes:
    """Return the content of a sample's image file."""
    if name not in _FILES:
        hint = suggestion(name, SAMPLES) or f" There are: {', '.join(SAMPLES)}."
        raise InputError(f"There is no sample {name!r}.{hint}")
    file = files("skimage") / "data" / _FILES[name]
    if not file.is_file():
        raise MissingToolError(
            f"This installation of scikit-image lacks {_FILES[name]}. Use another sample or a file."
        )
    return file.read_bytes()
