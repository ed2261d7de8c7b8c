"""The decks of a programming run: one form to simulate here, one for the user to run."""

from collections.abc import Mapping
from typing import Any

from spicegen.circuit.circuit import Circuit
from spicegen.circuit.library import PARTS_FILE, part_files
from spicegen.circuit.startup import parts_deck, start_up_files
from spicegen.circuit.templates import render
from spicegen.spice.raw import Waveforms
from spicegen.spice.run import run_deck

_TIMEOUT = 600.0


def run(
    circuit: Circuit, template: str, stop: float, values: Mapping[str, Any]
) -> tuple[Waveforms, str]:
    """Simulate a template. Also gives the deck with a `.control` block that prints and plots."""
    shared = {"config": circuit.config, "parts_file": PARTS_FILE, "stop": stop, **values}
    bare, whole = (
        render(template, circuit.parts.templates, control=control, **shared)
        for control in (False, True)
    )
    files = {**part_files(circuit), "deck.cir": bare}
    return run_deck(parts_deck(circuit.parts, files, stop, _TIMEOUT)), whole


def support_files(circuit: Circuit) -> dict[str, str | bytes]:
    """What must lie beside the decks for ngspice to run them."""
    return {**part_files(circuit), **start_up_files(circuit.parts)}
