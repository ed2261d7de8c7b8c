"""Writing kernels into the crossbars, simulated in ngspice."""

from spicegen.studies.programming.device import Switch, single_switch
from spicegen.studies.programming.program import program

__all__ = ["Switch", "program", "single_switch"]
