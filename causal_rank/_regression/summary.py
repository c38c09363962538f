"""What a user is told of fitted models: their cleaning, and the slopes of their links."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._cleaning.cleaning import POOLED
from .._cleaning.series import EXCERPT, known
from .._typing import Floats, Ints
from . import terms as t
from .basis import Basis
from .model import Model
from .regression import Regression
from .search import DETRENDED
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
    rows = model.rows(view.basis)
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
    own, changes = involves(model.terms, source), dict[int, Floats]()

    def sample(series: int, shape: int, lag: int) -> Floats:
        return basis.features[shape, series].take(steps - lag)

    def nudged(series: int, shape: int, lag: int) -> Floats:
        values = sample(series, shape, lag)
        if series == source and shape == t.INNOVATION:
            shares = dict(enumerate(basis.filters[source, :-1]))
            return values + shares.get(moved - lag, 0.0) * by
        if (series, lag) != (source, moved):
            return values
        if shape == t.UNLOGGED:
            order = (x := sample(series, STRAIGHT, lag)).argsort()
            return np.interp(x + by, x[order], values[order])
        return values + by

    for one, weight in zip(t.listed(model.terms[own]), model.weights[own], strict=True):
        before = t.evaluate(one, sample)
        for moved in {lag for series, lag in t.samples_of(one, basis.lags) if series == source}:
            changes[moved] = changes.get(moved, 0) + weight * (t.evaluate(one, nudged) - before)
    return changes
