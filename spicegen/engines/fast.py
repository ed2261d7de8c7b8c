"""The `fast` engine: the settled node equations of the same blocks, solved in NumPy."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from spicegen.arrays import Floats, Mask
from spicegen.circuit.circuit import GATE_HIGH, NOISE_AMPS_PER_VOLT, Circuit
from spicegen.engines.batch import Batch, Result
from spicegen.engines.network import terminal_admittance
from spicegen.engines.stimulus import input_volts

Volts = Floats | float


def run(batch: Batch) -> Result:
    solution = Solution(batch.circuit, input_volts(batch)[:, batch.lead :])
    return Result(solution.out, dict(solution.power), {"edge": int(solution.edge.sum())})


class Solution:
    """A circuit solved block by block for inputs of shape (ports, count)."""

    def __init__(self, circuit: Circuit, inputs: Floats) -> None:
        self._circuit, self._config, self._inputs = circuit, circuit.config, inputs
        self.power = defaultdict[str, float](float)
        self.edge: Mask = np.zeros(inputs.shape[1], bool)
        """Where a converter's comparator is so near its reference that microvolts decide."""
        stage = circuit.stage
        pixels, centre = inputs[: stage.taps], inputs[stage.centre]
        if stage.kind == "linear":
            clean = self._limiter(inputs[stage.taps : stage.taps + 1])[0]
            n = self._crossbar("mc_image", pixels - centre, centre)
        else:
            mask = self._limiter(pixels)
            clean = mask[stage.centre]
            m_one = self._converter(self._crossbar("mc_mask", mask))
            n = self._divider(self._crossbar("mc_image", pixels), m_one)
        gains = circuit.blocks["multiplier_stage"].multipliers
        fill = gains["Xm"] * n * self._inverter(clean)
        if stage.gate is not None:
            fill *= gains["Xf"] * self._gate(self._crossbar("rc", mask))
        self.out = self._adder(centre, fill)

    def _limiter(self, pixels: Floats) -> Floats:
        block = self._circuit.blocks["gain_limiter"]
        offsets = np.array(list(block.comparators.values()))[:, None]
        return self._comparator(pixels + (offsets - block.volts["threshold"]), 1.0)

    def _crossbar(self, name: str, rows: Floats, ref: Volts = 0.0) -> Floats:
        """The output for `rows`, which are measured from `ref`, as the columns are below."""
        block, opamp, taps = self._circuit.blocks[name], self._config.opamp, len(rows)
        columns, admittance = (
            self._circuit.crossbars[name].columns,
            _admittance(self._circuit, name),
        )
        feedback = np.array([[1 / block.resistors[f"Rf{column}"]] for column in columns])
        offsets = np.array([[block.opamps[f"Xtia{column}"]] for column in columns])
        loading = admittance[taps:, taps:] + np.diagflat(feedback)
        # Kirchhoff at the columns: drive + feedback·out = loading·column.
        drawn = admittance[taps:, :taps] @ rows
        drive = -drawn - feedback * ref
        for index, port in enumerate(self._circuit.noise_ports(name)):
            drive[index] += NOISE_AMPS_PER_VOLT * self._inputs[self._circuit.ports.index(port)]
        # Within its rails each amplifier gives out = gain·(offset − column).
        closed_loop = np.linalg.inv(loading / opamp.gain + np.diagflat(feedback))
        out = self._railed(closed_loop @ (loading @ offsets - drive))
        impedance = np.linalg.inv(loading)
        if len(columns) == 2 and self._config.crossbar.word_line:
            self._couple(out, impedance, feedback, offsets, drive)
        column = impedance @ (drive + feedback * out)
        currents = admittance[:taps, :taps] @ rows
        self.power[f"{name}.crossbar"] = float(np.vdot(currents, rows) + np.vdot(drawn, column))
        for index, letter in enumerate(columns):
            self._heat(name, column[index] + ref - out[index], block.resistors[f"Rf{letter}"])
        plus = self._between(name, out[1], "R3", 0.0, "R4") if len(columns) == 2 else 0.0
        return self._amplifier(name, "Xsub", plus, out[0], "R1", "R2")

    def _couple(
        self, out: Floats, impedance: Floats, feedback: Floats, offsets: Floats, drive: Floats
    ) -> None:
        """Correct `out` where a saturated amplifier's column pulls the other through word lines."""
        opamp = self._config.opamp
        saturated = np.flatnonzero((np.abs(out) >= opamp.rail).any(axis=0))
        error = offsets - impedance @ drive[:, saturated]
        share, pair = impedance * feedback.T, out[:, saturated]
        before = np.full_like(pair, np.inf)
        # Each round shrinks the error by the product of the columns' mutual shares, below 1.
        while np.any(np.abs(pair - before) > 1e-9):
            before = pair.copy()
            for own, other in ((0, 1), (1, 0)):
                alone = error[own] - share[own, other] * pair[other]
                pair[own] = self._railed(alone / (share[own, own] + 1 / opamp.gain))
        out[:, saturated] = pair

    def _converter(self, m_conv: Floats) -> Floats:
        volts = self._circuit.blocks["converter"].volts
        return self._switch("converter", volts["reference"] - m_conv, m_conv, volts["one"])

    def _gate(self, count: Floats) -> Floats:
        return self._switch("gate", count - self._circuit.blocks["gate"].volts["reference"], 0.0, 1)

    def _switch(self, name: str, difference: Floats, source: Volts, drain: float) -> Floats:
        """A converter: R1 pulls the output to `source`, and the MOSFET, when on, to `drain`."""
        block, mosfet = self._circuit.blocks[name], self._config.mosfet
        difference = difference + block.comparators["Xcmp"]
        self.edge |= np.abs(difference) < GATE_HIGH / self._config.comparator.gain
        overdrive = np.maximum(self._comparator(difference, GATE_HIGH) - (drain + mosfet.v_th), 0)
        pull = mosfet.kp * block.resistors["R1"] * overdrive
        across: Floats = (drain - source) * pull / (1 + pull)
        self._heat(name, across, block.resistors["R1"])
        return source + across

    def _divider(self, numerator: Floats, denominator: Floats) -> Floats:
        block = self._circuit.blocks["divider"]
        r_in, r_fb = block.resistors["Rin"], block.resistors["Rfb"]
        share, slope = r_in / (r_in + r_fb), block.multipliers["Xmul"] * denominator
        error = (1 - share) * numerator + block.opamps["Xamp"]
        out = self._railed(error / (share * slope + 1 / self._config.opamp.gain))
        self._heat("divider", numerator + slope * out, r_in + r_fb)
        return out

    def _inverter(self, clean: Floats) -> Floats:
        half = self._between("inverter", np.ones_like(clean), "R3", 0.0, "R4")
        return self._amplifier("inverter", "Xamp", half, clean, "R1", "R2")

    def _adder(self, a: Floats, b: Floats) -> Floats:
        mean = self._between("adder", a, "R1", b, "R2")
        return self._amplifier("adder", "Xamp", mean, 0.0, "R3", "R4")

    def _between(self, name: str, a: Floats, r_a: str, b: Volts, r_b: str) -> Floats:
        """The node between two resistors, whose other ends are at `a` and `b`."""
        resistors = self._circuit.blocks[name].resistors
        total, across = resistors[r_a] + resistors[r_b], a - b
        self._heat(name, across, total)
        return b + across * (resistors[r_b] / total)

    def _amplifier(
        self, name: str, instance: str, plus: Volts, source: Volts, r_in: str, r_fb: str
    ) -> Floats:
        """An op-amp whose − input hangs between `source` and its own output."""
        block = self._circuit.blocks[name]
        total = block.resistors[r_in] + block.resistors[r_fb]
        share = block.resistors[r_in] / total
        error = np.asarray(plus + block.opamps[instance] - (1 - share) * source)
        out = self._railed(error * (1 / (share + 1 / self._config.opamp.gain)))
        self._heat(name, source - out, total)
        return out

    def _comparator(self, difference: Floats, high: float) -> Floats:
        """Overwrites `difference` with the output."""
        difference *= self._config.comparator.gain
        difference += high / 2
        return difference.clip(0, high, out=difference)

    def _railed(self, volts: Floats) -> Floats:
        return volts.clip(-self._config.opamp.rail, self._config.opamp.rail, out=volts)

    def _heat(self, name: str, across: Floats, ohms: float) -> None:
        self.power[f"{name}.resistors"] += float(np.vdot(across, across)) / ohms


@lru_cache(maxsize=32)
def _admittance(circuit: Circuit, name: str) -> Floats:
    wires = circuit.config.crossbar
    return terminal_admittance(circuit.crossbars[name].resistance, wires.word_line, wires.bit_line)
