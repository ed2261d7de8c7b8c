"""The voltages on a circuit's inputs."""

import numpy as np

from spicegen.algorithm.passes import digitise
from spicegen.arrays import Floats
from spicegen.circuit.circuit import NOISE_AMPS_PER_VOLT
from spicegen.engines.batch import Batch


def input_volts(batch: Batch) -> Floats:
    """Shape (ports, lead + count): the windows behind the DAC, then the read noise.

    Independent Gaussian fluctuations of the conductances add up to one Gaussian current a
    column, of standard deviation σ·√Σ(G·v)². That current is what the noise ports inject.
    """
    circuit, config = batch.circuit, batch.circuit.config
    windows = digitise(batch.windows, config.dac.bits) if config.dac.bits else batch.windows
    if not config.read_noise.sigma:
        return windows
    pixels, spreads = windows[: circuit.stage.taps], []
    for name, cells in circuit.memristors.items():
        if name == "mc_mask":
            offsets = np.array([*circuit.blocks["gain_limiter"].comparators.values()])[:, None]
            rows = (pixels + offsets > config.limiter.threshold).astype(float)
        else:
            rows = pixels - pixels[circuit.stage.centre] * (circuit.stage.kind == "linear")
        spreads.append(np.sqrt(cells.resistance.T**-2 @ rows**2))
    amps = config.read_noise.sigma * np.vstack(spreads) * batch.gaussians
    return np.vstack([windows, amps / NOISE_AMPS_PER_VOLT])
