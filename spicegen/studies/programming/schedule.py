"""When each word line and bit line is driven, under the V/2 scheme."""

from dataclasses import dataclass

import numpy as np

from spicegen.arrays import Floats

READ_VOLTS = 0.1
_READ_EDGES = 8
"""The length of a read, in edges."""

Corners = list[tuple[float, float]]
"""The (seconds, volts) of a piecewise linear source."""


@dataclass(frozen=True, eq=False)
class Phase:
    """One bit line at ∓V/2, and the word lines of its devices to be written at ±V/2."""

    column: int
    sign: int
    start: float
    lengths: Floats
    """Each row's pulse, shape (taps,); 0 for a row that rests."""

    @property
    def length(self) -> float:
        return float(self.lengths.max())


@dataclass(frozen=True, eq=False)
class Schedule:
    """The phases in order, with a short read of every device before, between and after them."""

    shape: tuple[int, int]
    volts: float
    edge: float
    phases: tuple[Phase, ...]
    reads: tuple[float, ...]
    """The end of each read's flat top."""

    @property
    def stop(self) -> float:
        return self.reads[-1] + 2 * self.edge

    def word_line(self, tap: int) -> Corners:
        flat = _READ_EDGES * self.edge
        pulses = [(end - flat, flat, READ_VOLTS) for end in self.reads]
        pulses += [(p.start, p.lengths[tap], p.sign * self.volts / 2) for p in self.phases]
        return self._corners(pulses)

    def bit_line(self, column: int) -> Corners:
        phases = [phase for phase in self.phases if phase.column == column]
        return self._corners([(p.start, p.length, -p.sign * self.volts / 2) for p in phases])

    def _corners(self, pulses: list[tuple[float, float, float]]) -> Corners:
        """Pulses of (start of the flat top, its length, volts), with an edge on either side."""
        corners = [(0.0, 0.0)]
        for start, length, volts in sorted(pulse for pulse in pulses if pulse[1]):
            end = start + length
            corners += [(start - self.edge, 0), (start, volts), (end, volts), (end + self.edge, 0)]
        return corners


def schedule(pulses: Floats, volts: float, *, edge: float) -> Schedule:
    """A phase for each column and polarity in `pulses`: signed seconds, shape (taps, columns)."""
    phases, reads = [], [(_READ_EDGES + 2) * edge]
    for column in range(pulses.shape[1]):
        for sign in (-1, 1):
            # Whole edges, so that no two corners are too close for the simulator to tell apart.
            lengths = np.rint(np.maximum(sign * pulses[:, column], 0) / edge) * edge
            if lengths.any():
                phases.append(Phase(column, sign, reads[-1] + 3 * edge, lengths))
                reads.append(phases[-1].start + phases[-1].length + (_READ_EDGES + 3) * edge)
    return Schedule((len(pulses), pulses.shape[1]), volts, edge, tuple(phases), tuple(reads))
