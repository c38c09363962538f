"""What the residuals ask for: more sources, far lags, curves, products and breaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from . import terms as t
from .pool import SURPRISE, TERM_COST, Pool
from .selection import Selection
from .terms import BREAK, STRAIGHT, prior_table, term

BATCH = 6  # the most proposals of one kind in one round


class Screening(NamedTuple):
    """For each of ``series``, its best single term by correlation with the residuals."""

    series: Sequence[int]
    chi2: Floats
    prior: Floats
    lag: Ints
    far: Floats  # the chi-squares of the far terms, by series, shape and lag

    @property
    def evidence(self) -> Floats:
        """The chi-squares, less what their terms' rarity takes off."""
        return self.chi2 + 2 * np.log(self.prior)


def screen(pool: Pool, residuals: Floats, series: Sequence[int]) -> Screening:
    """Correlate the residuals with every shape and lag of ``series``."""
    basis, (near, far, _), split = pool.basis, pool.basis.lags, t.LONG_MEAN + 1
    priors = prior_table(basis.lags)
    chi2 = np.zeros((len(series), *priors.shape), dtype=np.float32)
    for shapes, reach in (slice(0, split), far), (slice(split, None), near):
        scores = basis.scores(residuals[None], shapes, series, range(1, reach + 1))
        chi2[:, shapes, :reach] = scores[:, :, 0].swapaxes(0, 1) ** 2
    chi2 *= priors > 0
    flat = chi2.reshape(len(series), -1)
    best = (flat + 2 * np.log(priors.ravel() + 1e-300).astype(np.float32)).argmax(axis=1)
    largest = flat[np.arange(len(series)), best].astype(float)
    return Screening(series, largest, priors.ravel()[best], best % far + 1, chi2[:, :split, near:])


def propose_sources(pool: Pool, screening: Screening) -> None:
    """The sources that come within a term's cost of entry, and the best far terms of all in."""
    evidence, series = screening.evidence, screening.series
    least = 2 * np.log(pool.best_prior) + SURPRISE * np.log(len(series))
    ranked = np.argsort(-evidence, kind="stable")
    close = [i for i in ranked[evidence[ranked] > least].tolist() if series[i] not in pool.near]
    for i in close[:BATCH]:
        pool.add_source(series[i])
    propose_far(pool, screening, [i for i, one in enumerate(series) if one in pool.near])


def propose_far(pool: Pool, screening: Screening, which: Sequence[int]) -> None:
    """The three best far terms of some of the screened series, if they show anything."""
    lags, terms = pool.basis.lags, []
    for i in which if lags.far > lags.near else ():
        chi2 = screening.far[i].ravel()
        for best in np.argsort(-chi2, kind="stable")[:3].tolist():
            if chi2[best] > 1.5 * TERM_COST:
                shape, beyond = divmod(best, lags.far - lags.near)
                terms.append(term(screening.series[i], shape, lags.near + 1 + beyond))
    if terms:
        pool.add(terms, prior_table(lags)[STRAIGHT, -1])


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
    pool.add(terms, t.PRIORS["refined"] / (BATCH * lags.near))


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


def propose_breaks(pool: Pool, selection: Selection, residuals: Floats) -> Ints:
    """Steps where the level seems to shift, by the statistic of Tsay (1988). Return them.

    The target's own lags carry a shift on, so each break gets a step for every near lag too.
    """
    lags, chosen, n = pool.basis.lags, pool.terms[selection.chosen], pool.n_rows
    is_own = (chosen[:, 0] == pool.target) & (chosen[:, 1] == STRAIGHT) & (chosen[:, 3] == t.NONE)
    whitening = -np.bincount(chosen[is_own, 2], selection.weights[is_own], lags.own + 1)
    whitening[0] = 1
    trace = whitening[: lags.own + 1].cumsum()  # that a shift leaves in the residuals
    later = pool.rows[::-1].cumsum()[::-1]
    sums = np.convolve(residuals[::-1], whitening[: lags.own + 1])[: len(later)].cumsum()[::-1]
    chi2 = sums**2 / (trace @ trace + trace[-1] ** 2 * later * (1 - later / max(n, 1)))
    chi2 *= pool.rows * (n / selection.squares)

    level, width, terms = pool.basis.features[STRAIGHT, pool.target], 2 * lags.own + 1, []
    for _ in range(BATCH):
        if chi2[step := int(chi2.argmax())] < 2 * TERM_COST:
            break
        chi2[max(step - width, 0) : step + width] = 0
        before, after = level[max(step - width, 0) : step], level[step : step + width]
        lasts = (np.median(after) - np.median(before)) ** 2 * n > selection.squares
        if lasts and width < later[step] < n - width:
            terms += [term(BREAK, 0, step + lag) for lag in range(lags.near + 1)]
    known = len(pool.terms)
    positions = pool.add(terms, pool.best_prior)
    return positions[positions >= known]
