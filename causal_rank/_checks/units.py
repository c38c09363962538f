"""Find units too short for a link, and links that differ among the units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._cleaning.series import EXCERPT, autocorrelation, innovations, known, mean_known, standardise
from .._constants import CLEAR
from .._data.recording import Recording
from .._tools.warnings import warn
from .._typing import Bools, Floats, Ints
from .smoothness import ORDER

_FEWEST_WAVES = 5  # rows of a unit, below which its level and its dynamics are confounded
_SHORTEST = 10  # rows that a unit needs for a slope of its own
_ALIKE = 0.2  # the correlation of neighbouring trials' means, from which they share a level
_LONGEST = 2000  # rows that are read of each unit
_HETEROGENEITY_LEVEL = 0.001  # of Cochran's Q, after Bonferroni's correction over pairs and lags
_ROWS_PER_LAG = 10  # of a unit's autoregression
_LEAST_RESIDUAL_SD = 1e-9  # of a standardised series. Smaller residuals are rounding error
_TINY = 1e-300  # keeps a divisor above 0
_PAIRS_PER_BATCH = 2000  # the units are split into a batch for every so many pairs, to save memory


class Scatter(NamedTuple):
    """A pair whose correlation differs among the units."""

    source: int  # a position among the columns that were examined
    target: int
    lag: int
    units: Ints
    correlations: Floats  # in each of those

    def describe(self, kind: str) -> str:
        low = self.correlations.argmin()
        high = self.correlations.argmax()
        return (
            f"its correlation at lag {self.lag} runs from {self.correlations[low]:.2f} in {kind} "
            f"{self.units[low]} to {self.correlations[high]:.2f} in {kind} {self.units[high]}, "
            "counted from 0"
        )


def warn_of_short_units(recording: Recording, columns: Sequence[int]) -> None:
    """Warn if most rows lie in units too short to tell their level from their dynamics."""
    unit = recording.unit
    length = int(np.median(np.bincount(unit)[unit]))
    if length > _SHORTEST:
        return
    if unit[-1] == recording.trial[-1] and _neighbours_share_levels(recording, columns):
        warn(
            f"The trials of X are short, most with {length} rows or fewer, and neighbouring ones "
            "have like levels, as the days of one person do. Giving each its own level weakens "
            "links and may lose them. Give groups two columns, the unit and its stretch, as in "
            "table[['person', 'day']]."
        )
    elif length < _FEWEST_WAVES:
        warn(
            f"The trials of X are too short: most have {length} rows or fewer. A unit's own level "
            "cannot be told from its dynamics in so few, so links may be missed or invented, "
            "however many units there are. Use MultilevelNetwork, which corrects for that, or at "
            f"least {_FEWEST_WAVES} rows of each unit, and better twice that."
        )


def warn_if_units_differ(
    recording: Recording, columns: Sequence[int], pairs: Bools, links: Bools
) -> None:
    """Warn if the slopes of one of ``pairs`` differ among the units."""
    if (found := find_scatter(recording, columns, pairs)) is None:
        return
    source, target = (recording.names[columns[end]] for end in (found.source, found.target))
    verdict = "a link" if links[found.source, found.target] else "no link"
    kind = "trial" if recording.unit[-1] == recording.trial[-1] else "unit"
    warn(
        f"The units of X differ: {source!r} -> {target!r} is {verdict} in all {kind}s together, "
        f"but {found.describe(kind)}. The tests take rows for the sample, so they may not hold "
        "for other units. MultilevelNetwork().fit(X, groups=groups) gives the typical links, and "
        "those that vary. If the units are of known kinds, use "
        "NetworkComparison().fit(X, kinds, groups=groups). Of two or three units, fit each "
        "alone, as in [detector.fit_predict(unit) for _, unit in X.groupby(groups)]."
    )


def find_scatter(recording: Recording, columns: Sequence[int], pairs: Bools) -> Scatter | None:
    """Of ``pairs``, the one that differs most clearly among the units, if any, by Cochran's Q."""
    if not pairs.any() or (read := _read_units(recording, columns)) is None:
        return None
    units, values = read
    order = int(np.clip(values.shape[2] // _ROWS_PER_LAG, 1, ORDER))
    shocks = _innovations(values, order)
    inflation = _inflation(shocks)
    pvalue = np.array([_pvalues(shocks, lag, inflation) for lag in range(1, order + 1)])
    pvalue[:, ~pairs] = 1
    if pvalue.min() * order * pairs.sum() >= _HETEROGENEITY_LEVEL:
        return None
    delay, source, target = map(int, np.unravel_index(pvalue.argmin(), pvalue.shape))
    products = shocks[:, source, : -delay - 1] * shocks[:, target, delay + 1 :]
    correlations = products.sum(axis=1) / np.count_nonzero(products, axis=1).clip(1)
    return Scatter(source, target, delay + 1, units, correlations)


def _neighbours_share_levels(recording: Recording, columns: Sequence[int]) -> bool:
    """Whether the means of successive trials are clearly correlated, on average over the series."""
    means = pd.DataFrame(recording.series[columns,].T).groupby(recording.trial).mean().to_numpy()
    correlation = autocorrelation(standardise(means.T), np.arange(len(means))).mean()
    return bool(correlation > max(CLEAR / np.sqrt(len(means)), _ALIKE))


def _read_units(recording: Recording, columns: Sequence[int]) -> tuple[Ints, Floats] | None:
    """Some units, and their values as (unit, series, row), with NaN after the shorter ones."""
    edges = np.searchsorted(recording.unit, np.arange(recording.unit[-1] + 2))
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
