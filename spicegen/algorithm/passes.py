"""Leading one image plane through a model: which windows each pass sees, and the frame buffer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from scipy import ndimage

from spicegen.algorithm.equations import signals
from spicegen.algorithm.stage import BUFFER_BITS, Stage
from spicegen.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Pass:
    """One application of one stage to the frame as it stands."""

    number: int
    stage_index: int
    stage: Stage
    frame: Floats
    """Shape (rows, columns), in volts."""
    original: Floats
    """Ã, the model's input."""
    pixels: Indices
    """Flat indices of the pixels whose windows are presented, in the order they are."""

    @cached_property
    def _padded(self) -> Floats:
        # To a selective stage a zero is no pixel at all; a linear one would take it for black.
        if self.stage.kind == "linear":
            return np.pad(self.frame, self.stage.size // 2, mode="edge").ravel()
        return np.pad(self.frame, self.stage.size // 2).ravel()

    def windows(self, pixels: Indices) -> Floats:
        """The windows around some pixels, as `equations.signals` takes them."""
        size, width = self.stage.size, self.frame.shape[1]
        corners = pixels + (pixels // width) * (size - 1)
        windows = np.empty((self.stage.taps + (self.stage.kind == "linear"), len(pixels)))
        for tap, (row, column) in enumerate(np.ndindex(size, size)):
            shifted = self._padded[row * (width + size - 1) + column :]
            shifted.take(corners, out=windows[tap], mode="clip")
        if self.stage.kind == "linear":
            windows[-1] = self.original.ravel()[pixels]
        return windows


def by_equations(step: Pass) -> Floats:
    """Evaluate a pass in software."""
    chunks = np.array_split(step.pixels, 1 + len(step.pixels) * step.stage.taps // 2**19)
    volts: Floats = np.concatenate([signals(step.stage, step.windows(c))["out"] for c in chunks])
    return volts


def digitise(volts: Floats, bits: int) -> Floats:
    """Clip to 0..1 V and round to the nearest of 2^bits levels."""
    top = 2**bits - 1
    rounded: Floats = np.rint(np.clip(volts, 0, 1) * top) / top
    return rounded


def is_buffered(stages: Sequence[Stage]) -> bool:
    """Whether a model needs a frame buffer, which all but a single full pass do."""
    return len(stages) > 1 or stages[0].passes != 1 or stages[0].present != "all"


def restore(
    original: Floats,
    stages: Sequence[Stage],
    evaluate: Callable[[Pass], Floats] = by_equations,
    *,
    buffer_bits: int = BUFFER_BITS,
    hole_level: float = 0.0,
) -> Floats:
    """Apply the stages to Ã, shape (rows, columns), and return each pixel's last output.

    The frame buffer is written only where the input was noisy, so a buffered model returns
    clean pixels exactly as they came. An output up to `hole_level` is stored as a hole.
    """
    if not is_buffered(stages):
        step = Pass(0, 0, stages[0], original, original, np.arange(original.size))
        return evaluate(step).reshape(original.shape)
    frame, output, numbers = original.copy(), original.copy(), count()
    for index, stage in enumerate(stages):
        for _ in count() if stage.passes is None else range(stage.passes):
            pixels = presented(stage, frame, original)
            if not len(pixels):
                break
            volts = evaluate(Pass(next(numbers), index, stage, frame, original, pixels))
            noisy = original.flat[pixels] == 0
            before, frame = frame, frame.copy()
            output.flat[pixels[noisy]] = volts[noisy]
            stored = digitise(volts[noisy], buffer_bits)
            frame.flat[pixels[noisy]] = np.where(stored > hole_level, stored, 0)
            if stage.passes is None and np.count_nonzero(frame) <= np.count_nonzero(before):
                break
    return output


def presented(stage: Stage, frame: Floats, original: Floats) -> Indices:
    """The flat indices of the pixels whose windows a stage is shown."""
    if stage.present == "all":
        return np.arange(frame.size)
    if stage.present == "noisy":
        return np.flatnonzero(original == 0)
    holes = frame == 0
    if stage.present == "fillable":
        reach = (stage.weights > 0) | (stage.mapping == "single")
        holes &= ndimage.binary_dilation(~holes, reach[::-1, ::-1])
    return np.flatnonzero(holes)
