"""The parts that the blocks are built from: the shipped models, or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files

from spicegen.config import Config
from spicegen.errors import InputError
from spicegen.files.text import read_text


@dataclass(frozen=True)
class Part:
    """A memristor or op-amp subcircuit, and how to wire it up."""

    text: str
    subckt: str
    pins: tuple[str, ...]
    """The role of each pin, in order."""
    params: Mapping[str, str | float]
    """Its parameters: each a number, or the name of one of our quantities."""
    is_standard: bool = False
    """Whether it is the default model, whose behaviour the proofs and `fast` rely on."""
    state_node: str | None = None
    """The internal node that holds a memristor's state, unless a pin has the role `state`."""

    @property
    def has_state(self) -> bool:
        return self.state_node is not None or "state" in self.pins


@dataclass(frozen=True)
class Parts:
    """Everything a netlist is made from, read once so that workers need no files."""

    memristor: Part
    opamp: Part
    templates: Mapping[str, str] = field(default_factory=dict)
    """The user's templates, by the name of the shipped one that each replaces."""


def shipped_model(name: str) -> str:
    """The text of a file in `models/`."""
    return files("spicegen_models").joinpath(name).read_text(encoding="utf-8")


def load_parts(config: Config) -> Parts:
    """The parts that a configuration asks for."""
    if config.memristor.file or config.opamp.file or config.memristor.model != "threshold":
        raise InputError("Only the default parts are available.")
    names = ("r_on", "r_off", "r_init", "v_th", "alpha", "beta")
    memristor = Part(
        shipped_model("memristor.sub"),
        "memristor",
        ("plus", "minus"),
        {name: name for name in names},
        is_standard=True,
        state_node="r",
    )
    opamp = Part(
        shipped_model("opamp.sub"),
        "opamp",
        ("in+", "in-", "out"),
        {name: name for name in ("gain", "gbw", "rail", "offset")},
        is_standard=True,
    )
    folder = config.templates
    templates = {p.name: read_text(p) for p in folder.glob("*.j2")} if folder else {}
    return Parts(memristor, opamp, templates)
