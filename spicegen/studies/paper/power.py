"""Tables III and IV from simulated voltages and currents, and the energy of an image."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spicegen.algorithm.passes import Pass
from spicegen.engines.batch import Batch
from spicegen.engines.run import run_batch
from spicegen.runs.executors import Executor
from spicegen.runs.plan import Plan
from spicegen.studies.paper import printed
from spicegen.studies.paper.methods import CIRCUITS
from spicegen.studies.paper.printed import DENSITIES, VOLTS
from spicegen.studies.paper.quality import by_density
from spicegen.studies.paper.trials import Row

_TAPS = {0: 0, 1: 1}
"""By weight, a tap of the cross that has it."""


def measure_power(plans: Mapping[str, Plan], executor: Executor) -> dict[str, Any]:
    """Crossbar power of the circuits with the cross, counted as the paper counts it."""
    cases = list(printed.TABLE_3)
    jobs = (
        ((model, weight, volts), _batch(plans[model], _TAPS[weight], volts))
        for model, weight in cases
        for volts in VOLTS
    )
    drawn = {
        key: 1e6 * sum(w for name, w in result.power.items() if name.endswith(".crossbar"))
        for key, result in executor.map(run_batch, jobs)
    }
    curves = {case: [drawn[*case, volts] for volts in VOLTS] for case in cases}
    means = {case: float(np.mean(curve)) for case, curve in curves.items()}
    window = {model: 4 * means[model, 0] + 5 * means[model, 1] for model in plans}
    table_3 = [
        {
            "model": model,
            "weight": weight,
            "simulated_uw": curves[model, weight],
            "simulated_mean_uw": means[model, weight],
            "printed_uw": values,
            "printed_mean_uw": printed.TABLE_3_MEANS[model, weight],
        }
        for (model, weight), values in printed.TABLE_3.items()
    ]
    table_4 = {
        model: {
            "simulated_w": [1e-6 * window[model] / 9 * printed.PIXELS * (1 - d) for d in DENSITIES],
            "printed_w": printed.TABLE_4[model],
        }
        for model in plans
    }
    return {
        "volts": VOLTS,
        "table_3": table_3,
        "window": {
            m: {"simulated_uw": window[m], "printed_uw": printed.WINDOW_UW[m]} for m in plans
        },
        "saving": {"simulated": 1 - window["msce"] / window["msc"], "printed": printed.SAVING},
        "table_4": table_4,
    }


def image_energy(rows: list[Row]) -> dict[str, Any]:
    """By model, for each density: the mean over the images of every window's energy, summed."""
    return {
        model: {
            column: [float(np.mean(values)) for values in by_density(rows, model, column)]
            for column in ("crossbar_j", "total_j", "frame_time_s")
        }
        for model in CIRCUITS
    }


def _batch(plan: Plan, tap: int, volts: float) -> Batch:
    """One window with one clean input. The others are noise, at 0 V, and draw nothing."""
    frame = np.zeros((3, 3))
    frame.flat[tap] = volts
    step = Pass(0, 0, plan.stages[0], frame, frame, np.array([4]))
    return plan.batch(step, 0, range(1), plan.start_state(0))
