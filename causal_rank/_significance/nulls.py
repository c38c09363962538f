"""The null hypotheses: each is one way in which a link could be explained away."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import stats
from scipy.special import chdtrc, chdtri

from .._cleaning.series import group_means
from .._measures.base import Sources
from .._measures.order import midranks
from .._measures.ranks import RankMeasure
from .._measures.study import Link
from .._regression.evidence import SMALLEST_PVALUE
from .._typing import Floats
from .pvalues import (
    QUANTILES,
    TIE_TOLERANCE,
    Outcome,
    Precision,
    no_link,
    paper_pvalue,
    plain_pvalue,
    run_surrogates,
)
from .screening import Screened
from .surrogates import MakeSurrogate, custom_surrogates, shuffled_surrogates

PARAMETRIC_TESTS = ("gaussian", "gamma1", "gamma2", "gamma_centered")
# A null distribution with a smaller scale, or a Gamma with a smaller shape, is degenerate.
_LEAST_SCALE = 1e-12
_LEAST_SHAPE = 1e-9


@dataclass(frozen=True)
class Case:
    """A link to be tested, and what a null may need for that."""

    link: Link
    precision: Precision
    seed: int
    screened: Callable[[], Screened]  # called only when needed, since it fits a model

    @property
    def quantiles(self) -> Floats:
        """The quantiles at which a closed-form null is reported. A detector needs none."""
        return QUANTILES if self.precision.smallest is None else QUANTILES[:0]

    def generator(self) -> np.random.Generator:
        """Randomness that depends on the seed and the link alone."""
        return np.random.default_rng([self.seed, self.link.source, self.link.context.target])


Null = Callable[[Case], Outcome]


def shift(case: Case) -> Outcome:
    """The paper's null: the source's timing does not matter."""
    link = case.link
    evaluate = link.context.measure.values
    surrogates = shuffled_surrogates(link, evaluate, link.statistic, case.generator())
    return run_surrogates(surrogates, case.precision, paper_pvalue)


def chance(case: Case) -> Outcome:
    """The null of no association: none by Mantel's test of ranks, and none by shift surrogates.

    Either test may reject it, with no correction, since `nothing_new` controls the level alone.
    """
    link = case.link
    # Centring would put the least possible value in the middle of the null.
    if link.statistic < link.context.measure.least_value + TIE_TOLERANCE:
        return no_link(link.statistic)
    by_order = _ordered(case)
    precision = case.precision
    if precision.n_surrogates is None and by_order.pvalue <= precision.enough:
        return by_order
    by_shape = _centred_shift(case)
    is_better = by_order.pvalue <= precision.largest and by_shape.pvalue > precision.enough
    return min(by_shape, by_order, key=lambda outcome: outcome.pvalue) if is_better else by_shape


def _ordered(case: Case) -> Outcome:
    """Mantel's test of the source's ranks, with Bonferroni's correction for a scan over delays.

    If the selected model has the link, the ranks of the source's fitted contribution are tested
    too. The p-value is never below the model's, because that contribution was selected on the same
    rows, and because autocorrelation alone can make ranks agree.
    """
    link = case.link
    measure = link.context.measure
    if not isinstance(measure, RankMeasure):
        return no_link(link.statistic)
    recording = link.context.study.recording

    def test(scores: Floats) -> tuple[float, int]:
        if recording.trial[-1]:  # remove time effects, which all trials share
            scores = scores - group_means(scores, recording.clock[link.context.rows])
        return measure.test_order(scores)

    tests = [test(midranks(vectors, vectors)) for vectors in link.scanned]
    pvalues = [len(tests) * chdtrc(dof, chi2) if dof else 1.0 for chi2, dof in tests]
    if min(pvalues) > case.precision.enough and (guided := case.screened().scores()) is not None:
        tests.append(test(guided))
        pvalues.append(chdtrc(1, max(tests[-1][0], 0)) / 2)  # one-sided: the model fixes the sign
    chi2, dof = tests[int(np.argmin(pvalues))]
    in_nats = 2 * len(link.context.rows)
    null = chdtri(max(dof, 1), 1 - case.quantiles) / in_nats
    pvalue = max(min(pvalues), case.screened().by_forecast)
    return Outcome(float(np.clip(pvalue, SMALLEST_PVALUE, 1)), chi2 / in_nats, null)


def _centred_shift(case: Case) -> Outcome:
    """As `shift`, on bias-corrected values, since shifting a source raises the measure's bias."""
    link = case.link
    measure = link.context.measure
    observed = measure.comparable_values(Sources(link.vectors[None])).item()
    surrogates = shuffled_surrogates(link, measure.comparable_values, observed, case.generator())
    return run_surrogates(surrogates, case.precision, plain_pvalue)


def nothing_new(case: Case) -> Outcome:
    """The null of Granger non-causality, given the past of the target and the conditions."""
    pvalue = min(case.screened()[:2])
    in_nats = 2 * len(case.link.context.rows)
    return Outcome(pvalue, chdtri(1, pvalue) / in_nats, chdtri(1, 1 - case.quantiles) / in_nats)


def own_surrogates(make: MakeSurrogate, case: Case) -> Outcome:
    """The source is like those that the user's function makes."""
    surrogates = custom_surrogates(case.link, make, case.generator())
    return run_surrogates(surrogates, case.precision, plain_pvalue)


def closed_form(name: str, case: Case) -> Outcome:
    """Test against a named distribution, with Bonferroni's correction for a scan over delays."""
    link = case.link
    first, scale = _distribution(link, name)
    is_normal = name == "gaussian"
    has_spread = _LEAST_SCALE < scale < np.inf and (is_normal or _LEAST_SHAPE < first < np.inf)
    if not has_spread or link.statistic < TIE_TOLERANCE:
        return no_link(link.statistic)
    family = stats.norm if is_normal else stats.gamma
    pvalue = len(link.scanned) * family.sf(link.statistic, first, scale=scale)
    null = family.ppf(case.quantiles, first, scale=scale)
    return Outcome(float(np.clip(pvalue, SMALLEST_PVALUE, 1)), link.statistic, null)


def _distribution(link: Link, name: str) -> tuple[float, float]:
    """The mean and the SD of the Gaussian, or the shape and the scale of a Gamma."""
    n = len(link.context.rows)
    if name == "gamma_centered":
        return n * (link.statistic - link.effect), 1 / n
    _, bias, variance, dof = cast(RankMeasure, link.context.measure).moments(link.vectors)
    if name == "gaussian":
        return bias, variance**0.5
    if name == "gamma1":
        return dof / 2, 1 / n
    return (bias**2 / variance, variance / bias) if bias > 0 and variance > 0 else (0.0, 0.0)
