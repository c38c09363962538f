"""Plug-in conditional mutual information of rank patterns: the core of PTERV and PSTE."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from .._lazy import cached_property
from .._typing import Bools, Floats, Ints
from .base import Measure, Sources
from .counters import DenseCounter, SparseCounter
from .order import mantel_test
from .patterns import Symbols, join, rank_patterns
from .rank_kernels import Table, sum_unshifted

_THIN_ROWS_PER_STATE = 3


class Moments(NamedTuple):
    """What one source gives, beyond its value."""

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
        self._future, self._n_rows, self._find_height = future, len(future.labels), height
        patterns = [rank_patterns(vectors) for vectors in known] + list(further)
        self._state = state = reduce(join, patterns or [Symbols(0 * future.labels, 1)])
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
        return (self._sums(sources, centred=False) + self._constant) / self._n_rows

    def comparable_values(self, sources: Sources) -> Floats:
        return self._sums(sources, centred=True) / self._n_rows

    def estimate(self, source: Floats) -> tuple[float, float]:
        values, centred = self._estimates(source[None])
        return values.item(), centred.item()

    def estimates(self, sources: Floats, is_promising: Bools) -> tuple[Floats, Floats]:
        return self._estimates(sources)

    def strengths(self, candidates: Floats) -> Floats:
        values, centred = self._estimates(candidates)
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
        n, symbols = self._n_rows, rank_patterns(source)
        spaces = join(self._cell, symbols), join(self._state, symbols), self._cell, self._state
        local, occupied, reciprocals = np.zeros(n), 0, 0.0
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

    def _estimates(self, sources: Floats) -> tuple[Floats, Floats]:
        sums = np.empty((2, len(sources)))
        if sources.shape[1] <= 3:
            sum_unshifted(self._table, self._cell.labels, np.ascontiguousarray(sources), sums)
        else:
            sums[:] = [self._sums(Sources(sources), centred)[:, 0] for centred in (False, True)]
        return (sums[0] + self._constant) / self._n_rows, sums[1] / self._n_rows

    def _sums(self, sources: Sources, centred: bool) -> Floats:
        """The part of n times the value that depends on the source."""
        counter = self._few_patterns if sources.moving.shape[1] <= 3 else self._many_patterns
        return counter.sums(sources, centred)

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
