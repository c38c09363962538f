"""What a series' own past foretells of it: the yardstick of every cleaning step."""

import numpy as np

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import add_scaled, dot, solve


def own_errors(
    series: Floats, position: Ints, n_lags: int, curved: bool = False, clock: Floats | None = None
) -> Floats:
    """The errors of each series' autoregression, and NaN where a sample that it needs is missing.

    ``series`` has shape (n_series, n_times). If ``curved``, the last two samples also enter as
    squares and as a product. ``clock`` holds further regressors, one to a row.
    """
    clock = np.empty((0, len(position))) if clock is None else clock
    return _own_errors(np.ascontiguousarray(series), position, n_lags, curved, clock)


@kernel
def _own_errors(series: Floats, position: Ints, n_lags: int, curved: bool, clock: Floats) -> Floats:
    n_series, n = series.shape
    size = 1 + n_lags + len(clock) + 3 * curved
    errors, design, usable = np.empty((n_series, n)), np.empty((size + 1, n)), np.empty(n)
    gram, moments, scales = np.empty((size, size)), np.empty(size), np.empty(size)
    for s in range(n_series):
        x, run = series[s], 0
        for t in range(n):
            run = 0 if np.isnan(x[t]) else min(run, position[t]) + 1
            usable[t] = run > n_lags
        for lag in range(n_lags + 1):
            for t in range(n):
                design[lag, t] = x[t - lag] if usable[t] else 0.0
        for t in range(n):
            design[n_lags + 1, t] = usable[t]
            for i in range(len(clock)):
                design[n_lags + 2 + i, t] = usable[t] * clock[i, t]
            if curved:
                a, b = design[1, t], design[min(2, n_lags), t]
                design[size - 2, t], design[size - 1, t], design[size, t] = a * a, b * b, a * b
        for i in range(size):
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = dot(design[1 + i], design[1 + j])
            moments[i], scales[i] = dot(design[1 + i], design[0]), gram[i, i]
        weights, _ = solve(gram, moments, scales)
        for i in range(size):
            add_scaled(design[0], -weights[i], design[1 + i])
        for t in range(n):
            errors[s, t] = design[0, t] if usable[t] else np.nan
    return errors


def count_known(values: Floats) -> Ints:
    """The number of values that are not NaN, along the last axis."""
    return np.count_nonzero(values == values, axis=-1)


def known(values: Floats) -> Floats:
    """``values`` with 0 for NaN."""
    return np.where(values == values, values, 0.0)


def mean_known(values: Floats) -> Floats:
    """The mean along the last axis of what is not NaN, and 0 if all is."""
    return known(values).sum(axis=-1) / np.maximum(count_known(values), 1)


def standardise(series: Floats) -> Floats:
    """Scale each series to mean 0 and SD 1. Gaps stay, and a constant series becomes 0."""
    # A power of two rounds nothing, and keeps the squares from overflowing.
    largest = np.fmax.reduce(np.abs(series), axis=-1, keepdims=True)
    scaled = np.ldexp(series, -np.frexp(largest)[1])
    scaled -= mean_known(scaled)[..., None]
    spread = np.sqrt(mean_known(scaled**2))[..., None]
    return scaled / np.where(spread > 1e-14, spread, np.inf)


def memory(series: Floats, position: Ints) -> Floats:
    """Each series' correlation with its last sample, for series of mean 0."""
    now, last = np.where(position[1:] > 0, series[:, 1:], np.nan), series[:, :-1]
    return 2 * known(now * last).sum(axis=1) / (known(now**2 + last**2).sum(axis=1) + 1e-20)


def gain(before: Floats, after: Floats) -> Floats:
    """For each series, the likelihood-ratio chi-square between two sets of errors."""
    variances = [mean_known(errors**2) + 1e-20 for errors in (before, after)]
    return np.log(variances[0] / variances[1]) * count_known(after)
