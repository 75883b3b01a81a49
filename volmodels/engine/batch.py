"""Load estimation windows into a batch: eight side by side, one in each SIMD slot of a kernel."""

from typing import Any, NamedTuple

import numpy as np

from volmodels.core.sample import Array, Positions
from volmodels.engine.caching import compiled, inner
from volmodels.engine.codegen import run_kernel
from volmodels.engine.numba_internals import to_fixed_tuple
from volmodels.engine.vector import BATCH_SIZE


class WindowTable(NamedTuple):
    """Window `w` is `length[w]` rows from `first[w]` on, and has its own `constants[w]`."""

    rows: Array
    first: Positions
    length: Positions
    constants: Array

    def take(self, windows: Any) -> "WindowTable":
        return WindowTable(self.rows, self.first[windows], self.length[windows], self.constants[windows])


class SimdBatch(NamedTuple):
    """The arrays that a kernel reads and writes, and the window in each slot."""

    window: Positions
    offset: Positions  # the position of the window's first cell in the table
    inputs: Array
    data: Array
    sums: Array
    records: Array

    @classmethod
    def allocate(
        cls, inputs: int, rows: int, columns: int, sums: int, kept: int, records: int
    ) -> "SimdBatch":
        size = rows * columns * BATCH_SIZE
        # A load that straddles two cache lines costs double, so the data begin on one.
        spare = np.empty(size + BATCH_SIZE)
        start = -spare.__array_interface__["data"][0] // 8 % BATCH_SIZE
        data = spare[start : start + size].reshape(rows, columns, BATCH_SIZE)
        window, offset = np.zeros((2, BATCH_SIZE), np.int64)
        return cls(
            window,
            offset,
            np.empty((inputs, BATCH_SIZE)),
            data,
            np.empty((sums, BATCH_SIZE)),
            np.empty((kept, records, BATCH_SIZE)),
        )


@inner
def choose_windows(table: WindowTable, batch: SimdBatch, begin: int, stop: int) -> int:
    """Assign windows of equal length from `begin` up to `stop`, and count them. Spare slots repeat one."""
    count = 0
    for slot in range(BATCH_SIZE):
        window = begin + count
        if window != stop and table.length[window] == table.length[begin]:
            count += 1
        batch.window[slot] = begin + count - 1
    return count


@inner
def load(table: WindowTable, batch: SimdBatch, rows: int) -> None:
    """Copy in each slot's constants and data."""
    constants = table.constants.shape[1]
    for slot in range(BATCH_SIZE):
        for i in range(constants):
            batch.inputs[len(batch.inputs) - constants + i, slot] = table.constants[batch.window[slot], i]
        batch.offset[slot] = table.first[batch.window[slot]] * table.rows.shape[1]
    offsets, source, target = to_fixed_tuple(batch.offset, BATCH_SIZE), table.rows.flat, batch.data.flat
    for cell in range(rows * table.rows.shape[1]):
        for slot in range(BATCH_SIZE):
            target[cell * BATCH_SIZE + slot] = source[offsets[slot] + cell]


def run_windows(
    kernel: int,
    table: WindowTable,
    parameters: Array,
    skipped: Positions,
    kept: Positions,
    sums: int,
    records: int,
) -> tuple[Array, Array]:
    """Run each window at its own parameters: its sums, and the records of `kept` rows after `skipped` ones.

    Those rows may go on past the window. Windows of one length must skip alike.
    """
    inputs = parameters.shape[1] + table.constants.shape[1]
    rows = int(max(skipped.max() + kept.max(), table.length.max()))
    # Every slot runs as many rows as the longest, which may take it past the end of the table.
    table = table._replace(rows=np.concatenate([table.rows, np.ones((kept.max(), table.rows.shape[1]))]))
    batch = SimdBatch.allocate(inputs, rows, table.rows.shape[1], sums, int(kept.max()), records)
    totals, history = np.empty((len(kept), sums)), np.empty((records, kept.sum()))
    _run_windows(kernel, table, batch, np.ascontiguousarray(parameters), skipped, kept, totals, history)
    return totals, history


@compiled
def _run_windows(
    kernel: int,
    table: WindowTable,
    batch: SimdBatch,
    parameters: Array,
    skipped: Positions,
    kept: Positions,
    totals: Array,
    history: Array,
) -> None:
    window = written = np.int64(0)
    while window < len(kept):
        count = choose_windows(table, batch, window, len(kept))
        rows = 0
        for slot in range(BATCH_SIZE):
            rows = max(rows, skipped[window] + kept[batch.window[slot]])
            for i in range(parameters.shape[1]):
                batch.inputs[i, slot] = parameters[batch.window[slot], i]
        load(table, batch, max(rows, table.length[window]))
        counts = table.length[window], rows, skipped[window]
        run_kernel(kernel, batch.inputs, batch.data, batch.sums, batch.records, counts)
        for slot in range(count):
            for i in range(totals.shape[1]):
                totals[window, i] = batch.sums[i, slot]
            for row in range(kept[window]):
                for i in range(len(history)):
                    history[i, written] = batch.records[row, i, slot]
                written += 1
            window += 1
