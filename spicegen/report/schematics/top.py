"""A stage as a diagram of its blocks, and a model as its stages around the frame buffer."""

from collections.abc import Sequence

from spicegen.circuit.circuit import Circuit
from spicegen.report.schematics.sheet import MUTED, Point, Sheet
from spicegen.report.schematics.states import COLUMN_NAMES, state_map
from spicegen.report.schematics.symbols import override_note
from spicegen.units import quantity

_WIDTH, _PITCH = 3.8, 5.6
_SHOWN = {
    "all": "every window",
    "holes": "windows on a hole",
    "fillable": "windows that can fill a hole",
    "noisy": "windows on a noisy pixel",
}


def top_sheet(circuit: Circuit) -> Sheet:
    stage = circuit.stage
    formula = "out = a + n·m" + ("" if stage.gate is None else "·f")
    s = Sheet(
        f"{circuit.name}: {_kind(circuit)}, {formula}",
        f"{_devices(circuit)}; shown {_SHOWN[stage.present]}. Thick lines are buses. "
        "The darker a device, the more it conducts.",
        *override_note(circuit),
    )
    s.port((0, 0), _bus("a", stage.taps))
    s.wire((0, 0), (_left(1), 0), bus=True)
    _crossbar(s, circuit, "mc_image", 0)
    column = _linear(s, circuit) if stage.kind == "linear" else _selective(s, circuit)
    _block(s, "multiplier_stage", column, 0, "n·m" + ("" if stage.gate is None else "·f"))
    _link(s, column, 0, "fill")
    _block(s, "adder", column + 1, 0, f"a{stage.centre} + fill")
    middle, end = _middle(column + 1), _left(column + 1) + _WIDTH
    s.wire((0.9, 0), (0.9, 2.6), (middle, 2.6), (middle, 0.9))
    s.node((3, 2.6), f"a{stage.centre}")
    s.wire((end, 0), (end + 0.8, 0))
    s.port((end + 0.8, 0), "out", side="right")
    if circuit.prefix or stage.passes != 1:
        centre = end / 2
        _buffer(s, circuit, (centre - 4, 3.4), (centre + 4, 4.8), _passes(circuit))
        s.wire((end + 0.8, 0), (end + 0.8, 4.1), outside=True)
        s.arrow((end + 0.8, 4.1), (centre + 4, 4.1))
        s.wire((centre - 4, 4.1), (0, 4.1), outside=True)
        s.arrow((0, 4.1), (0, 0.15))
    return s


def passes_sheet(circuits: Sequence[Circuit]) -> Sheet:
    s = Sheet(
        f"{circuits[0].config.model}: {len(circuits)} stages",
        "The stages take turns, from the top. Each reads the frame and writes its pixels back.",
    )
    bottom = -2.4 * len(circuits) + 1.5
    _buffer(s, circuits[0], (0, bottom), (4.4, 0.9), "")
    for y, label, way in ((0.4, "noisy image", 1), (bottom + 0.5, "restored image", -1)):
        s.arrow(*((-1.2, y), (0, y))[::way])
        s.text((-1.4, y), label, align="right")
    for index, circuit in enumerate(circuits):
        y = -2.4 * index
        s.box((7.4, y - 0.9), (19.4, y + 0.9))
        details = f"{_SHOWN[circuit.stage.present]}; {_passes(circuit)}"
        s.text((13.4, y), f"{circuit.name}: {_kind(circuit)}", _devices(circuit), details)
        s.arrow((4.4, y + 0.3), (7.4, y + 0.3))
        s.text((5.9, y + 0.6), _bus("a", circuit.stage.taps), colour=MUTED)
        s.arrow((7.4, y - 0.5), (4.4, y - 0.5))
        s.text((5.9, y - 0.2), "out", colour=MUTED)
    return s


def _selective(s: Sheet, circuit: Circuit) -> int:
    """Draw the way to n, m and f, and return the column where they meet."""
    stage, y = circuit.stage, -4.2
    s.wire((0.9, 0), (0.9, y), (_left(0), y), bus=True)
    _limiter(s, circuit, y)
    fork = _left(1) - 0.9
    s.wire((_left(0) + _WIDTH, y), (_left(1), y), bus=True)
    s.node((_left(1) - 1.35, y), _bus("mt", stage.taps))
    _crossbar(s, circuit, "mc_mask", y)
    _link(s, 1, y, "m_conv")
    volts = {key: quantity(value, "V") for key, value in circuit.blocks["converter"].volts.items()}
    _block(s, "converter", 2, y, f"≤ {volts['reference']} → {volts['one']}")
    s.wire((_left(2) + _WIDTH, y), (_middle(3), y), (_middle(3), -0.9))
    s.node((_left(3), y), "m_one")
    s.wire((_left(1) + _WIDTH, 0), (_left(3), 0))
    s.node((_middle(2), 0), "a_conv")
    _block(s, "divider", 3, 0, "a_conv / m_one")
    _link(s, 3, 0, "n")
    gated, low = stage.gate is not None, -7.3
    s.wire((fork, y), (fork, low), bus=gated)
    s.wire((fork, low), (_left(2), low))
    s.node((_middle(1), low), f"mt{stage.centre}")
    _block(s, "inverter", 2, low, f"1 V − mt{stage.centre}")
    _rise(s, 2, low, _middle(4) - 0.7 * gated, "m")
    if gated:
        s.wire((fork, low), (fork, -10), (_left(1), -10), bus=True)
        _crossbar(s, circuit, "rc", -10)
        _link(s, 1, -10, "f_conv")
        _block(s, "gate", 2, -10, f"count ≥ {stage.gate}")
        _rise(s, 2, -10, _middle(4) + 0.7, "f")
    return 4


def _linear(s: Sheet, circuit: Circuit) -> int:
    """Draw the way to n and m, and return the column where they meet."""
    y = -3.6
    s.wire((_middle(1), 2.6), (_middle(1), 1.7))
    s.text((_middle(1) + 0.15, 2.1), "ref", align="left", colour=MUTED)
    _link(s, 1, 0, "n")
    s.port((0, y), "a_first")
    s.wire((0, y), (_left(0), y))
    _limiter(s, circuit, y)
    _link(s, 0, y, "mt0")
    _block(s, "inverter", 1, y, "1 V − mt0")
    _rise(s, 1, y, _middle(2), "m")
    return 2


def _left(column: int) -> float:
    return 1.6 + _PITCH * column + 0.9 * (column > 0)


def _middle(column: int) -> float:
    return _left(column) + _WIDTH / 2


def _block(s: Sheet, name: str, column: int, y: float, does: str) -> None:
    s.box((_left(column), y - 0.9), (_left(column) + _WIDTH, y + 0.9))
    s.text((_middle(column), y + 0.3), f"X{name}", size=11)
    s.text((_middle(column), y - 0.35), does, colour=MUTED)


def _limiter(s: Sheet, circuit: Circuit, y: float) -> None:
    threshold = quantity(circuit.blocks["gain_limiter"].volts["threshold"], "V")
    _block(s, "gain_limiter", 0, y, f"> {threshold} → 1 V")


def _crossbar(s: Sheet, circuit: Circuit, name: str, y: float) -> None:
    cells, x, side = circuit.crossbars[name], _middle(1), 1.6
    s.box((_left(1), y - 1.7), (_left(1) + _WIDTH, y + 1.7))
    s.text((x, y + 1.2), f"X{name}", size=11)
    for column, letter in enumerate(cells.columns):
        left = x + 0.08 + (side + 0.16) * (column - len(cells.columns) / 2)
        cell = side / circuit.stage.size
        state_map(s, cells, column, (left, y + 0.7), (cell, cell), values=False)
        s.text((left + side / 2, y - 1.3), COLUMN_NAMES[letter], colour=MUTED)


def _link(s: Sheet, column: int, y: float, node: str) -> None:
    """A wire to the block in the next column."""
    start, end = _left(column) + _WIDTH, _left(column + 1)
    s.wire((start, y), (end, y))
    s.node(((start + end) / 2, y), node)


def _rise(s: Sheet, column: int, y: float, x: float, node: str) -> None:
    """A wire up into the multiplier stage."""
    s.wire((_left(column) + _WIDTH, y), (x, y), (x, -0.9))
    s.node((_left(column + 1), y), node)


def _buffer(s: Sheet, circuit: Circuit, low: Point, high: Point, note: str) -> None:
    s.box(low, high, fill="white", edge=MUTED)
    middle = (low[0] + high[0]) / 2, (low[1] + high[1]) / 2
    s.text(middle, f"frame buffer, {circuit.config.buffer.bits} bit", note)


def _bus(name: str, width: int) -> str:
    return f"{name}0…{width - 1}"


def _kind(circuit: Circuit) -> str:
    stage = circuit.stage
    kind = "linear correction" if stage.kind == "linear" else "selective convolution"
    return f"{stage.size}×{stage.size} {kind}"


def _devices(circuit: Circuit) -> str:
    return f"{circuit.device_counts()['memristors']} memristors of {circuit.stage.levels} levels"


def _passes(circuit: Circuit) -> str:
    passes = circuit.stage.passes
    if passes is None:
        return "repeated while it fills holes"
    return "one pass" if passes == 1 else f"{passes} passes"
