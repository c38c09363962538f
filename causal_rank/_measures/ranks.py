"""Plug-in conditional mutual information of rank patterns: the core of PTERV and PSTE."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from .._tools.lazy import cached_property
from .._typing import Bools, Floats, Ints
from .base import Measure, Sources
from .counters import DenseCounter, SparseCounter
from .order import mantel_test
from .patterns import Symbols, join, pattern_codes, rank_patterns
from .rank_kernels import Table

_THIN_ROWS_PER_STATE = 3  # with fewer on average, the table is too sparse to show a link
_DENSE_DIMENSION = 3  # the largest m whose m! patterns are counted in a dense table


class Moments(NamedTuple):
    """A source's local values, and what the parametric tests need of its null distribution."""

    local_values: Floats
    bias: float  # the paper's approximation
    variance: float  # the paper's approximation
    degrees_of_freedom: int


class RankMeasure(Measure):
    """I(future; source pattern | the joint pattern of the ``known`` vectors)."""

    sees_levels = False
    least_value = 0.0

    def __init__(
        self,
        future: Symbols,
        known: list[Floats],
        *further: Symbols,
        height: Callable[[], Floats] | None = None,
    ) -> None:
        """``height`` gives how high the future ranks in each row, if its symbols have an order."""
        self._future = future
        self._n_rows = len(future.labels)
        self._find_height = height
        patterns = [rank_patterns(vectors) for vectors in known] + list(further)
        state = reduce(join, patterns or [Symbols(0 * future.labels, 1)])
        self._state = state
        self._cell, state_of_cell = _cells_by_state(state, future)
        state_start = np.searchsorted(state_of_cell, np.arange(state.size + 1))
        cell_sizes = self._cell.counts()
        cell_start = np.concatenate([[0], np.cumsum(cell_sizes)])
        xlogx = _xlogx(self._n_rows.bit_length())
        memo = np.full(self._n_rows + state.size, np.nan)
        self._table = Table(cell_start, state_start, xlogx, memo)
        self._constant = xlogx[np.diff(cell_start[state_start])].sum() - xlogx[cell_sizes].sum()

    @property
    def support(self) -> float:
        return self._n_rows / self._state.size / _THIN_ROWS_PER_STATE

    def values(self, sources: Sources) -> Floats:
        return self._values(sources, centred=False)[0]

    def comparable_values(self, sources: Sources) -> Floats:
        return self._values(sources)[1]

    def estimate(self, source: Floats) -> tuple[float, float]:
        values, centred = self._values(Sources(source[None]))
        return values.item(), centred.item()

    def estimates(self, sources: Floats, is_promising: Bools) -> tuple[Floats, Floats]:
        values, centred = self._values(Sources(sources))[..., 0]
        return values, centred

    def strengths(self, candidates: Floats) -> Floats:
        values, centred = self._values(Sources(candidates))[..., 0]
        # Under the null, n times the value is near a Gamma whose variance equals its mean. Its
        # cube root is near normal (Wilson and Hilferty).
        mean = np.maximum(self._n_rows * (values - centred), 1)
        return 3 * np.sqrt(mean) * (np.cbrt(1 + self._n_rows * centred / mean) - 1 + 1 / (9 * mean))

    def test_order(self, scores: Floats) -> tuple[float, int]:
        """Mantel's chi-square and its degrees of freedom, for scores of shape (any, n_rows)."""
        if self._find_height is None:
            return 0.0, 0
        return mantel_test(self._height, scores, self._state)

    @cached_property
    def _height(self) -> Floats:
        return self._find_height()  # type: ignore[misc]

    def local_values(self, source: Floats) -> Floats:
        return self.moments(source).local_values

    def moments(self, source: Floats) -> Moments:
        """Bias and variance follow the paper's formulas, without its constants -4 and -8."""
        n = self._n_rows
        symbols = rank_patterns(source)
        spaces = join(self._cell, symbols), join(self._state, symbols), self._cell, self._state
        local = np.zeros(n)
        occupied = 0
        reciprocals = 0.0
        for sign, space in zip((1, -1, -1, 1), spaces, strict=True):
            counts = space.counts()
            local += (sign * np.log(counts))[space.labels]
            occupied += sign * space.size
            reciprocals += sign * np.sum(1 / counts)
        bias = occupied / (2 * n) + occupied / (2 * n**2) - reciprocals / (6 * n)
        # A sum over occupied states, weighted by their share, is a mean over rows.
        others = (1 - spaces[0].counts() / n)[spaces[0].labels]
        variance = np.mean((local - local.mean()) ** 2 * others) / n
        dof = self._state.size * (self._future.size - 1) * (symbols.size - 1)
        return Moments(local, float(bias), float(variance), dof)

    def _values(self, sources: Sources, centred: bool = True) -> Floats:
        """The values, and then the centred ones if they are wanted, by source and shift."""
        n_sources, m, _ = sources.moving.shape
        shifts = sources.shifts
        if sources.fixed is not None:
            each = [sources.vectors(i, shift) for i in range(n_sources) for shift in shifts]
            return self._values(Sources(np.array(each)), centred).reshape(2, n_sources, -1)
        codes = pattern_codes(sources.moving)
        if shifts.any():  # the patterns move as a whole, so a shift only starts later
            codes = np.hstack([codes, codes])
        starts = np.add.outer(np.arange(0, codes.size, codes.shape[1]), shifts).ravel()
        counter = self._few_patterns if m <= _DENSE_DIMENSION else self._many_patterns
        sums = counter.sums(codes, starts, centred) + np.array([self._constant, 0])
        return sums.T.reshape(2, n_sources, -1) / self._n_rows

    @cached_property
    def _few_patterns(self) -> DenseCounter:
        return DenseCounter(self._table, self._cell.labels)

    @cached_property
    def _many_patterns(self) -> SparseCounter:
        return SparseCounter(self._table, self._cell.labels)


def _cells_by_state(state: Symbols, future: Symbols) -> tuple[Symbols, Ints]:
    """Label the pairings so that those of a state are adjacent; and give each one's state."""
    cell = join(state, future)
    state_of_cell = np.empty(cell.size, dtype=np.int64)
    state_of_cell[cell.labels] = state.labels
    order = np.argsort(state_of_cell, kind="stable")
    return Symbols(np.argsort(order)[cell.labels], cell.size), state_of_cell[order]


@lru_cache(maxsize=2)
def _xlogx(bits: int) -> Floats:
    counts = np.arange(2.0**bits)
    return xlogy(counts, counts)
