"""One stage as built: every device and part with its own value."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from spicegen.algorithm.equations import signals
from spicegen.algorithm.stage import Stage
from spicegen.arrays import Floats
from spicegen.circuit.parts import Parts
from spicegen.config import Config

GATE_HIGH = 5.0
"""Volts on a MOSFET's gate when its comparator is high."""
NOISE_AMPS_PER_VOLT = 1e-6
"""The current that a read-noise port injects into its column."""
COLUMNS = "pn"
"""The letters of the G⁺ and G⁻ columns in node and element names."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The devices of one crossbar. Each array has shape (taps, columns), G⁺ column first."""

    level: Floats
    """What each device should hold, from 0 at G_off to 1 at G_on."""
    resistance: Floats
    """What it does hold, in ohms."""
    r_on: Floats
    r_off: Floats
    """Its own bounds. They are equal for a stuck device and for a resistor."""
    is_memristive: bool

    @property
    def columns(self) -> str:
        return COLUMNS[: self.level.shape[1]]


@dataclass(frozen=True, eq=False)
class Block:
    """One subcircuit: its template and the values that the template writes."""

    template: str
    resistors: Mapping[str, float] = field(default_factory=dict)
    """Ohms by element name, without the crossbar's cells and wires."""
    opamps: Mapping[str, float] = field(default_factory=dict)
    """Input offset by instance name."""
    comparators: Mapping[str, float] = field(default_factory=dict)
    """Input offset by instance name."""
    multipliers: Mapping[str, float] = field(default_factory=dict)
    """Gain by instance name."""
    mosfets: int = 0
    volts: Mapping[str, float] = field(default_factory=dict)
    """References by name, and a crossbar's `unit`: its output for 1 V on a weight of 1."""
    cells: Cells | None = None


@dataclass(frozen=True, eq=False)
class Circuit:
    """A stage on one drawn chip. Every engine, the probe and the schematics read this alone."""

    prefix: str
    """Sets this stage's subcircuits and files apart, as in `s2_`; empty in a one-stage model."""
    stage: Stage
    config: Config
    parts: Parts
    blocks: Mapping[str, Block]
    """By name, in signal order."""
    leak: float
    """The G_off/G_on that the design assumes."""

    @property
    def name(self) -> str:
        """The name of the stage's subcircuit."""
        return self.prefix + self.config.model

    @property
    def crossbars(self) -> dict[str, Cells]:
        return {name: block.cells for name, block in self.blocks.items() if block.cells}

    @property
    def memristors(self) -> dict[str, Cells]:
        """The crossbars that are made of memristors."""
        return {name: cells for name, cells in self.crossbars.items() if cells.is_memristive}

    @property
    def window_ports(self) -> list[str]:
        """The inputs that carry a window, in the order of `Pass.windows`."""
        extra = ["a_first"] if self.stage.kind == "linear" else []
        return [f"a{tap}" for tap in range(self.stage.taps)] + extra

    def noise_ports(self, crossbar: str) -> list[str]:
        """The inputs that carry a crossbar's read noise; none while that is off."""
        if not self.config.read_noise.sigma or crossbar not in self.memristors:
            return []
        return [f"noise_{crossbar}_{column}" for column in self.memristors[crossbar].columns]

    @property
    def ports(self) -> list[str]:
        """All inputs: the window, then the read noise."""
        return self.window_ports + [p for name in self.memristors for p in self.noise_ports(name)]

    def equations(self, windows: Floats) -> dict[str, Floats]:
        """What the circuit should give for windows of shape (window ports, count), by signal."""
        return signals(
            self.stage, windows, leak=self.leak, reference=self.config.converter.reference
        )

    def node(self, signal: str) -> str:
        """The node inside the stage's subcircuit that carries a signal of `equations`."""
        if signal == "mt" and self.stage.kind == "linear":
            return "mt0"
        return f"{signal}{self.stage.centre}" if signal in ("a", "mt") else signal

    def vector(self, signal: str, instance: str = "x1") -> str:
        """ngspice's name for a signal, where the stage's ports are on nodes of their own names."""
        node = self.node(signal)
        return f"v({node})" if signal in ("a", "out") else f"v({instance}.{node})"

    def unit(self, signal: str) -> float:
        """Volts that stand for 1 in a signal of `equations`."""
        source = {"a_conv": "mc_image", "m_conv": "mc_mask", "m_one": "mc_mask", "f_conv": "rc"}
        return self.blocks[source[signal]].volts["unit"] if signal in source else 1.0

    def supply_power(self, block: Block) -> float:
        """Watts that a block's amplifiers, comparators and multipliers are set to draw."""
        return (
            len(block.opamps) * self.config.opamp.supply_power
            + len(block.comparators) * self.config.comparator.supply_power
            + len(block.multipliers) * self.config.multiplier.supply_power
        )

    def device_counts(self) -> Counter[str]:
        counts = Counter[str]()
        for cells in self.crossbars.values():
            counts["memristors" if cells.is_memristive else "resistors"] += cells.level.size
        for block in self.blocks.values():
            counts.update(
                resistors=len(block.resistors),
                opamps=len(block.opamps),
                comparators=len(block.comparators),
                multipliers=len(block.multipliers),
                mosfets=block.mosfets,
            )
        return counts
