"""Tell each row's regime from that row and earlier ones.

The search for regimes cleans and weights a row by what comes after it too. So the tracker has
regressions of its own, on the same terms, in which levels and noise are trailing averages.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._cleaning.series import known, solve
from .._data.recording import Recording
from .._regression import terms as t
from .._regression.model import Model
from .._typing import Floats, Ints
from .design import WHOLE
from .markov import filter_regimes
from .partition import Partition, switch_rates

_LEVEL_SPAN = 200  # rows of the exponential average that is taken for a series' level
_NOISE_SPAN = 40  # and of that for the size of the noise
_TAILS = 8  # the degrees of freedom of Student's t, so that one outlier switches nothing
_FITTED_SHAPES = t.INNOVATION, t.SHOCK, t.UNLOGGED  # which depend on all rows


class Equation(NamedTuple):
    """One target's forecast in each regime."""

    target: int
    terms: Ints
    weights: Floats  # by regime and term


class Tracker(NamedTuple):
    """A fitted hidden Markov model, as plain data."""

    scale: Floats  # of each series about its level
    equations: list[Equation]
    rates: tuple[float, float]
    temperature: float


def fit_tracker(
    recording: Recording,
    models: Mapping[int, Model],
    changing: Mapping[int, Ints],
    found: Partition,
) -> Tracker:
    """Only the ``changing`` terms of each target get a weight for each regime."""
    centred = _centred(recording)
    scale = np.sqrt(np.mean(known(centred) ** 2, axis=1)) + 1e-300
    series = centred / scale[:, None]
    inside = found.labels == np.arange(found.labels.max() + 1)[:, None]
    equations = []
    for target, terms in changing.items():
        model = models[target]
        is_whole = terms[:, 1] == WHOLE
        in_whole = np.isin(t.series_of(model.terms), terms[is_whole, 0]).any(axis=1)
        free = _causal(np.vstack([terms[~is_whole], model.terms[in_whole]]), model.setting.lags)
        common = [one for one in _causal(model.terms, model.setting.lags) if one not in free]
        values = _values(series, recording, free + common)
        apart = (inside[:, None] * values[: len(free)]).reshape(-1, len(series[target]))
        design = np.vstack([apart, values[len(free) :]]) * ~np.isnan(series[target])
        y = known(series[target])
        weighted = design
        for _ in range(2):  # the second time, loud spells count for less
            weights = solve(weighted @ design.T, weighted @ y)
            squares = (y - weights @ design) ** 2
            weighted = design / (_trailing(squares, _NOISE_SPAN, recording) + squares.mean() / 10)
        shared = np.tile(weights[len(apart) :], (len(inside), 1))
        by_regime = np.hstack([weights[: len(apart)].reshape(len(inside), -1), shared])
        equations.append(Equation(target, t.stacked(free + common), by_regime))
    return Tracker(scale, equations, found.rates, found.temperature)


def track(tracker: Tracker, recording: Recording) -> Ints:
    """The likeliest regime of each row."""
    series = _centred(recording) / tracker.scale[:, None]
    total = np.zeros((len(tracker.equations[0].weights), len(recording.trial)))
    for target, terms, weights in tracker.equations:
        squares = (series[target] - weights @ _values(series, recording, t.listed(terms))) ** 2
        noise = np.min([_trailing(each, _NOISE_SPAN, recording) for each in squares], axis=0)
        total -= known(np.log1p(squares / (_TAILS * noise + 1e-300))) * (_TAILS + 1) / 2
    rates = switch_rates(tracker.rates, recording.position == 0)
    filtered, _ = filter_regimes(total.T.copy() / tracker.temperature, rates)
    return filtered.argmax(axis=1)


def last_values(recording: Recording, by: int, fallback: float) -> Floats:
    """For each row, the last value of a series that is known before it in its trial."""
    filled = pd.Series(recording.series[by]).groupby(recording.trial).ffill()
    return filled.groupby(recording.trial).shift().fillna(fallback).to_numpy()


def _causal(terms: Ints, lags: t.Lags) -> list[t.Term]:
    """The terms that need no fitted cleaning, no clock and no later row."""
    plain = t.linearised(terms, lags, lambda one: one[1] not in _FITTED_SHAPES)
    return [one for one in plain if one[0] >= 0 and min(one[2], one[4]) >= 0]


def _centred(recording: Recording) -> Floats:
    return recording.series - [_trailing(x, _LEVEL_SPAN, recording) for x in recording.series]


def _trailing(values: Floats, span: int, recording: Recording) -> Floats:
    """The exponential average up to each row, which starts afresh with each unit."""
    by_unit = pd.Series(values).groupby(recording.unit).ewm(span=span).mean()
    return by_unit.droplevel(0).sort_index().to_numpy()


def _values(series: Floats, recording: Recording, terms: list[t.Term]) -> Floats:
    """A sample that is missing, or from before its trial, is taken to be at the level."""

    def sample(column: int, _: int, lag: int) -> Floats:
        return known(np.roll(series[column], lag)) * (recording.position >= lag)

    return np.reshape([t.evaluate(one, sample) for one in terms], (len(terms), series.shape[1]))
