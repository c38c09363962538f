"""The nulls: each is one way in which a link could be explained away."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from .._measures.base import Sources
from .._measures.link import Link
from .._measures.order import midranks, without_means
from .._measures.ranks import RankMeasure
from .._regression.evidence import SMALLEST_PVALUE
from .._typing import Floats
from .custom import MakeSurrogate, custom_surrogates
from .pvalues import (
    QUANTILES,
    ROUNDING,
    Outcome,
    Precision,
    no_link,
    paper_pvalue,
    plain_pvalue,
    run_surrogates,
)
from .screening import Screened
from .shuffling import shuffled_surrogates


@dataclass(frozen=True)
class Case:
    """A link to be tested, and what a null may need for that."""

    link: Link
    precision: Precision
    seed: int
    screened: Callable[[], Screened]  # called only when needed, since it takes a forecast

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
    """The measure sees nothing: neither in the order of the ranks, nor in any shape.

    Either part may bear a link out, since `nothing_new` holds the level on its own.
    """
    link = case.link
    # Centring would put the least possible value in the middle of the null.
    if link.statistic < link.context.measure.least_value + ROUNDING:
        return no_link(link.statistic)
    by_order, precision = _ordered(case), case.precision
    if precision.n_surrogates is None and by_order.pvalue <= precision.enough:
        return by_order
    by_shape = _centred_shift(case)
    is_better = by_order.pvalue <= precision.largest and by_shape.pvalue > precision.enough
    return min(by_shape, by_order, key=lambda outcome: outcome.pvalue) if is_better else by_shape


def _ordered(case: Case) -> Outcome:
    """Mantel's test of the source's ranks, with Bonferroni's correction for a scan over delays.

    Where the forecast sees a link, the ranks of what the source adds to it are tried too. All this
    can only bear a forecast out: the same rows chose that part, and rhythms put ranks in order too.
    """
    link, measure = case.link, case.link.context.measure
    if not isinstance(measure, RankMeasure):
        return no_link(link.statistic)
    recording = link.context.study.recording

    def test(scores: Floats) -> tuple[float, int]:
        if not recording.trial[-1]:
            return measure.test_order(scores)
        # What all trials do at one time is no link.
        return measure.test_order(without_means(scores, recording.clock[link.context.rows]))

    tests = [test(midranks(vectors, vectors)) for vectors in link.scanned]
    pvalues = [len(tests) * chdtrc(dof, chi2) if dof else 1.0 for chi2, dof in tests]
    if min(pvalues) > case.precision.enough and (guided := case.screened().scores()) is not None:
        tests.append(test(guided))
        pvalues.append(chdtrc(1, max(tests[-1][0], 0)) / 2)  # the forecast gives the sign too
    (chi2, dof), in_nats = tests[int(np.argmin(pvalues))], 2 * len(link.context.rows)
    is_shown = case.precision.smallest is None  # a detector shows no nulls
    null = chdtri(max(dof, 1), 1 - QUANTILES) / in_nats if is_shown else np.empty(0)
    pvalue = max(min(pvalues), case.screened().by_forecast)
    return Outcome(float(np.clip(pvalue, SMALLEST_PVALUE, 1)), chi2 / in_nats, null)


def _centred_shift(case: Case) -> Outcome:
    """As `shift`, with each value less its own bias, which a shifted source has more of."""
    link, measure = case.link, case.link.context.measure
    observed = measure.comparable_values(Sources(link.vectors[None])).item()
    surrogates = shuffled_surrogates(link, measure.comparable_values, observed, case.generator())
    return run_surrogates(surrogates, case.precision, plain_pvalue)


def nothing_new(case: Case) -> Outcome:
    """The source tells only what the past of the target and the conditions already does."""
    pvalue, in_nats = min(case.screened()[:2]), 2 * len(case.link.context.rows)
    return Outcome(pvalue, chdtri(1, pvalue) / in_nats, _chi2_quantiles / in_nats)


def own_surrogates(make: MakeSurrogate, case: Case) -> Outcome:
    """The source is like those that the user's function makes."""
    surrogates = custom_surrogates(case.link, make, case.generator())
    return run_surrogates(surrogates, case.precision, plain_pvalue)


_chi2_quantiles = chdtri(1, 1 - QUANTILES)
