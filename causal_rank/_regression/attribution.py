"""Why a source that predicts the target on its own adds nothing to the target's model.

Given the target's own past, the target is the sum of what each series in its model contributes,
and a residual. So its covariance with a source splits among those series, as in the formula for
omitted-variable bias.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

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


class Moments:
    """A model as sums of products, among which ``place`` is the target's present value.

    ``own`` are the places of its own past and of the clock. ``owners`` has two for each place:
    series other than the target, `FACTORS` or `NO_SERIES`.
    """

    def __init__(
        self, gram: Floats, place: int, own: Ints, weights: Floats, owners: Ints, n_rows: int
    ) -> None:
        self.gram = gram
        self.place = place
        self.own = own
        self.weights = weights
        self.owners = owners
        self.n_rows = n_rows
        among_own = gram[own[:, None], own]
        ridge = np.diag(ROUNDING * (among_own.diagonal() + 1))
        self._inverse = np.linalg.inv(among_own + ridge)

    def on_own(self, across: Floats) -> Floats:
        """The weights of some terms on the own ones, given their products ``across`` the places."""
        return across[..., self.own] @ self._inverse

    def effects_alone(self, across: Floats, squares: Floats) -> Floats:
        """What each of some terms gains beside the own ones, in nats."""
        target = self.gram[self.place]
        weights = self.on_own(across)
        covariance = across[:, self.place] - weights @ target[self.own]
        variance = squares - np.sum(weights * across[:, self.own], axis=1)
        of_target = target[self.place] - self.on_own(target) @ target[self.own]
        least = ROUNDING * self.n_rows
        explained = covariance**2 / (np.maximum(variance, least) * max(of_target, least))
        return -np.log(np.maximum(1 - explained, ROUNDING)) / 2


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
    moments = Moments(gram, 0, own, np.r_[0, model.weights], owners, int(rows.sum()))

    weights = np.r_[1, -moments.on_own(gram[0])]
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
    effects = moments.effects_alone(across, squares)
    return _attribute(moments, model.target, candidates[:, 0], across, effects)


def attribute_to_regressors(
    moments: Moments, target: int, sources: Sequence[int], level: float
) -> np.ndarray:
    """The same where the Gram matrix already has every lag of every source."""
    gram = moments.gram
    series = moments.owners[:, 0]
    effects = moments.effects_alone(gram, gram.diagonal())
    _, which, n_terms = np.unique(series, return_inverse=True, return_counts=True)
    passing = np.flatnonzero(2 * moments.n_rows * effects > chdtri(1, level / n_terms)[which])
    passing = passing[np.argsort(-effects[passing], kind="stable")]
    best = passing[np.unique(series[passing], return_index=True)[1]]
    best = best[np.isin(series[best], sources)]
    return _attribute(moments, target, series[best], gram[best], effects[best])


def _attribute(
    moments: Moments, target: int, sources: Ints, across: Floats, effects: Floats
) -> np.ndarray:
    """Each source has one term, with its products ``across`` the Gram matrix, and its effect."""
    found = np.empty(len(sources), ATTRIBUTION)
    if not len(sources):
        return found
    partial = across - moments.on_own(across) @ moments.gram[moments.own]
    places, sides = np.nonzero(moments.owners != NO_SERIES)
    labels, owner = np.unique(moments.owners[places, sides], return_inverse=True)
    # A product of two series counts half for each.
    weights = moments.weights[places] / np.bincount(places)[places]
    parts = np.zeros((len(labels), len(sources)))
    np.add.at(parts, owner, (partial[:, places] * weights).T)
    total = partial[:, moments.place]
    shares = (parts * total / (total**2 + 1e-300)).T
    shares[sources[:, None] == labels] = 0

    found["source"] = sources
    found["target"] = target
    found["effect"] = effects
    found["share"] = np.minimum(shares.sum(axis=1), 1)
    order = np.argsort(-shares, axis=1, kind="stable")
    found["first"] = labels[order[:, 0]]
    found["second"] = NO_SERIES
    if len(labels) > 1:
        is_named = shares[range(len(sources)), order[:, 1]] >= _NAMED_SHARE
        found["second"][is_named] = labels[order[is_named, 1]]
    return found[found["share"] >= _LEAST_SHARE]
