"""The terms that a forecast can have, and how likely each kind is thought to be.

A term is five integers: a series, its shape and its lag, and then a second series that
multiplies it and that one's lag. In place of a series it may name the `CLOCK` or a `BREAK`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints

NONE = -1  # as the second series
CLOCK = -2  # its shapes are a constant, a line, and then any rhythms and factors
BREAK = -3  # a step from 0 to 1, whose lag is the time at which it comes

STRAIGHT, INNOVATION, SQUARE, LONG_MEAN, SHORT_MEAN, DIP, WAVE, SHOCK, UNLOGGED, HINGE = range(10)
KNOTS = (-1.5, -0.75, 0.0, 0.75, 1.5)  # of the hinges, in SDs
N_SHAPES = HINGE + len(KNOTS)
WIDTHS = {SHORT_MEAN: 3, LONG_MEAN: 8}  # of the means over successive lags
CURVE = (STRAIGHT, SQUARE, DIP, WAVE)  # functions of one sample

# Prior weights. They sum to 1, and share out the level of a source's test.
_SHAPE_PRIORS = (0.5, 0.06, 0.04, 0.01, 0.08, 0.01, 0.01, 0.01)  # at the near lags
PRIORS = {"far": 0.06, "refined": 0.04, "curve": 0.06, "first lags": 0.1, "selected": 0.02}

LEAD = 3  # steps by which an exogenous series may act ahead of its date
FEWEST_ROWS = 20  # fewer allow no test


class Lags(NamedTuple):
    """How far back the forecast looks."""

    near: int  # every shape of every series is a candidate
    far: int  # the shapes up to `LONG_MEAN` are
    own: int  # these always enter, so that no source earns by repeating the target's past


class Candidates(NamedTuple):
    """The near terms of series 0, and the sets of them that are also tested together."""

    terms: Ints
    priors: Floats
    sets: Ints  # positions among the terms, padded with -1
    set_priors: Floats


def choose_lags(trial: Ints, max_lag: int | None, at_least: int = 0) -> Lags:
    """Lags that a typical trial can afford. With ``max_lag=None`` they reach ``at_least``."""
    lengths = np.sort(np.bincount(trial))
    length = int(lengths[lengths.cumsum().searchsorted(len(trial) / 2)])
    near = max(min(5, length // 12, len(trial) // 32), 1)
    far = max(min(50, length // 4), near, at_least) if max_lag is None else max_lag
    own = max(min(8, length // 12, len(trial) // 40), min(near, far))
    return Lags(min(near, far), far, own)


def term(series: int, shape: int, lag: int, other: int = NONE, other_lag: int = 0) -> tuple:
    """A term in its one spelling."""
    if shape == STRAIGHT and (other, other_lag) > (series, lag) and other != NONE:
        return other, shape, other_lag, series, lag
    return series, shape, lag, other, other_lag


def involves(terms: Ints, series: int) -> Bools:
    """Which terms depend on a series."""
    return (terms[:, 0] == series) | (terms[:, 3] == series)


@cache
def prior_table(lags: Lags, first: int = 1) -> Floats:
    """The prior of each shape at each lag from ``first`` to the farthest."""
    lag, (near, far, _) = np.arange(first, lags.far + 1), lags
    share = (lag <= near) / (np.abs(lag) + (lag < 1))
    table = np.outer(_SHAPE_PRIORS, share / share.sum())
    table[: LONG_MEAN + 1, lag > near] = PRIORS["far"] / (LONG_MEAN + 1) / max(far - near, 1)
    for shape, width in WIDTHS.items():
        table[shape, lag + width > far + 1] = 0
    table[np.ix_(np.setdiff1d(range(UNLOGGED), CURVE), lag < 1)] = 0
    return table


@cache
def candidates(lags: Lags, first: int = 1) -> Candidates:
    """Each shape at each lag; all curves at one lag; and the first 2, 3, ... straight lags."""
    table = prior_table(lags, first)[:, : lags.near + 1 - first]
    shapes, at = np.nonzero(table)
    place = np.zeros(table.shape, dtype=np.int64)
    place[shapes, at] = range(len(at))
    terms = np.array(
        [term(0, int(shape), first + int(i)) for shape, i in zip(shapes, at, strict=True)]
    )
    n_lags, share = table.shape[1], table[STRAIGHT] / _SHAPE_PRIORS[STRAIGHT]
    sets = np.full((2 * n_lags - 1, max(n_lags, len(CURVE))), -1)
    sets[:n_lags, : len(CURVE)] = place[CURVE,].T
    likeliest = place[STRAIGHT, np.argsort(-share, kind="stable")]
    for count in range(2, n_lags + 1):
        sets[n_lags + count - 2, :count] = likeliest[:count]
    longer = 1 / np.arange(1, n_lags)
    set_priors = np.r_[PRIORS["curve"] * share, PRIORS["first lags"] * longer / (longer.sum() or 1)]
    return Candidates(terms, table[shapes, at], sets, set_priors)
