"""The nulls: each is one way in which a link could be explained away."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .._measures.base import Sources
from .._measures.link import Link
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
from .screen import Clues
from .shuffling import shuffled_surrogates


@dataclass(frozen=True)
class Case:
    """A link to be tested, and what a null may need for that."""

    link: Link
    precision: Precision
    seed: int
    clues: Callable[[], Clues]  # called only when needed, since it takes a forecast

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


def centred_shift(case: Case) -> Outcome:
    """As `shift`, with each value less its own bias, which a shifted source has more of."""
    link, measure = case.link, case.link.context.measure
    # Centring would put the least possible value in the middle of the null.
    if link.statistic < measure.least_value + ROUNDING:
        return no_link(link.statistic)
    observed = measure.comparable_values(Sources(link.vectors[None])).item()
    surrogates = shuffled_surrogates(link, measure.comparable_values, observed, case.generator())
    return run_surrogates(surrogates, case.precision, plain_pvalue)


def nothing_new(case: Case) -> Outcome:
    """The source tells only what the past of the target and the conditions already does."""
    pvalue, in_nats = min(case.clues()), 2 * len(case.link.context.rows)
    return Outcome(pvalue, chdtri(1, pvalue) / in_nats, _chi2_quantiles / in_nats)


def own_surrogates(make: MakeSurrogate, case: Case) -> Outcome:
    """The source is like those that the user's function makes."""
    surrogates = custom_surrogates(case.link, make, case.generator())
    return run_surrogates(surrogates, case.precision, plain_pvalue)


_chi2_quantiles = chdtri(1, 1 - QUANTILES)
