"""The paper's programming power (eq. 16), from one simulated switch."""

from typing import Any

from spicegen.errors import InputError
from spicegen.runs.plan import Plan
from spicegen.studies.paper import printed
from spicegen.studies.programming.device import Switch, single_switch


def measure_programming(plan: Plan) -> dict[str, Any]:
    """The `switch` alone, and the pulse `held` for as long as the printed power would need.

    Without a full switch both are None, and `problem` says why.
    """
    config = plan.config
    volts = config.programming.voltage
    found = {"volts": volts, "printed_uw": printed.PROGRAMMING_UW, "devices": printed.MEMRISTORS}
    unswitched = found | {"switch": None, "held": None}
    try:
        switch = single_switch(config)
    except InputError as error:
        return unswitched | {"problem": str(error)}
    if not switch.complete:
        return unswitched | {"problem": "The pulse does not take this device to R_off."}
    # Once it has switched, the device draws a constant power, which pulls the mean down.
    resting, target, held = volts**2 / switch.resistance, 1e-6 * printed.PROGRAMMING_UW, None
    if resting < target < switch.mean_power:
        width = (switch.energy - resting * switch.time) / (target - resting)
        held = _pulse(single_switch(config, width=width))
    return found | {"switch": _pulse(switch), "held": held, "problem": None}


def _pulse(switch: Switch) -> dict[str, float]:
    return {"time_s": switch.time, "energy_j": switch.energy, "power_uw": 1e6 * switch.mean_power}
