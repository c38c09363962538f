"""One linear model on the links found, with every lag up to an order that each target chooses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from .._cleaning.series import EXCERPT, group_means, known
from .._data.recording import Recording
from .._regression.terms import FEWEST_ROWS, LEAD
from .._time.trials import steps_into_trial
from .._typing import Floats, Ints

_ROWS_A_WEIGHT = 8  # at the longest order that is tried
_SPARE = 2  # lags around those of a link. A filter that is cut short leaks into its quiet bands
_RUN = 2000  # steps of a free run, and the rate above which it explodes
_GROWTH = 1e-3


class Equation(NamedTuple):
    """A target's regression on lags, each of which is a series and a number of steps."""

    lags: Ints
    weights: Floats
    root: Floats  # times standard normal draws, it gives errors of the weights
    residuals: Floats  # for each row, and 0 where it is not forecast
    n_rows: int


def with_chance_levels(recording: Recording) -> Recording:
    """Give trials that lost their levels such as chance alone would give them.

    With a level goes the slowest swing, and that biases the weights (Nickell 1981). Half the
    difference between the halves of a trial scatters just as that swing does.
    """
    series = recording.series
    trial = recording.trial
    side = np.sign(2 * recording.position + 1 - np.bincount(trial)[trial])
    return replace(recording, series=series + group_means(known(series) * side, trial))


def fit_equation(
    recording: Recording,
    target: int,
    sources: Mapping[int, Sequence[int]],
    given: Floats,
    orders: range,
) -> Equation | None:
    """With an order by AIC, and the lags at and near those that ``sources`` list.

    ``given`` are other regressors. None means that the rows are too few.
    """
    series = [target, *sources]
    around = range(-_SPARE, _SPARE + 1)
    listed = [(s, lag) for s, lags in sources.items() for lag in lags]
    listed += [(s, lag + by) for s, lag in listed for by in around if 0 < lag + by < orders.stop]
    listed = list(dict.fromkeys(listed))
    # Far lags must not cost most of the rows, in short trials or between gaps.
    is_whole = np.isfinite(recording.series[series].sum(axis=0))
    run = np.cumsum((recording.position == 0) | ~np.r_[True, is_whole[:-1]]) - 1
    depth = steps_into_trial(run)[is_whole]
    most = min(np.median(depth) if len(depth) else 0, len(depth) / _ROWS_A_WEIGHT / len(series))
    orders = orders[: max(int(most) - orders.start + 1, 1)]

    def design(order: int, n_most: int) -> tuple[Ints, Ints, Floats]:
        every = [(s, lag + 1) for lag in range(order) for s in series]
        lags = np.array(list(dict.fromkeys(listed + every)))
        rows = np.flatnonzero(recording.position >= lags[:, 1].max())
        ahead = rows - min(lags[:, 1].min(), 0)
        rows = rows[recording.trial.take(ahead, mode="wrap") == recording.trial[rows]]
        rows = rows[rows - lags[:, 1].min() < len(run)]
        rows = rows[:: len(rows) // n_most + 1]
        lagged = [recording.series[s, rows - lag] for s, lag in [*lags, (target, 0)]]
        table = np.vstack([np.ones(len(rows)), given[:, rows], *lagged])
        is_known = ~np.isnan(table).any(axis=0)
        return lags, rows[is_known], table[:, is_known]

    lags, rows, table = design(orders[-1], 2 * EXCERPT)
    is_listed = np.arange(len(lags)) < len(listed)
    sizes = 1 + len(given) + np.array([np.sum(is_listed | (lags[:, 1] <= p)) for p in orders])
    squares = np.cumsum(_cholesky(table)[-1, ::-1] ** 2)[::-1]
    corrected_aic = np.log(squares[sizes]) + 2 * sizes / np.maximum(len(rows) - sizes - 1, 1e-9)
    order = orders[corrected_aic.argmin()]

    lags, rows, table = design(order, len(run))
    if len(rows) < FEWEST_ROWS + len(table):
        return None
    factor = _cholesky(table)
    regressors = table[:-1]
    inverse = solve_triangular(factor[:-1, :-1], np.eye(len(regressors)), lower=True)
    weights = factor[-1, :-1] @ inverse
    residuals = np.zeros(len(run))
    residuals[rows] = (table[-1] - weights @ regressors) / np.sqrt(1 - len(weights) / len(rows))
    # White's covariance, which allows for uneven residuals.
    root = inverse.T @ inverse @ _cholesky(regressors * residuals[rows])
    return Equation(lags, weights[-len(lags) :], root[-len(lags) :], residuals, len(rows))


def _cholesky(table: Floats) -> Floats:
    gram = table @ table.T
    return np.linalg.cholesky(gram + np.diag(1e-11 * gram.diagonal() + 1e-300)).astype(float)


def shock_covariance(equations: Mapping[int, Equation], n_series: int) -> Floats:
    """Shrunk to its diagonal as far as it takes to invert it. A series with no equation has 1."""
    covariance = np.eye(n_series)
    places = list(equations)
    scaled = np.array([each.residuals / np.sqrt(each.n_rows) for each in equations.values()])
    covariance[np.ix_(places, places)] = known(scaled) @ known(scaled).T
    n_rows = min(each.n_rows for each in equations.values())
    share = len(places) / (len(places) + n_rows) if 2 * len(places) > n_rows else 1e-9
    return (1 - share) * covariance + np.diag(share * covariance.diagonal() + 1e-24)


def explodes(equations: Mapping[int, Equation], n_series: int) -> bool:
    """Whether the model, left to itself, grows by a steady factor. A random walk does not."""
    order = max(each.lags[:, 1].max() for each in equations.values())
    weights = np.zeros((n_series, LEAD + 1 + order, n_series))
    for target, each in equations.items():
        weights[target, LEAD + each.lags[:, 1], each.lags[:, 0]] = each.weights
    at_once = np.linalg.pinv(np.eye(n_series) - weights[:, LEAD])
    step = csr_array(at_once @ weights[:, LEAD + 1 :].reshape(n_series, -1))
    state = np.random.default_rng(0).normal(size=order * n_series)
    rates = []
    for _ in range(_RUN):
        state = np.r_[step @ state, state[:-n_series]]
        rates.append(np.log(size := np.linalg.norm(state) + 1e-300))
        state /= size
    return bool(np.mean(rates[_RUN // 2 :]) > _GROWTH)
