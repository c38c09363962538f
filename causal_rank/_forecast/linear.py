"""Classical Granger causality: a vector autoregression with every lag, and F-tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import fdtrc

from .._data.recording import Recording
from .._typing import Floats, Ints
from .constants import FAR
from .own_past import standardise

_BLOCK = 2**22  # values of the design held at once
_RIDGE = 1e-9  # of an SD: a series that the others determine then simply adds nothing


class Autoregression(NamedTuple):
    """Matrices are [source, target], in the order of the columns given."""

    pvalue: Floats
    statistic: Floats
    effect: Floats
    lag: Ints  # the one with the largest t value
    errors: Floats  # of shape (n_series, n_times), NaN where a row is not forecast
    n_rows: int
    freedom: int  # of the errors


def complete_windows(recording: Recording, columns: Sequence[int], order: int) -> Ints:
    """The rows that have ``order`` rows before them in their trial, all with no gap."""
    gaps = np.r_[0, np.isnan(recording.series[list(columns)]).any(axis=0).cumsum()]
    rows = np.flatnonzero(recording.position >= order)
    return rows[gaps[rows + 1] == gaps[rows - order]]


def choose_order(recording: Recording, columns: Sequence[int]) -> int:
    """The order with the least AIC, among those that leave three rows for each weight."""
    k, length = len(columns), int(np.median(np.bincount(recording.trial)[recording.trial]))
    most = max(min(FAR, length // 4, len(recording.trial) // (4 * k)), 1)
    while len(rows := complete_windows(recording, columns, most)) < 3 * k * most and most > 1:
        most -= 1
    if most == 1:
        return 1
    triangle = _triangle(standardise(recording.series[list(columns)]), rows, most)

    def aic(order: int) -> float:
        rest = triangle[1 + order * k :, -k:]
        return np.linalg.slogdet(rest.T @ rest)[1] + 2 * order * k * k / len(rows)

    return min(range(1, most + 1), key=aic)


def fit_autoregression(
    recording: Recording, columns: Sequence[int], rows: Ints, order: int
) -> Autoregression:
    """Test all lags of each series together, in the equation of each other series."""
    series = standardise(recording.series[list(columns)])
    k, size = len(columns), 1 + len(columns) * order
    triangle = _triangle(series, rows, order)
    inverse = solve_triangular(triangle[:size, :size], np.eye(size))
    weights, unexplained = inverse @ triangle[:size, size:], np.sum(triangle[size:, size:] ** 2, 0)

    def by_source(matrix: Floats) -> Floats:
        return matrix[1:].reshape(order, k, -1).swapaxes(0, 1)

    # Each source's rows of the inverse span what it adds to all the others.
    directions = np.linalg.qr(by_source(inverse).swapaxes(1, 2))[0]
    ratio = np.sum((directions.swapaxes(1, 2) @ triangle[:size, size:]) ** 2, axis=1) / unexplained
    freedom, statistic = len(rows) - size, np.log1p(ratio) / 2
    errors = np.full(series.shape, np.nan)
    for part in _blocks(rows, size):
        errors[:, part] = series[:, part] - weights.T @ _design(series, part, order)
    return Autoregression(
        pvalue=np.maximum(fdtrc(order, freedom, ratio * freedom / order), np.finfo(float).tiny),
        statistic=statistic,
        effect=statistic - order / (2 * freedom + order - 2 + 1e-9),
        lag=1 + by_source(weights**2 / np.sum(inverse**2, axis=1, keepdims=True)).argmax(axis=1),
        errors=errors,
        n_rows=len(rows),
        freedom=freedom,
    )


def _triangle(series: Floats, rows: Ints, order: int) -> Floats:
    """The R of the QR factorisation of an intercept, the lags, and then the series themselves."""
    width = 1 + len(series) * (order + 1)
    triangle = _RIDGE * np.sqrt(len(rows)) * np.eye(width)
    for part in _blocks(rows, width):
        block = np.vstack([_design(series, part, order), series[:, part]]).T
        triangle = qr(np.vstack([triangle, block]), mode="r", check_finite=False)[0][:width]
    return triangle


def _design(series: Floats, rows: Ints, order: int) -> Floats:
    return np.vstack([np.ones(len(rows)), *(series[:, rows - 1 - lag] for lag in range(order))])


def _blocks(rows: Ints, width: int) -> list[Ints]:
    return np.array_split(rows, len(rows) // max(_BLOCK // width, 4 * width) + 1)
