"""Two ways to count a source's patterns within cells: one for m <= 3, and one for any m."""

from math import factorial
from typing import Protocol

import numpy as np

from .._typing import Floats, Ints
from .patterns import NO_SHIFT, label, pattern_codes
from .rank_kernels import (
    RUN,
    SOURCES,
    Runs,
    Table,
    count_bytes,
    encode_as_bytes,
    sum_dense,
    sum_sparse,
)

_STRETCH = 8192  # rows whose symbols stay in the processor's cache while all cells take theirs
_MOST_COUNTS = 2**16


class Counter(Protocol):
    """Turns vectors into symbols, and symbols into the sums that a value is made of."""

    def encode(
        self, moving: Floats, fixed: Floats | None = None, shifts: Ints = NO_SHIFT
    ) -> np.ndarray:
        """The symbols of the vectors under each shift, end to end."""

    def sums(self, symbols: np.ndarray, starts: Ints, centred: bool) -> Floats:
        """The sum for each source, whose symbols begin at one of ``starts``."""


class ByteCounter:
    """With at most six patterns, one floating-point addition counts a row."""

    def __init__(self, table: Table, cell: Ints) -> None:
        self._table, self._n_cells = table, len(table.cell_start) - 1
        rows = np.concatenate(
            [
                first + _argsort(cell[first : first + _STRETCH])
                for first in range(0, len(cell), _STRETCH)
            ]
        )
        sorted_cell = cell[rows]
        begins = np.concatenate([[True], sorted_cell[1:] != sorted_cell[:-1], [True]])
        begins[::RUN] = True
        start = np.flatnonzero(begins)
        self._runs = Runs(rows.astype(np.uint32), start, sorted_cell[start[:-1]])

    def encode(
        self, moving: Floats, fixed: Floats | None = None, shifts: Ints = NO_SHIFT
    ) -> Floats:
        units = np.empty((len(shifts), moving.shape[1]))
        encode_as_bytes(moving, np.zeros(moving.shape) if fixed is None else fixed, shifts, units)
        return units.ravel()

    def sums(self, symbols: Floats, starts: Ints, centred: bool) -> Floats:
        sums = np.zeros((-(-len(starts) // SOURCES), SOURCES))
        padded = np.zeros(sums.size, dtype=np.int64)
        order = np.argsort(starts)  # close shifts share what is in the cache
        padded[: len(starts)] = starts[order]
        step = max(_MOST_COUNTS // (self._n_cells * 6 * SOURCES), 1)
        for first in range(0, len(sums), step):
            part = sums[first : first + step]
            counts = np.zeros((len(part), self._n_cells, 6, SOURCES), dtype=np.uint32)
            count_bytes(self._runs, symbols, padded[first * SOURCES :], counts)
            sum_dense(self._table, counts, centred, part)
        return sums.ravel()[np.argsort(order)]


class SparseCounter:
    """Labels only the patterns that occur, so memory follows the rows however large m! is."""

    def __init__(self, table: Table, cell: Ints) -> None:
        self._table, self._order = table, _argsort(cell).astype(np.uint32)

    def encode(self, moving: Floats, fixed: Floats | None = None, shifts: Ints = NO_SHIFT) -> Ints:
        codes, n_patterns = pattern_codes(moving, fixed, shifts), factorial(len(moving))
        if n_patterns > len(self._order):
            for row in codes:
                label(row, n_patterns)
        return codes.ravel()

    def sums(self, symbols: Ints, starts: Ints, centred: bool) -> Floats:
        sums, counts = np.empty(len(starts)), np.zeros((len(self._order), 2), dtype=np.uint32)
        sum_sparse(self._table, self._order, symbols, starts, counts, centred, sums)
        return sums


def _argsort(labels: Ints) -> Ints:
    # NumPy sorts narrow integers by radix, in linear time.
    return np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")
