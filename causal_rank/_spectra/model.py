"""One linear model on the links found, with every lag up to an order that each target chooses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._cleaning.series import EXCERPT, group_means, known
from .._data.recording import Recording
from .._regression.least_squares import (
    LeastSquares,
    fit_moments,
    is_explosive,
    lagged_design,
    ridged_gram,
    rows_with_lags,
)
from .._regression.terms import FEWEST_ROWS, LEAD
from .._time.trials import steps_into_trial
from .._typing import Floats, Ints

_ROWS_PER_WEIGHT = 8  # at the longest order that is tried
# Lags added on each side of a link's own. A truncated filter leaks into the bands that it stops.
_EXTRA_LAGS = 2


class VarEquation(NamedTuple):
    """One target's equation in the vector autoregression, without its unlagged regressors."""

    lags: Ints  # a row for each weight: a series and a lag
    weights: Floats
    root: Floats  # a square root of the weights' robust covariance
    residuals: Floats  # for each row, and 0 where it is not fitted
    n_rows: int


def with_chance_levels(recording: Recording) -> Recording:
    """Add to each demeaned trial a level of the size that sampling error would give it.

    Removing a trial's mean also removes its slowest fluctuation, which biases the weights (Nickell
    1981). Half the difference between the means of its two halves has about the same variance.
    """
    series = recording.series
    unit = recording.unit
    side = np.sign(2 * steps_into_trial(unit) + 1 - np.bincount(unit)[unit])
    return replace(recording, series=series + group_means(known(series) * side, unit))


def fit_equation(
    recording: Recording,
    target: int,
    sources: Mapping[int, Sequence[int]],
    given: Floats,
    orders: range,
) -> VarEquation | None:
    """Regress on all lags up to an order chosen by AICc, and on those near ``sources``' lags.

    ``given`` are other regressors. None means that the rows are too few.
    """
    series = [target, *sources]
    around = range(-_EXTRA_LAGS, _EXTRA_LAGS + 1)
    listed = [(s, lag) for s, lags in sources.items() for lag in lags]
    listed += [(s, lag + by) for s, lag in listed for by in around if 0 < lag + by < orders.stop]
    listed = list(dict.fromkeys(listed))
    # Far lags must not cost most of the rows, in short trials or between gaps.
    is_whole = np.isfinite(recording.series[series].sum(axis=0))
    run = np.cumsum((recording.position == 0) | ~np.r_[True, is_whole[:-1]]) - 1
    depth = steps_into_trial(run)[is_whole]
    most = min(np.median(depth) if len(depth) else 0, len(depth) / _ROWS_PER_WEIGHT / len(series))
    orders = orders[: max(int(most) - orders.start + 1, 1)]

    def design(order: int, n_most: int) -> tuple[Ints, Ints, Floats]:
        every = [(s, lag + 1) for lag in range(order) for s in series]
        lags = np.array(list(dict.fromkeys(listed + every)))
        rows = rows_with_lags(recording, lags[:, 1].max(), -min(lags[:, 1].min(), 0))
        rows = rows[:: len(rows) // n_most + 1]
        table = lagged_design(recording.series, np.vstack([lags, (target, 0)]), rows, given)
        is_known = ~np.isnan(table).any(axis=0)
        return lags, rows[is_known], table[:, is_known]

    lags, rows, table = design(orders[-1], 2 * EXCERPT)
    is_listed = np.arange(len(lags)) < len(listed)
    sizes = 1 + len(given) + np.array([np.sum(is_listed | (lags[:, 1] <= p)) for p in orders])
    squares = _regress(table).nested_rss()[:, 0]
    corrected_aic = np.log(squares[sizes]) + 2 * sizes / np.maximum(len(rows) - sizes - 1, 1e-9)
    order = orders[corrected_aic.argmin()]

    lags, rows, table = design(order, len(run))
    if len(rows) < FEWEST_ROWS + len(table):
        return None
    fit = _regress(table)
    residuals = np.zeros(len(run))
    # Scaled for the degrees of freedom, which makes the robust covariance HC1.
    residuals[rows] = fit.residuals(table[:-1], table[-1:])[0] / np.sqrt(fit.dof / fit.n_rows)
    root = fit.robust_root(table[:-1], residuals[rows])
    return VarEquation(lags, fit.weights[-len(lags) :, 0], root[-len(lags) :], residuals, len(rows))


def _regress(table: Floats) -> LeastSquares:
    """The table's last row on the others."""
    gram = ridged_gram(table)
    return fit_moments(gram[:-1, :-1], gram[:-1, -1:], gram[-1, -1:], table.shape[1])


def shock_covariance(equations: Mapping[int, VarEquation], n_series: int) -> Floats:
    """The residuals' covariance, shrunk to be invertible. A series with no equation has 1."""
    covariance = np.eye(n_series)
    places = list(equations)
    scaled = np.array([each.residuals / np.sqrt(each.n_rows) for each in equations.values()])
    covariance[np.ix_(places, places)] = known(scaled) @ known(scaled).T
    n_rows = min(each.n_rows for each in equations.values())
    share = len(places) / (len(places) + n_rows) if 2 * len(places) > n_rows else 1e-9
    return (1 - share) * covariance + np.diag(share * covariance.diagonal() + 1e-24)


def explodes(equations: Mapping[int, VarEquation], n_series: int) -> bool:
    """Whether the model's reduced form, with the links inside a step solved out, is explosive."""
    order = max(each.lags[:, 1].max() for each in equations.values())
    weights = np.zeros((n_series, LEAD + 1 + order, n_series))
    for target, each in equations.items():
        weights[target, LEAD + each.lags[:, 1], each.lags[:, 0]] = each.weights
    at_once = np.linalg.pinv(np.eye(n_series) - weights[:, LEAD])
    reduced = at_once @ weights[:, LEAD + 1 :].reshape(n_series, -1)
    return is_explosive(reduced.reshape(n_series, order, n_series))
