"""Running one batch on its engine."""

from collections import Counter
from dataclasses import replace

import numpy as np

from spicegen.engines import dc, fast, transient
from spicegen.engines.acceptance import accept_parts
from spicegen.engines.batch import Batch, Result
from spicegen.errors import ConvergenceError

_ENGINES = {"transient": transient.run, "dc": dc.run, "fast": fast.run}


def run_batch(batch: Batch) -> Result:
    """Simulate the windows, and measure the output against the circuit's equations."""
    accept_parts(batch.circuit, batch.backend)
    result = _converged(batch)
    ideal = batch.circuit.equations(batch.windows[:, batch.lead :])["out"]
    beyond = int(np.count_nonzero(np.abs(ideal) > batch.circuit.config.opamp.rail))
    return replace(
        result,
        counts={**result.counts, "beyond_rails": beyond},
        deviation=float(np.abs(result.volts - ideal).max()),
    )


def _converged(batch: Batch) -> Result:
    """Halve a batch that finds no solution, until the halves do or one window is to blame."""
    try:
        return _ENGINES[batch.engine](batch)
    except ConvergenceError as error:
        if batch.count == 1:
            row, column = divmod(int(batch.pixels[0]), batch.width)
            raise ConvergenceError(
                f"The window of pixel {row},{column} in {batch.circuit.name} is at fault. {error}",
                error.files,
            ) from None
    half = batch.count // 2
    first = _converged(replace(_part(batch, 0, half), overlap=batch.lead))
    second = _converged(replace(_part(batch, half, batch.count), state=first.state or batch.state))
    return Result(
        np.concatenate([first.volts, second.volts]),
        {key: watts + second.power[key] for key, watts in first.power.items()},
        Counter(first.counts) + Counter(second.counts),
        state=second.state,
    )


def _part(batch: Batch, start: int, stop: int) -> Batch:
    with_lead = slice(start, stop + batch.lead)
    return replace(
        batch,
        windows=batch.windows[:, with_lead],
        gaussians=batch.gaussians[:, with_lead],
        pixels=batch.pixels[start:stop],
    )
