"""The terms that a forecast can have, their values, and how likely each is thought to be.

A term is five integers: a series, its shape and its lag, and then a second series that
multiplies it and that one's lag. In place of a series it may name the `CLOCK` or a `BREAK`.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._cleaning.series import ORDER
from .._typing import Bools, Floats, Ints

NONE = -1  # as the second series
CLOCK = -2  # its shapes are a constant, a line, and then any rhythms and factors
BREAK = -3  # a step from 0 to 1, whose lag is the time at which it comes

LINEAR, INNOVATION, SQUARE, LONG_MEAN, SHORT_MEAN, DIP, WAVE, SHOCK, UNLOGGED, HINGE = range(10)
KNOTS = (-1.5, -0.75, 0.0, 0.75, 1.5)  # of the hinges, in SDs
FOLD = HINGE + len(KNOTS)  # the last shape
WIDTHS = {SHORT_MEAN: 3, LONG_MEAN: 8}  # of the means over successive lags
_LINEAR_SHAPES = (LINEAR, INNOVATION, *WIDTHS)
CURVE = (LINEAR, SQUARE, DIP, WAVE)  # functions of one sample
# These refine a curve. The hinge at 0 is for stored models, since it has an upper side.
BENDS = (UNLOGGED, FOLD, *(HINGE + i for i, knot in enumerate(KNOTS) if knot))

# Prior weights. They sum to 1, and share out the level of a source's test.
_SHAPE_PRIORS = (0.5, 0.06, 0.04, 0.01, 0.08, 0.01, 0.01, 0.01)  # at the near lags
PRIORS = {"far": 0.06, "refined": 0.04, "curve": 0.06, "first lags": 0.1, "selected": 0.02}

LEAD = 3  # steps by which an exogenous series may act ahead of its date
FEWEST_ROWS = 20  # fewer allow no test
_REFINEMENTS_PER_LAG = 6  # of a source, among which their prior is shared

Term = tuple[int, int, int, int, int]
Sample = Callable[[int, int, int], Floats]  # of a series, in a shape that is stored, at a lag


class Lags(NamedTuple):
    """How far back the forecast looks."""

    near: int  # every shape of every series is a candidate
    far: int  # the shapes up to `LONG_MEAN` are
    own: int  # these always enter, so that no source gains by repeating the target's past


class Candidates(NamedTuple):
    """A source's near terms, and the sets of them that are also tested together."""

    places: dict[tuple[int, int], int]  # of each shape and lag
    sets: Ints  # places, padded with -1. The first hold one term each
    priors: Floats


def choose_lags(trial: Ints, max_lag: int | None, at_least: int = 0) -> Lags:
    """Lags that a typical trial can afford. With ``max_lag=None`` they reach ``at_least``."""
    lengths = np.sort(np.bincount(trial))
    length = int(lengths[lengths.cumsum().searchsorted(len(trial) / 2)])
    near = max(min(5, length // 12, len(trial) // 32), 1)
    far = max(min(50, length // 4), near, at_least) if max_lag is None else max_lag
    own = max(min(8, length // 12, len(trial) // 40), min(near, far))
    return Lags(min(near, far), far, own)


def term(series: int, shape: int, lag: int, other: int = NONE, other_lag: int = 0) -> Term:
    """A term in its one spelling."""
    if other != NONE and shape == LINEAR and (other, other_lag) > (series, lag):
        return other, shape, other_lag, series, lag
    return series, shape, lag, other, other_lag


def listed(terms: Ints) -> list[Term]:
    """An array of terms as a list."""
    return list(map(tuple, terms.tolist()))


def stacked(terms: Sequence[Term]) -> Ints:
    """A list of terms as an array."""
    return np.array(terms, dtype=np.int64).reshape(-1, 5)


def series_of(terms: Ints) -> Ints:
    """Each term's two series."""
    return terms[:, 0::3]


def lags_of(terms: Ints) -> Ints:
    """The lags of each term's two series."""
    return terms[:, 2::2]


def involves(terms: Ints, series: int) -> Bools:
    """Which terms depend on a series."""
    return (terms[:, 0] == series) | (terms[:, 3] == series)


def is_linear(one: Term) -> bool:
    """Whether a term is a weighted sum of samples."""
    return one[3] == NONE and one[1] in _LINEAR_SHAPES


def are_nonlinear(terms: Ints) -> Bools:
    """Which terms are products, or nonlinear functions of a series."""
    is_linear_shape = (terms[:, 1:2] == _LINEAR_SHAPES).any(axis=1)
    return (terms[:, 0] >= 0) & ((terms[:, 3] != NONE) | ~is_linear_shape)


def samples_of(one: Term, lags: Lags) -> list[tuple[int, int]]:
    """Each series and lag that a term's value depends on."""
    series, shape, lag, other, other_lag = one
    width = 1 + min(ORDER, lags.near) if shape in (INNOVATION, SHOCK) else WIDTHS.get(shape, 1)
    samples = [(series, lag + further) for further in range(width)] + [(other, other_lag)]
    return [sample for sample in samples if sample[0] >= 0]


def linearised(terms: Ints, lags: Lags, is_kept: Callable[[Term], bool]) -> list[Term]:
    """With the linear lags that a term depends on in its place, unless it is kept."""
    found: list[Term] = []
    for one in listed(terms):
        lines = [term(series, LINEAR, lag) for series, lag in samples_of(one, lags)]
        found += [one] if one[0] < 0 or is_kept(one) else lines
    return list(dict.fromkeys(found))


def evaluate(one: Term, sample: Sample) -> Floats:
    """The values of a term that is neither the clock nor a break."""
    series, shape, lag, other, other_lag = one
    if shape in WIDTHS:
        values = sample(series, LINEAR, lag) / WIDTHS[shape]
        for further in range(1, WIDTHS[shape]):
            values = values + sample(series, LINEAR, lag + further) / WIDTHS[shape]
    elif shape in (LINEAR, INNOVATION, UNLOGGED):
        values = sample(series, shape, lag)
    elif shape == SHOCK:
        values = np.abs(sample(series, INNOVATION, lag)) - 0.8
    else:
        values = _bend(shape, sample(series, LINEAR, lag))
    return values if other == NONE else values * sample(other, LINEAR, other_lag)


def _bend(shape: int, x: Floats) -> Floats:
    if shape == FOLD:
        return np.abs(x) - 0.8
    if shape >= HINGE:
        knot = KNOTS[shape - HINGE]
        return np.maximum(x - knot, 0) if knot >= 0 else np.minimum(x - knot, 0)
    if shape == SQUARE:
        return x * x - 1
    bell = np.exp(-0.5 * x * x)
    return 0.7 - bell if shape == DIP else x * bell


@cache
def prior_table(lags: Lags, first: int = 1) -> Floats:
    """The prior of each shape at each lag from ``first`` to the farthest."""
    lag = np.arange(first, lags.far + 1)
    near, far, _ = lags
    share = (lag <= near) / (np.abs(lag) + (lag < 1))
    table = np.outer(_SHAPE_PRIORS, share / share.sum())
    table[: LONG_MEAN + 1, lag > near] = PRIORS["far"] / (LONG_MEAN + 1) / max(far - near, 1)
    for shape, width in WIDTHS.items():
        table[shape, lag + width > far + 1] = 0
    table[np.ix_(np.setdiff1d(range(UNLOGGED), CURVE), lag < 1)] = 0
    return table


def prior(one: Term, lags: Lags, first: int = 1) -> float:
    """That of the table, or else that of a refinement."""
    _, shape, lag, other, _ = one
    is_listed = other == NONE and shape < UNLOGGED and first <= lag <= lags.far
    in_table = is_listed and prior_table(lags, first).item(shape, lag - first)
    return in_table or PRIORS["refined"] / (_REFINEMENTS_PER_LAG * lags.near)


@cache
def candidates(lags: Lags, first: int = 1) -> Candidates:
    """Each shape at each lag; all curves at one lag; and the first 2, 3, ... linear lags."""
    table = prior_table(lags, first)[:, : lags.near + 1 - first]
    places = {(shape, first + i): n for n, (shape, i) in enumerate(np.argwhere(table).tolist())}
    near = range(first, lags.near + 1)
    share = table[LINEAR] / _SHAPE_PRIORS[LINEAR]
    likeliest = [places[LINEAR, near[i]] for i in np.argsort(-share, kind="stable")]
    sets = [[place] for place in places.values()]
    sets += [[places[shape, lag] for shape in CURVE] for lag in near]
    sets += [likeliest[:count] for count in range(2, len(near) + 1)]
    width = max(map(len, sets))
    longer = 1 / np.arange(1, len(near))
    first_lags = PRIORS["first lags"] * longer / (longer.sum() or 1)
    padded = np.array([members + [-1] * (width - len(members)) for members in sets])
    return Candidates(places, padded, np.r_[table[table > 0], PRIORS["curve"] * share, first_lags])
