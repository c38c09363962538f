"""Test whether a source improves a forecast that was chosen without it."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import chi2_tail, dot, solve
from .constants import CHOSEN_WEIGHT, CURVE_WEIGHT, LAGS_WEIGHT, N_SHAPES, SHAPES
from .model import Model, residual, squared_error
from .pool import Pool, column, scan
from .proposals import lag_share

_PLAINLY_NULL = 0.25  # no p-value above this is worth refining


class Verdicts(NamedTuple):
    """For each series as a source. Lists of terms are padded with 0."""

    pvalue: Floats
    statistic: Floats  # half the log ratio of the error variances without and with it
    chance: Floats  # the chi-square that its terms would reach with no link
    lag: Ints
    given: Ints  # the terms of the forecast without it
    added: Ints


class Trial(NamedTuple):
    """Some terms of a source, added to the forecast together."""

    terms: Ints
    weights: Floats
    freedom: int
    log_ratio: float
    chi2: float
    prior: float


@kernel(inner=True)
def _try(pool: Pool, model: Model, terms: Ints, prior: float, floor: float) -> Trial:
    size = len(terms)
    gram, moments, scales = np.empty((size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        moments[i], scales[i] = model.cross[terms[i]], pool.norm[terms[i]] + 1e-2
        gram[i, i] = model.left[terms[i]]
        values = column(pool, terms[i]) if i else moments
        for j in range(i):
            scan(pool, values, pool.terms[terms[j] : terms[j] + 1], gram[i, j:])
            for k in range(model.size[0]):
                gram[i, j] -= model.factor[k, terms[i]] * model.factor[k, terms[j]]
            gram[j, i] = gram[i, j]
    weights, rank = solve(gram, moments.copy(), scales)
    gain = max(min(dot(weights, moments), model.left[0]), 0.0)
    log_ratio = -math.log1p(-gain / (squared_error(pool, model) + floor))
    # Bartlett's factor makes this chi-square all but the exact F-test.
    rows = max(pool.rules.freedom - model.size[0] - rank / 2, 0.0)
    return Trial(terms, weights, rank, log_ratio, rows * log_ratio, prior)


@kernel(inner=True, inline=True)
def _inflation(pool: Pool, model: Model, trial: Trial, missed: Floats) -> float:
    """By how much a trial's chi-square overstates the evidence."""
    rules, added = pool.rules, residual(pool, model, trial.terms, trial.weights)
    size, products = dot(added, added) + 1e-300, added * missed
    # Errors that are large where the source is: White's variance over the usual one.
    uneven = dot(products, products) * rules.n_rows / size / (dot(missed, missed) + 1e-300)
    # Fitting understates the target's memory (Kendall 1954), which leaves some in the errors.
    memory, own = max(dot(added[1:], added) / size, 0.0), max(rules.memory, 0.0)
    bias = ((1 + own) * (rules.n_rows - rules.freedom + 1) + 2 * own) / rules.n_rows
    return max(uneven, 1.0) * (1 + 2 * bias * memory / (1 - memory * own + 1e-9))


@kernel(inner=True)
def _simes(pvalues: Floats, trials: list[Trial]) -> float:
    """The weighted test of Simes, which loses less than Bonferroni's where trials are alike."""
    combined = 1.0
    for i in range(len(pvalues)):
        prior = 0.0
        for j in range(len(pvalues)):
            prior += trials[j].prior * (pvalues[j] <= pvalues[i])
        combined = min(combined, pvalues[i] / min(prior, 1.0))
    return combined


@kernel(inner=True)
def _pvalues(trials: list[Trial]) -> Floats:
    pvalues = np.ones(len(trials))
    for i, trial in enumerate(trials):
        if trial.freedom:
            pvalues[i] = chi2_tail(trial.chi2, trial.freedom)
    return pvalues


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
    near = pool.rules.near
    trials = [
        _try(pool, model, terms[i : i + 1], pool.weight[terms[i]], floor) for i in range(len(terms))
    ]
    strongest = trials[0]
    for trial in trials:
        strongest = trial if trial.chi2 > strongest.chi2 else strongest
    term = pool.terms[strongest.terms[0]]
    out.lag[source] = term[1] if (term[0] - 1) // N_SHAPES == source else term[3]

    if len(chosen) or _simes(_pvalues(trials), trials) < _PLAINLY_NULL:
        for lag in range(1, near + 1):
            curve = terms[lag - 1 : near * len(SHAPES) : near].copy()
            trials.append(
                _try(
                    pool,
                    model,
                    curve[np.array([0, 2, 3, 4])],
                    CURVE_WEIGHT * lag_share(lag, near),
                    floor,
                )
            )
            if lag > 1:
                trials.append(
                    _try(
                        pool, model, terms[:lag], LAGS_WEIGHT * lag_share(lag - 1, near - 1), floor
                    )
                )
    prior = CHOSEN_WEIGHT
    for one in chosen:
        prior *= pool.weight[one]
    if len(chosen):
        trials.append(_try(pool, model, chosen, prior + 1e-300, floor))

    # Checking a trial takes a pass over the rows, so only those that could matter get one.
    plain, checked = _pvalues(trials), np.ones(len(trials))
    best, least = 0, 1.0
    for _ in range(len(trials)):
        i = plain.argmin()
        trial, checked[i] = trials[i], plain[i]
        if plain[i] < min(_PLAINLY_NULL / 2, least) and least > 1e-30:
            checked[i] = chi2_tail(
                trial.chi2 / _inflation(pool, model, trial, missed), trial.freedom
            )
        elif plain[i] < _PLAINLY_NULL / 2:
            checked[i] = 1.0
        if checked[i] / trial.prior < checked[best] / trials[best].prior:
            best = i
        least, plain[i] = min(least, checked[i] / trial.prior), 2.0
    out.pvalue[source] = max(_simes(checked, trials), 2.3e-308)

    trial = trials[-1] if len(chosen) else trials[best]
    # Terms that selection passed over are only the luckiest of many.
    luck = 0.0 if len(chosen) else 2 * math.log(pool.rules.best_weight / trial.prior)
    out.statistic[source], out.chance[source] = trial.log_ratio / 2, trial.freedom + luck
    for i in range(len(trial.terms)):
        out.added[source, i] = trial.terms[i]
    for i in range(model.size[0]):
        out.given[source, i] = model.chosen[i]
