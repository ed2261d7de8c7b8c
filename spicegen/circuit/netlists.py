"""All the netlists of a model, by file name."""

from collections.abc import Sequence

from spicegen.circuit.benches import block_benches, memristor_bench, top_bench
from spicegen.circuit.circuit import Circuit
from spicegen.circuit.library import State, library


def model_files(circuits: Sequence[Circuit], states: Sequence[State | None]) -> dict[str, str]:
    """`<model>.cir` and `lib/`. A stage without a state has fixed resistances for memristors."""
    files = {f"{circuits[0].config.model}.cir": top_bench(circuits)}
    for circuit, state in zip(circuits, states, strict=True):
        files |= library(circuit, state)
    return files


def bench_files(circuits: Sequence[Circuit]) -> dict[str, str]:
    """`bench/`: each block alone, and the memristor."""
    files = {"bench/memristor.cir": memristor_bench(circuits[0])}
    for circuit in circuits:
        files |= block_benches(circuit)
    return files
