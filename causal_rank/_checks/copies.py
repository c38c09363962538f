"""Find series that others determine. As conditions, they hide the links of those others."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._constants import FEWEST_FOR_RULE
from .._data.recording import magnitude
from .._data.table import Names, list_columns
from .._tools.warnings import warn
from .._typing import Floats, Ints
from .shares import fill_a_whole, find_some_shares, warn_of_shares

# Shares of variance that a relation may leave unexplained. Synchronised systems can be nearly
# collinear without being copies, so only floating-point error and rounding are allowed for.
_ARITHMETIC = 1e-8
_MOST_ROUNDING = 0.05
_LEAST_RANK_CORRELATION = 0.9  # a coarser summary, such as wet or dry, is no copy
_MEMBER_RATIO = 10  # times the noise, which a series' squared weight must exceed in a relation


def warn_of_copies(series: Floats, columns: Ints, names: Names) -> None:
    """Warn of copies, sums and shares among ``series``, in which NaN separates the trials."""
    pairs = list(_monotone_pairs(series))
    kept = np.setdiff1d(range(len(series)), [copy for _, copy in pairs])
    relations = pairs + [kept[members].tolist() for members in _linear_relations(series[kept])]
    if not relations:
        if len(shares := find_some_shares(series)):
            warn_of_shares(columns[shares], names, are_all=False)
        return
    related = np.zeros((len(series), len(series)), dtype=bool)
    for first, *others in relations:
        related[first, others] = True
    labels = connected_components(related, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        listed = list_columns(names, columns[members])
        if all(len(relation) == 2 for relation in relations if labels[relation[0]] == label):
            warn(
                f"X has duplicates, up to scale, sign and rounding, in {listed}. As a condition, a "
                "copy hides the links of the original: keep only one."
            )
        elif fill_a_whole(series[members]):
            warn_of_shares(columns[members], names, are_all=True)
        else:
            warn(
                f"X has collinear {listed}: one duplicates a weighted sum of others, as with a "
                "total or an average reference. As a condition, such a copy hides the links of "
                "the rest: drop the derived column. If a part is dropped instead, the total takes "
                "over its links. Under an average reference, drop any one column."
            )


def _monotone_pairs(series: Floats) -> Iterator[list[int]]:
    """Pairs that are increasing or decreasing functions of one quantity, rounded or not."""
    steps = np.diff(series)
    signs = (steps > 0).astype(np.float32) - (steps < 0)
    net = signs @ signs.T
    shared = np.abs(signs) @ np.abs(signs).T
    rises = (steps > 0).any(axis=1)
    falls = (steps < 0).any(axis=1)
    # Compare in full only those that never move against each other.
    candidates = (np.abs(net) == shared) & (shared >= FEWEST_FOR_RULE) & rises & falls
    copies: set[int] = set()
    for first, second in np.argwhere(np.triu(candidates, 1)).tolist():
        sign = np.sign(net[first, second])
        if second not in copies and _same_order(series[first], sign * series[second]):
            copies.add(second)
            yield [first, second]


def _same_order(first: Floats, second: Floats) -> bool:
    pair = np.array([first, second])[:, ~np.isnan(first + second)]
    pair = pair[:, np.lexsort(pair)]
    if np.any(np.diff(pair) < 0):
        return False
    ranks = [np.searchsorted(row, row) + np.searchsorted(row, row, "right") for row in pair]
    return bool(np.corrcoef(ranks)[0, 1] > _LEAST_RANK_CORRELATION)


def _linear_relations(series: Floats) -> Iterator[list[int]]:
    """The members of each linear relation. It uses differences, as trends correlate levels."""
    scale = magnitude(series)
    series = series / scale
    steps = np.diff(series)
    known = ~np.isnan(steps)
    if (complete := known.all(axis=0)).sum() >= FEWEST_FOR_RULE + min(len(series), 50):
        steps = steps[:, complete]
    else:
        steps = np.where(known, steps, 0)[:, known.any(axis=0)]
    n_series, n_steps = steps.shape
    if n_series < 2 or n_steps < FEWEST_FOR_RULE + 2:
        return
    gram = steps @ steps.T
    sizes = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    correlation = gram / sizes / sizes[:, None] + np.diag(np.diag(gram) == 0)
    # Rounding to a unit u adds u²/6 to the variance of a step. Twice that is allowed.
    gaps = np.diff(np.sort(series))
    unit = np.minimum(np.where(gaps > 0, gaps, np.inf).min(axis=1), sizes)
    # Rounding to few values leaves them evenly spaced, as the levels of a set point are not.
    n_least = np.sum((gaps > 0) & (gaps < 1.01 * unit[:, None]), axis=1)
    unit[(n_least < 2) & (np.sum(gaps > 0, axis=1) < n_steps / 10)] = 0
    slack = _ARITHMETIC + n_steps * (unit / sizes) ** 2 / 3

    def holds(weights: Floats, unexplained: Floats, slack: Floats) -> Floats:
        return unexplained < np.minimum(np.sum(weights**2 * slack, axis=0), _MOST_ROUNDING)

    left = np.ones(n_series, dtype=bool)
    members, weights, unexplained = _best_two_predictors(correlation)
    for i in np.flatnonzero(holds(weights, unexplained, slack[members])):
        needed = members[weights[:, i] ** 2 > _MEMBER_RATIO * max(unexplained[i], _ARITHMETIC), i]
        if len(needed) > 1 and left[needed].all():
            left[needed.max()] = False
            yield needed.tolist()
    rest = np.flatnonzero(left)
    within = correlation[np.ix_(rest, rest)]
    if n_steps >= 1.5 * len(rest) + FEWEST_FOR_RULE:
        unexplained, weights = np.linalg.eigh(within)
    else:  # with so few rows some relation holds by chance, so test only for a constant sum
        weights = sizes[rest, None] * (scale[rest] / scale[rest].max())
        weights /= np.linalg.norm(weights)
        unexplained = np.diag(weights.T @ within @ weights)
    for i in np.flatnonzero(holds(weights, unexplained, slack[rest, None])):
        noise = max(unexplained[i], _ARITHMETIC) / np.sqrt(n_steps)
        if len(needed := rest[weights[:, i] ** 2 > _MEMBER_RATIO * noise]) > 1:
            yield needed.tolist()


def _best_two_predictors(correlation: Floats) -> tuple[np.ndarray, Floats, Floats]:
    """For each series: itself and its two best predictors, their weights, and what they leave."""
    own = np.arange(len(correlation))
    first = np.abs(correlation - np.eye(len(own))).argmax(axis=1)
    slope = correlation[own, first]
    covariance = correlation - slope[:, None] * correlation[first]
    variance = np.maximum(1 - correlation[first] ** 2, _ARITHMETIC)
    covariance[own, own] = 0
    second = (covariance**2 / variance).argmax(axis=1)
    weight = covariance[own, second] / variance[own, second]
    weights = [-np.ones(len(own)), slope - weight * correlation[first, second], weight]
    unexplained = 1 - slope**2 - weight * covariance[own, second]
    return np.array([own, first, second]), np.array(weights), unexplained
