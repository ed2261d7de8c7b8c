"""SVG schematics of a model, with the netlists' names and this chip's values."""

from collections.abc import Sequence

from spicegen.circuit.circuit import Circuit
from spicegen.report.schematics.blocks import block_sheet
from spicegen.report.schematics.top import passes_sheet, top_sheet


def top_schematic(circuit: Circuit) -> str:
    """One stage as a diagram of its blocks."""
    return top_sheet(circuit).svg()


def schematics(circuits: Sequence[Circuit]) -> dict[str, str]:
    """Every stage and block, named like its file in `lib/`, and the order of several stages."""
    files = {}
    if len(circuits) > 1:
        files[f"{circuits[0].config.model}.svg"] = passes_sheet(circuits).svg()
    for circuit in circuits:
        files[f"{circuit.name}.svg"] = top_schematic(circuit)
        for name in circuit.blocks:
            files[f"{circuit.prefix}{name}.svg"] = block_sheet(circuit, name).svg()
    return files
