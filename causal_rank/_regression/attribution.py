"""Why a source that predicts the target on its own adds nothing to the target's model.

Given the target's own past, the target is the sum of what each series in its model contributes,
and a residual. So its covariance with a source splits among those series, as in the formula for
omitted-variable bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtri

from .._cleaning.series import solve
from .._constants import ROUNDING
from .._typing import Floats, Ints
from . import terms as t
from .basis import Basis
from .discount import NO_SERIES
from .model import Model

FACTORS = -2  # in place of a series

ATTRIBUTION = np.dtype(
    [
        ("source", np.int32),
        ("target", np.int32),
        ("effect", np.float32),  # of the source's best term, given the target's own past alone
        ("share", np.float32),  # of their covariance, which goes through other series
        ("first", np.int32),  # the series with the largest part of that
        ("second", np.int32),  # or `NO_SERIES`
    ]
)

_LEAST_SHARE = 0.5  # that other series must account for together
_NAMED_SHARE = 0.2  # that a second series must account for, to be named
_SHAPES = range(t.SQUARE + 1)  # in which a source is tried on its own


class Moments(NamedTuple):
    """A model as sums of products. The other arrays run over the columns of ``gram``."""

    target: int
    gram: Floats
    place: int  # the column of the target's present value
    own: Ints  # those of its own past and of the clock
    weights: Floats
    owners: Ints  # two for each: series other than the target, `FACTORS` or `NO_SERIES`
    n_rows: int


def attribute_to_model(
    basis: Basis, model: Model, sources: Sequence[int], level: float
) -> np.ndarray:
    """A row of `ATTRIBUTION` for each source that passes ``level`` alone, through other series."""
    rows = model.rows(basis)
    terms = np.vstack([t.term(model.target, t.LINEAR, 0), model.terms])
    owners = t.series_of(terms).copy()
    owners[(owners < 0) | (owners == model.target)] = NO_SERIES
    is_factor = (terms[:, 0] == t.CLOCK) & (terms[:, 1] >= 2 + basis.n_rhythms)
    owners[is_factor, 0] = FACTORS
    if (owners == NO_SERIES).all():
        return np.empty(0, ATTRIBUTION)
    gram = basis.gram(terms, rows, np.empty((0, 0)))
    own = np.flatnonzero((owners == NO_SERIES).all(axis=1))[1:]
    moments = Moments(model.target, gram, 0, own, np.r_[0, model.weights], owners, int(rows.sum()))

    weights = np.r_[1, -solve(gram[np.ix_(own, own)], gram[own, 0])]
    innovations = basis.combine(terms[np.r_[0, own]], weights, rows)
    near = basis.lags.near
    chi2 = basis.scores(innovations[None], _SHAPES, sources, range(1, near + 1)) ** 2
    chi2 = chi2.reshape(len(sources), -1)
    passing = np.flatnonzero(chi2.max(axis=1) > chdtri(1, level / chi2.shape[1]))
    if not len(passing):
        return np.empty(0, ATTRIBUTION)
    best = [(sources[i], *divmod(int(chi2[i].argmax()), near)) for i in passing.tolist()]
    candidates = t.stacked([t.term(source, shape, delay + 1) for source, shape, delay in best])
    across, squares = basis.overlaps(np.vstack([terms, candidates]), rows, len(terms))
    return _attribute(moments, candidates[:, 0], across, squares)


def attribute_to_regressors(moments: Moments, sources: Sequence[int], level: float) -> np.ndarray:
    """The same where the Gram matrix already has every lag of every source."""
    gram = moments.gram
    series = moments.owners[:, 0]
    effects = _effects_alone(moments, gram, gram.diagonal())
    best = []
    for source in sources:
        lags = np.flatnonzero(series == source)
        if 2 * moments.n_rows * effects[lags].max() > chdtri(1, level / len(lags)):
            best.append(lags[effects[lags].argmax()])
    at = np.array(best, dtype=np.int64)
    return _attribute(moments, series[at], gram[at], gram.diagonal()[at])


def _attribute(moments: Moments, sources: Ints, across: Floats, squares: Floats) -> np.ndarray:
    """Each source has one term, with its products ``across`` the Gram matrix, and its squares."""
    own = moments.own
    partial = across - _on_own(moments, across) @ moments.gram[own]
    places, sides = np.nonzero(moments.owners != NO_SERIES)
    labels, owner = np.unique(moments.owners[places, sides], return_inverse=True)
    # A product of two series counts half for each.
    weights = moments.weights[places] / np.bincount(places)[places]
    contributions = csr_array((weights, (places, owner)), (len(moments.weights), len(labels)))
    total = partial[:, [moments.place]]
    shares = (partial @ contributions) * total / (total**2 + 1e-300)
    shares[sources[:, None] == labels] = 0

    found = np.empty(len(sources), ATTRIBUTION)
    found["source"] = sources
    found["target"] = moments.target
    found["effect"] = _effects_alone(moments, across, squares)
    found["share"] = shares.sum(axis=1).clip(0, 1)
    order = np.argsort(-shares, axis=1, kind="stable")
    found["first"] = labels[order[:, 0]]
    found["second"] = NO_SERIES
    if len(labels) > 1:
        is_named = np.take_along_axis(shares, order, axis=1)[:, 1] >= _NAMED_SHARE
        found["second"][is_named] = labels[order[is_named, 1]]
    return found[found["share"] >= _LEAST_SHARE]


def _effects_alone(moments: Moments, across: Floats, squares: Floats) -> Floats:
    """What each of some terms gains beside the target's own terms, in nats."""
    gram = moments.gram
    own = moments.own
    weights = _on_own(moments, across)
    target = gram[moments.place]
    covariance = across[:, moments.place] - weights @ target[own]
    variance = squares - np.sum(weights * across[:, own], axis=1)
    of_target = target[moments.place] - _on_own(moments, target[None])[0] @ target[own]
    least = ROUNDING * moments.n_rows
    explained = covariance**2 / (variance.clip(least) * max(of_target, least))
    return -np.log((1 - explained).clip(ROUNDING)) / 2


def _on_own(moments: Moments, across: Floats) -> Floats:
    """The weights of each of some terms in its regression on the target's own terms."""
    own = moments.own
    return across[:, own] @ np.linalg.pinv(moments.gram[np.ix_(own, own)], hermitian=True)
