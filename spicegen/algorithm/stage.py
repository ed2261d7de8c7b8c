"""A stage: one kernel, how it is mapped to devices, and which windows it is shown."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spicegen.arrays import Floats

Kind = Literal["selective", "linear"]
Mapping = Literal["pair", "single", "software"]
Present = Literal["all", "holes", "fillable", "noisy"]

BUFFER_BITS = 12
"""The default resolution of the frame buffer between stages."""


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of a model.

    A `selective` stage fills holes (pixels at 0) with the weighted mean of their clean
    neighbours (eq. 6, or eq. 15 without a gate). A `linear` stage adds Σ wᵢ·(xᵢ − x_centre) to
    the pixels that were noisy in the model's input.
    """

    weights: Floats
    """Shape (s, s), already on the grid that `levels` allows (see `quantise`)."""
    kind: Kind = "selective"
    levels: int = 2
    """Conductance levels of one device, evenly spaced from G_off to G_on."""
    mapping: Mapping = "pair"
    """A differential pair of devices a weight, a single device, or no circuit at all."""
    gate: int | None = None
    """η of eq. 4: the clean pixels a window needs before its centre is filled."""
    present: Present = "all"
    """Every window, those on a hole, those that can fill their hole, or those on noisy input."""
    passes: int | None = 1
    """How often the stage is applied; None repeats it for as long as it fills holes."""

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def taps(self) -> int:
        return self.weights.size

    @property
    def centre(self) -> int:
        """The row of a flattened window that holds its own pixel."""
        return self.taps // 2

    @property
    def full_weight(self) -> float:
        """The weight that a device at G_on stands for."""
        return float(np.abs(self.weights).max()) or 1.0

    @property
    def reference(self) -> float:
        """Half the smallest denominator that counts as positive."""
        return 0.5 * self.full_weight / (self.levels - 1)

    def weights_with(self, leak: float) -> Floats:
        """The flattened weights, where a single device gives `leak` (G_off/G_on) in place of 0."""
        weights = self.weights.ravel()
        return (
            weights + leak * (self.full_weight - weights) if self.mapping == "single" else weights
        )


def ternary_threshold(weights: Floats) -> float:
    """θ of eq. 8."""
    return 0.75 * float(np.abs(weights).mean())


def ternarise(weights: Floats) -> Floats:
    """Eq. 7: +1 above θ, −1 below −θ, else 0."""
    return np.where(np.abs(weights) > ternary_threshold(weights), np.sign(weights), 0.0)


def quantise(weights: Floats, kind: Kind, levels: int) -> Floats:
    """Round a kernel to what devices with so many conductance levels can hold.

    A selective kernel enters only as a ratio, so it is scaled to a largest weight of 1, and with
    two levels it is ternarised. A linear kernel keeps its scale, and its centre, which has no
    effect, becomes 0.
    """
    if kind == "selective" and levels == 2:
        return ternarise(weights)
    weights = weights.copy()
    if kind == "linear":
        weights.flat[weights.size // 2] = 0
    full = float(np.abs(weights).max()) or 1.0
    fractions: Floats = np.rint(weights / full * (levels - 1)) / (levels - 1) + 0.0
    return fractions * full if kind == "linear" else fractions
