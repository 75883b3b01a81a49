"""Windows of a table, loaded side by side into the lanes of a kernel."""

from typing import Any, NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from volmodels.core.sample import Array, Positions
from volmodels.engine.caching import compiled, inner
from volmodels.engine.codegen import run_kernel
from volmodels.engine.vector import LANES


class Table(NamedTuple):
    """Window `w` is `length[w]` rows from `first[w]` on, and has its own `constants[w]`."""

    rows: Array
    first: Positions
    length: Positions
    constants: Array

    def take(self, windows: Any) -> "Table":
        return Table(self.rows, self.first[windows], self.length[windows], self.constants[windows])


class Lanes(NamedTuple):
    """The arrays that a kernel reads and writes, and the window in each lane."""

    window: Positions
    offset: Positions  # of its first cell in the table
    inputs: Array
    data: Array
    sums: Array
    records: Array

    @classmethod
    def allocate(cls, inputs: int, rows: int, columns: int, sums: int, kept: int, records: int) -> "Lanes":
        size = rows * columns * LANES
        # A load that straddles two cache lines costs double, so the data begin on one.
        spare = np.empty(size + LANES)
        start = -spare.__array_interface__["data"][0] // 8 % LANES
        data = spare[start : start + size].reshape(rows, columns, LANES)
        window, offset = np.zeros((2, LANES), np.int64)
        return cls(
            window,
            offset,
            np.empty((inputs, LANES)),
            data,
            np.empty((sums, LANES)),
            np.empty((kept, records, LANES)),
        )


@inner
def choose_windows(table: Table, lanes: Lanes, begin: int, stop: int) -> int:
    """Assign windows of one length from `begin` up to `stop`; say how many. Spare lanes repeat one."""
    count = 0
    for lane in range(LANES):
        window = begin + count
        if window != stop and table.length[window] == table.length[begin]:
            count += 1
        lanes.window[lane] = begin + count - 1
    return count


@inner
def load(table: Table, lanes: Lanes, rows: int) -> None:
    """Copy in each lane's constants and data."""
    constants = table.constants.shape[1]
    for lane in range(LANES):
        for i in range(constants):
            lanes.inputs[len(lanes.inputs) - constants + i, lane] = table.constants[lanes.window[lane], i]
        lanes.offset[lane] = table.first[lanes.window[lane]] * table.rows.shape[1]
    offsets, source, target = to_fixed_tuple(lanes.offset, LANES), table.rows.flat, lanes.data.flat
    for cell in range(rows * table.rows.shape[1]):
        for lane in range(LANES):
            target[cell * LANES + lane] = source[offsets[lane] + cell]


def run_windows(
    kernel: int, table: Table, parameters: Array, skipped: Positions, kept: Positions, sums: int, records: int
) -> tuple[Array, Array]:
    """Run each window at its own parameters: its sums, and the records of `kept` rows after `skipped` ones.

    Those rows may go on past the window. Windows of one length must skip alike.
    """
    inputs = parameters.shape[1] + table.constants.shape[1]
    rows = int(max(skipped.max() + kept.max(), table.length.max()))
    # A lane runs as long as its neighbours, which may take it past the end of the table.
    table = table._replace(rows=np.concatenate([table.rows, np.ones((kept.max(), table.rows.shape[1]))]))
    lanes = Lanes.allocate(inputs, rows, table.rows.shape[1], sums, int(kept.max()), records)
    totals, history = np.empty((len(kept), sums)), np.empty((records, kept.sum()))
    _run_windows(kernel, table, lanes, np.ascontiguousarray(parameters), skipped, kept, totals, history)
    return totals, history


@compiled
def _run_windows(
    kernel: int,
    table: Table,
    lanes: Lanes,
    parameters: Array,
    skipped: Positions,
    kept: Positions,
    totals: Array,
    history: Array,
) -> None:
    window = written = np.int64(0)
    while window < len(kept):
        count = choose_windows(table, lanes, window, len(kept))
        rows = 0
        for lane in range(LANES):
            rows = max(rows, skipped[window] + kept[lanes.window[lane]])
            for i in range(parameters.shape[1]):
                lanes.inputs[i, lane] = parameters[lanes.window[lane], i]
        load(table, lanes, max(rows, table.length[window]))
        counts = table.length[window], rows, skipped[window]
        run_kernel(kernel, lanes.inputs, lanes.data, lanes.sums, lanes.records, counts)
        for lane in range(count):
            for i in range(totals.shape[1]):
                totals[window, i] = lanes.sums[i, lane]
            for row in range(kept[window]):
                for i in range(len(history)):
                    history[i, written] = lanes.records[row, i, lane]
                written += 1
            window += 1
