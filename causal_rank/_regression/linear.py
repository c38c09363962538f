"""Classical Granger causality: a vector autoregression with every lag, and F-tests."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import fdtrc

from .._cleaning.series import location_and_scale, standardise
from .._constants import MOST_VALUES, ROUNDING
from .._data.recording import Recording
from .._typing import Floats, Ints
from .evidence import SMALLEST_PVALUE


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
    slopes: Floats  # the same in the data's units
    residuals: Floats  # of shape (n_series, n_times), NaN where a row is not forecast
    n_rows: int


def complete_windows(recording: Recording, system: System) -> Ints:
    """The rows that have all the lags of a system in their trial, with no gap."""
    gaps = np.r_[0, np.isnan(recording.series[list(system.columns)]).any(axis=0).cumsum()]
    lead = -min([0, *dict(system.first_lags).values()])
    trial = recording.trial
    rows = np.flatnonzero(recording.position[: len(trial) - lead] >= system.order)
    is_whole = gaps[rows + 1 + lead] == gaps[rows - system.order]
    return rows[is_whole & (trial[rows + lead] == trial[rows])]


def choose_order(recording: Recording, columns: Sequence[int], longest: int) -> int:
    """The order with the least AIC, among those that leave three rows for each weight."""
    k = len(columns)
    system = System(tuple(columns), max(min(longest, len(recording.trial) // (4 * k)), 1))
    while len(rows := complete_windows(recording, system)) < 3 * k * system.order > 3 * k:
        system = system._replace(order=system.order - 1)
    if system.order == 1:
        return 1
    series = standardise(recording.series[list(columns)])
    triangle = _triangle(series, system.regressors(), rows, k)
    rank = np.linalg.matrix_rank(triangle[1:, -k:], 100 * ROUNDING * np.sqrt(len(rows)))

    def aic(order: int) -> float:
        # Squaring the residuals of collinear series would leave a determinant of mere rounding.
        sizes = np.linalg.svd(triangle[1 + order * k :, -k:], compute_uv=False)
        return np.log(sizes).sum() + order * rank**2 / len(rows)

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
    size = 1 + len(regressors)
    triangle = _triangle(series, regressors, rows, k)
    inverse = solve_triangular(triangle[:size, :size], np.eye(size))
    along = triangle[:size, size:]
    weights = inverse @ along
    unexplained = np.sum(triangle[size:, size:] ** 2, axis=0)
    t_squared = weights**2 / np.sum(inverse**2, axis=1, keepdims=True)

    ratio = np.empty((k, k))
    lag = np.empty((k, k), dtype=np.int64)
    for source in range(k):
        own = 1 + np.flatnonzero(regressors[:, 0] == source)
        # The source's rows of the inverse span what it adds to all the others.
        ratio[source] = np.sum((np.linalg.qr(inverse[own].T)[0].T @ along) ** 2, 0) / unexplained
        lag[source] = regressors[own - 1, 1][t_squared[own].argmax(axis=0)]
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = weights[1 : 1 + n_own] * (scale.T / scale[regressors[:n_own, 0]])
    dof = len(rows) - size
    rank = np.bincount(regressors[:n_own, 0])[:, None]
    statistic = np.log1p(ratio) / 2
    residuals = np.full((k, series.shape[1]), np.nan)
    for part in _blocks(rows, size):
        residuals[:, part] = series[:k, part] - weights.T @ _design(series, regressors, part)
    return Autoregression(
        pvalue=np.maximum(fdtrc(rank, dof, ratio * dof / rank), SMALLEST_PVALUE),
        statistic=statistic,
        effect=statistic - rank / (2 * dof + rank - 2 + 1e-9),
        lag=lag,
        weights=weights[1 : 1 + n_own],
        slopes=slopes,
        residuals=residuals,
        n_rows=len(rows),
    )


def _triangle(series: Floats, regressors: Ints, rows: Ints, k: int) -> Floats:
    """The R of the QR factorisation of an intercept, the regressors, and the first k series."""
    width = 1 + len(regressors) + k
    # With this ridge, a series that the others determine simply adds nothing.
    triangle = ROUNDING * np.sqrt(len(rows)) * np.eye(width)
    for part in _blocks(rows, width):
        block = np.vstack([_design(series, regressors, part), series[:k, part]]).T
        triangle = qr(np.vstack([triangle, block]), mode="r", check_finite=False)[0][:width]
    return triangle


def _design(series: Floats, regressors: Ints, rows: Ints) -> Floats:
    return np.vstack([np.ones(len(rows)), series[regressors[:, :1], rows - regressors[:, 1:]]])


def _blocks(rows: Ints, width: int) -> list[Ints]:
    return np.array_split(rows, len(rows) // max(MOST_VALUES // width, 4 * width) + 1)
