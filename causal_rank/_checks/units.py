"""Find units too short for a link, and links that differ among the units."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from .._cleaning.series import EXCERPT, innovations, known, mean_known, standardise
from .._data.recording import Recording
from .._tools.warnings import warn
from .._typing import Bools, Floats, Ints
from .smoothness import ORDER

_FEWEST_WAVES = 5  # rows of a unit, below which its level and its dynamics are confounded
_SHORTEST = 10  # rows that a unit needs for a slope of its own
_LONGEST = 2000  # rows that are read of each unit
_HETEROGENEITY_LEVEL = 0.001  # of Cochran's Q, after Bonferroni's correction over pairs and lags
_ROWS_PER_LAG = 10  # of a unit's autoregression
_LEAST_RESIDUAL_SD = 1e-9  # of a standardised series. Smaller residuals are rounding error
_TINY = 1e-300  # keeps a divisor above 0
_PAIRS_PER_BATCH = 2000  # the units are split into a batch for every so many pairs, to save memory


def warn_of_few_waves(recording: Recording) -> None:
    """Warn if most rows lie in trials too short to tell a unit's level from its dynamics."""
    n_rows = len(recording.trial)
    n_trials = recording.trial[-1] + 1
    if n_trials == 1 or n_rows >= 2 * _FEWEST_WAVES * n_trials:
        return
    if (length := int(np.median(np.bincount(recording.trial)[recording.trial]))) < _FEWEST_WAVES:
        warn(
            f"The trials of X are too short: most have {length} rows or fewer. A unit's own level "
            "cannot be told from its dynamics in so few, so links may be missed or invented, "
            f"however many units there are. Use at least {_FEWEST_WAVES} rows of each unit, and "
            "better twice that."
        )


def warn_if_units_differ(recording: Recording, columns: Sequence[int], unlinked: Bools) -> None:
    """Warn of an ``unlinked`` pair whose slopes differ among the units, by Cochran's Q."""
    if not unlinked.any() or (read := _read_units(recording, columns)) is None:
        return
    units, values = read
    order = int(np.clip(values.shape[2] // _ROWS_PER_LAG, 1, ORDER))
    shocks = _innovations(values, order)
    inflation = _inflation(shocks)
    pvalue = np.array([_pvalues(shocks, lag, inflation) for lag in range(1, order + 1)])
    pvalue[:, ~unlinked] = 1
    if pvalue.min() * order * unlinked.sum() >= _HETEROGENEITY_LEVEL:
        return
    delay, source, target = map(int, np.unravel_index(pvalue.argmin(), pvalue.shape))
    products = shocks[:, source, : -delay - 1] * shocks[:, target, delay + 1 :]
    slopes = products.mean(axis=1)
    names = recording.names
    warn(
        f"The units of X differ: {names[columns[source]]!r} -> {names[columns[target]]!r} is no "
        f"link in all trials together, but its correlation at lag {delay + 1} runs from "
        f"{slopes.min():.2f} in trial {units[slopes.argmin()]} to {slopes.max():.2f} in trial "
        f"{units[slopes.argmax()]}, counted from 0. If the units are of known kinds, use "
        "NetworkComparison().fit(X, kinds, groups=groups). Otherwise fit each unit alone, as in "
        "[detector.fit_predict(unit) for _, unit in X.groupby(groups)]."
    )


def _read_units(recording: Recording, columns: Sequence[int]) -> tuple[Ints, Floats] | None:
    """Some trials, and their values as (unit, series, row), with NaN after the shorter ones."""
    edges = np.searchsorted(recording.trial, np.arange(recording.trial[-1] + 2))
    lengths = np.diff(edges)
    if len(units := np.flatnonzero(lengths >= _SHORTEST)) < 2:
        return None
    length = min(int(np.median(lengths[units])), _LONGEST)
    # Drawn at random, since units of two kinds often alternate.
    units = np.sort(np.random.default_rng(0).permutation(units)[: EXCERPT // length])
    rows = np.minimum(edges[units, None] + np.arange(length), edges[-1] - 1)
    values = np.stack([recording.series[column][rows] for column in columns], axis=1)
    return units, np.where(np.arange(length) < lengths[units, None, None], values, np.nan)


def _innovations(values: Floats, order: int) -> Floats:
    """The residuals of each unit's own autoregression, of size 1, and 0 where they are unknown."""
    n = values.shape[2]
    residuals = innovations(standardise(values.reshape(-1, n)), np.arange(n), order)[:, order:]
    size = np.sqrt(mean_known(residuals**2))[:, None]
    size = np.where(size > _LEAST_RESIDUAL_SD, size, np.inf)
    return known(residuals / size).reshape(*values.shape[:2], -1)


def _inflation(shocks: Floats) -> Floats:
    """Bartlett's factor, by which autocorrelation inflates the variance of a cross-correlation."""
    power = np.abs(np.fft.rfft(shocks)) ** 2
    power /= np.maximum(power.mean(axis=2, keepdims=True), _TINY)
    power = power.swapaxes(0, 1).reshape(shocks.shape[1], -1)
    return np.maximum(power @ power.T / power.shape[1], 1)


def _pvalues(shocks: Floats, lag: int, inflation: Floats) -> Floats:
    """For [source, target], the p-value of Cochran's Q for equal correlations at this lag."""
    n_series = shocks.shape[1]
    squares, sums, weights, freedom = np.zeros((4, n_series, n_series))
    for some in np.array_split(shocks, min(len(shocks), n_series**2 // _PAIRS_PER_BATCH + 1)):
        earlier = some[:, :, :-lag]
        later = some[:, :, lag:].swapaxes(1, 2)
        # Each unit's own variance allows for heavy tails and for shared volatility.
        score = earlier @ later
        variance = earlier**2 @ later**2
        n_rows = (earlier != 0).astype(float) @ (later != 0)
        variance = np.where(variance > 0, np.maximum(variance, n_rows / 2), np.inf)
        squares += np.sum(score**2 / variance, axis=0)
        sums += np.sum(score * n_rows / variance, axis=0)
        weights += np.sum(n_rows**2 / variance, axis=0)
        freedom += np.sum(n_rows > 0, axis=0)
    heterogeneity = np.maximum(squares - sums**2 / np.maximum(weights, _TINY), 0) / inflation
    return np.where(freedom > 1, chdtrc(np.maximum(freedom - 1, 1), heterogeneity), 1.0)
