"""What the residuals ask for: more sources, far lags, curves, products and breaks."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from . import terms as t
from .pool import SURPRISE, TERM_COST, Pool
from .selection import Selection
from .terms import BREAK, STRAIGHT, prior_table, term

BATCH = 6  # the most proposals of one kind in one round
_STRETCH, _SHIFT = 20, 3.5  # rows on either side of a break, and robust SDs between their means


class Best(NamedTuple):
    """For each screened series, the term whose chi-square is largest for its prior."""

    chi2: Floats
    prior: Floats
    lag: Ints


class Screening(NamedTuple):
    """The correlations of single terms with the residuals, as chi-squares."""

    series: Sequence[int]
    best: Best
    best_near: Best
    chi2: np.ndarray  # by series, shape and lag


def screen(pool: Pool, selection: Selection, residuals: Floats, series: Sequence[int]) -> Screening:
    """Correlate the residuals with every shape and lag of ``series``."""
    basis, (near, far, _), split = pool.basis, pool.basis.lags, t.LONG_MEAN + 1
    priors = prior_table(basis.lags)
    chi2 = np.zeros((len(series), *priors.shape), dtype=np.float32)
    for shapes, reach in (slice(0, split), far), (slice(split, None), near):
        scores = basis.scores(residuals[None], shapes, series, range(1, reach + 1))
        chi2[:, shapes, :reach] = scores[:, :, 0].swapaxes(0, 1) ** 2
    chi2 *= priors > 0
    if selection.squares < pool.n_rows / 2:
        chi2[:, [STRAIGHT, *t.WIDTHS], :near] /= _novelty(pool, selection, series)[:, None, None]

    def best(reach: int) -> Best:
        flat, prior = chi2[..., :reach].reshape(len(series), -1), priors[:, :reach].ravel()
        at = (flat + 2 * np.log(prior + 1e-300).astype(np.float32)).argmax(axis=1)
        return Best(flat[np.arange(len(series)), at].astype(float), prior[at], at % reach + 1)

    return Screening(series, best(far), best(near), chi2)


def _novelty(pool: Pool, selection: Selection, series: Sequence[int]) -> Floats:
    """The share of each series' last sample that the selected terms leave, which alone counts.

    It is 1 for a series that they hold already.
    """
    head = pool.basis.head
    rows = pool.rows[: len(head.settled)] & head.settled
    directions = head.combine(pool.terms[selection.chosen], selection.whitener.T, rows)
    overlap = head.scores(directions, slice(0, 1), series, range(1, 2))[0, ..., 0]
    rest = 1 - np.sum(overlap**2, axis=1) / max(rows.sum(), 1)
    return np.where(rest > 1e-3, rest.clip(0.02), 1)


def propose_sources(pool: Pool, screening: Screening) -> None:
    """The promising terms of the sources in the pool, and of new ones that come close to entry."""
    evidence, series = screening.best.chi2 + 2 * np.log(screening.best.prior), screening.series
    least = 2 * np.log(pool.best_prior) + SURPRISE * np.log(len(series))
    ranked, known = np.argsort(-evidence, kind="stable"), set(pool.terms[:, 0].tolist())
    close = ranked[evidence[ranked] > least].tolist()
    which = [i for i in close if series[i] not in known][:BATCH]
    propose_terms(pool, screening, which + [i for i in close if series[i] in known])


def propose_terms(pool: Pool, screening: Screening, which: Sequence[int]) -> None:
    """For some of the screened series, the straight near lags and the best other terms."""
    priors, near = prior_table(pool.basis.lags), pool.basis.lags.near
    merit = screening.chi2[which] + SURPRISE * np.log(priors / pool.best_prior + 1e-300)
    merit[:, STRAIGHT, :near] = np.inf
    flat = merit.reshape(len(which), priors.size)
    cut = np.sort(flat)[:, -min(near + BATCH, priors.size), None, None].clip(0)
    i, shapes, lags = np.nonzero(merit >= cut)
    series = [screening.series[which[one]] for one in i.tolist()]
    terms = zip(series, shapes.tolist(), (lags + 1).tolist(), strict=True)
    pool.add([(*one, t.NONE, 0) for one in terms], priors[shapes, lags])


def propose_refinements(
    pool: Pool, selection: Selection, residuals: Floats, series: Sequence[int]
) -> None:
    """For each strong variable: its curves, its neighbouring lags, and promising products."""
    basis, lags = pool.basis, pool.basis.lags
    anchors = _anchors(pool, selection) + _sets_size(pool, residuals, series)
    terms = []
    for i, (one, lag) in enumerate(anchors):
        shapes = range(t.N_SHAPES) if lag > 0 else (*t.CURVE, *range(t.UNLOGGED, t.N_SHAPES))
        terms += [term(one, shape, lag) for shape in shapes if shape not in t.WIDTHS]
        terms += [term(one, t.SQUARE, lag, one, lag)]  # a cube
        terms += [term(one, STRAIGHT, lag, *other) for other in anchors[:i]]
        beside = range(max(lag - 1, lags.near + 1), min(lag + 1, lags.far) + 1)
        terms += [term(one, STRAIGHT, other) for other in beside]

    straight = np.array([term(one, STRAIGHT, lag) for one, lag in anchors])
    products = basis.combine(straight, np.eye(len(anchors)), pool.rows) * residuals
    chi2 = basis.scores(products, slice(0, 1), series, range(1, lags.near + 1))[0] ** 2
    close = np.argwhere(chi2 > TERM_COST + SURPRISE * np.log(len(series)))
    for i, anchor, lag in close[np.argsort(-chi2[*close.T], kind="stable")[: 3 * BATCH]].tolist():
        terms.append(term(series[i], STRAIGHT, lag + 1, *anchors[anchor]))
    pool.offer(terms, t.PRIORS["refined"] / (BATCH * lags.near), selection)


def propose_quadratic(pool: Pool, selection: Selection) -> Ints:
    """Add a whole quadratic in the last samples of the main series, and return its terms.

    Maps and differential equations have such laws, whose terms pay only together.
    """
    owners, losses = pool.terms[selection.chosen, 0], selection.losses
    sources = sorted(pool.sources(selection), key=lambda one: -losses[owners == one].sum())
    series = [pool.target, *sources[: BATCH - 1]]
    terms = [term(one, shape, 1) for one in series for shape in (STRAIGHT, t.SQUARE)]
    terms += [term(a, STRAIGHT, 1, b, 1) for a, b in combinations(series, 2)]
    return pool.add(terms, t.PRIORS["refined"] / (BATCH * pool.basis.lags.near))


def _anchors(pool: Pool, selection: Selection) -> list[tuple[int, int]]:
    """The target's last sample, and the series and lags that contribute most."""
    found, order = [(pool.target, 1)], np.argsort(-selection.losses, kind="stable")
    strong = order[selection.losses[order] * pool.dof > TERM_COST * selection.squares]
    for one, _, lag, other, other_lag in pool.terms[selection.chosen[strong]].tolist():
        found += [(one, lag), (other, other_lag)]
    return [pair for pair in dict.fromkeys(found) if pair[0] >= 0][:BATCH]


def _sets_size(pool: Pool, residuals: Floats, series: Sequence[int]) -> list[tuple[int, int]]:
    """The variable whose square clearly goes with the size of the residuals, if one does.

    That is the only trace of a product whose factors tell nothing alone.
    """
    sizes, squares = np.abs(residuals), slice(t.SQUARE, t.SQUARE + 1)
    sizes -= pool.rows * sizes.sum() / max(pool.n_rows, 1)
    lags = range(1, pool.basis.lags.near + 1)
    scores = pool.basis.scores(sizes[None], squares, series, lags)[0, :, 0]
    i, lag = divmod(int(scores.argmax()), len(lags))
    is_clear = scores[i, lag] > np.sqrt(2 * TERM_COST + SURPRISE * np.log(len(series)))
    return [(series[i], lag + 1)] if is_clear else []


def propose_breaks(pool: Pool, fit: Selection, residuals: Floats) -> Ints:
    """Add steps where the target, its sources or its residuals seem to shift. Return them.

    A source with a plain shift would else stand in for a slight one of the target's. The target's
    own lags carry a shift on, so each break gets a step for every near lag too.
    """
    steps, terms = np.flatnonzero(pool.rows), list[tuple]()
    width = min(_STRETCH, len(steps) // 10)
    if width < 3:
        return steps[:0]
    levels = pool.basis.features[STRAIGHT, [pool.target, *pool.sources(fit)]]
    sums = np.cumsum(np.vstack([levels, residuals])[:, steps], axis=1)

    def shifts(span: int) -> Floats:
        """The mean of ``span`` rows, less that of those before them."""
        ahead, now, behind = (
            sums[:, width + by :][:, : len(steps) - 2 * width] for by in (span, 0, -span)
        )
        return (ahead - 2 * now + behind) / span

    scores = shifts(width)
    sample = scores[:, :: max(width // 4, len(steps) // 2000, 1)]
    middle = np.sort(sample)[:, sample.shape[1] // 2, None]
    spread = 1.5 * np.sort(np.abs(sample - middle))[:, sample.shape[1] // 2, None] + 1e-9
    scores = np.abs(scores - middle) / spread
    if scores.max() > _SHIFT:
        sharper = (np.abs(shifts(width) + shifts(2) / 2 - middle) / spread * (scores > _SHIFT)).max(
            0
        )
        while len(terms) < 2 * BATCH * pool.basis.lags.near and sharper[at := sharper.argmax()]:
            sharper[max(at - width, 0) : at + width] = 0
            first = int(steps[at + width + 1])
            if not pool.basis.announced[first]:  # a recorded step has the better claim
                terms += [term(BREAK, 0, first + lag) for lag in range(pool.basis.lags.near + 1)]
    if not terms:
        return steps[:0]
    known, positions = len(pool.terms), pool.add(terms, pool.best_prior)
    return positions[positions >= known]
