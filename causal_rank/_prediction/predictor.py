"""Predictions from earlier rows alone. So the cleaning too looks only backwards."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._cleaning.series import ORDER, count_known, excerpt, gain, innovations, known
from .._cleaning.spikes import SPIKE
from .._data.recording import Recording
from .._regression.basis import fill_gaps
from .._regression.pool import TERM_COST
from .._regression.terms import Lags
from .._typing import Bools, Floats, Ints
from .equations import Equations, Past, fit_equations
from .scales import Scales
from .seasons import Seasons

_RATES = 1.0, 0.5, 0.25, 0.12  # at which a trend may follow its series; 1 takes differences


class Predictor(NamedTuple):
    """Each series is its cycles, plus a trend that trails it, plus what an equation forecasts."""

    scales: Scales
    seasons: Seasons
    limits: Floats  # from the median of the last three samples, beyond which lie spikes
    rates: Floats  # 0 for a series with no trend
    equations: Equations

    def predict(self, recording: Recording, guess: int) -> Floats:
        """Each row from those before it in its trial. ``guess`` is the first row's likely time."""
        series, position = self.scales.forward(recording.series), recording.position
        rows, predicted = np.arange(len(position)), np.empty(series.shape)
        offsets, at = self.seasons.offsets(series, guess)[:-1], dict[int, Ints]()

        def look(values: Floats, lag: int) -> Floats:
            if lag not in at:
                at[lag] = rows - np.minimum(position, lag)
            return values[at[lag]]

        for offset in np.unique(offsets):
            cycles = self.seasons.at(offset, len(rows))
            past, trend = self._past(series - cycles, position)
            each = [self.equations.forecast(target, past, look) for target in range(len(series))]
            level = trend[:, :-1] + self.equations.mean + self.equations.scale * each
            np.copyto(predicted, level + cycles, where=offsets == offset)
        predicted[:, position < self.equations.lags.own] = np.nan
        return self._in_units(predicted)

    def forecast(self, recording: Recording, guess: int, n_steps: int) -> Floats:
        """The rows after the last, each from the forecasts before it."""
        series, equations = self.scales.forward(recording.series), self.equations
        n, k = series.shape[1], len(series)
        cycles = self.seasons.at(self.seasons.offsets(series, guess)[-1], n + n_steps)
        known_past, trends = self._past(series - cycles[:, :n], recording.position)
        past = Past(*(np.pad(each, [(0, 0), (0, n_steps)]) for each in known_past))
        trend, now = trends[:, -1], n

        def look(values: Floats, lag: int) -> Floats:
            return values[max(now - lag, 0)]

        for now in range(n, n + n_steps):
            past.straight[:, now] = [equations.forecast(s, past, look) for s in range(k)]
            past.innovation[:, now] = [
                equations.innovation(past.straight, s, look) for s in range(k)
            ]
            departure = equations.mean[:, 0] + equations.scale[:, 0] * past.straight[:, now]
            past.level[:, now], trend = trend + departure, trend + self.rates * departure
        return self._in_units(past.level[:, n:] + cycles[:, n:])

    def _past(self, level: Floats, position: Ints) -> tuple[Past, Floats]:
        """What the equations read, with gaps filled; and the trend before each row and one more."""
        level, equations = _without_spikes(level, position, self.limits), self.equations
        trend = _trail(level, position, self.rates)
        departures = level - trend[:, :-1] - equations.mean
        straight = fill_gaps(
            departures / np.where(equations.scale, equations.scale, np.inf),
            equations.autocorrelation,
        )
        innovation = np.zeros(straight.shape) + equations.filters[:, -1:]
        for lag, weights in enumerate(equations.filters[:, :-1].T):
            innovation[:, lag:] += weights[:, None] * straight[:, : max(len(position) - lag, 0)]
        innovation[:, position < len(equations.filters.T) - 2] = 0
        level = trend[:, :-1] + equations.mean + equations.scale * straight
        return Past(straight, innovation, level), trend

    def _in_units(self, series: Floats) -> Floats:
        # The mean of a lognormal lies above the exponential of its log's mean.
        spreads = self.equations.scale[:, 0] * [each.spread for each in self.equations.each]
        return self.scales.back(series + (self.scales.growth * spreads**2 / 2)[:, None])


def fit_predictor(
    recording: Recording,
    scales: Scales,
    frequencies: Floats,
    has_spikes: Bools,
    may_drift: Bools,
    drivers: Sequence[Mapping[int, int]],
    lags: Lags,
    is_linear: bool,
) -> Predictor:
    """Fit the cycles, the trends' rates, and then the equations."""
    series, position = scales.forward(recording.series), recording.position
    seasons = Seasons.of(series, frequencies)
    level, limits = series - seasons.at(0, len(position)), np.full(len(series), np.inf)
    for s in np.flatnonzero(has_spikes):
        limits[s] = SPIKE * np.nanquantile(np.abs(_deviations(level[s, None], position)), 0.68)
    level = _without_spikes(level, position, limits)
    rates = _choose_rates(level, position, may_drift)
    departures = level - _trail(level, position, rates)[:, :-1]
    growth = scales.growth * (rates == 0)  # a drifting level is wanted as it is
    equations = fit_equations(departures, level, growth, recording, drivers, lags, is_linear)
    return Predictor(scales, seasons, limits, rates, equations)


def _choose_rates(level: Floats, position: Ints, may_drift: Bools) -> Floats:
    """One rate for all, since links survive a filter that they share; and 0 where levels win."""
    rates, (rows, steps) = np.zeros(len(level)), excerpt(position)
    if may_drift.any():
        some = level[may_drift]

        def residuals(rate: float) -> Floats:
            departures = some - _trail(some, position, np.full(len(some), rate))[:, :-1]
            return innovations(departures[:, rows], steps, min(ORDER, steps.max() // 4 + 1), True)

        plain = residuals(0.0)
        gains = [gain(plain, residuals(rate)) for rate in _RATES]
        best = int(np.argmax(np.sum(gains, axis=1)))
        # Levels always fit a little better than they forecast (Dickey and Fuller).
        rates[may_drift] = _RATES[best] * (gains[best] > -3 * TERM_COST) * (count_known(plain) > 0)
    return rates


def _trail(level: Floats, position: Ints, rates: Floats) -> Floats:
    """Exponential means of the rows before each row of a trial, and after the last."""
    trend, times = np.zeros((len(level), len(position) + 1)), np.arange(len(position))
    for rate in np.unique(rates[rates > 0]):
        held = fill_gaps(level[rates == rate], np.ones(np.sum(rates == rate)))
        after, start = lfilter([rate], [1, rate - 1], held), times - position
        # Each trial starts from its own first value, and forgets the trials before.
        after += (1 - rate) ** (position + 1) * (held - np.pad(after, [(0, 0), (1, 0)])[:, :-1])[
            :, start
        ]
        before = np.pad(after, [(0, 0), (1, 0)])
        before[:, :-1][:, position == 0] = held[:, position == 0]
        trend[rates == rate] = before
    return trend


def _deviations(level: Floats, position: Ints) -> Floats:
    deviations = np.zeros(level.shape)
    if len(position) > 3:
        medians = np.median([level[:, 2:-1], level[:, 1:-2], level[:, :-3]], axis=0)
        deviations[:, 3:] = known(level[:, 3:] - medians) * (position[3:] >= 3)
    return deviations


def _without_spikes(level: Floats, position: Ints, limits: Floats) -> Floats:
    spiky, level = np.isfinite(limits), level.copy()
    is_spike = np.abs(_deviations(level[spiky], position)) > limits[spiky, None]
    level[spiky] = np.where(is_spike, np.nan, level[spiky])
    return level
