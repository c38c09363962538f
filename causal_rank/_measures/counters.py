"""Two ways to count a source's patterns within cells: one for m <= 3, and one for any m."""

from abc import ABC, abstractmethod
from math import factorial

import numpy as np

from .._typing import Floats, Ints
from .base import Sources
from .patterns import NO_SHIFT, label, pattern_codes
from .rank_kernels import (
    RUN,
    SOURCES,
    STRETCH,
    Runs,
    Table,
    Units,
    encode_sources,
    sum_dense,
    sum_sparse,
)

_BATCH = 2**16  # symbols made in one call, which stay in the cache
_MOST_CELLS = 2**14  # of the count tables that are held at once
_NO_VECTORS = np.empty((0, 0))


class Counter(ABC):
    """Turns sources into symbols, and symbols into the sums that `sum_dense` defines."""

    def sums(self, sources: Sources, centred: bool) -> Floats:
        """The sums, of shape (n_sources, n_shifts)."""
        (n_sources, m, n), shifts = sources.moving.shape, sources.shifts
        sums, nothing = [], np.zeros((m, n))
        if sources.fixed is not None:
            for moving, fixed in zip(sources.moving, sources.fixed, strict=True):
                sums.append(self._count_split(moving, fixed, shifts, centred))
        elif shifts.any():  # the patterns move as a whole, so they are found only once
            for moving in sources.moving:
                symbols = self._encode(moving, nothing)
                sums.append(self._count(np.concatenate([symbols, symbols]), shifts, centred))
        else:
            batch = SOURCES * max(_BATCH // (SOURCES * n), 1)
            for first in range(0, n_sources, batch):
                symbols = self._encode_all(sources.moving[first : first + batch], nothing)
                starts = np.arange(0, symbols.size, n).repeat(len(shifts))
                sums.append(self._count(symbols, starts, centred))
        return np.concatenate(sums).reshape(n_sources, -1)

    def _encode_all(self, sources: Floats, nothing: Floats) -> np.ndarray:
        """The symbols of several sources, end to end."""
        return np.concatenate([self._encode(source, nothing) for source in sources])

    @abstractmethod
    def _encode(self, moving: Floats, fixed: Floats) -> np.ndarray:
        """The symbols of ``fixed + moving``."""

    @abstractmethod
    def _count(self, symbols: np.ndarray, starts: Ints, centred: bool) -> Floats:
        """The sum for each source, whose symbols begin at one of ``starts``."""

    @abstractmethod
    def _count_split(self, moving: Floats, fixed: Floats, shifts: Ints, centred: bool) -> Floats:
        """The sum for each shift of ``moving`` against ``fixed``."""


class DenseCounter(Counter):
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

    def _encode(self, moving: Floats, fixed: Floats) -> Floats:
        return self._encode_all(moving[None], fixed)

    def _encode_all(self, sources: Floats, nothing: Floats) -> Floats:
        units = np.empty((len(sources), sources.shape[2]))
        encode_sources(np.ascontiguousarray(sources), nothing, units)
        return units.ravel()

    def _count(self, symbols: Floats, starts: Ints, centred: bool) -> Floats:
        return self._sum(Units(symbols, starts, _NO_VECTORS, _NO_VECTORS), centred)

    def _count_split(self, moving: Floats, fixed: Floats, shifts: Ints, centred: bool) -> Floats:
        # The padding keeps the sources from competing for the same places in the cache.
        room = np.empty(SOURCES * (min(moving.shape[1], STRETCH) + 8))
        return self._sum(Units(room, shifts, moving, fixed), centred)

    def _sum(self, units: Units, centred: bool) -> Floats:
        order = units.starts.argsort()  # close shifts share what is in the cache
        starts = np.zeros(len(order) + -len(order) % SOURCES, dtype=np.int64)
        starts[: len(order)] = units.starts[order]
        n_cells, batch, n_tables = len(self._table.cell_start), len(starts), 1
        if len(self._runs.rows) > STRETCH:  # each eight's counts must last from stretch to stretch
            n_tables = max(min(_MOST_CELLS // n_cells, len(starts) // SOURCES), 1)
            batch = SOURCES * n_tables
        counts, sums = np.zeros((n_tables, n_cells, SOURCES, 6), np.uint32), np.zeros(len(starts))
        for first in range(0, len(starts), batch):
            some = units._replace(starts=starts[first : first + batch])
            sum_dense(self._table, self._runs, some, counts, centred, sums[first:])
        return sums[order.argsort()]


class SparseCounter(Counter):
    """Labels only the patterns that occur, so memory follows the rows however large m! is."""

    def __init__(self, table: Table, cell: Ints) -> None:
        self._table, self._order = table, _argsort(cell).astype(np.uint32)

    def _encode(self, moving: Floats, fixed: Floats, shifts: Ints = NO_SHIFT) -> Ints:
        codes, n_patterns = pattern_codes(moving, fixed, shifts), factorial(len(moving))
        if n_patterns > len(self._order):
            for row in codes:
                label(row, n_patterns)
        return codes.ravel()

    def _count(self, symbols: Ints, starts: Ints, centred: bool) -> Floats:
        sums, counts = np.empty(len(starts)), np.zeros((len(self._order), 2), dtype=np.uint32)
        sum_sparse(self._table, self._order, symbols, starts, counts, centred, sums)
        return sums

    def _count_split(self, moving: Floats, fixed: Floats, shifts: Ints, centred: bool) -> Floats:
        n, sums = moving.shape[1], []
        batch = max(_BATCH // n, 1)
        for first in range(0, len(shifts), batch):
            symbols = self._encode(moving, fixed, shifts[first : first + batch])
            sums.append(self._count(symbols, np.arange(0, symbols.size, n), centred))
        return np.concatenate(sums)


def _argsort(labels: Ints) -> Ints:
    # NumPy sorts narrow integers by radix, in linear time.
    return np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")
