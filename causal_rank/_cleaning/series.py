"""Plain statistics of series with gaps. Each array has one series to a row."""

from typing import Any

import numpy as np

from .._data.recording import magnitude
from .._typing import Bools, Floats, Ints

LEVEL = 0.01  # the chance that a step of the cleaning acts on data that do not need it
ORDER = 3  # of a series' own autoregression: enough for a resonance, too few to mimic a trend
EXCERPT = 8192  # rows that are enough to judge what holds throughout a record
TOLERANCE = 1e-8  # in SDs or ranges: values that are closer differ by rounding alone
_ON_BOUND = 0.05  # the share of its rows that a count has at its least or greatest value
BLOCK = 2**15  # values at a time, which stay in the processor's cache


def innovations(
    series: Floats, position: Ints, order: int, nonlinear: bool = False, clock: Floats | None = None
) -> Floats:
    """The residuals of each series' autoregression, and NaN where a sample is missing.

    If ``nonlinear``, the last two samples also enter as squares and as a product. ``clock`` holds
    further regressors, one to a row.
    """
    residuals = np.full(series.shape, np.nan)
    n = series.shape[1]
    clock = np.empty((0, n)) if clock is None else clock

    def design(some: slice, first: int) -> tuple[Floats, np.ndarray]:
        """The series and then its regressors, with zeros in the rows that cannot be used."""
        stop = min(first + BLOCK, n)
        columns = [series[some, first - lag : stop - lag] for lag in range(order + 1)]
        if nonlinear:
            a = columns[1]
            b = columns[min(2, order)]
            columns += [a * a, b * b, a * b]
        table = np.empty((len(columns[0]), len(columns) + 1 + len(clock), stop - first))
        np.stack(columns, axis=1, out=table[:, : len(columns)])
        table[:, len(columns)] = 1
        table[:, len(columns) + 1 :] = clock[:, first:stop]
        unusable = np.isnan(table[:, : order + 1].sum(axis=1)) | (position[first:stop] < order)
        if unusable.any():
            np.copyto(table, 0.0, where=unusable[:, None])
        return table, unusable

    firsts = range(order, n, BLOCK)
    step = BLOCK // n + 1
    for some in (slice(s, s + step) for s in range(0, len(series) * (n > order), step)):
        gram: Any = 0.0
        for first in firsts:
            table, unusable = design(some, first)
            gram = gram + table @ table.swapaxes(1, 2)
        weights = solve(gram[:, 1:, 1:], gram[:, 1:, 0])
        for first in firsts:
            if len(firsts) > 1:
                table, unusable = design(some, first)
            left = table[:, 0] - (weights[:, None] @ table[:, 1:])[:, 0]
            residuals[some, first : first + BLOCK] = np.where(unusable, np.nan, left)
    return residuals


def solve(gram: Floats, moments: Floats) -> Floats:
    """Solve stacks of normal equations. A slight ridge lets regressors be redundant."""
    ridge = np.eye(gram.shape[-1]) * (1e-12 * gram + 1e-14)
    return np.linalg.solve(gram + ridge, moments[..., None])[..., 0].astype(float, copy=False)


def excerpt(position: Ints) -> tuple[Ints, Ints]:
    """All rows, or of many a few stretches from start to end, and their steps into a stretch."""
    if len(position) <= EXCERPT:
        return np.arange(len(position)), position
    steps = np.arange(EXCERPT // 4)
    rows = np.linspace(0, len(position) - len(steps), 4).astype(int)[:, None] + steps
    return rows.ravel(), np.minimum(position[rows], steps).ravel()


def count_known(values: Floats) -> Ints:
    """The number of values that are not NaN, along the last axis."""
    return (values == values).sum(axis=-1)


def known(values: Floats) -> Floats:
    """``values`` with 0 for NaN."""
    return np.where(values == values, values, 0.0)


def mean_known(values: Floats) -> Floats:
    """The mean along the last axis of what is not NaN, and 0 if all is."""
    if not np.isnan(total := values.sum(axis=-1)).any():
        return total / max(values.shape[-1], 1)
    return known(values).sum(axis=-1) / np.maximum(count_known(values), 1)


def location_and_scale(series: Floats) -> tuple[Floats, Floats]:
    """Each series' mean and SD, as columns. A constant series has an infinite SD."""
    unit = magnitude(series)
    scaled = series / unit
    mean = mean_known(scaled)[..., None]
    scaled -= mean
    spread = np.sqrt(mean_known(np.square(scaled, out=scaled)))[..., None]
    return mean * unit, np.where(spread > 1e-14, spread * unit, np.inf)


def standardise(series: Floats) -> Floats:
    """Scale each series to mean 0 and SD 1. Gaps stay, and a constant series becomes 0."""
    mean, scale = location_and_scale(series)
    return series / scale - mean / scale


def autocorrelation(series: Floats, position: Ints) -> Floats:
    """Each series' correlation with its last sample, for series of mean 0."""
    now = np.where(position[1:] > 0, series[:, 1:], np.nan)
    last = series[:, :-1]
    return 2 * mean_known(now * last) / (mean_known(now**2 + last**2) + 1e-20)


def rests_on_bound(series: Floats) -> np.ndarray:
    """Whether each series often has its least or greatest value, as events, counts and rain do."""
    least = np.fmin.reduce(series, axis=-1, keepdims=True)
    greatest = np.fmax.reduce(series, axis=-1, keepdims=True)
    tolerance = TOLERANCE * greatest - TOLERANCE * least  # the range itself may overflow
    n_least = (series <= least + tolerance).sum(axis=-1)
    n_greatest = (series >= greatest - tolerance).sum(axis=-1)
    return np.maximum(n_least, n_greatest) - 1 > _ON_BOUND * count_known(series)


def holds(standardised: Floats) -> Bools:
    """For each sample but the first, whether it repeats the one before, up to rounding."""
    return np.abs(np.diff(standardised)) <= TOLERANCE


def gain(before: Floats, after: Floats) -> Floats:
    """For each series, the likelihood-ratio chi-square between two sets of residuals."""
    variances = [mean_known(residuals**2) + 1e-20 for residuals in (before, after)]
    return np.log(variances[0] / variances[1]) * count_known(after)


def group_means(values: Floats, group: Ints) -> Floats:
    """Replace each value by the mean of its group along the last axis. There must be no gaps."""
    sizes = np.bincount(group).clip(1)
    means = [np.bincount(group, row) / sizes for row in values.reshape(-1, len(group))]
    return np.take(means, group, axis=-1).reshape(values.shape)
