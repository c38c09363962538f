"""What the residuals ask for: more sources, far lags, curves, products and breaks."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from . import terms as t
from .pool import PRIOR_PENALTY, TERM_PENALTY, Pool
from .selection import Selection
from .terms import BREAK, LINEAR, Lags, term

# The most that one round proposes.
_NEW_SOURCES = 6
_KNOWN_SOURCES = 6  # that get further terms
_TERMS_PER_SOURCE = 6
_ANCHORS = 6  # the strongest variables, which get nonlinear terms
_PRODUCTS = 18
_BREAKS = 12
_QUADRATIC_SOURCES = 5


class Best(NamedTuple):
    """For each screened series, the term whose chi-square is largest for its prior."""

    chi2: Floats
    prior: Floats
    shape: Ints
    lag: Ints

    @classmethod
    def of(cls, chi2: Floats, lags: Lags, reach: int) -> "Best":
        """Among the results of `screen`, up to a lag."""
        flat = chi2[..., :reach].reshape(len(chi2), -1)
        at = (flat + 2 * _log_odds(lags)[:, :reach].ravel()).argmax(axis=1)
        shape, delay = np.divmod(at, reach)
        return cls(flat[range(len(flat)), at], t.prior_table(lags)[shape, delay], shape, delay + 1)


def screen(pool: Pool, residuals: Floats, series: Sequence[int]) -> Floats:
    """The chi-square of each single term with the residuals, by series, shape and lag."""
    basis = pool.basis
    near, far, _ = pool.basis.lags
    scores = np.zeros((len(series), t.UNLOGGED, far))
    for shapes, reach in (range(t.LONG_MEAN), far), (range(t.DIP, t.UNLOGGED), near):
        found = basis.scores(residuals[None], shapes, series, range(1, reach + 1))
        scores[:, shapes.start : shapes.stop, :reach] = found[:, :, 0]
    for shape, reach in (t.LONG_MEAN, far), (t.SHORT_MEAN, near):
        found = basis.scores_of_mean(scores[:, LINEAR], shape, series)[:, :reach]
        scores[:, shape, : found.shape[1]] = found
    return np.square(scores, out=scores)


@cache
def _log_odds(lags: Lags) -> Floats:
    """Of each shape and lag, against the likeliest."""
    priors = t.prior_table(lags)
    return np.log(priors / priors[LINEAR, 0], where=priors > 0, out=priors - np.inf)


def propose_sources(pool: Pool, chi2: Floats, series: Sequence[int]) -> None:
    """For the series that come close to entry, the linear near lags and the best other terms."""
    near, far, _ = lags = pool.basis.lags
    merit = (chi2 + PRIOR_PENALTY * _log_odds(lags)).reshape(len(series), -1)
    evidence = merit.max(axis=1)
    close = (evidence > PRIOR_PENALTY * math.log(len(series)) + 1).nonzero()[0]
    ranked = close[np.argsort(-evidence[close], kind="stable")].tolist()
    is_known = {i: term(series[i], LINEAR, 1) in pool.places for i in ranked}
    new = [i for i in ranked if not is_known[i]][:_NEW_SOURCES]
    pool.add(term(series[i], LINEAR, lag + 1) for i in new for lag in range(near))

    which = new + [i for i in ranked if is_known[i]][:_KNOWN_SOURCES]
    merit = merit[which]
    cut = np.sort(merit)[:, -min(_TERMS_PER_SOURCE, merit.shape[1]), None]
    promising = np.argwhere(merit > np.maximum(cut - 1e-3, 0)).tolist()
    pool.add(term(series[which[i]], at // far, at % far + 1) for i, at in promising)


def propose_refinements(
    pool: Pool, selection: Selection, residuals: Floats, series: Sequence[int]
) -> None:
    """For each strong variable: its nonlinear shapes, nearby lags, and promising products."""
    basis = pool.basis
    lags = pool.basis.lags
    anchors = _anchors(pool, selection) + _sets_size(pool, residuals, series)
    terms = []
    for i, (one, lag) in enumerate(anchors):
        shapes = *t.CURVE, *t.BENDS, *(t.INNOVATION, t.SHOCK) * (lag > 0)
        terms += [(one, shape, lag, t.NONE, 0) for shape in shapes]
        terms += [term(one, t.SQUARE, lag, one, lag)]  # a cube
        terms += [term(one, LINEAR, lag, *other) for other in anchors[:i]]
        beside = range(max(lag - 1, lags.near + 1), min(lag + 1, lags.far) + 1)
        terms += [term(one, LINEAR, other) for other in beside]

    linear = t.stacked([term(one, LINEAR, lag) for one, lag in anchors])
    products = basis.combine(linear, np.eye(len(anchors)), pool.rows) * residuals
    chi2 = basis.scores(products, range(1), series, range(1, lags.near + 1)).ravel() ** 2
    close = (chi2 > TERM_PENALTY + PRIOR_PENALTY * math.log(len(series))).nonzero()[0]
    for at in close[np.argsort(-chi2[close], kind="stable")[:_PRODUCTS]].tolist():
        i, anchor = divmod(at // lags.near, len(anchors))
        terms.append(term(series[i], LINEAR, at % lags.near + 1, *anchors[anchor]))
    pool.offer(terms, selection)


def propose_quadratic(pool: Pool, selection: Selection) -> Ints:
    """Add a whole quadratic in the last samples of the main series, and return its terms.

    Maps and differential equations have such laws, whose terms help only together.
    """
    series = [pool.target, *pool.strongest_sources(selection)[:_QUADRATIC_SOURCES]]
    terms = [term(one, shape, 1) for one in series for shape in (LINEAR, t.SQUARE)]
    terms += [term(a, LINEAR, 1, b, 1) for a, b in combinations(series, 2)]
    return pool.add(terms)


def _anchors(pool: Pool, selection: Selection) -> list[tuple[int, int]]:
    """The target's last sample, and the series and lags that contribute most."""
    found = [(pool.target, 1)]
    order = np.argsort(-selection.losses, kind="stable")
    strong = order[selection.losses[order] * pool.dof > TERM_PENALTY * selection.squares]
    for one, _, lag, other, other_lag in pool.terms[selection.chosen[strong]].tolist():
        factors = [pair for pair in ((one, lag), (other, other_lag)) if pair[0] >= 0]
        # In an order that the data decide, and not the columns.
        found += sorted(factors, key=lambda pair: (pair[1], pool.basis.autocorrelation[pair[0]]))
    return list(dict.fromkeys(found))[:_ANCHORS]


def _sets_size(pool: Pool, residuals: Floats, series: Sequence[int]) -> list[tuple[int, int]]:
    """The variable whose square clearly goes with the size of the residuals, if one does.

    That is the only trace of a product whose factors tell nothing alone.
    """
    sizes = np.abs(residuals)
    squares = range(t.SQUARE, t.SQUARE + 1)
    sizes -= pool.rows * (sizes.sum() / max(pool.n_rows, 1))
    near = pool.basis.lags.near
    scores = pool.basis.scores(sizes[None], squares, series, range(1, near + 1)).ravel()
    i, lag = divmod(at := int(scores.argmax()), near)
    is_clear = scores[at] > math.sqrt(2 * TERM_PENALTY + PRIOR_PENALTY * math.log(len(series)))
    return [(series[i], lag + 1)] if is_clear else []


def propose_breaks(pool: Pool, selection: Selection, residuals: Floats) -> Ints:
    """Add steps where the target, its sources or its residuals seem to shift. Return the new ones.

    A source with a clear shift would otherwise stand in for a slight one of the target's. The
    target's own lags carry a shift on, so each break gets a step for every near lag too.
    """
    basis = pool.basis
    n_known = len(pool.terms)
    found = basis.find_breaks(residuals[None], pool.rows)[0]
    for series in pool.target, *pool.strongest_sources(selection):
        found += basis.breaks[series]
    firsts = list(dict.fromkeys(found))[:_BREAKS]
    after = range(basis.lags.near + 1)
    pool.add(term(BREAK, 0, first + lag) for first in firsts for lag in after)
    return np.arange(n_known, len(pool.terms))
