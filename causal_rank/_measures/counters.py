"""Two ways to count a source's patterns within cells: one for m <= 3, and one for any m."""

from abc import ABC, abstractmethod
from math import factorial
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from .base import Sources
from .patterns import NO_SHIFT, label, pattern_codes
from .rank_kernels import RUN, SOURCES, STRETCH, Runs, Table, encode_units, sum_dense, sum_sparse

_BATCH = 2**16  # symbols made in one call, which stay in the cache


class Counter(ABC):
    """Turns sources into symbols, and symbols into the sums that `sum_dense` defines."""

    def sums(self, sources: Sources, centred: bool) -> Floats:
        """The sums, of shape (n_sources, n_shifts)."""
        (n_sources, m, n), shifts = sources.moving.shape, sources.shifts
        batch, nothing = SOURCES * max(_BATCH // (SOURCES * n), 1), np.zeros((m, n))
        sums, symbols = [], None
        if sources.fixed is not None:
            for moving, fixed in zip(sources.moving, sources.fixed, strict=True):
                for first in range(0, len(shifts), batch):
                    symbols = self._encode(moving, fixed, shifts[first : first + batch], symbols)
                    sums.append(self._count(symbols, np.arange(0, symbols.size, n), centred))
        elif shifts.any():  # the patterns move as a whole, so they are found only once
            for moving in sources.moving:
                symbols = self._encode(moving, nothing, NO_SHIFT)
                sums.append(self._count(np.concatenate([symbols, symbols]), shifts, centred))
        else:
            for first in range(0, n_sources, batch):
                some = sources.moving[first : first + batch]
                symbols = np.concatenate([self._encode(one, nothing, shifts) for one in some])
                sums.append(self._count(symbols, np.arange(0, symbols.size, n), centred))
        return np.concatenate(sums).reshape(n_sources, -1)

    @abstractmethod
    def _encode(self, moving: Floats, fixed: Floats, shifts: Ints, spent: Any = None) -> np.ndarray:
        """The symbols under each shift, end to end. They may overwrite ``spent`` symbols."""

    @abstractmethod
    def _count(self, symbols: np.ndarray, starts: Ints, centred: bool) -> Floats:
        """The sum for each source, whose symbols begin at one of ``starts``."""


class DenseCounter(Counter):
    """With at most six patterns, one floating-point addition counts a row."""

    def __init__(self, table: Table, cell: Ints) -> None:
        firsts = range(0, len(cell), STRETCH)
        rows = np.concatenate([first + _argsort(cell[first:][:STRETCH]) for first in firsts])
        sorted_cell = cell[rows]
        begins = np.concatenate([[True], sorted_cell[1:] != sorted_cell[:-1], [True]])
        begins[::RUN] = True
        start = np.flatnonzero(begins)
        self._table = table
        self._runs = Runs(rows.astype(np.uint32), start, sorted_cell[start[:-1]])

    def _encode(self, moving: Floats, fixed: Floats, shifts: Ints, spent: Any = None) -> Floats:
        size = len(shifts) * moving.shape[1]
        # On a long record, getting fresh memory takes as long as filling it.
        units = np.empty(size) if spent is None or len(spent) < size else spent[:size]
        encode_units(moving, fixed, shifts, units.reshape(len(shifts), -1))
        return units

    def _count(self, symbols: Floats, starts: Ints, centred: bool) -> Floats:
        order = starts.argsort()  # close shifts share what is in the cache
        padded = np.zeros(len(starts) + -len(starts) % SOURCES, dtype=np.int64)
        padded[: len(starts)] = starts[order]
        counts = np.zeros((len(self._table.cell_start), SOURCES, 6), dtype=np.uint32)
        sums = np.zeros(len(padded))
        sum_dense(self._table, self._runs, symbols, padded, counts, centred, sums)
        return sums[order.argsort()]


class SparseCounter(Counter):
    """Labels only the patterns that occur, so memory follows the rows however large m! is."""

    def __init__(self, table: Table, cell: Ints) -> None:
        self._table, self._order = table, _argsort(cell).astype(np.uint32)

    def _encode(self, moving: Floats, fixed: Floats, shifts: Ints, spent: Any = None) -> Ints:
        codes, n_patterns = pattern_codes(moving, fixed, shifts), factorial(len(moving))
        if n_patterns > len(self._order):
            for row in codes:
                label(row, n_patterns)
        return codes.ravel()

    def _count(self, symbols: Ints, starts: Ints, centred: bool) -> Floats:
        sums, counts = np.empty(len(starts)), np.zeros((len(self._order), 2), dtype=np.uint32)
        sum_sparse(self._table, self._order, symbols, starts, counts, centred, sums)
        return sums


def _argsort(labels: Ints) -> Ints:
    # NumPy sorts narrow integers by radix, in linear time.
    return np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")
