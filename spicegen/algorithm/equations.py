"""The paper's equations on windows, in NumPy: what a perfect circuit would give."""

import numpy as np

from spicegen.algorithm.stage import Stage
from spicegen.arrays import Floats


def prepare(image: Floats, tolerance: float = 0.0) -> Floats:
    """Eq. 1: set salt, and anything within `tolerance` of salt or pepper, to 0."""
    return np.where((image <= tolerance) | (image >= 1 - tolerance), 0.0, image)


def signals(
    stage: Stage, windows: Floats, *, leak: float = 0.0, reference: float | None = None
) -> dict[str, Floats]:
    """Every intermediate value of a stage, each of shape (count,), in signal order.

    `windows` has shape (taps, count); a linear stage has one more row, the centre pixel of the
    model's input. In a circuit a denominator up to `reference` becomes 1 (section III-D); in
    software only 0 is special (eq. 3). `leak` is as in `Stage.weights_with`.
    """
    weights = stage.weights_with(leak)
    pixels, centre = windows[: stage.taps], windows[stage.centre]
    if stage.kind == "linear":
        clean = (windows[stage.taps] != 0).astype(float)
        values = {"a": centre, "mt": clean, "n": weights @ pixels - weights.sum() * centre}
    else:
        mask = (pixels != 0).astype(float)
        a_conv, m_conv = weights @ pixels, weights @ mask
        if stage.mapping == "software":
            # Weights that cancel leave rounding dust rather than an exact zero.
            usable = np.abs(m_conv) > 1e-12 * stage.full_weight
        else:
            usable = m_conv > (stage.reference if reference is None else reference)
        m_one = np.where(usable, m_conv, 1.0)
        n = a_conv / m_one
        values = {"a": centre, "mt": mask[stage.centre], "a_conv": a_conv, "m_conv": m_conv}
        values |= {"m_one": m_one, "n": n * usable if stage.mapping == "software" else n}
        if stage.gate is not None:
            values["f_conv"] = mask.sum(axis=0)
            values["f"] = (values["f_conv"] >= stage.gate).astype(float)
    values["m"] = 1 - values["mt"]
    values["fill"] = values["n"] * values["m"] * values.get("f", 1.0)
    values["out"] = centre + values["fill"]
    return values
