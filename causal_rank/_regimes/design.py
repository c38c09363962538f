"""One target's regression, freed of all that may change while its links stay the same.

Those are its level, its trend, its own memory and the size of its noise. A link that is a fixed
curve is fitted flexibly, so that a source which wanders along it does not seem to change its slope.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._cleaning.cleaning import long_trials
from .._constants import CLIP
from .._regression import terms as t
from .._regression.basis import Basis
from .._regression.model import Model
from .._regression.regression import Regression
from .._regression.search import DETRENDED
from .._regression.terms import BREAK, CLOCK, LINEAR, Term, term
from .._typing import Floats, Ints

WHOLE = -1  # as a shape: the sum of a source's terms in the model, for a link that grows or fades

_BLOCK = 200  # rows that share a level, a trend and a memory
_OWN_LAGS = 3  # that make up this memory
_FARTHEST = 12  # lag at which a link that the whole recording does not show is looked for
_WHOLE_PRIOR = 0.4  # about the share of the shapes that are not tested one by one
_SPELL = 81  # rows over which the noise is measured
_QUIETEST = 0.05  # of the mean variance, so that a dead stretch does not outweigh all others
_LEAST_LEFT = 1e-6  # of a term's squares. With less, it only repeats the target's own past


class Question(NamedTuple):
    """Whether the weights of some sources in a target's forecast change."""

    model: Model  # of all rows together
    sources: Sequence[int]
    by: int | None  # the series that sets the regime, unless time does
    key: Floats  # for each row, that series' last value, or else the time


class Design(NamedTuple):
    """Values on the rows that are forecast, weighted so that the noise has a variance of 1."""

    rows: Ints  # of the recording
    residuals: Floats  # of the fit in which nothing changes
    fixed: Floats  # the regressors of that fit
    drive: Floats  # the sum of the sources' terms in the model
    level: Floats  # a constant, weighted likewise
    terms: Ints  # whose weights may change
    values: Floats  # of those
    owners: Ints  # the source for which each is tested
    priors: Floats  # each one's share of the level of that test


def build_design(regression: Regression, question: Question) -> Design | None:
    """None if too few rows are left."""
    model, sources, by, _ = question
    basis = regression.view(model.setting.cleaning).basis
    kept = _fixed_terms(model, basis, by)
    own = [term(model.target, LINEAR, lag) for lag in range(min(_OWN_LAGS, basis.lags.own) + 1)]
    rows, blocks = _rows_in_blocks(regression, basis, model)
    steps = basis.steps[rows]
    y, *memory = _values(basis, own, steps)
    fixed = np.vstack([_values(basis, kept, steps), _curves(regression, model, steps, by)])
    nuisance = np.array([np.ones(len(rows)), (rows - len(basis.steps) / 2) / _BLOCK, *memory])
    if len(rows) - len(blocks) * len(nuisance) - len(fixed) < t.FEWEST_ROWS:
        return None

    first = _partial_out(np.vstack([y, fixed]), nuisance, blocks)
    weights = _weights(_residuals(first[0], first[1:]), model.floor)
    terms, owners, priors = _candidates(question, kept, basis.lags)

    is_kept = np.array([one in kept for one in t.listed(model.terms)], dtype=bool)

    def whole(some: Sequence[int]) -> Floats:
        own = np.isin(t.series_of(model.terms), some).any(axis=1) & is_kept
        return model.weights[own] @ _values(basis, t.listed(model.terms[own]), steps)

    tested = [whole(one[:1]) if one[1] == WHOLE else _values(basis, [one], steps) for one in terms]
    values = np.vstack([y, whole(sources), fixed, *tested])
    values *= weights
    before = np.einsum("ij,ij->i", values, values)
    _partial_out(values, nuisance * weights, blocks)
    after = np.einsum("ij,ij->i", values, values)
    is_left = after > _LEAST_LEFT * before
    values[2:] *= np.sqrt(len(rows) / (after[2:, None] + 1e-300))

    start = 2 + len(fixed)
    fixed = values[2:start][is_left[2:start]]
    is_left = is_left[start:]
    return Design(
        rows=rows,
        residuals=_residuals(values[0], fixed),
        fixed=fixed,
        drive=values[1],
        level=weights / np.sqrt(np.mean(weights**2)),
        terms=t.stacked(terms)[is_left],
        values=values[start:][is_left],
        owners=owners[is_left],
        priors=priors[is_left],
    )


def _fixed_terms(model: Model, basis: Basis, by: int | None) -> list[Term]:
    """The model's terms, less levels and trends, and less those that mimic a threshold."""

    def is_kept(one: Term) -> bool:
        return by in (None, model.target) or by not in (one[0], one[3]) or t.is_linear(one)

    terms = t.linearised(model.terms, basis.lags, is_kept)
    return [one for one in terms if one[0] != BREAK and one[:2] not in ((CLOCK, 0), (CLOCK, 1))]


def _candidates(
    question: Question, kept: list[Term], lags: t.Lags
) -> tuple[list[Term], Ints, Floats]:
    """Each source's terms in the model, and its plain lags, since a link that flips cancels."""
    model = question.model
    terms: list[Term] = []
    owners: list[int] = []
    priors: list[float] = []
    for source in question.sources:
        first = 0 if source in model.setting.exogenous or model.acts_at_once(source) else 1
        # A product is tested for the first of its sources.
        found = [one for one in kept if source in (one[0], one[3]) and one not in terms]
        found += [term(source, LINEAR, lag) for lag in range(first, min(lags.far, _FARTHEST) + 1)]
        shares = {one: t.prior(one, lags, first) for one in found}
        if source in model.sources - {question.by}:
            shares[term(source, WHOLE, 0)] = _WHOLE_PRIOR
        terms += shares
        owners += [source] * len(shares)
        priors += shares.values()
    return terms, np.array(owners, dtype=np.int64), np.array(priors)


def _values(basis: Basis, terms: Sequence[Term], steps: Ints) -> Floats:
    def sample(series: int, shape: int, lag: int) -> Floats:
        return basis.features[shape, series].take(steps - lag)

    def one_value(one: Term) -> Floats:
        is_clock = one[0] == CLOCK
        return basis.clock[one[1]].take(steps - one[2]) if is_clock else t.evaluate(one, sample)

    return np.reshape([one_value(one) for one in terms], (len(terms), len(steps)))


def _curves(regression: Regression, model: Model, steps: Ints, by: int | None) -> Floats:
    """A spline of the target's last value, and of each source's main lag, trend and all."""
    basis = regression.view([step for step in model.setting.cleaning if step != DETRENDED]).basis
    lags = {source: model.main_lag(source) for source in sorted(model.sources - {by})}
    shapes = LINEAR, *range(t.HINGE, t.FOLD)
    lags[model.target] = 1
    return _values(basis, [term(s, shape, lags[s]) for s in lags for shape in shapes], steps)


def _rows_in_blocks(regression: Regression, basis: Basis, model: Model) -> tuple[Ints, list[slice]]:
    """The rows, but for those that see both sides of a break, and blocks that span none."""
    is_used = model.rows(basis).copy()
    breaks = model.terms[model.terms[:, 0] == BREAK, 2].tolist()
    if "trend" in model.setting.cleaning:
        breaks += [step for one in {model.target, *model.sources} for step in basis.breaks[one]]
    for step in breaks:
        is_used[step - 1 : step + basis.lags.near] = False
    rows = np.flatnonzero(is_used[basis.steps])
    starts = [basis.steps[part.start] for part in long_trials(regression.recording.trial)]
    cuts = np.unique([0, *basis.steps[rows].searchsorted(breaks + starts), len(rows)])
    edges = [0]
    for first, stop in pairwise(cuts):
        n_blocks = max(round((stop - first) / _BLOCK), 1)
        edges += np.linspace(first, stop, n_blocks + 1).astype(int)[1:].tolist()
    return rows, [slice(*each) for each in pairwise(edges)]


def _partial_out(values: Floats, nuisance: Floats, blocks: list[slice]) -> Floats:
    """In place, and in each block on its own."""
    for block in blocks:
        _, sizes, directions = np.linalg.svd(nuisance[:, block], full_matrices=False)
        directions = directions[sizes > 1e-9 * sizes[0]]
        values[:, block] -= values[:, block] @ directions.T @ directions
    return values


def _residuals(y: Floats, regressors: Floats) -> Floats:
    gram = regressors @ regressors.T
    ridge = np.eye(len(gram)) * (1e-9 * gram + 1e-12)  # the spline repeats some of the terms
    return y - np.linalg.solve(gram + ridge, regressors @ y) @ regressors


def _weights(residuals: Floats, floor: float) -> Floats:
    """One over the noise's SD around each row, and less for a row that is an outlier even so."""
    squares = residuals**2
    local = uniform_filter1d(squares, _SPELL, mode="reflect")
    local = np.maximum(local, _QUIETEST * squares.mean()) + floor + 1e-300
    return 1 / np.sqrt(np.maximum(local, squares / CLIP**2))
