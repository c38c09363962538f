"""Two ways to count a source's patterns within cells: one for m <= 3, and one for any m.

Each takes a row of ``codes`` for each source, and gives the two sums from each of ``starts`` on.
"""

import numpy as np

from .._typing import Floats, Ints
from .patterns import label
from .rank_kernels import RUN, SOURCES, STRETCH, Runs, Table, sum_dense, sum_sparse


class DenseCounter:
    """With at most six patterns, one floating-point addition counts a row."""

    def __init__(self, table: Table, cell: Ints) -> None:
        firsts = np.arange(0, len(cell), STRETCH)
        orders = [_argsort(cell[first:][:STRETCH]) for first in firsts]
        sorted_cell = np.concatenate(
            [cell[first:][order] for first, order in zip(firsts, orders, strict=True)]
        )
        begins = np.concatenate([[True], sorted_cell[1:] != sorted_cell[:-1], [True]])
        begins[::RUN] = begins[::STRETCH] = True
        start = np.flatnonzero(begins)
        rows = np.concatenate(orders, dtype=np.uint16, casting="unsafe")
        stretch_start = start.searchsorted([*firsts, len(cell)])
        self._table = table
        self._runs = Runs(rows, start, sorted_cell[start[:-1]], stretch_start)

    def sums(self, codes: Ints, starts: Ints, centred: bool) -> Floats:
        units = (256.0 ** np.arange(6)).take(codes.ravel())
        order = starts.argsort()  # close shifts share what is in the cache
        starts = np.concatenate([starts[order], np.zeros(-len(order) % SOURCES, np.int64)])
        n_cells = len(self._table.cell_start)
        batch = len(starts)
        n_tables = 1
        if len(self._runs.rows) > STRETCH:  # each eight's counts must last from stretch to stretch
            n_tables = max(min(2 * STRETCH // n_cells, len(starts) // SOURCES), 1)
            batch = SOURCES * n_tables
        counts = np.zeros((n_tables, n_cells, SOURCES, 6), np.uint32)
        sums = np.zeros((len(starts), 2))
        for first in range(0, len(starts), batch):
            some = starts[first : first + batch]
            sum_dense(self._table, self._runs, units, some, counts, centred, sums[first:])
        return sums[order.argsort()]


class SparseCounter:
    """Labels only the patterns that occur, so memory follows the rows however large m! is."""

    def __init__(self, table: Table, cell: Ints) -> None:
        self._table = table
        self._order = _argsort(cell).astype(np.uint32)

    def sums(self, codes: Ints, starts: Ints, centred: bool) -> Floats:
        if (n_possible := int(codes.max()) + 1) > len(self._order):
            for row in codes:
                label(row, n_possible)
        sums = np.empty((len(starts), 2))
        counts = np.zeros((len(self._order), 2), dtype=np.uint32)
        sum_sparse(self._table, self._order, codes.ravel(), starts, counts, centred, sums)
        return sums


def _argsort(labels: Ints) -> Ints:
    # NumPy sorts narrow integers by radix, in linear time.
    return np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")
