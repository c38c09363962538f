"""Test whether a source improves a forecast that was selected without it.

Each *attempt* adds a few of the source's terms, and has a prior weight. The weights of a source
sum to at most 1, so its p-value allows for all of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, digamma

from .._cleaning.series import holds
from .._typing import Bools, Floats, Ints
from . import terms as t
from .basis import Basis
from .pool import TERM_PENALTY
from .search import Search
from .selection import try_sets
from .sums import add_moments
from .terms import BREAK, CLOCK, LINEAR, PRIORS, UNLOGGED, Term

MARGIN = 1.25  # on each p-value, since the same rows chose the rest of the forecast
SMALLEST_PVALUE = float(np.finfo(float).tiny)
CLEARLY_NULL = 0.25  # no p-value above this is worth a pass over the rows
_ROBUST_ATTEMPTS = 6  # the best ones, which get a robust variance. The rest take the largest
_WORTH_MANY_LAGS = 0.5  # the share of the rows that a source's terms must leave, beside one lag
_KURTOSIS = 4.0  # the most of light tails; a Gaussian has 3
_AT_UNIT_ROOTS = 2.0  # the inflation of a chi-square between random walks, with or without a line


class Verdict(NamedTuple):
    """What one source adds."""

    pvalue: float
    statistic: float  # half the log ratio of the residual variances without and with it
    effect: float  # less what its terms would gain by chance
    lag: int  # the strongest
    terms: Ints  # of the forecast with it
    weights: Floats
    n_rows: int


class Attempts(NamedTuple):
    """A source's terms, and the sets of them to try. The first sets hold one term each."""

    terms: list[Term]
    sets: Ints  # positions among the terms, padded with -1
    priors: Floats
    has_selected: bool  # whether the last set is what selection chose


def judge(search: Search, source: int, floor: float, further: Sequence[Term] = ()) -> Verdict:
    """Test a source on the rows that have its terms. ``further`` ones may be tried too.

    ``floor`` is the variance of the noise that the target is taken to have at least.
    """
    pool = search.pool
    basis = pool.basis
    given = search.best.without.get(source + 1, search.best.chosen)
    attempts = _plan(search, source, further)
    verdict = _judge(search, source, given, attempts, pool.rows, floor)
    if not basis.has_gaps.any():
        return verdict
    # Which gaps matter is known only once the terms are.
    rows = pool.rows & basis.complete_rows(terms_with_gaps(basis, verdict.terms, source))
    if np.count_nonzero(rows) == pool.n_rows:
        return verdict
    # Among scattered gaps, a term of many lags can leave too few rows to show anything.
    at_one_lag = pool.rows & basis.complete_rows([t.term(source, t.LINEAR, verdict.lag)])
    if np.count_nonzero(rows) < _WORTH_MANY_LAGS * np.count_nonzero(at_one_lag):
        rows = at_one_lag
    is_whole = [
        not basis.touches_gaps(one) or basis.complete_rows([one])[rows].all()
        for one in attempts.terms
    ]
    kept = np.array([*is_whole, True])[attempts.sets].all(axis=1, keepdims=True)
    sets = np.where(kept, attempts.sets, -1)
    return _judge(search, source, given, attempts._replace(sets=sets), rows, floor)


def terms_with_gaps(basis: Basis, terms: Ints, source: int) -> list[Term]:
    """Those of a source. The search has already decided which gaps of the others cost rows."""
    return list(filter(basis.touches_gaps, t.listed(terms[t.involves(terms, source)])))


def judge_without_rivals(search: Search, source: int, floor: float) -> Verdict:
    """The test of a selected source, if no other may take its place."""
    chosen = search.best.chosen
    pool = search.pool
    given = chosen[~t.involves(pool.terms[chosen], source)]
    return _judge(search, source, given, _plan(search, source, ()), pool.rows, floor)


def by_chance(rank: int, dof: float) -> float:
    """The mean statistic of ``rank`` useless terms, when the others leave ``dof``."""
    return float(digamma(dof / 2) - digamma((dof - rank) / 2)) / 2 if dof > rank + 1 else 0.0


def simes(pvalues: Floats, priors: Floats) -> float:
    """The weighted test of Simes, which loses less than Bonferroni's where attempts are alike."""
    order = pvalues.argsort()
    return float((pvalues[order] / priors[order].cumsum().clip(1e-300, 1)).min())


def _plan(search: Search, source: int, further: Sequence[Term]) -> Attempts:
    """Each term alone, the fixed sets of near terms, and all that selection chose."""
    pool = search.pool
    near = t.candidates(pool.basis.lags, pool.first_lags.get(source, 1))
    places = {(source, *key, t.NONE, 0): place for key, place in near.places.items()}
    own = [one for one in pool.places if source in (one[0], one[3])]
    others = [one for one in dict.fromkeys([*own, *further]) if one not in places]
    places |= {one: len(places) + i for i, one in enumerate(others)}
    is_chosen = set(search.best.chosen.tolist())
    selected = [one for one in own if pool.places[one] in is_chosen]

    width = max(near.sets.shape[1], len(selected))
    sets = np.full((len(others) + len(near.sets) + 1, width), -1)
    sets[: len(others), 0] = range(len(near.places), len(places))
    sets[len(others) : -1, : near.sets.shape[1]] = near.sets
    sets[-1, : len(selected)] = [places[one] for one in selected]
    together = max(PRIORS["selected"] * math.prod(map(pool.prior, selected)), 1e-200)
    priors = np.concatenate([list(map(pool.prior, others)), near.priors, [together]])
    return Attempts(list(places), sets, priors, bool(selected))


def _judge(
    search: Search, source: int, given: Ints, attempts: Attempts, rows: Bools, floor: float
) -> Verdict:
    pool = search.pool
    basis = pool.basis
    priors = attempts.priors
    first = np.concatenate([[0], given])
    terms = np.concatenate([pool.terms[first], [*search.shifts_of(source), *attempts.terms]])
    n_first = len(terms) - len(attempts.terms)
    known = pool.gram[first[:, None], first] if rows is pool.rows else np.empty((0, 0))
    sets = np.where(attempts.sets < 0, -1, attempts.sets + n_first)
    null, fits = try_sets(basis.gram(terms, rows, known), n_first - 1, sets)

    n_rows = int(np.count_nonzero(rows))
    ranks = np.maximum(fits.size - null.size, 1)
    dof = basis.dof(n_rows) - int(null.size)
    log_ratios = np.log((null.squares + floor * n_rows) / (fits.squares + floor * n_rows)).clip(0)
    # Bartlett's factor makes this chi-square all but the exact F-test.
    chi2 = np.maximum(dof - ranks / 2 - 1, 0) * log_ratios
    pvalues = chdtrc(ranks, chi2)
    if simes(pvalues, priors) < CLEARLY_NULL:
        surprise = np.log(pvalues + 1e-300) - np.log(priors) - 1e-3 * chi2
        checked = surprise.round(6).argsort(kind="stable")[:_ROBUST_ATTEMPTS]
        combinations = np.vstack([-null.weights, fits.weights[checked] - null.weights])
        combinations[0, 0] = 1
        used = np.flatnonzero(combinations.any(axis=0))
        vectors = basis.combine(terms[used], combinations[:, used].copy(), rows)
        n_doubtful = search.faint_trend.dof * (source not in search.faint_trend.survivors)
        factors = inflation(basis, terms[:n_first], rows, n_doubtful, vectors[0], vectors[1:])
        inflations = np.full(len(chi2), factors.max())
        inflations[checked] = factors
        pvalues = chdtrc(ranks, chi2 / inflations).clip(_by_coincidence(basis, pool.target, rows))

    best = len(priors) - 1
    luck = 0.0
    if not (attempts.has_selected and sets[best, 0] >= 0):  # then it is the luckiest of many
        best = int(np.argmin(np.where(sets[:, 0] < 0, np.inf, pvalues / priors)))
        luck = max(math.log(pool.best_prior / priors[best]), 0) / basis.dof(n_rows)
    statistic = log_ratios[best] / 2
    used = np.flatnonzero(fits.weights[best])
    # A slow source fits about as well at any lag, so a lead must be clearly the best.
    singles = sets[: len(attempts.terms), 0]
    is_lead = terms[singles, 2] < 0
    strongest = singles[(chi2[: len(singles)] - 2 * TERM_PENALTY * is_lead).round(6).argmax()]
    one, shape, lag, _, other_lag = terms[strongest if strongest >= 0 else n_first].tolist()
    return Verdict(
        pvalue=min(max(MARGIN * simes(pvalues, priors), SMALLEST_PVALUE), 1),
        statistic=statistic,
        effect=statistic - by_chance(int(fits.size[best] - null.size), dof) - luck,
        lag=lag + (t.WIDTHS.get(shape, 1) - 1) // 2 if one == source else other_lag,
        terms=terms[used],
        weights=fits.weights[best, used],
        n_rows=n_rows,
    )


def inflation(
    basis: Basis, given: Ints, rows: Bools, n_doubtful: int, residuals: Floats, added: Floats
) -> Floats:
    """By how much chi-squares overstate the evidence for each attempt.

    ``given`` holds the target and the terms that leave ``residuals``, and ``added`` what each
    attempt adds to the forecast. The target may have a trend of ``n_doubtful`` degrees of freedom.
    """
    target = given[0, 0]
    n = np.count_nonzero(rows)
    total = residuals @ residuals + 1e-300
    add_moments(residuals, added, moments := np.zeros((6, len(added))))
    sizes, with_last, left, left_fourth, white, held_out = moments
    if basis.is_count[target]:
        values = basis.features[LINEAR, target, rows]
        uneven = sizes * n / total / _saddlepoint(values, residuals[rows], added[:, rows], sizes)
    else:
        # Residuals that are large where the source is: White's variance over the usual one. The
        # link itself makes them so. If it leaves light tails, each row's residual is therefore
        # taken from the fit with the link and without that row (HC3), and one standard error of
        # the ratio is put down to chance.
        if_light = held_out * n / (sizes * total) - np.sqrt(8 / n)
        if_heavy = white * n / (sizes * (total + 2 * sizes))
        uneven = np.where(left_fourth * n < _KURTOSIS * left**2, if_light, if_heavy).clip(1)

    # A fit understates the target's autocorrelation (Kendall 1954), and leaves some in the
    # residuals. Each slow term that it has, or that cleaning took, adds to that.
    n_slow = sum(
        one == BREAK or (one == CLOCK and shape < 2) for one, shape in given[:, :2].tolist()
    )
    n_slow += (basis.n_slow + n_doubtful) * n / len(basis.steps)
    rho = np.maximum(with_last / sizes, 0)
    own = max(basis.autocorrelation[target], 0)
    bias = ((1 + own) * n_slow + 2 * own) / n
    return uneven * np.minimum(1 + 2 * bias * rho / (1 - rho * own + 1e-9), _AT_UNIT_ROOTS)


def _by_coincidence(basis: Basis, target: int, rows: Bools) -> float:
    """The least p-value of a target that hardly ever changes, such as a setting or an alarm.

    However well a term fits a switch or a pulse, it meets it by chance once in so many rows.
    """
    data = basis.features[UNLOGGED, target, rows]
    n_events = (np.count_nonzero(~holds(data)) + 1) // 2
    return float(len(data)) ** -n_events


def _saddlepoint(target: Floats, e: Floats, z: Floats, sums: Floats) -> Floats:
    """The chi-squares of ``sums = z @ e``, where e are residuals of rare events or low counts.

    A few coincidences are far from Gaussian. So the residuals are taken as Poisson jumps up and
    down that match their first four cumulants, at a rate that follows the forecast.
    """
    forecast = target - e
    forecast -= forecast.mean()
    second, third, fourth = ((e**power).mean() + 1e-300 for power in (2, 3, 4))
    variance = second + forecast * (forecast @ e**2) / (forecast @ forecast + 1e-300)
    jump = max(np.sqrt(max(fourth / second - 3 * second, 0)), abs(third) / second, 1e-3 * e.std())
    upward = (1 + third / second / (jump + 1e-300)) / 2
    rate = variance.clip(second / 4) / (jump**2 + 1e-300)
    z = z * jump
    tilt = np.minimum(sums / (z**2 @ rate + 1e-300), 2 / (np.abs(z).max(axis=1) + 1e-300))
    for _ in range(6):  # any tilt gives a valid bound, and Newton's steps tighten it
        growth = np.exp(tilt[:, None] * z)
        up = upward * growth
        down = (1 - upward) / growth
        slope = (z * (up - down + 1 - 2 * upward)) @ rate
        cumulant = (up + down - 1 + (1 - 2 * upward) * tilt[:, None] * z) @ rate
        chi2 = 2 * (tilt * sums - cumulant)
        step = (sums - slope) / ((z**2 * (up + down)) @ rate + 1e-300)
        tilt += step.clip(-tilt / 2, tilt / 2)
    return np.maximum(chi2, 1e-12)
