"""A crossbar with its wires, reduced to the admittances between its terminals."""

import numpy as np

from spicegen.arrays import Floats


def terminal_admittance(resistance: Floats, word_line: float, bit_line: float) -> Floats:
    """Y in I = Y·V, where the terminals are the rows' drivers and then the columns' ends.

    `resistance` has shape (rows, columns). A word line has a segment ahead of each cell, and a
    bit line one after each cell.
    """
    rows, columns = resistance.shape
    terminals, cells = rows + columns, np.arange(resistance.size).reshape(rows, columns)
    drivers, ends = np.arange(rows)[:, None], rows + np.arange(columns)[None, :]
    word, bit = np.broadcast_to(drivers, cells.shape), np.broadcast_to(ends, cells.shape)
    size, wires = terminals, []
    if word_line:
        word, size = size + cells, size + cells.size
        wires.append((np.hstack([drivers, word[:, :-1]]), word, np.full(cells.shape, word_line)))
    if bit_line:
        bit, size = size + cells, size + cells.size
        wires.append((bit, np.vstack([bit[1:], ends]), np.full(cells.shape, bit_line)))
    matrix = np.zeros((size, size))
    for a, b, ohms in [(word, bit, resistance), *wires]:
        for i, j, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
            np.add.at(matrix, (i, j), sign / ohms)
    coupling, inner = matrix[terminals:, :terminals], matrix[terminals:, terminals:]
    reduced: Floats = matrix[:terminals, :terminals] - coupling.T @ np.linalg.solve(inner, coupling)
    return reduced
