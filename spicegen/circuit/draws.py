"""The random values of one chip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from spicegen.arrays import Floats
from spicegen.circuit.circuit import Cells
from spicegen.config import Config


@dataclass(frozen=True)
class Draws:
    """The draws for one block of one stage.

    Each effect has its own stream, so turning one on leaves the others' values as they were, and
    a block is the same in every model that has it.
    """

    config: Config
    stage_index: int
    block: str

    def _rng(self, effect: str) -> np.random.Generator:
        stream = crc32(f"{self.block}/{effect}".encode())
        return np.random.default_rng([self.config.chip.seed, self.stage_index, stream])

    def _normal(
        self, effect: str, names: Sequence[str], mean: float, sigma: float
    ) -> dict[str, float]:
        values = self._rng(effect).normal(mean, sigma, len(names))
        return dict(zip(names, values.tolist(), strict=True))

    def opamps(self, *names: str) -> dict[str, float]:
        opamp = self.config.opamp
        return self._normal("opamp", names, opamp.offset, opamp.offset_sigma)

    def comparators(self, *names: str) -> dict[str, float]:
        comparator = self.config.comparator
        return self._normal("comparator", names, comparator.offset, comparator.offset_sigma)

    def multipliers(self, *names: str) -> dict[str, float]:
        multiplier = self.config.multiplier
        return self._normal("multiplier", names, 1 + multiplier.gain_error, multiplier.gain_sigma)

    def resistors(self, nominal: Mapping[str, float]) -> dict[str, float]:
        values = self._tolerated("resistor", np.array(list(nominal.values())))
        return dict(zip(nominal, values.tolist(), strict=True))

    def _tolerated(self, effect: str, ohms: Floats) -> Floats:
        tolerance = self.config.resistors.tolerance
        return ohms * self._rng(effect).uniform(1 - tolerance, 1 + tolerance, ohms.shape)

    def resistor_cells(self, level: Floats, r_on: float, r_off: float) -> Cells:
        ohms = self._tolerated("cell", _at_level(level, r_on, r_off))
        return Cells(level, ohms, ohms, ohms, is_memristive=False)

    def memristor_cells(self, level: Floats, measured: tuple[Floats, Floats]) -> Cells:
        """Devices as freshly programmed, drawn from `measured` pairs of R_on and R_off."""
        row = self._rng("measured").integers(len(measured[0]), size=level.shape)
        factor = self._rng("variation").lognormal(0, self.config.variation.sigma, level.shape)
        r_on, r_off = measured[0][row] * factor, measured[1][row] * factor
        chance, faults = self._rng("faults").random(level.shape), self.config.faults
        r_on, r_off = (
            np.where(chance >= 1 - faults.stuck_off, r_off, r_on),
            np.where(chance < faults.stuck_on, r_on, r_off),
        )
        return Cells(level, _at_level(level, r_on, r_off), r_on, r_off, is_memristive=True)

    def aged(self, cells: Cells) -> Cells:
        """The devices after drift, which moves a device's bounds along with its resistance."""
        drift = self.config.drift
        exponent = self._rng("drift").normal(
            drift.exponent, drift.exponent_sigma, cells.level.shape
        )
        factor = max(drift.time / drift.t0, 1.0) ** np.maximum(exponent, 0)
        ohms, r_on, r_off = (r * factor for r in (cells.resistance, cells.r_on, cells.r_off))
        return Cells(cells.level, ohms, r_on, r_off, is_memristive=True)


def _at_level(level: Floats, r_on: Floats | float, r_off: Floats | float) -> Floats:
    return np.clip(1 / (level / r_on + (1 - level) / r_off), r_on, r_off)
