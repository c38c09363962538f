"""What a user is told of fitted models: their cleaning, and the slopes of their links."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._cleaning.cleaning import POOLED
from .._cleaning.series import EXCERPT, ORDER, known
from .._typing import Floats, Ints
from . import terms as t
from .basis import Basis, bend
from .model import Model
from .regression import DETRENDED, Regression
from .terms import BREAK, CLOCK, NONE, STRAIGHT, involves

_SLOPE_NUDGE, _SIGN_NUDGE = 0.25, 1.0  # SDs either way; a sign must not heed a curve's wiggles


def describe_cleaning(regression: Regression, models: Mapping[int, Model]) -> pd.DataFrame:
    """A row for each series: as it was in its own model, or else in the first."""
    rows, first = [], next(iter(models.values()), None)
    effects = regression.view().cleaned.trial_effects
    for series in regression.setting.columns:
        model = models.get(series, first)
        cleaning = (model or regression).setting.cleaning
        cleaned, basis = regression.view(cleaning)
        terms = models[series].terms.tolist() if series in models else []
        trend = np.inf if [CLOCK, 1, 0, NONE, 0] in terms else np.nan
        if DETRENDED in cleaning and cleaned.trend[series].any():
            trend = 1 / cleaned.cutoff
        periods = np.round(1 / cleaned.frequencies[cleaned.has_cycles[series]], 2)
        steps = sorted(one[2] - basis.pad for one in terms if one[0] == BREAK)
        rows.append(
            {
                "log": not np.isnan(cleaned.origins[series]),
                "spikes": cleaned.n_spikes[series],
                "trend": trend,
                "cycles": tuple(sorted(periods.tolist())),
                **{name: has[series] and POOLED not in cleaning for name, has in effects.items()},
                "breaks": tuple(
                    step
                    for step, last in zip(steps, [-np.inf, *steps], strict=False)
                    if step - last > basis.lags.near
                ),
            }
        )
    names = [regression.recording.names[series] for series in regression.setting.columns]
    return pd.DataFrame(rows, pd.Index(names, tupleize_cols=False))


def sign_and_slope(regression: Regression, model: Model, source: int) -> tuple[int, float]:
    """The mean slope in the data's units, summed over the lags; and its sign, if it keeps one."""
    view = regression.view(model.setting.cleaning)
    rows = view.basis.complete_rows(model.required)
    if not (rows.any() and source in model.sources):
        return 0, 0.0
    nudges = np.array([[_SLOPE_NUDGE], [_SIGN_NUDGE], [-_SLOPE_NUDGE], [-_SIGN_NUDGE]])
    at = np.flatnonzero(rows[view.basis.steps])
    at = at[:: len(at) // EXCERPT + 1]
    changes = responses(view.basis, model, source, view.basis.steps[at], nudges)
    into, out_of, slope = view.log_gain(source), view.log_gain(model.target), 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for lag, (up, _, down, _) in changes.items():
            units = np.exp(into.take(at - lag, mode="clip") - out_of[at])
            slope += known((up - down) * units).mean() / (2 * _SLOPE_NUDGE)
    rises = np.array([up - down for _, up, _, down in changes.values()])
    # Lags that all but cancel, as where only a change matters, also rise and fall.
    least = max(0.6 * np.abs(rises.sum(axis=0)).mean(), 0.05 * np.abs(rises).sum(axis=0).mean())
    net = rises.sum(axis=0).mean()
    return int(np.sign(net) * (abs(net) > least)), float(slope)


def responses(
    basis: Basis, model: Model, source: int, steps: Ints, by: Floats
) -> dict[int, Floats]:
    """For each lag, how the forecast at ``steps`` changes if that sample of the source is nudged.

    ``by`` is in SDs, of shape (n_nudges, 1) or (n_nudges, n_rows).
    """
    features, own, changes = basis.features, involves(model.terms, source), dict[int, Floats]()

    def note(lag: int, change: Floats) -> None:
        changes[lag] = changes[lag] + change if lag in changes else change + np.zeros(len(steps))

    for (one, shape, lag, other, other_lag), weight in zip(
        model.terms[own].tolist(), model.weights[own], strict=True
    ):
        value, x = features[shape, one, steps - lag], features[STRAIGHT, one, steps - lag]
        factor = weight * (features[STRAIGHT, other, steps - other_lag] if other != NONE else 1.0)
        if other == source:
            note(other_lag, weight * value * by)
        if one != source:
            continue
        if shape in t.WIDTHS:
            for further in range(t.WIDTHS[shape]):
                note(lag + further, factor * by / t.WIDTHS[shape])
        elif shape in (t.INNOVATION, t.SHOCK):
            surprise = features[t.INNOVATION, one, steps - lag]
            for further, share in enumerate(innovation_filter(basis, source)[:-1]):
                change = share * by
                if shape == t.SHOCK:
                    change = bend(shape, surprise + change) - value
                note(lag + further, factor * change)
        elif shape == t.UNLOGGED:
            order = x.argsort()
            note(lag, factor * (np.interp(x + by, x[order], value[order]) - value))
        else:
            note(lag, factor * (by if shape == STRAIGHT else bend(shape, x + by) - bend(shape, x)))
    return changes


def innovation_filter(basis: Basis, series: int) -> Floats:
    """The weights of a series' last samples in its innovation, and then a constant."""
    straight, surprises = basis.features[[STRAIGHT, t.INNOVATION], series]
    steps = np.flatnonzero(surprises)[:2000]
    lagged = [straight[steps - lag] for lag in range(min(ORDER, basis.lags.near) + 1)]
    return np.linalg.lstsq(np.c_[*lagged, np.ones(len(steps))], surprises[steps], None)[0]
