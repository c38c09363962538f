"""Temporal aggregation and measurement error, which this module treats as one.

Slow sampling or noisy sensors make each of two linked series a second record of the other. Their
residuals are then correlated, each predicts the other, and a route through them makes a shortcut.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri

from .._regression.basis import Basis
from .._regression.discount import NO_SERIES
from .._regression.terms import LINEAR
from .._typing import Bools, Floats, Ints
from .asymmetry import DECISIVE, Crossing, measure_skew

_SPURIOUS_SHARE = 0.12  # of a link's or a route's effect: the most that aggregation makes of it
_SHARE_AGAINST_SKEW = 0.3  # the same of a link, in the direction that its skew speaks against
_SKEW_LEVEL = 0.001  # of the test that a group has causes that are concave in their effects


def find_aggregated(basis: Basis, pairs: Bools) -> Bools:
    """The symmetric ``pairs`` in groups whose series predict each other, with the sign at lag 0.

    One pair seldom has the rows to show that. But a link that runs one way never does.
    """
    mutual = np.zeros(pairs.shape)
    is_centred = np.zeros_like(pairs)
    for first, second in np.argwhere(np.triu(pairs)).tolist():
        crossing = Crossing.of(basis, first, second)
        mutual[first, second] = min(crossing.ahead, crossing.behind) / crossing.error
        is_centred[first, second] = crossing.is_centred
    aggregated = np.zeros_like(pairs)
    for group in groups_of(is_centred):
        members = is_centred[group]
        aggregated[group] = members & (
            mutual[group][members].sum() > DECISIVE * np.sqrt(members.sum())
        )
    return aggregated | aggregated.T


def orient_aggregated(basis: Basis, aggregated: Bools) -> tuple[Bools, Bools]:
    """Arrows where time or skew shows the way; and those of them that skew clearly shows."""
    arrows, one_way = np.zeros((2, *aggregated.shape), dtype=bool)
    for group in groups_of(aggregated):
        among = np.ix_(group, group)
        direct = _without_shortcuts(
            basis.features[LINEAR, group][:, basis.settled], aggregated[among]
        )
        by_time = np.zeros(direct.shape)
        for i, j in np.argwhere(direct):
            by_time[i, j] = Crossing.of(basis, group[i], group[j]).lead
        # Nonlinear links and hidden drivers can mislead skew, and sensors of unequal speed can
        # mislead time. So skew counts only where it says more than time, and where causes are
        # clearly concave in their effects, as the skewed shocks that its measure assumes make them.
        skew, concavity = measure_skew(basis, group, direct)
        is_concave = np.sum(concavity.clip(0) ** 2) > chdtri(direct.sum() / 2, _SKEW_LEVEL)
        by_skew = skew * (is_concave and np.sum(skew**2) > np.sum(by_time**2))
        shown = np.where(np.abs(by_skew) > DECISIVE / 2, by_skew > 0, by_time > DECISIVE)
        arrows[among] = shown & (by_time > -DECISIVE)  # where the two clash, the pair stays open
        one_way[among] = arrows[among] & (by_skew > DECISIVE)
    return arrows, one_way


def groups_of(pairs: Bools) -> list[list[int]]:
    """The sets of two or more series that ``pairs`` join."""
    labels = connected_components(pairs, directed=False)[1]
    return [np.flatnonzero(labels == g).tolist() for g in np.flatnonzero(np.bincount(labels) > 1)]


def _without_shortcuts(levels: Floats, pairs: Bools) -> Bools:
    """Drop the weakest side of a triangle, if little of it is left given the third series."""
    correlation = np.corrcoef(levels).clip(-0.999999, 0.999999)
    direct = pairs.copy()
    for first, second in np.argwhere(pairs):
        between = correlation[first, second]
        one, other = correlation[[first, second]]
        partial = (
            np.sign(between) * (between - one * other) / np.sqrt((1 - one**2) * (1 - other**2))
        )
        route = np.minimum(np.abs(one), np.abs(other)) * pairs[first] * pairs[second]
        direct[first, second] = not np.any(
            (route > abs(between)) & (partial < np.sqrt(_SPURIOUS_SHARE) * route)
        )
    return direct


def is_chain(basis: Basis, series: list[int]) -> bool:
    """Whether some series that seem to share a factor are rather a chain of aggregated links."""
    members = np.isin(range(len(basis.present)), series)
    if not find_aggregated(basis, np.outer(members, members) & ~np.diag(members)).any():
        return False
    pairs = ~np.eye(len(series), dtype=bool)
    return bool(np.mean(measure_skew(basis, series, pairs).direction ** 2) > DECISIVE**2)


class Spurious(NamedTuple):
    """What temporal aggregation could make of stronger links, as [source, target]."""

    effect: Floats  # in nats
    via: Ints  # a series on the route that could cause it, or `NO_SERIES` if the reverse link could


def spurious_effects(
    effects: Floats, is_aggregated: Bools, is_mixed: Bools, is_reversed: Bools | bool = False
) -> Spurious:
    """What each link could owe to its reverse, or to a route. See `Structure` for the arguments.

    A route is as strong as its weakest step, in either direction.
    """
    widest = np.maximum(effects, effects.T)
    via = np.full(effects.shape, NO_SERIES)
    for middle in np.flatnonzero(is_mixed):
        through = np.minimum.outer(widest[middle], widest[middle])
        via[through > widest] = middle
        widest = np.maximum(widest, through)
    is_exposed = (via != NO_SERIES) | np.outer(is_aggregated, is_aggregated)
    spurious = _SPURIOUS_SHARE * widest * (is_exposed & (widest > effects))
    against_skew = _SHARE_AGAINST_SKEW * effects.T * is_reversed
    via[against_skew > spurious] = NO_SERIES
    return Spurious(np.maximum(spurious, against_skew), via)
