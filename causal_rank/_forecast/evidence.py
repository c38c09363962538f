"""Test whether a source improves a forecast that was chosen without it.

Each *attempt* adds a few of the source's terms, and has a prior weight. The weights of a source
sum to at most 1, so its p-value allows for all of them.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import chi2_tail, dot, largest, solve
from .constants import (
    CHOSEN_WEIGHT,
    CURVE_WEIGHT,
    LAGS_WEIGHT,
    MARGIN,
    MOST_TERMS,
    N_SHAPES,
    ROUNDING,
)
from .model import Model, residual, squared_error
from .pool import Pool, column
from .proposals import lag_share
from .sums import scan

_PLAINLY_NULL = 0.25  # no p-value above this is worth refining
_CURVE = (0, 2, 3, 4)  # the shapes that are functions of one sample
_SMALLEST = float(np.finfo(float).tiny)


class Verdicts(NamedTuple):
    """For each series as a source. Lists of terms are padded with 0."""

    pvalue: Floats
    statistic: Floats  # half the log ratio of the error variances without and with it
    chance: Floats  # the chi-square that its terms would reach with no link
    lag: Ints
    given: Ints  # the terms of the forecast without it
    added: Ints


@kernel(inner=True)
def _fit_together(pool: Pool, model: Model, terms: Ints) -> tuple[Floats, int, float]:
    """The weights of some terms when added to a model, their rank, and what they explain."""
    size, features, pad, listed = len(terms), pool.features, pool.rules.pad, pool.terms
    gram, moments, scales = np.empty((size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        moments[i], scales[i] = model.cross[terms[i]], pool.norm[terms[i]] + 1e-2
        gram[i, i] = model.left[terms[i]]
        values = column(pool, terms[i]) if i else moments
        for j in range(i):
            scan(features, pad, values, listed[terms[j] : terms[j] + 1], gram[i, j:])
            for k in range(model.size[0]):
                gram[i, j] -= model.factor[k, terms[i]] * model.factor[k, terms[j]]
            gram[j, i] = gram[i, j]
    weights, rank = solve(gram, moments.copy(), scales)
    return weights, rank, dot(weights, moments)


@kernel(inner=True, inline=True)
def _inflation(pool: Pool, model: Model, terms: Ints, missed: Floats) -> float:
    """By how much the chi-square of some terms overstates the evidence."""
    rules, added = pool.rules, residual(pool, model, terms, _fit_together(pool, model, terms)[0])
    size, memory = dot(added, added) + 1e-300, max(dot(added[1:], added), 0.0)
    error = dot(missed, missed) + 1e-300
    for t in range(len(added)):
        added[t] *= missed[t]
    # Errors that are large where the source is: White's variance over the usual one.
    # The link itself makes them so, and the part that a Gaussian one would is not held against it.
    uneven = dot(added, added) * rules.n_rows / size / (error + 2 * size)
    # A fit understates the target's memory (Kendall 1954), which leaves some in the errors.
    memory, own = memory / size, max(rules.memory, 0.0)
    bias = ((1 + own) * (rules.n_rows - rules.freedom + 1) + 2 * own) / rules.n_rows
    return max(uneven, 1.0) * (1 + 2 * bias * memory / (1 - memory * own + 1e-9))


@kernel(inner=True)
def _simes(pvalues: Floats, priors: Floats) -> float:
    """The weighted test of Simes, which loses less than Bonferroni's where attempts are alike."""
    combined = 1.0
    for i in range(len(pvalues)):
        if pvalues[i] < combined:
            prior = 0.0
            for j in range(len(pvalues)):
                prior += priors[j] if pvalues[j] <= pvalues[i] else 0.0
            combined = min(combined, pvalues[i] / min(prior + 1e-300, 1.0))
    return combined


@kernel(inner=True, inline=True)
def _plan(pool: Pool, terms: Ints, chosen: Ints) -> tuple[Ints, Ints, Floats]:
    """Each attempt's terms, their number and its prior: each term, fixed sets, and ``chosen``."""
    near, count = pool.rules.near, len(terms) + 2 * pool.rules.near
    members = np.empty((count, max(MOST_TERMS, len(chosen))), np.int64)
    sizes, priors = np.ones(count, np.int64), np.empty(count)
    for i in range(len(terms)):
        members[i, 0], priors[i] = terms[i], pool.weight[terms[i]]
    for lag in range(1, near + 1):
        curve, first_lags = len(terms) + lag - 1, len(terms) + near + lag - 2
        sizes[curve], priors[curve] = len(_CURVE), CURVE_WEIGHT * lag_share(lag, near)
        for j in range(len(_CURVE)):
            members[curve, j] = terms[_CURVE[j] * near + lag - 1]
        if lag > 1:
            sizes[first_lags], priors[first_lags] = lag, LAGS_WEIGHT * lag_share(lag - 1, near - 1)
            for j in range(lag):
                members[first_lags, j] = terms[j]
    sizes[-1], priors[-1] = len(chosen), CHOSEN_WEIGHT
    for j in range(len(chosen)):
        members[-1, j] = chosen[j]
        priors[-1] *= pool.weight[chosen[j]]
    return members, sizes, priors


@kernel(inner=True, inline=True)
def judge(
    pool: Pool,
    model: Model,
    missed: Floats,
    floor: float,
    source: int,
    terms: Ints,
    chosen: Ints,
    out: Verdicts,
) -> None:
    """Write the verdict on a source that ``model`` lacks, and whose errors are ``missed``.

    ``terms`` are all its terms, the near ones first, and ``chosen`` those that selection took.
    """
    members, sizes, priors = _plan(pool, terms, chosen)
    count, error = len(sizes), squared_error(pool, model) + floor
    log_ratio, chi2, plain = np.zeros(count), np.zeros(count), np.ones(count)
    ranks, left, cross, norm = np.zeros(count, np.int64), model.left, model.cross, pool.norm
    for i in range(count):
        gain, term = 0.0, members[i, 0]
        if i == len(terms) and not len(chosen) and _simes(plain, priors) > _PLAINLY_NULL:
            break
        if sizes[i] > 1:
            _, ranks[i], gain = _fit_together(pool, model, members[i, : sizes[i]])
        elif sizes[i] and left[term] > ROUNDING * norm[term] + 1e-12:
            ranks[i], gain = 1, cross[term] ** 2 / left[term]
        if ranks[i]:
            log_ratio[i] = -math.log1p(-max(min(gain, left[0]), 0.0) / error)
            # Bartlett's factor makes this chi-square all but the exact F-test.
            chi2[i] = max(pool.rules.freedom - model.size[0] - ranks[i] / 2, 0.0) * log_ratio[i]
            plain[i] = chi2_tail(chi2[i], ranks[i])

    # Checking an attempt takes a pass over the rows, so only those that could matter get one.
    checked, waiting, best, least = plain.copy(), -plain, int64(0), np.inf
    for _ in range(count):
        i = largest(waiting)
        if plain[i] < _PLAINLY_NULL / 2:
            checked[i] = 1.0
            if plain[i] < least and least > 1e-30:
                inflation = _inflation(pool, model, members[i, : sizes[i]], missed)
                checked[i] = chi2_tail(chi2[i] / inflation, ranks[i])
        if checked[i] < least * priors[i]:
            best, least = i, checked[i] / priors[i]
        waiting[i] = -2.0
    out.pvalue[source] = min(max(MARGIN * _simes(checked, priors), _SMALLEST), 1.0)

    strongest = pool.terms[terms[largest(chi2[: len(terms)])]]
    out.lag[source] = strongest[1] if (strongest[0] - 1) // N_SHAPES == source else strongest[3]
    # Terms that selection passed over are only the luckiest of many.
    luck = 0.0 if len(chosen) else 2 * math.log(pool.rules.best_weight / priors[best])
    best = count - 1 if len(chosen) else best
    out.statistic[source], out.chance[source] = log_ratio[best] / 2, ranks[best] + luck
    for j in range(sizes[best]):
        out.added[source, j] = members[best, j]
    for j in range(model.size[0]):
        out.given[source, j] = model.chosen[j]
