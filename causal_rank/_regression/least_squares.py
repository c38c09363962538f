"""Least squares on lags: the design, the fit, and the stability of a fitted autoregression.

Time is the last axis, so a design is [regressor, row] and targets are [target, row]. A list of
regressors has a row for each: the position of a series, and a lag. A negative lag is a lead.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csr_array

from .._constants import MOST_VALUES
from .._data.recording import Recording
from .._typing import Floats, Ints

_QR_RIDGE = 1e-10  # times the norm of a standardised column
_GRAM_RIDGE = 1e-11  # times each diagonal entry of a Gram matrix
_POWER_STEPS = 2000  # of the power iteration. The first half is discarded
_EXPLOSIVE_GROWTH = 1e-3  # the log of the spectral radius above which a model is explosive


def rows_with_lags(recording: Recording, longest: int, lead: int = 0) -> Ints:
    """The rows that have ``longest`` rows before them and ``lead`` after them, in their trial."""
    trial = recording.trial
    rows = np.flatnonzero(recording.position[: len(trial) - lead] >= longest)
    return rows[trial[rows + lead] == trial[rows]]


def lagged_design(
    series: Floats, regressors: Ints, rows: Ints, given: Floats | None = None
) -> Floats:
    """At ``rows``: an intercept, any ``given`` series as they are, and then the ``regressors``."""
    first = 1 if given is None else 1 + len(given)
    design = np.empty((first + len(regressors), len(rows)))
    design[0] = 1
    if given is not None:
        design[1:first] = given[:, rows]
    for place, (column, lag) in enumerate(regressors.tolist(), first):
        design[place] = series[column][rows - lag]
    return design


def row_blocks(rows: Ints, width: int) -> list[Ints]:
    """Split ``rows`` so that each block's design, of ``width`` regressors, fits in memory."""
    return np.array_split(rows, len(rows) // max(MOST_VALUES // width, 4 * width) + 1)


def design_blocks(
    series: Floats, regressors: Ints, rows: Ints, unit: Ints | None = None
) -> Iterator[Floats]:
    """The `lagged_design` of each of the `row_blocks`, less each unit's means if there are several.

    That is the within transformation, which absorbs an intercept for each unit.
    """
    blocks = row_blocks(rows, 1 + len(regressors))
    if unit is None or unit[0] == unit[-1]:
        yield from (lagged_design(series, regressors, part) for part in blocks)
        return
    sums = [np.bincount(unit[rows], series[column][rows - lag]) for column, lag in regressors]
    means = np.array(sums) / np.bincount(unit[rows]).clip(1)
    for part in blocks:
        design = lagged_design(series, regressors, part)
        design[1:] -= means[:, unit[part]]
        yield design


@dataclass(frozen=True)
class LeastSquares:
    """The regression of one or more targets Y on one design X = QR.

    It keeps no rows, so its size does not grow with them. Methods that need rows take the design.
    """

    weights: Floats  # [regressor, target]
    inverse_factor: Floats  # the inverse of R
    projections: Floats  # Q'Y, as [regressor, target]
    rss: Floats  # each target's residual sum of squares
    n_rows: int  # less one for each further unit's intercept

    @property
    def dof(self) -> int:
        """The residual degrees of freedom."""
        return self.n_rows - len(self.weights)

    def inverse_gram(self) -> Floats:
        """The inverse of X'X."""
        return self.inverse_factor @ self.inverse_factor.T

    def residuals(self, design: Floats, targets: Floats) -> Floats:
        """As [target, row], for the fitted rows or any others."""
        return targets - self.weights.T @ design

    def covariance(self, target: int = 0) -> Floats:
        """Of one target's weights, if its errors are independent and of equal variance."""
        return self.inverse_gram() * (self.rss[target] / self.dof)

    def robust_covariance(self, design: Floats, residuals: Floats) -> Floats:
        """White's covariance of one target's weights, which allows for unequal variances.

        That is HC0. For HC1, divide the residuals by sqrt(dof / n_rows); for HC3, by 1 - leverage.
        """
        return sandwich(self.inverse_gram() @ design, residuals)

    def robust_root(self, design: Floats, residuals: Floats) -> Floats:
        """A matrix L for which LL' is `robust_covariance`, to draw weights with."""
        return self.inverse_gram() @ np.linalg.cholesky(ridged_gram(design * residuals))

    def gain(self, block: Ints) -> Floats:
        """By how much each target's RSS would rise without the regressors in ``block``.

        Several blocks of one size can be given as rows, and the result is then [block, target].
        """
        # A block's rows of the inverse factor span what it adds to all the other regressors.
        span = np.linalg.qr(self.inverse_factor[block].swapaxes(-1, -2))[0]
        return np.sum((span.swapaxes(-1, -2) @ self.projections) ** 2, axis=-2)

    def single_gains(self) -> Floats:
        """The `gain` of each regressor alone, which is its t² times the residual variance."""
        return self.weights**2 / np.sum(self.inverse_factor**2, axis=1, keepdims=True)

    def nested_rss(self) -> Floats:
        """In row i, each target's RSS on the first i regressors, from none of them to all."""
        return np.cumsum(np.vstack([self.rss, self.projections[::-1] ** 2]), axis=0)[::-1]


def fit_lags(
    series: Floats, regressors: Ints, targets: Ints, rows: Ints, unit: Ints | None = None
) -> LeastSquares:
    """Regress standardised series on their `lagged_design`, by QR. ``rows`` must have no gaps.

    If each row of the series has a ``unit``, each unit gets its own intercept (fixed effects).
    """
    size = 1 + len(regressors)
    factor = triangular_factor(series, regressors, targets, rows, unit)
    inverse = _invert_upper(factor[:size, :size])
    projections = factor[:size, size:].copy()
    rss = np.sum(factor[size:, size:] ** 2, axis=0)
    n_absorbed = 0 if unit is None else int(np.count_nonzero(np.diff(unit[rows])))
    return LeastSquares(inverse @ projections, inverse, projections, rss, len(rows) - n_absorbed)


def fit_moments(gram: Floats, moments: Floats, squares: Floats, n_rows: int) -> LeastSquares:
    """Solve the normal equations, given X'X, X'Y and the diagonal of Y'Y.

    This is faster than `fit_lags`, but has half the digits. ``gram`` must be positive definite, so
    add a ridge if regressors may be collinear. The RSS then includes the ridge's penalty.
    """
    inverse = _invert_upper(np.linalg.cholesky(gram).T.astype(float, copy=False))
    projections = inverse.T @ moments
    rss = squares - np.sum(projections**2, axis=0)
    return LeastSquares(inverse @ projections, inverse, projections, rss, n_rows)


def triangular_factor(
    series: Floats, regressors: Ints, targets: Ints, rows: Ints, unit: Ints | None = None
) -> Floats:
    """The R of the QR factorisation of the design and then the targets, block by block."""
    columns = np.vstack([regressors, np.column_stack([targets, np.zeros_like(targets)])])
    width = 1 + len(columns)
    # With this ridge, a series that the others determine simply adds nothing.
    factor = _QR_RIDGE * np.sqrt(len(rows)) * np.eye(width)
    for design in design_blocks(series, columns, rows, unit):
        stacked = np.vstack([factor, design.T])
        factor = qr(stacked, mode="raw", check_finite=False)[1]
    return factor


def ridged_gram(table: Floats) -> Floats:
    """The products of the rows of ``table``, with just enough ridge to be positive definite."""
    gram = table @ table.T
    return gram + np.diag(_GRAM_RIDGE * gram.diagonal() + 1e-300)


def sandwich(influence: Floats, residuals: Floats) -> Floats:
    """The robust covariance of the estimates ``influence @ y``, if rows are independent."""
    return (influence * residuals**2) @ influence.T


def long_run_error(scores: Floats) -> float:
    """The standard error of a sum, robust to unequal variances and to autocorrelation.

    This is the estimate of Newey and West (1987), with a bandwidth of the cube root of the rows.
    """
    width = max(round(np.count_nonzero(scores) ** (1 / 3)), 1)
    total = np.cumsum(np.pad(scores, width))
    return float(np.linalg.norm(total[width:] - total[:-width]) / np.sqrt(width))


def robust_error(leverage: Floats, residuals: Floats, dof: float) -> float:
    """The standard error of the estimate ``leverage @ y``. Both are 0 in rows that were not fitted.

    Under heavy tails the robust one is often too small by chance, so the classical one is a floor.
    """
    n_rows = np.count_nonzero(leverage)
    robust = long_run_error(leverage * residuals) * np.sqrt(n_rows)
    classical = np.linalg.norm(leverage) * np.linalg.norm(residuals)
    return float(max(robust, classical) / np.sqrt(max(dof, 1)))


def spectral_radius(coefficients: Floats) -> float:
    """Of the companion matrix of a vector autoregression, given as [target, lag - 1, source].

    Power iteration finds it to about 0.001. It needs only the nonzero coefficients, where the
    eigenvalues of hundreds of series at tens of lags would take minutes.
    """
    n_series = len(coefficients)
    step = csr_array(coefficients.reshape(n_series, -1))
    state = np.random.default_rng(0).normal(size=step.shape[1])
    growth = []
    for _ in range(_POWER_STEPS):
        state = np.concatenate([step @ state, state[:-n_series]])
        size = np.linalg.norm(state) + 1e-300
        state /= size
        growth.append(size)
    return float(np.exp(np.mean(np.log(growth[_POWER_STEPS // 2 :]))))


def is_explosive(coefficients: Floats) -> bool:
    """Whether a vector autoregression grows exponentially. One with a unit root does not."""
    return bool(spectral_radius(coefficients) > np.exp(_EXPLOSIVE_GROWTH))


def _invert_upper(factor: Floats) -> Floats:
    """Both callers' factors have a diagonal with no zero."""
    return dtrtri(factor)[0]
