"""What a circuit's values imply before it is simulated: its speed, and if its state can move."""

import math

from spicegen.circuit.circuit import Block, Cells, Circuit

_SETTLING = 16
"""Time constants after which a chain of stages has forgotten an input."""
_LONGEST_LEAD = 400
_UNKNOWN_PART_LEAD = 4


def slowest_time_constant(circuit: Circuit) -> float:
    """An estimate, in seconds, from the closed-loop bandwidths, the comparators and the wires."""
    config, omega = circuit.config, _omega(circuit)
    times = [config.comparator.delay, 2 / omega]
    for name, cells in circuit.crossbars.items():
        block, taps = circuit.blocks[name], len(cells.level)
        times.append((1 + _column_gain(block, cells)) / omega)
        line = max(config.crossbar.word_line, config.crossbar.bit_line) * taps / 2
        times.append(config.crossbar.line_capacitance * taps * (2 * block.resistors["Rfp"] + line))
    if converter := circuit.blocks.get("converter"):
        # The divider feeds back half its denominator, so the smallest one is the slowest.
        times.append(2 / (omega * min(converter.volts["one"], 2 * converter.volts["reference"])))
    return max(times)


def settling_time(circuit: Circuit) -> float:
    """Seconds after which the circuit has forgotten an input."""
    return _SETTLING * slowest_time_constant(circuit)


def lead_windows(circuit: Circuit) -> int:
    """How many earlier windows a deck must replay for its first one to settle as in a long run."""
    needed = math.ceil(settling_time(circuit) / circuit.config.timing.period)
    return min(max(needed, 1 if is_standard(circuit) else _UNKNOWN_PART_LEAD), _LONGEST_LEAD)


def is_standard(circuit: Circuit) -> bool:
    """Whether all parts and templates are the default ones, whose behaviour is known here."""
    parts = circuit.parts
    return parts.memristor.is_standard and parts.opamp.is_standard and not parts.templates


def write_rate(circuit: Circuit) -> float:
    """Ω/s of the default model at the programming voltage (eq. 10); 0 where none is known."""
    device, volts = circuit.config.memristor, circuit.config.programming.voltage
    slope = device.alpha * min(volts, device.v_th) + device.beta * max(volts - device.v_th, 0)
    return slope if circuit.parts.memristor.is_standard else 0.0


def why_reads_write(circuit: Circuit) -> str | None:
    """Why even a settled read may move a memristor, with an ideal virtual ground; or None."""
    memristor = circuit.config.memristor
    if not circuit.parts.memristor.is_standard:
        return "the memristor is not the default model, so nothing proves that its state stays put"
    if memristor.alpha > 0:
        return "memristor.alpha is above 0, so every read moves the state"
    if memristor.v_th <= 1 and memristor.beta > 0:
        return "memristor.v_th is not above the 1 V read, so reads move the state"
    return None


def is_state_fixed(circuit: Circuit, *, settled: bool) -> bool:
    """Whether no memristor can ever see its threshold, so that a resistor stands in exactly.

    A device lies between a row, at 0 to 1 V, and a column. The column leaves its virtual ground
    by the amplifier's offset and gain error and, unless only `settled` values count, while the
    amplifier lags behind an edge.
    """
    config = circuit.config
    if why_reads_write(circuit) or not is_standard(circuit):
        return False
    if config.memristor.beta == 0:
        return True
    if config.crossbar.line_capacitance and not settled:
        return False  # The columns may ring.
    excursion = max(_excursion(circuit, name, settled) for name in circuit.memristors)
    return 1 + excursion < config.memristor.v_th


def _excursion(circuit: Circuit, name: str, settled: bool) -> float:
    """The most volts by which a crossbar's columns can leave their virtual ground."""
    config, block = circuit.config, circuit.blocks[name]
    gain = _column_gain(block, circuit.memristors[name])
    swing = 1 + 6 * config.read_noise.sigma
    offset = max(map(abs, block.opamps.values()))
    # A saturated amplifier holds its output, and the column follows this share of the rows.
    unregulated = gain / (1 + gain)
    if gain * (swing + offset) + offset + 1 >= config.opamp.rail:
        return swing * unregulated + offset
    lag = 0.0
    if not settled:
        # The column is a high-pass of the rows; these are its peaks for the two shapes of edge.
        tau = (1 + gain) / _omega(circuit)
        if name == "mc_mask":
            ratio = tau / config.comparator.delay
            lag = ratio ** (1 / (1 - ratio)) if ratio != 1 else 1 / math.e
        else:
            ratio = tau / (config.timing.edge * config.timing.period)
            lag = -ratio * math.expm1(-1 / ratio)
    return swing * (unregulated * lag + (1 + gain) / (1 + gain + config.opamp.gain)) + offset


def _column_gain(block: Block, cells: Cells) -> float:
    """The largest R_f·ΣG of a crossbar's columns."""
    sums = (1 / cells.resistance).sum(axis=0)
    return max(block.resistors[f"Rf{c}"] * float(sums[i]) for i, c in enumerate(cells.columns))


def _omega(circuit: Circuit) -> float:
    return 2 * math.pi * circuit.config.opamp.gbw
