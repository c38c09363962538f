"""Sparse additive regression on lagged series."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import uint64

from .._jit import kernel
from .._typing import Floats, Ints

_KNOTS = (-1.2, -0.4, 0.4, 1.2)  # in SDs
_PENALTY = 6.0  # the squared t value that a regressor must earn
_MOST_STEPS = 48
_BLOCK = 4096  # rows of the design held at once


class Lagged(NamedTuple):
    """A standardised series, with 0 in its gaps, and the lags at which it is a regressor."""

    series: Floats
    straight: Ints  # the lags that enter linearly
    curved: Ints  # the lags that also enter through a square and four hinges


class Design:
    """An intercept, then each term's straight lags, then the curves, at the given time steps.

    A lag that reaches before the start of a trial counts as 0, the series' centre.
    """

    def __init__(self, terms: Sequence[Lagged], rows: Ints, position: Ints) -> None:
        self._terms, self._rows, self._position = terms, rows, position
        self._first_block = self._block(rows[:_BLOCK])

    def fit(self, outputs: Floats, n_forced: int = 1) -> Floats:
        """Weights for each row of ``outputs``. The first ``n_forced`` regressors always enter."""
        n_regressors = len(self._first_block)
        gram = np.zeros((n_regressors, n_regressors))
        moments = np.zeros((len(outputs), n_regressors))
        for part, block in self._blocks():
            gram += block @ block.T
            moments += outputs[:, part] @ block.T
        weights = np.zeros_like(moments)
        for output, moment, weight in zip(outputs, moments, weights, strict=True):
            stepwise(gram, moment, output @ output, len(output), n_forced, weight)
        return weights

    def predict(self, weights: Floats) -> Floats:
        """The fitted values, one row for each row of ``weights``."""
        return np.concatenate([weights @ block for _, block in self._blocks()], axis=1)

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(self._rows), _BLOCK):
            part = slice(start, start + _BLOCK)
            yield part, self._block(self._rows[part]) if start else self._first_block

    def _block(self, rows: Ints) -> Floats:
        n_straight = sum(len(term.straight) for term in self._terms)
        n_curved = sum(len(term.curved) for term in self._terms)
        block = np.empty((1 + n_straight + n_curved * (1 + len(_KNOTS)), len(rows)))
        block[0] = 1
        straight, curved = 1, 1 + n_straight
        for term in self._terms:
            _take_lags(term.series, term.straight, rows, self._position, block[straight:])
            _take_lags(term.series, term.curved, rows, self._position, block[curved:])
            straight, curved = straight + len(term.straight), curved + len(term.curved)
        _bend(block[1 + n_straight :])
        return block


@kernel
def _take_lags(series: Floats, lags: Ints, rows: Ints, position: Ints, out: Floats) -> None:
    for i in range(len(lags)):
        lag = lags[i]
        for j in range(len(rows)):
            row = rows[j]
            out[i, j] = series[uint64(row - lag)] if position[uint64(row)] >= lag else 0.0


@kernel
def _bend(curves: Floats) -> None:
    """The first fifth holds values. Write their hinges in the rest, and then square them."""
    n_curved = len(curves) // (1 + len(_KNOTS))
    for i in range(n_curved):
        values = curves[i]
        for k in range(len(_KNOTS)):
            hinge, knot = curves[(1 + k) * n_curved + i], _KNOTS[k]
            for j in range(len(values)):
                beyond = values[j] - knot
                hinge[j] = beyond if beyond * knot > 0 else 0.0
        for j in range(len(values)):
            values[j] *= values[j]


@kernel
def stepwise(
    gram: Floats, moments: Floats, total: float, n_rows: int, n_forced: int, weights: Floats
) -> None:
    """Forward selection by a pivoted Cholesky factor, writing the best model into ``weights``.

    ``total`` is the output's sum of squares. A regressor that adds nothing new never enters, so
    a singular design does no harm.
    """
    size = len(moments)
    most = min(n_forced + _MOST_STEPS, n_rows // 4 + 1)
    factor, gains, chosen = np.empty((most, size)), np.empty(most), np.empty(most, np.int64)
    left, cross = np.empty(size), np.empty(size)  # of each regressor, after those chosen
    for j in range(size):
        left[j], cross[j] = gram[j, j], moments[j]
    residual, best_cost, best_steps = total, np.inf, 0
    for step in range(most):
        pick, pick_gain = -1, 0.0
        for j in range(size):
            if left[j] > 1e-10 * gram[j, j] + 1e-12:
                if j < n_forced:
                    pick = j
                    break
                if cross[j] * cross[j] > pick_gain * left[j]:
                    pick, pick_gain = j, cross[j] * cross[j] / left[j]
        if pick < 0:
            break
        norm = math.sqrt(left[pick])
        chosen[step], gains[step] = pick, cross[pick] / norm
        for j in range(size):
            factor[step, j] = gram[pick, j]
        for earlier in range(step):
            overlap = factor[earlier, pick]
            for j in range(size):
                factor[step, j] -= overlap * factor[earlier, j]
        for j in range(size):
            factor[step, j] /= norm
            left[j] -= factor[step, j] * factor[step, j]
            cross[j] -= factor[step, j] * gains[step]
        residual -= gains[step] * gains[step]
        cost = n_rows * math.log(abs(residual) + 1e-12 * total + 1e-300) + _PENALTY * step
        if cost < best_cost or pick < n_forced:
            best_cost, best_steps = cost, step + 1
    for step in range(best_steps - 1, -1, -1):
        rest = gains[step]
        for later in range(step + 1, best_steps):
            rest -= factor[step, chosen[later]] * weights[chosen[later]]
        weights[chosen[step]] = rest / factor[step, chosen[step]]
