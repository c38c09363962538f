"""Fit the terms of a recipe again: on new rows, for local values, or to name its lags."""

from typing import Any

import numpy as np

from .._typing import Floats, Ints
from .basis import Basis
from .constants import CLEANING_LAGS, LAG_COST, N_SHAPES, ROUNDING
from .forecast import complete_rows, freedom


def replay(basis: Basis, recipe: dict[str, Any]) -> tuple[Floats, float]:
    """Refit the weights of a recipe's terms. Return each row's local value, and the effect."""
    rows = complete_rows(basis, recipe["required"])
    if not rows.any():
        return np.full(len(basis.steps), np.nan), 0.0
    target, design = _regression(basis, recipe, recipe["added"])

    def squared_errors(columns: Floats) -> Floats:
        weights = np.linalg.lstsq(columns.T, target, rcond=None)[0]
        return (target - weights @ columns) ** 2 + recipe["floor"]

    without = design[: len(design) - len(recipe["added"])]
    local = np.full(len(rows), np.nan)
    local[rows] = local_values(squared_errors(without), squared_errors(design))
    effect = local[rows].mean() - recipe["chance"] / (2 * freedom(basis, len(target)))
    return local[basis.steps - basis.pad], float(effect)


def local_values(without: Floats, with_source: Floats) -> Floats:
    """Each row's log likelihood ratio between two Gaussian forecasts, from squared errors."""
    before, after = without.mean() + 1e-300, with_source.mean() + 1e-300
    return (np.log(before / after) + without / before - with_source / after) / 2


def needed_lags(basis: Basis, recipe: dict[str, Any], source: int) -> tuple[int, ...]:
    """The source's strongest lag, and the others that the forecast plainly needs."""
    straight, strongest, added = 1 + N_SHAPES * source, recipe["lag"], recipe["added"]
    # News is a sum of several lags, so those take its place.
    is_news, plain = added[:, 0] == straight + 1, {strongest}
    for lag in added[is_news, 1].tolist():
        reach = lag + min(CLEANING_LAGS, basis.lags.near)
        plain.update(range(lag, min(reach, basis.lags.far) + 1))
    terms = np.vstack([added[~is_news], [[straight, lag, 0, 0] for lag in sorted(plain)]])
    lag_of = np.where((terms[:, 0] - 1) // N_SHAPES == source, terms[:, 1], terms[:, 3])
    if not (others := set(lag_of.tolist()) - {strongest}):
        return (strongest,)

    target, design = _regression(basis, recipe, terms)
    gram, moments = design @ design.T, design @ target
    gram += np.diag(ROUNDING * gram.diagonal() + 1e-12)
    lag_of = np.r_[np.full(len(design) - len(terms), strongest), lag_of]

    def deviance(lags: set[int]) -> float:
        kept = np.isin(lag_of, [strongest, *lags])
        explained = moments[kept] @ np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])
        error = max(target @ target - explained, 1e-300) + recipe["floor"] * len(target)
        return len(target) * np.log(error)

    while others:
        without, weakest = min((deviance(others - {lag}), lag) for lag in others)
        if without - deviance(others) > LAG_COST:
            break
        others.remove(weakest)
    return tuple(sorted({strongest, *others}))


def _regression(basis: Basis, recipe: dict[str, Any], added: Ints) -> tuple[Floats, Floats]:
    """The target, and a row for each regressor: the clock, the given terms, and then ``added``."""
    features = basis.features
    steps = basis.pad + np.flatnonzero(complete_rows(basis, recipe["required"]))
    clock = features[[0, *range(1 + N_SHAPES * len(basis.present), len(features))]][:, steps]
    terms = [*recipe["given"], *added]
    columns = [features[a, steps - i] * features[b, steps - j] for a, i, b, j in terms]
    return features[1 + N_SHAPES * recipe["target"], steps], np.vstack([clock, *columns])
