"""Predictions from earlier rows alone. So the cleaning too looks only backwards."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice, repeat
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from .._cleaning.series import EXCERPT, ORDER, count_known, excerpt, gain, innovations, known
from .._constants import OUTLIER
from .._data.recording import Recording
from .._regression.basis import fill_gaps
from .._regression.pool import TERM_PENALTY
from .._typing import Bools, Floats, Ints
from .equations import Equations, Past
from .estimation import Design, fit_equations
from .intercepts import WINDOW, RecentErrors, recent_errors
from .scales import Scales
from .seasons import Seasons

_RATES = 1.0, 0.5, 0.25, 0.12  # at which a trend may follow its series; 1 takes differences
_N_PATHS = 1000  # that are simulated for an interval
_BLOCK = 12  # successive residuals in a block of the bootstrap


class Predictor(NamedTuple):
    """Each series is its cycles, plus an exponential moving average, plus an equation's forecast.

    A *level* is a series less its cycles, in the units of `Scales`.
    """

    scales: Scales
    seasons: Seasons
    limits: Floats  # from the median of the last three samples, beyond which lie spikes
    rates: Floats  # 0 for a series with no trend
    equations: Equations
    residuals: Floats | None = None  # of the last fitted levels, and 0 in gaps
    adapts: bool = False  # to its recent errors. A classical autoregression does not

    def predict(self, recording: Recording, guess: int) -> Floats:
        """Each row from those before it in its trial. ``guess`` is the first row's likely time."""
        predicted = self._predict(recording, guess)
        errors = self.scales.forward(recording.series) - predicted
        recent = self._judge(errors, recording.position).at(slice(-1))
        variance = np.minimum(self._first_variance, recent.variance)
        return self.scales.back(predicted + recent.bias, variance)

    def with_residuals(self, recording: Recording) -> "Predictor":
        """With its in-sample errors, inflated to out-of-sample size as in Akaike's FPE."""
        errors = self.scales.forward(recording.series) - self._predict(recording, 0)
        errors = errors[:, ~np.isnan(errors).all(axis=0)]
        n = count_known(errors) + 1
        p = np.array([len(e.root) + 1 for e in self.equations.each])
        errors = errors[:, -EXCERPT // 4 :] * np.sqrt((n + p) / np.maximum(n - p, n / 2))[:, None]
        for each in errors:
            each[np.isnan(each)] = np.resize(each[~np.isnan(each)], np.isnan(each).sum())
        return self._replace(residuals=errors) if errors.size else self

    def forecast(self, recording: Recording, offset: int, origins: Ints) -> Floats:
        """By series, origin and step, up to the end of the ``recording`` for the last origin."""
        n_steps = len(recording.trial) - origins.max()
        recent = self._recent_errors(recording, offset, origins)
        paths = self._paths(recording, offset, origins, [recent.bias] * n_steps)
        # Models stored by version 0.3.0 lack the linear equations that `_variance` needs.
        has_logs = self.scales.growth.any() and self.equations.correlation is not None
        variance = self._variance(recording, origins.max()) if has_logs else self._first_variance
        variance = variance * recent.calm(self._first_variance).T[..., None]
        by_origin = np.moveaxis(np.dstack(list(paths)), 1, 0)
        return np.moveaxis(self.scales.back(by_origin, variance), 0, 1)

    def quantiles(
        self, recording: Recording, offset: int, origin: int, levels: Floats, is_gaussian: bool
    ) -> Floats:
        """By series, level and step. Unless the errors are Gaussian, paths replay the residuals."""
        n_steps = len(recording.trial) - origin
        if is_gaussian or self.residuals is None:
            centre = self._paths(recording, offset, np.array([origin]), [np.zeros(1)] * n_steps)
            spread = np.sqrt(self._variance(recording, origin))
            found = np.hstack(list(centre)) + ndtri(levels)[:, None, None] * spread
        else:
            shocks = islice(_replay(self.residuals), n_steps)
            paths = self._paths(recording, offset, np.full(_N_PATHS, origin), shocks)
            found = np.dstack([np.quantile(each, levels, axis=1) for each in paths])
        return np.moveaxis(self.scales.back(found), 0, 1)

    @property
    def _first_variance(self) -> Floats:
        return (self.equations.scale * self.equations.spreads[:, None]) ** 2

    def _recent_errors(self, recording: Recording, offset: int, origins: Ints) -> RecentErrors:
        """Of the forecasts of one step, before each origin."""
        n = origins.max()
        position = recording.position[:n]
        cycles = self.seasons.at(offset, len(recording.trial), recording.ticks)
        levels = (self.scales.forward(recording.series) - cycles)[:, :n]
        rows = np.arange(max(origins.min() - WINDOW, 0), n)
        errors = levels[:, rows] - self._next_levels(levels, position, rows)
        return self._judge(errors, position[rows]).at(origins - rows[0])

    def _judge(self, errors: Floats, position: Ints) -> RecentErrors:
        return recent_errors(errors if self.adapts else np.full(errors.shape, np.nan), position)

    def _variance(self, recording: Recording, origin: int) -> Floats:
        """Of a forecast at each step, from the responses of the plain equations to each shock."""
        series = recording.series.copy()
        equations = self.equations
        series[:, origin:] = np.nan
        first = np.pad(equations.scale * equations.shocks(), [(0, 0), (1, 0)])
        shocks = chain([first], repeat(np.zeros(1), series.shape[1] - origin - 1))
        plain = self._replace(equations=equations.linearised())
        origins = np.full(len(first.T), origin)
        paths = plain._paths(replace(recording, series=series), 0, origins, shocks)
        return np.cumsum([np.sum((each - each[:, :1]) ** 2, axis=1) for each in paths], axis=0).T

    def _paths(
        self, recording: Recording, offset: int, origins: Ints, shocks: Iterable[Floats]
    ) -> Iterator[Floats]:
        """For each step from some rows on, the series by path, in the units of `Scales`.

        A path takes the values that ``recording`` has after the last origin, and series with
        correlated shocks move with them. A path's origin is the first row that it forecasts.
        """
        series = self.scales.forward(recording.series)
        equations = self.equations
        n = origins.max()
        cycles = self.seasons.at(offset, series.shape[1], recording.ticks)
        levels = series - cycles
        step = equations.stepper()
        whole, trends = self._past(levels[:, :n], recording.position[:n])
        reach = equations.depth
        trend = trends[:, origins]
        since = origins - 1 - recording.position[origins - 1]
        rows = np.maximum(origins + np.arange(-reach, 0)[:, None], since)
        # A ring of the last rows, with time outermost in memory.
        past = Past(*(np.moveaxis(each[:, rows].swapaxes(0, 1).copy(), 0, 2) for each in whole))

        def look(values: Floats, lag: int) -> Floats:
            return values[..., (now - lag) % reach]

        for now, shock in enumerate(shocks):
            expected = trend + equations.mean + equations.scale * step(past, look)
            level = self._given(levels[:, n + now], expected + shock)
            departure = level - trend
            look(past.linear, 0)[:] = (departure - equations.mean) / equations.units
            look(past.innovation, 0)[:] = equations.innovation(past.linear, slice(None), look)
            look(past.level, 0)[:] = level
            trend = trend + self.rates[:, None] * departure
            yield level + cycles[:, origins + now]

    def _given(self, values: Floats, paths: Floats) -> Floats:
        """The paths, conditioned on the known values by regressing the other shocks on theirs."""
        if not (at := np.flatnonzero(~np.isnan(values))).size:
            return paths
        equations = self.equations
        if equations.correlation is not None:
            spreads = equations.scale * equations.spreads[:, None]
            surprises = (values[at, None] - paths[at]) / np.where(spreads, spreads, np.inf)[at]
            inverse = np.linalg.pinv(equations.correlation[np.ix_(at, at)], 1e-6, hermitian=True)
            paths = paths + spreads * (equations.correlation[:, at] @ inverse @ surprises)
        paths[at] = values[at, None]
        return paths

    def _predict(self, recording: Recording, guess: int) -> Floats:
        series = self.scales.forward(recording.series)
        position = recording.position
        rows = np.arange(len(position))
        predicted = np.empty(series.shape)
        offsets = self.seasons.offsets(series, guess, recording.ticks)[:-1]
        for offset in np.unique(offsets):
            cycles = self.seasons.at(offset, len(rows), recording.ticks)
            levels = self._next_levels(series - cycles, position, rows)
            np.copyto(predicted, levels + cycles, where=offsets == offset)
        return predicted

    def _next_levels(self, levels: Floats, position: Ints, rows: Ints) -> Floats:
        """The levels of some rows, each from those before it in its trial."""
        equations = self.equations
        past, trend = self._past(levels, position)
        lagged = cache(lambda lag: rows - np.minimum(position[rows], lag))
        each = equations.stepper()(past, lambda values, lag: values[..., lagged(lag)])
        expected = trend[:, rows] + equations.mean + equations.scale * each
        return np.where(position[rows] < equations.lags.own, np.nan, expected)

    def _past(self, level: Floats, position: Ints) -> tuple[Past, Floats]:
        """What the equations read, with gaps filled; and the trend before each row and one more."""
        level = _without_spikes(level, position, self.limits)
        equations = self.equations
        trend = _trail(level, position, self.rates)
        departures = level - trend[:, :-1] - equations.mean
        linear = fill_gaps(departures / equations.units, equations.autocorrelation)
        innovation = equations.innovation(linear, slice(None), partial(np.roll, axis=1))
        innovation[:, position < len(equations.filters.T) - 2] = 0
        level = trend[:, :-1] + equations.mean + equations.scale * linear
        return Past(linear, innovation, level), trend


def _replay(residuals: Floats) -> Iterator[Floats]:
    """Shocks by series and path. A block bootstrap keeps skew, correlation and volatility."""
    rng = np.random.default_rng(0)
    n = residuals.shape[1]
    while True:
        starts = rng.permutation(np.arange(_N_PATHS) * n // _N_PATHS)
        for step in range(min(_BLOCK, n // _BLOCK + 1)):
            yield residuals[:, (starts + step) % n]


def fit_predictor(
    recording: Recording,
    scales: Scales,
    frequencies: Floats,
    n_dated: int,
    has_spikes: Bools,
    may_drift: Bools | None,
    design: Design,
) -> Predictor:
    """Fit the cycles, the trends' rates, and then the equations.

    With ``may_drift=None``, the equations are for the changes of all series.
    """
    series = scales.forward(recording.series)
    position = recording.position
    seasons = Seasons.of(series, frequencies, n_dated, recording.ticks)
    level = series - seasons.at(0, len(position), recording.ticks)
    limits = np.full(len(series), np.inf)
    for s in np.flatnonzero(has_spikes):
        limits[s] = OUTLIER * np.nanquantile(np.abs(_deviations(level[s, None], position)), 0.68)
    level = _without_spikes(level, position, limits)
    rates = np.ones(len(level)) if may_drift is None else _choose_rates(level, position, may_drift)
    departures = level - _trail(level, position, rates)[:, :-1]
    growth = scales.growth * (rates == 0)  # no term undoes the log of a drifting series
    equations = fit_equations(departures, level, growth, recording, design)[0]
    return Predictor(scales, seasons, limits, rates, equations, adapts=not design.is_linear)


def _choose_rates(level: Floats, position: Ints, may_drift: Bools) -> Floats:
    """One rate for all, since a common filter preserves links; 0 where no trend fits better."""
    rates = np.zeros(len(level))
    rows, steps = excerpt(position)
    if may_drift.any():
        some = level[may_drift]

        def residuals(rate: float) -> Floats:
            departures = some - _trail(some, position, np.full(len(some), rate))[:, :-1]
            return innovations(departures[:, rows], steps, min(ORDER, steps.max() // 4 + 1), True)

        plain = residuals(0.0)
        gains = [gain(plain, residuals(rate)) for rate in _RATES]
        best = int(np.argmax(np.sum(gains, axis=1)))
        # Near a unit root, levels fit better than they forecast, so they must win by a margin.
        rates[may_drift] = (
            _RATES[best] * (gains[best] > -3 * TERM_PENALTY) * (count_known(plain) > 0)
        )
    return rates


def _trail(level: Floats, position: Ints, rates: Floats) -> Floats:
    """Exponential means of the rows before each row of a trial, and after the last."""
    trend = np.zeros((len(level), len(position) + 1))
    times = np.arange(len(position))
    for rate in np.unique(rates[rates > 0]):
        held = fill_gaps(level[rates == rate], np.ones(np.sum(rates == rate)))
        after = lfilter([rate], [1, rate - 1], held)
        start = times - position
        # Each trial starts from its own first value, and forgets the trials before.
        jump = held - np.pad(after, [(0, 0), (1, 0)])[:, :-1]
        after += (1 - rate) ** (position + 1) * jump[:, start]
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
    spiky = np.isfinite(limits)
    level = level.copy()
    is_spike = np.abs(_deviations(level[spiky], position)) > limits[spiky, None]
    level[spiky] = np.where(is_spike, np.nan, level[spiky])
    return level
