"""Plug-in conditional mutual information of rank patterns: the core of PTERV and PSTE."""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from .._typing import Floats, Ints
from .base import Measure, Sources, Vectors
from .patterns import Symbols, join, rank_patterns
from .rank_kernels import Table, sort_rows, source_sums

_THIN_ROWS_PER_STATE = 3


class Moments(NamedTuple):
    """What the parametric tests need to know of one source."""

    n_rows: int
    bias: float  # the paper's approximation
    variance: float  # the paper's approximation
    degrees_of_freedom: int
    expectation: float  # exact, given the counts within each state


class RankMeasure(Measure):
    """I(future; source pattern | patterns of the target's past and of the conditions)."""

    def __init__(self, future: Symbols, vectors: Vectors) -> None:
        self._future = future
        self._state = reduce(join, map(rank_patterns, [vectors.past, *vectors.conditions]))
        self._cell = join(self._state, future)
        self._n_rows = n = len(future.labels)
        n_states = self._state.size
        self._table = table = Table._make(
            sort_rows(self._state.labels, self._cell.labels, n_states, self._cell.size)
            + (_xlogx(n.bit_length()), np.full(n + n_states, np.nan))
        )
        self._constant = (
            table.xlogx[np.diff(table.cell_start[table.state_start])].sum()
            - table.xlogx[np.diff(table.cell_start)].sum()
        )

    @property
    def support(self) -> float:
        return self._n_rows / self._state.size / _THIN_ROWS_PER_STATE

    def values(self, sources: Sources) -> Floats:
        return (self._sums(sources, centred=False) + self._constant) / self._n_rows

    def comparable_values(self, sources: Sources) -> Floats:
        return self._sums(sources, centred=True) / self._n_rows

    def estimate(self, source: Floats) -> tuple[float, float]:
        sources = Sources(source[None])
        return self.values(sources).item(), self.comparable_values(sources).item()

    def strengths(self, candidates: Floats) -> Floats:
        sources = Sources(candidates)
        centred = self.comparable_values(sources)[:, 0]
        expectation = self.values(sources)[:, 0] - centred
        # Under the null, n times the value is near a Gamma whose variance equals its mean.
        return centred * np.sqrt(self._n_rows / np.maximum(expectation, 1 / self._n_rows))

    def local_values(self, source: Floats) -> Floats:
        return _log_ratios(*self._frequencies(rank_patterns(source)))

    def moments(self, source: Floats) -> Moments:
        """Bias and variance by the paper's formulas, without its constants -4 and -8."""
        n, symbols = self._n_rows, rank_patterns(source)
        counts = self._frequencies(symbols)
        signs = np.array([1, -1, -1, 1])
        # A sum over occupied states is a sum over rows, each weighted by 1 / count.
        occupied = round(signs @ [np.sum(1 / count) for count in counts])
        reciprocals = signs @ [np.sum(1 / count**2) for count in counts]
        bias = occupied / (2 * n) + occupied / (2 * n**2) - reciprocals / (6 * n)
        local = _log_ratios(*counts)
        variance = np.mean((local - local.mean()) ** 2 * (1 - counts[0] / n)) / n
        freedom = self._state.size * (self._future.size - 1) * (symbols.size - 1)
        value, centred = self.estimate(source)
        return Moments(n, float(bias), float(variance), freedom, value - centred)

    def _frequencies(self, source: Symbols) -> list[Ints]:
        """For each row, the counts behind the four entropies."""
        spaces = join(self._cell, source), join(self._state, source), self._cell, self._state
        return [space.frequencies() for space in spaces]

    def _sums(self, sources: Sources, centred: bool) -> Floats:
        fixed = np.empty((len(sources.moving), 0, 0)) if sources.fixed is None else sources.fixed
        return source_sums(self._table, sources.moving, fixed, sources.shifts, centred)


def _log_ratios(joint: Ints, with_source: Ints, with_future: Ints, state: Ints) -> Floats:
    return np.log(joint * state / (with_source * with_future))


@lru_cache(maxsize=2)
def _xlogx(bits: int) -> Floats:
    counts = np.arange(2.0**bits)
    return xlogy(counts, counts)
