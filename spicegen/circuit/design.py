"""From stages to circuits: which blocks a stage needs, and their component values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spicegen.algorithm.stage import Stage
from spicegen.arrays import Floats
from spicegen.circuit.circuit import COLUMNS, Block, Circuit
from spicegen.circuit.draws import Draws
from spicegen.circuit.parts import load_parts
from spicegen.circuit.programmed import as_programmed, read_programmed
from spicegen.config import Config
from spicegen.errors import InputError
from spicegen.files.table import read_resistances

RESISTOR = 100e3
"""Every resistor that only sets a ratio."""
RC_ON, RC_OFF = 10e3, 1e6
"""The two resistors of one weight in the RC crossbar."""
HEADROOM = 0.8
"""The share of the rail that a fully driven column may use."""


def design(config: Config, stages: Sequence[Stage]) -> tuple[Circuit, ...]:
    """One circuit for each stage, on the chip that `config.chip.seed` draws."""
    if config.is_software:
        raise InputError(
            f"Model {config.model} is software and has no circuit. Use msc or msce for one."
        )
    devices = np.array([config.memristor.r_on]), np.array([config.memristor.r_off])
    if config.variation.measured:
        devices = read_resistances(config.variation.measured)
    programmed = read_programmed(path) if (path := config.crossbar.programmed) else None
    parts = load_parts(config)
    circuits = []
    for index, stage in enumerate(stages):
        prefix = f"s{index + 1}_" if len(stages) > 1 else ""
        plan = _Plan(config, stage, index, prefix, devices, programmed)
        blocks = plan.linear() if stage.kind == "linear" else plan.selective()
        circuits.append(Circuit(prefix, stage, config, parts, blocks, plan.g_off / plan.g_on))
    return tuple(circuits)


@dataclass(frozen=True, eq=False)
class _Plan:
    config: Config
    stage: Stage
    index: int
    prefix: str
    devices: tuple[Floats, Floats]
    """Pairs of R_on and R_off to draw from. The design assumes their medians."""
    programmed: Mapping[str, Any] | None

    @property
    def g_on(self) -> float:
        return 1 / float(np.median(self.devices[0]))

    @property
    def g_off(self) -> float:
        return 1 / float(np.median(self.devices[1]))

    def selective(self) -> dict[str, Block]:
        blocks = {"gain_limiter": self._limiter(self.stage.taps)}
        blocks |= {name: self._mc(name) for name in ("mc_image", "mc_mask")}
        unit = blocks["mc_mask"].volts["unit"]
        reference = self.config.converter.reference or self.stage.reference
        blocks["converter"] = self._converter(
            "converter", "converter_pass", {"reference": reference * unit, "one": unit}
        )
        draws = self._draws("divider")
        blocks["divider"] = Block(
            "divider",
            draws.resistors(dict.fromkeys(("Rin", "Rfb"), RESISTOR)),
            draws.opamps("Xamp"),
            multipliers=draws.multipliers("Xmul"),
        )
        if self.stage.gate is not None:
            blocks["rc"] = self._rc()
            # Half a step under η, so that no count sits on the comparator's edge.
            reference = (self.stage.gate - 0.5) * blocks["rc"].volts["unit"]
            blocks["gate"] = self._converter("gate", "converter_gate", {"reference": reference})
        return blocks | self._output()

    def linear(self) -> dict[str, Block]:
        return {"gain_limiter": self._limiter(1), "mc_image": self._mc("mc_image")} | self._output()

    def _draws(self, block: str) -> Draws:
        return Draws(self.config, self.index, block)

    def _limiter(self, channels: int) -> Block:
        offsets = self._draws("gain_limiter").comparators(*(f"X{i}" for i in range(channels)))
        volts = {"threshold": self.config.limiter.threshold}
        return Block("gain_limiter", comparators=offsets, volts=volts)

    def _mc(self, name: str) -> Block:
        signed = self.stage.weights.reshape(-1, 1) / self.stage.full_weight
        level = signed if self.stage.mapping == "single" else np.hstack([signed, -signed])
        draws = self._draws(name)
        cells = draws.memristor_cells(np.maximum(level, 0) + 0.0, self.devices)
        if self.programmed is not None:
            cells = as_programmed(cells, self.prefix + name, self.programmed)
        readout = self._readout(name, cells.level, self.g_on, self.g_off, self.stage.full_weight)
        return Block("mc_crossbar", cells=draws.aged(cells), **readout)

    def _rc(self) -> Block:
        level = np.tile([1.0, 0.0], (self.stage.taps, 1))
        cells = self._draws("rc").resistor_cells(level, RC_ON, RC_OFF)
        return Block(
            "rc_crossbar", cells=cells, **self._readout("rc", level, 1 / RC_ON, 1 / RC_OFF, 1)
        )

    def _readout(
        self, name: str, level: Floats, g_on: float, g_off: float, full_weight: float
    ) -> dict[str, Any]:
        """A crossbar's transimpedance amplifiers and subtractor."""
        columns = COLUMNS[: level.shape[1]]
        # A pair's full weight is G_on − G_off (eq. 12); a single device has nothing to subtract.
        per_weight = (g_on - g_off if len(columns) == 2 else g_on) / full_weight
        fullest = float((g_off + level * (g_on - g_off)).sum(axis=0).max()) / per_weight
        unit = 1.0
        if self.stage.kind == "selective":
            fitting = _round_down(HEADROOM * self.config.opamp.rail / fullest)
            unit = self.config.crossbar.unit or min(1.0, fitting)
        nominal = {f"Rf{column}": unit / per_weight for column in columns}
        nominal |= dict.fromkeys(("R1", "R2", "R3", "R4")[: 2 * len(columns)], RESISTOR)
        draws = self._draws(name)
        return {
            "resistors": draws.resistors(nominal),
            "opamps": draws.opamps(*(f"Xtia{column}" for column in columns), "Xsub"),
            "volts": {"unit": unit},
        }

    def _converter(self, name: str, template: str, volts: dict[str, float]) -> Block:
        draws = self._draws(name)
        resistors, comparators = draws.resistors({"R1": RESISTOR}), draws.comparators("Xcmp")
        return Block(template, resistors, comparators=comparators, mosfets=1, volts=volts)

    def _output(self) -> dict[str, Block]:
        def amplifier(name: str) -> Block:
            draws, nominal = self._draws(name), dict.fromkeys(("R1", "R2", "R3", "R4"), RESISTOR)
            return Block(name, draws.resistors(nominal), draws.opamps("Xamp"))

        names = ("Xm",) if self.stage.gate is None else ("Xm", "Xf")
        gains = self._draws("multiplier_stage").multipliers(*names)
        return {
            "inverter": amplifier("inverter"),
            "multiplier_stage": Block("multiplier_stage", multipliers=gains),
            "adder": amplifier("adder"),
        }


def _round_down(value: float) -> float:
    """To one significant digit, so that the netlist's levels are easy to read."""
    exponent = math.floor(math.log10(value))
    return float(f"{math.floor(value / 10**exponent)}e{exponent}")
