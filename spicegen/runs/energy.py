"""Energy, time and device counts of a run."""

from collections import Counter
from typing import Any

from spicegen.runs.plan import Plan
from spicegen.runs.restore import Outcome

_KINDS = ("crossbar_j", "resistors_j", "supply_j")


def energy(plan: Plan, outcome: Outcome) -> dict[str, Any]:
    """The `energy` of `run.json`: each window's power, as it is read, times the period."""
    if not plan.circuits:
        return dict.fromkeys((*_KINDS, "total_j", "per_window", "blocks"))
    period, blocks = plan.config.timing.period, {}
    for circuit, tally in zip(plan.circuits, outcome.tallies, strict=True):
        for name, block in circuit.blocks.items():
            watts = (
                tally.power[f"{name}.crossbar"],
                tally.power[f"{name}.resistors"],
                tally.windows * circuit.supply_power(block),
            )
            joules = {kind: power * period for kind, power in zip(_KINDS, watts, strict=True)}
            blocks[circuit.prefix + name] = joules | {"total_j": sum(joules.values())}
    image = {kind: sum(block[kind] for block in blocks.values()) for kind in (*_KINDS, "total_j")}
    windows = max(sum(tally.windows for tally in outcome.tallies), 1)
    per_window = {kind: image[kind] / windows for kind in ("crossbar_j", "total_j")}
    per_window |= {kind[:-1] + "w": joules / period for kind, joules in per_window.items()}
    return image | {"per_window": per_window, "blocks": blocks}


def hardware(plan: Plan, outcome: Outcome) -> dict[str, Any]:
    """Device counts over all stages, and the time for the image on one copy of each stage."""
    if not plan.circuits:
        return {"devices": None, "frame_time_s": None}
    devices = Counter[str]()
    for circuit in plan.circuits:
        devices.update(circuit.device_counts())
    windows = sum(tally.windows for tally in outcome.tallies)
    return {"devices": dict(devices), "frame_time_s": windows * plan.config.timing.period}
