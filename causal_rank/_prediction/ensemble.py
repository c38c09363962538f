"""Several predictors, weighted by their errors on held-out rows.

What suits a test need not suit a forecast: a log or a nonlinear term can fit well and forecast
badly.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._cleaning.series import mean_known
from .._data.recording import Recording
from .._typing import Bools, Floats
from .predictor import Predictor

_HELD_OUT = 0.25
_MOST_ORIGINS = 500
_HORIZON = 12
_STEEPNESS = 6  # a weight is the held-out error to the power of minus this
_DISSENT = 3.0  # how far a member may be from the linear ones, in errors of the naive forecast

Fit = Callable[[Recording], Predictor]


class Ensemble(NamedTuple):
    """Arrays are by series and then by step. The last step serves for all later ones."""

    members: Sequence[Predictor]
    weights: Floats = np.ones((1, 1, 1))  # first by member
    dissent: Floats = np.full((1, 1), np.inf)  # how far a member may be from the linear ones
    bounds: Floats = np.array([[-np.inf, np.inf]])  # 0 for a side that a series was never on
    is_gaussian: bool = True

    def predict(self, recording: Recording, guess: int) -> Floats:
        """Each row from those before it. ``guess`` is the first row's likely time."""
        first_steps = [each.predict(recording, guess)[..., None] for each in self.members]
        earlier = np.pad(recording.series, [(0, 0), (1, 0)])[:, :-1]
        return self._combine(first_steps)[..., 0].clip(*self._bounds_after(earlier))

    def forecast(self, recording: Recording, guess: int, n: int, levels: Sequence[float]) -> Floats:
        """The rows from ``n`` on, by series, then the mean and the quantiles, and then step.

        The values that ``recording`` has there are taken as known.
        """
        # A series that is published late is forecast too, from the others' last rows.
        is_whole = np.isfinite(recording.series[:, :n]).min(axis=0)
        n_late = int(is_whole[: -_HORIZON - 2 : -1].argmax())
        origin = n - n_late
        future = recording.series[:, None, n:]
        found = []
        is_gaussian = self.is_gaussian and bool(np.isnan(recording.series[:, origin:]).all())
        past = recording.take(slice(n))
        shares = np.array(levels)
        for member in self.members:
            scores = member.scales.forward(past.series)
            offset = member.seasons.offsets(scores, guess, past.ticks)[-1]
            parts = [member.forecast(recording, offset, np.array([origin]))]
            if levels:
                parts += [member.quantiles(recording, offset, origin, shares, is_gaussian)]
            found.append(np.hstack(parts)[..., n_late:])
        bounds = self._bounds_after(past.series)[..., -1:, None]
        return np.where(np.isnan(future), self._combine(found).clip(*bounds), future)

    def _bounds_after(self, series: Floats) -> Floats:
        """The least and the greatest forecast after each row. 0 is a bound until it is crossed."""
        has_been = np.logical_or.accumulate([series < 0, series > 0], axis=2)
        return np.where(has_been, [[[-np.inf]], [[np.inf]]], self.bounds.T[..., None])

    def _combine(self, forecasts: Sequence[Floats]) -> Floats:
        """Each is by series, any axis, and step."""
        steps = np.arange(forecasts[0].shape[-1])
        last = self.weights.shape[-1] - 1
        weights = self.weights[:, :, None, steps.clip(max=last)]
        room = self.dissent[:, None, steps.clip(max=last)] * np.maximum((steps + 1) / (last + 1), 1)
        is_linear = [each.equations.leeway is None for each in self.members]
        stacked = np.array(forecasts)
        centre = np.sum((weights * stacked)[is_linear], axis=0) / weights[is_linear].sum(axis=0)
        return np.sum(weights * stacked.clip(centre - room, centre + room), axis=0)


def fit_ensemble(recording: Recording, fits: Sequence[Fit]) -> Ensemble:
    """Each of ``fits`` gives two members: one with its selected terms, and one with linear lags."""

    def members(rows: Recording) -> list[Predictor]:
        fitted = [fit(rows) for fit in fits]
        return fitted + [each._replace(equations=each.equations.linearised()) for each in fitted]

    series = recording.series
    n = len(recording.trial)
    cut = n - int(_HELD_OUT * n)
    n_steps = int(np.clip(min((n - cut) // 3, np.median(recording.position)), 1, _HORIZON))
    origins = np.unique(np.linspace(cut, n - n_steps, _MOST_ORIGINS).astype(int))
    rows = origins[:, None] + np.arange(n_steps)
    earlier = members(recording.take(slice(cut)))
    is_scored: Bools = recording.trial[rows] == recording.trial[origins - 1, None]
    is_scored &= recording.position[origins, None] >= earlier[0].equations.lags.own
    unit = earlier[0].scales.scale

    def error(forecasts: Floats) -> Floats:
        misses = np.where(is_scored, series[:, rows] - forecasts, np.nan) / unit[..., None]
        return np.sqrt(mean_known(misses.swapaxes(1, 2).clip(-1e9, 1e9) ** 2))

    hidden = replace(recording, series=np.where(np.arange(n) < origins[-1], series, np.nan))
    with np.errstate(over="ignore", invalid="ignore"):
        errors = np.array([error(each.forecast(hidden, 0, origins)) for each in earlier]) + 1e-12
    weights = (errors / errors.min(axis=0)) ** -_STEEPNESS
    naive = np.fmax(error(series[:, origins - 1, None]), errors.min(axis=0))
    sides = np.column_stack([(series < 0).any(axis=1), (series > 0).any(axis=1)])
    return Ensemble(
        members=[each.with_residuals(recording) for each in members(recording)],
        weights=weights / weights.sum(axis=0),
        dissent=_DISSENT * unit * np.where(naive > 1e-9, naive, np.inf),
        bounds=np.where(sides, [-np.inf, np.inf], 0),
        is_gaussian=False,
    )
