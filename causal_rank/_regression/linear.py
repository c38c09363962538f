"""Classical Granger causality: a vector autoregression with every lag, and F-tests.

Each unit of a panel has its own intercept.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._cleaning.series import group_means, known, location_and_scale, standardise
from .._data.recording import Recording
from .._typing import Floats, Ints
from .evidence import SMALLEST_PVALUE
from .least_squares import (
    design_blocks,
    fit_lags,
    lagged_design,
    row_blocks,
    rows_with_lags,
    triangular_factor,
)

_RANK_TOLERANCE = 1e-8  # times the norm of a standardised column: well above the QR's ridge


class System(NamedTuple):
    """The regressors of an equation: each of ``columns`` at the lags from 1 to ``order``."""

    columns: tuple[int, ...]
    order: int
    first_lags: tuple[tuple[int, int], ...] = ()  # the series that start sooner, and at which lag
    n_factors: int = 0

    def regressors(self) -> Ints:
        """A position among the columns and a lag for each, by lag."""
        first: Mapping[int, int] = dict(self.first_lags)
        lags = range(min([1, *first.values()]), self.order + 1)
        pairs = [(i, lag) for lag in lags for i in range(len(self.columns))]
        return np.array([(i, lag) for i, lag in pairs if lag >= first.get(self.columns[i], 1)])


class Autoregression(NamedTuple):
    """Matrices are [source, target], in the order of the system's columns."""

    pvalue: Floats
    statistic: Floats
    effect: Floats
    lag: Ints  # the one with the largest t value
    weights: Floats  # of the regressors, in SDs
    scale: Floats  # each series' SD
    residuals: Floats  # of shape (n_series, n_times), NaN where a row is not forecast
    n_rows: int
    dof: int  # of the residuals
    leverage: Callable[[Floats], Floats]  # each row's, on a combination of the weights


def complete_windows(recording: Recording, system: System) -> Ints:
    """The rows that have all the lags of a system in their trial, with no gap."""
    gaps = np.r_[0, np.isnan(recording.series[list(system.columns)]).any(axis=0).cumsum()]
    lead = -min([0, *dict(system.first_lags).values()])
    rows = rows_with_lags(recording, system.order, lead)
    return rows[gaps[rows + 1 + lead] == gaps[rows - system.order]]


def count_free_rows(recording: Recording, system: System) -> int:
    """The `complete_windows`, less one for the level of each unit after the first."""
    rows = complete_windows(recording, system)
    return len(rows) - int(np.count_nonzero(np.diff(recording.unit[rows])))


def choose_order(recording: Recording, columns: Sequence[int], longest: int) -> int:
    """The order with the least AIC, among those that leave three rows for each weight."""
    k = len(columns)
    system = System(tuple(columns), max(min(longest, len(recording.trial) // (4 * k)), 1))
    while system.order > 1 and count_free_rows(recording, system) < 3 * k * system.order:
        system = system._replace(order=system.order - 1)
    if system.order == 1:
        return 1
    rows = complete_windows(recording, system)
    n_rows = count_free_rows(recording, system)
    series = standardise(recording.series[list(columns)])
    triangle = triangular_factor(series, system.regressors(), np.arange(k), rows, recording.unit)
    rank = np.linalg.matrix_rank(triangle[1:, -k:], _RANK_TOLERANCE * np.sqrt(len(rows)))

    def aic(order: int) -> float:
        # Squaring the residuals of collinear series would leave a determinant of mere rounding.
        sizes = np.linalg.svd(triangle[1 + order * k :, -k:], compute_uv=False)
        return np.log(sizes).sum() + order * rank**2 / n_rows

    return min(range(1, system.order + 1), key=aic)


def fit_autoregression(
    recording: Recording, system: System, rows: Ints, factors: Floats | None = None
) -> Autoregression:
    """Test all lags of each series together, in the equation of each other series."""
    data = recording.series[list(system.columns)]
    regressors = system.regressors()
    k = len(data)
    series = standardise(data)
    scale = location_and_scale(data)[1]
    n_own = len(regressors)
    if factors is not None:
        series = np.vstack([series, factors])
        lagged = [(f, lag + 1) for f in range(k, len(series)) for lag in range(system.order)]
        regressors = np.vstack([regressors, lagged])
    fit = fit_lags(series, regressors, np.arange(k), rows, recording.unit)
    weights = fit.weights[1 : 1 + n_own]
    single_gains = fit.single_gains()

    ratio = np.empty((k, k))
    lag = np.empty((k, k), dtype=np.int64)
    for source in range(k):
        own = 1 + np.flatnonzero(regressors[:, 0] == source)
        ratio[source] = fit.gain(own) / fit.rss
        lag[source] = regressors[own - 1, 1][single_gains[own].argmax(axis=0)]
    dof = fit.dof
    rank = np.bincount(regressors[:n_own, 0])[:, None]
    statistic = np.log1p(ratio) / 2
    residuals = np.full((k, series.shape[1]), np.nan)
    for part in row_blocks(rows, len(fit.weights)):
        residuals[:, part] = fit.residuals(
            lagged_design(series, regressors, part), series[:k, part]
        )
    if recording.unit[-1]:
        residuals[:, rows] -= group_means(residuals[:, rows], recording.unit[rows])
    return Autoregression(
        pvalue=np.maximum(fdtrc(rank, dof, ratio * dof / rank), SMALLEST_PVALUE),
        statistic=statistic,
        effect=statistic - rank / (2 * dof + rank - 2 + 1e-9),
        lag=lag,
        weights=weights,
        scale=scale[:, 0],
        residuals=residuals,
        n_rows=len(rows),
        dof=dof,
        leverage=partial(_leverage, series, regressors, rows, recording.unit, fit.inverse_factor),
    )


def _leverage(
    series: Floats,
    regressors: Ints,
    rows: Ints,
    unit: Ints,
    inverse_factor: Floats,
    gradient: Floats,
) -> Floats:
    """``gradient`` runs over the system's regressors. The result is 0 outside ``rows``."""
    weights = inverse_factor @ (gradient @ inverse_factor[1 : 1 + len(gradient)])
    by_lag = np.zeros((np.ptp(regressors[:, 1]) + 1, len(series)))
    first = regressors[:, 1].min()
    by_lag[regressors[:, 1] - first, regressors[:, 0]] = weights[1:]
    leverage = np.zeros(series.shape[1])
    for lag, combined in enumerate(by_lag @ known(series), first):
        leverage[rows] += combined[rows - lag]
    leverage[rows] -= group_means(leverage[rows], unit[rows])
    return leverage


def gram_of(recording: Recording, system: System, rows: Ints) -> Floats:
    """The sums of products of the standardised series, then an intercept, then the regressors."""
    series = standardise(recording.series[list(system.columns)])
    k = len(series)
    columns = np.vstack([[(column, 0) for column in range(k)], system.regressors()])
    gram = sum(block @ block.T for block in design_blocks(series, columns, rows, recording.unit))
    order = np.r_[1 : k + 1, 0, k + 1 : len(columns) + 1]
    return np.asarray(gram)[np.ix_(order, order)]
