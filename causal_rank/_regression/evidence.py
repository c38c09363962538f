"""Test whether a source improves a forecast that was selected without it.

Each *attempt* adds a few of the source's terms, and has a prior weight. The weights of a source
sum to at most 1, so its p-value allows for all of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, digamma

from .._cleaning.series import solve
from .._typing import Floats, Ints
from .pool import Pool
from .proposals import BATCH
from .selection import ROUNDING, Selection
from .terms import BREAK, CLOCK, PRIORS, STRAIGHT, WIDTHS, candidates, involves

MARGIN = 1.25  # on each p-value, since the same rows chose the rest of the forecast
SMALLEST_PVALUE = float(np.finfo(float).tiny)
_PLAINLY_NULL = 0.25  # no p-value above this is worth a pass over the rows
_KURTOSIS = 4.0  # the most of light tails; a Gaussian has 3


class Verdict(NamedTuple):
    """What one source adds."""

    pvalue: float
    statistic: float  # half the log ratio of the residual variances without and with it
    effect: float  # less what its terms would gain by chance
    lag: int  # the strongest
    terms: Ints  # of the forecast with it
    weights: Floats


def judge(pool: Pool, null: Selection, source: int, selected: Ints, floor: float) -> Verdict:
    """Test a source that ``null`` lacks. ``selected`` are its terms in the best forecast, if any.

    The pool has its near terms. ``floor`` is the sum of squares of the noise that the target is
    taken to have at least.
    """
    own = np.flatnonzero(involves(pool.terms, source))
    gram, both = pool.gram, np.concatenate([[0], own])
    along = null.whitener.T @ gram[null.chosen[:, None], both]
    partial = gram[both[:, None], both] - along.T @ along
    left, cross = partial[1:, 1:], partial[0, 1:]
    is_new = left.diagonal() > ROUNDING * gram[own, own] + 1e-12
    left += np.diag(np.where(is_new, ROUNDING * gram[own, own], 1e300))

    weights, ranks, priors = _attempts(pool, source, own, selected, left, cross)
    gains = (weights @ cross).clip(0, max(partial[0, 0], 0))
    log_ratios, dof = -np.log1p(-gains / (null.squares + floor)), pool.dof - len(null.chosen)
    # Bartlett's factor makes this chi-square all but the exact F-test.
    chi2 = np.maximum(dof - ranks / 2 - 1, 0) * log_ratios
    pvalues = chdtrc(ranks, chi2)
    order = np.argsort(np.log(pvalues + 1e-300) - np.log(priors) - 1e-3 * chi2, kind="stable")
    if simes(pvalues, priors) < _PLAINLY_NULL:
        checked = order[:BATCH]
        used = weights[checked].any(axis=0)
        given = -weights[checked] @ along[:, 1:].T @ null.whitener.T
        combinations = np.zeros((1 + len(checked), 1 + len(null.chosen) + used.sum()))
        combinations[0, : 1 + len(null.chosen)] = 1, *-null.weights
        combinations[1:, 1:] = np.hstack([given, weights[checked][:, used]])
        terms = pool.terms[np.concatenate([[0], null.chosen, own[used]])]
        vectors = pool.basis.combine(terms, combinations, pool.rows)
        inflation = _inflation(pool, null, source, vectors[0], vectors[1:])
        inflations = np.full(len(chi2), inflation.max())
        inflations[checked] = inflation
        pvalues = chdtrc(ranks, chi2 / inflations)

    # Terms that selection passed over are only the luckiest of many.
    best = len(priors) - 1 if len(selected) else int(np.argmin(pvalues / priors))
    luck = 0.0 if len(selected) else max(np.log(pool.best_prior / priors[best]), 0) / pool.dof
    statistic, added = log_ratios[best] / 2, np.flatnonzero(weights[best])
    one, shape, lag, _, other_lag = pool.terms[own[chi2[: len(own)].argmax()]].tolist()
    shift = null.whitener @ (along[:, 1:] @ weights[best])
    return Verdict(
        pvalue=float(np.clip(MARGIN * simes(pvalues, priors), SMALLEST_PVALUE, 1)),
        statistic=statistic,
        effect=statistic - by_chance(len(added), dof) - luck,
        lag=lag + (WIDTHS.get(shape, 1) - 1) // 2 if one == source else other_lag,
        terms=pool.terms[np.concatenate([null.chosen, own[added]])],
        weights=np.concatenate([null.weights - shift, weights[best, added]]),
    )


def by_chance(rank: int, dof: float) -> float:
    """The mean statistic of ``rank`` useless terms, when the others leave ``dof``."""
    return float(digamma(dof / 2) - digamma((dof - rank) / 2)) / 2 if dof > rank + 1 else 0.0


def simes(pvalues: Floats, priors: Floats) -> float:
    """The weighted test of Simes, which loses less than Bonferroni's where attempts are alike."""
    order = pvalues.argsort()
    return float((pvalues[order] / np.minimum(priors[order].cumsum(), 1)).min())


def _attempts(
    pool: Pool, source: int, own: Ints, selected: Ints, left: Floats, cross: Floats
) -> tuple[Floats, Ints, Floats]:
    """The weights, ranks and priors of each term alone, of the fixed sets, and of ``selected``."""
    near = candidates(pool.basis.lags, pool.first_lags.get(source, 1))
    width = max(near.sets.shape[1], len(selected))
    sets, priors = np.full((len(near.sets) + 1, width), -1), pool.priors[selected]
    sets[:-1, : near.sets.shape[1]] = np.append(own.searchsorted(pool.near[source]), -1)[near.sets]
    sets[-1, : len(selected)] = own.searchsorted(selected)
    is_member = sets >= 0
    grams = left[sets[..., None], sets[:, None]] * is_member[..., None] * is_member[:, None]
    weights = np.zeros((len(own) + len(sets), len(own) + 1))  # the padding lands in the last column
    np.fill_diagonal(weights[: len(own)], cross / left.diagonal())
    rows = len(own) + np.arange(len(sets))
    weights[rows[:, None], sets] = solve(grams, cross[sets] * is_member)
    ranks = np.concatenate([np.ones(len(own), dtype=int), is_member.sum(axis=1).clip(1)])
    last = max(PRIORS["selected"] * priors.prod(), 1e-200)
    return weights[:, :-1], ranks, np.concatenate([pool.priors[own], near.set_priors, [last]])


def _inflation(
    pool: Pool, null: Selection, source: int, residuals: Floats, added: Floats
) -> Floats:
    """By how much chi-squares overstate the evidence, given what their terms add to each row."""
    basis, squares = pool.basis, added * added
    sizes = squares.sum(axis=1) + 1e-300
    if basis.is_count[pool.target]:
        uneven = sizes * pool.n_rows / null.squares / _saddlepoint(pool, residuals, added, sizes)
    else:
        # Residuals that are large where the source is: White's variance over the usual one. The
        # link itself makes them so. If it leaves light tails, each row's residual is therefore
        # taken from the fit with the link and without that row (HC3).
        left = (residuals - added) ** 2
        is_light = np.sum(left**2, axis=1) * pool.n_rows < _KURTOSIS * left.sum(axis=1) ** 2
        left /= (1 - squares / sizes[:, None]).clip(1e-3) ** 2
        white = np.einsum("ij,ij->i", squares, np.where(is_light[:, None], left, residuals**2))
        usual = sizes * (null.squares + 2 * sizes * ~is_light) / pool.n_rows
        # Under light tails, one standard error of that ratio is put down to chance.
        uneven = np.maximum(white / usual - is_light * np.sqrt(8 / pool.n_rows), 1)
    # A fit understates the target's autocorrelation (Kendall 1954), and leaves some in the
    # residuals. Each slow term that it has, or that cleaning took, adds to that.
    terms = pool.terms[null.chosen]
    n_slow = np.sum((terms[:, 0] == BREAK) | ((terms[:, 0] == CLOCK) & (terms[:, 1] < 2)))
    n_slow += (
        (basis.n_slow + pool.doubt[0] * (source not in pool.doubt[1]))
        * pool.n_rows
        / len(basis.steps)
    )
    rho, own = (
        np.einsum("ij,ij->i", added[:, 1:], added[:, :-1]),
        basis.autocorrelation[pool.target],
    )
    rho, own = np.maximum(rho / sizes, 0), max(own, 0)
    bias = ((1 + own) * n_slow + 2 * own) / pool.n_rows
    return uneven * (1 + 2 * bias * rho / (1 - rho * own + 1e-9))


def _saddlepoint(pool: Pool, residuals: Floats, added: Floats, sums: Floats) -> Floats:
    """The chi-squares of ``added @ residuals`` for a target of rare events or low counts.

    A few coincidences are far from Gaussian. So the residuals are taken as Poisson jumps up and
    down that match their first four cumulants, at a rate that follows the forecast.
    """
    e, z = residuals[pool.rows], added[:, pool.rows]
    forecast = pool.basis.features[STRAIGHT, pool.target, pool.rows] - e
    forecast -= forecast.mean()
    second, third, fourth = ((e**power).mean() + 1e-300 for power in (2, 3, 4))
    variance = second + forecast * (forecast @ e**2) / (forecast @ forecast + 1e-300)
    jump = max(np.sqrt(max(fourth / second - 3 * second, 0)), abs(third) / second, 1e-3 * e.std())
    upward = (1 + third / second / (jump + 1e-300)) / 2
    rate, z = variance.clip(second / 4) / (jump**2 + 1e-300), z * jump
    tilt = np.minimum(sums / (z**2 @ rate + 1e-300), 2 / (np.abs(z).max(axis=1) + 1e-300))
    for _ in range(6):  # any tilt gives a valid bound, and Newton's steps tighten it
        growth = np.exp(tilt[:, None] * z)
        up, down = upward * growth, (1 - upward) / growth
        slope = (z * (up - down + 1 - 2 * upward)) @ rate
        cumulant = (up + down - 1 + (1 - 2 * upward) * tilt[:, None] * z) @ rate
        chi2 = 2 * (tilt * sums - cumulant)
        step = (sums - slope) / ((z**2 * (up + down)) @ rate + 1e-300)
        tilt += step.clip(-tilt / 2, tilt / 2)
    return np.maximum(chi2, 1e-12)
