"""Setting one pixel's window up again, as the run presented it."""

from dataclasses import dataclass

import numpy as np

from spicegen.algorithm.passes import Pass, is_buffered
from spicegen.arrays import Floats
from spicegen.circuit.library import initial_state
from spicegen.engines.batch import Batch
from spicegen.runs.history import History
from spicegen.runs.plan import Plan
from spicegen.runs.scene import Scene


@dataclass(frozen=True, eq=False)
class Visit:
    """One time that a pixel's window was presented."""

    number: int
    """Of the pass, from 0."""
    batch: Batch
    """Ends with that window, after as many as decide its value, on stateful memristors."""
    stored: float | None
    """The output as the frame buffer took it; None in a model without one."""


def visits(
    scene: Scene, plan: Plan, history: History, *, row: int, column: int, channel: int = 0
) -> list[Visit]:
    """Every presentation of a pixel's window, in order. `plan` must be on the transient engine.

    The list is empty where the model shows the circuit only other pixels.
    """
    pixel, found = row * scene.noisy.shape[1] + column, []

    def replay(step: Pass) -> Floats:
        buffered = is_buffered(plan.stages)
        outputs = np.zeros(len(step.pixels))
        if buffered:
            outputs = history.outputs(channel, step, plan.config.buffer.bits)
        position = int(np.searchsorted(step.pixels, pixel))
        if pixel in step.pixels[position : position + 1]:
            unmoved = position, initial_state(plan.circuits[step.stage_index])
            start, state = history.state_before(channel, step, position) or unmoved
            batch = plan.batch(step, channel, range(start, position + 1), state)
            found.append(Visit(step.number, batch, float(outputs[position]) if buffered else None))
        return outputs

    plan.restore(scene.plane(channel), replay)
    return found
