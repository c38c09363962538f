"""The bias that a unit's own level gives to the weights of lags (Nickell 1981).

The mean of a unit's rows holds its errors, and so do the lags of its later rows. The expected
product of the two follows from the series' responses to their shocks. Taking it off the normal
equations is the bias-corrected method of moments (Breitung, Kripfganz and Hayakawa 2022).
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._cleaning.series import solve
from .._typing import Floats, Ints
from .panel import Panel

_MOST_FOLDS = 200  # of the jackknife. More units share folds
_LONGEST = 100  # steps for which a shock is followed
_FADED = 1e-3  # of the first step's, where a response is followed no further
_MOST_ROUNDS = 50
_SETTLED = 1e-4  # the change of the weights in a round


def folds_of(n_units: int) -> Ints:
    """For each unit, the fold of the jackknife that leaves it out."""
    return np.arange(n_units) % _MOST_FOLDS


def leave_one_out(values: Floats) -> Floats:
    """From values by unit: the sum of all, and then the sum without each fold."""
    fold = folds_of(len(values))
    by_fold = np.zeros((fold.max() + 1, *values.shape[1:]))
    np.add.at(by_fold, fold, values)
    total = by_fold.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - by_fold])


def shock_covariances(now: Floats, lagged: Floats, panel: Panel) -> Floats:
    """The covariance of each series with each one's earlier shock, by a bias-corrected panel VAR.

    ``lagged`` runs by lag and then by series. The result is [sample, steps since the shock, series,
    shock], where the samples are those of `leave_one_out`.
    """
    k = len(now)
    order = len(lagged) // k
    table = panel.centre(np.vstack([now, lagged]))
    fold = folds_of(panel.n_units)[panel.unit]
    by_fold = Panel(panel.rows, panel.trial, panel.window, fold, fold.max() + 1)
    grams = np.zeros((folds_of(panel.n_units).max() + 1, len(table), len(table)))
    grams[: by_fold.n_units] = by_fold.grams(table)
    gram = leave_one_out(grams)
    dof = leave_one_out(panel.dof).clip(1)[:, None, None]
    reach = int(np.clip(np.bincount(panel.trial).max() + order, order + 1, _LONGEST))
    pairs = leave_one_out(panel.pair_weights(reach))
    size = np.trace(gram[0]) / len(table)
    inverse = np.linalg.inv(gram[:, k:, k:] + (1e-9 * size + 1e-100) * np.eye(k * order))
    within = inverse @ gram[:, k:, :k]

    def covariances_under(weights: Floats) -> Floats:
        mix = np.concatenate([np.broadcast_to(np.eye(k), (len(gram), k, k)), -weights], axis=1)
        return _propagate(weights, mix.swapaxes(1, 2) @ gram @ mix / dof, reach)

    def corrected(weights: Floats) -> Floats:
        covariances = covariances_under(weights)
        n = covariances.shape[1]
        losses = [
            np.einsum("fd,fdjk->fjk", pairs[:, lag:][:, :n], covariances[:, : reach - lag])
            for lag in range(order)
        ]
        return within + inverse @ np.concatenate(losses, axis=1)

    return covariances_under(_nearest_fixed_point(corrected, within))


def _nearest_fixed_point(function: Callable[[Floats], Floats], start: Floats) -> Floats:
    """For each sample. With very few rows a unit, chance can leave none, and steps grow again."""
    weights = best = _without_growth(start)
    least = np.full(len(start), np.inf)
    for _ in range(_MOST_ROUNDS):
        following = function(weights)
        step = np.linalg.norm(following - weights, axis=(1, 2))
        is_closer = step < least
        best = np.where(is_closer[:, None, None], weights, best)
        least = np.minimum(step, least)
        if step.max() < _SETTLED or not is_closer.any():
            break
        weights = _without_growth(following)
    return best


def with_errors_of(covariances: Floats, target: int, given: Sequence[int] = ()) -> Floats:
    """`shock_covariances` with a target's errors, if the series ``given`` enter at lag 0."""
    given = list(given)
    at_once = covariances[:, 0]
    weights = solve(at_once[:, given][:, :, given], at_once[:, given, target])
    return covariances[..., target] - np.einsum("fdjg,fg->fdj", covariances[..., given], weights)


def with_lag(covariances: Floats, series: int, lag: int) -> Floats:
    """From `with_errors_of`: one regressor's with the errors of 1, 2, ... rows earlier."""
    n = covariances.shape[1]
    return np.pad(covariances[:, :, series], [(0, 0), (lag, 1)])[:, 1 : n + 1]


def _propagate(weights: Floats, shocks: Floats, reach: int) -> Floats:
    k = shocks.shape[-1]
    matrices = np.split(weights.swapaxes(1, 2), weights.shape[1] // k, axis=2)
    steps = [shocks]
    faded = _FADED * np.abs(shocks).max()
    while len(steps) < reach and np.abs(steps[-len(matrices) :]).max() > faded:
        steps.append(np.sum([a @ c for a, c in zip(matrices, steps[::-1], strict=False)], axis=0))
    return np.stack(steps, axis=1)


def _without_growth(weights: Floats) -> Floats:
    """Shrunk to a spectral radius of at most 1, beyond which the correction would feed itself."""
    _, n, k = weights.shape
    companion = np.tile(np.eye(n, k=k), (len(weights), 1, 1))
    companion[:, :, :k] = weights
    radius = np.abs(np.linalg.eigvals(companion)).max(axis=1).clip(1)
    return weights / radius[:, None, None] ** (1 + np.arange(n) // k)[:, None]
