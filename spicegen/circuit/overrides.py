"""Reading a user's folder of templates."""

from pathlib import Path

from spicegen.circuit.templates import shipped_templates
from spicegen.errors import InputError, suggestion
from spicegen.files.text import read_text


def read_overrides(folder: Path) -> dict[str, str]:
    """The templates by name. One that no netlist would use is refused, as it is likely misnamed."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"Cannot read the templates folder {folder}: {error.strerror}. "
            "Set templates to a folder of .j2 files."
        ) from None
    shipped = shipped_templates()
    texts = {path.name: read_text(path) for path in paths if path.suffix.lower() == ".j2"}
    for name in texts:
        imported = any(
            f"{quote}{name}{quote}" in text
            for other, text in texts.items()
            for quote in "\"'"
            if other != name
        )
        if name not in shipped and not imported:
            hint = suggestion(name, shipped) or f" The names are {', '.join(sorted(shipped))}."
            raise InputError(f"{folder / name} overrides no template.{hint}")
    for path in paths:
        if f"{path.name}.j2" in shipped.keys() - texts.keys():
            raise InputError(f"{path} overrides no template. Did you mean '{path.name}.j2'?")
    if not texts:
        raise InputError(
            f"{folder} holds no .j2 file. Copy a template into it, or unset templates."
        )
    return texts
