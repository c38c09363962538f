"""Run the test that the user named."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from .._blas import single_threaded_blas
from .conditional import conditional_shift
from .custom import MakeSurrogate, custom_null
from .link import Link
from .parametric import parametric_test
from .pvalues import Outcome, Precision, no_link, paper_pvalue, plain_pvalue, run_surrogates
from .shuffling import shuffled_null

SURROGATE_TESTS = ("conditional_shift", "shift")
FEWEST_ROWS_TO_TEST = 20


@dataclass(frozen=True)
class Tester:
    """A test with its settings. Its randomness depends on the seed and the link alone."""

    test: str | MakeSurrogate | None
    precision: Precision
    seed: int
    inert: Collection[int]  # the series that can have no link
    with_null: bool = True

    @property
    def formula(self) -> Callable[[int, int], float]:
        """How a count of surrogates becomes a p-value."""
        return paper_pvalue if self.test == "shift" else plain_pvalue

    def can_judge(self, link: Link) -> bool:
        """Whether the series and the rows allow a link at all."""
        is_inert = link.source in self.inert or link.context.target in self.inert
        return not is_inert and len(link.context.rows) >= FEWEST_ROWS_TO_TEST

    def __call__(self, link: Link) -> Outcome:
        context, test = link.context, self.test
        if test is None:
            return Outcome(np.nan, link.statistic, np.empty(0))
        if not self.can_judge(link):
            return no_link(link.statistic)
        seed = [self.seed, link.source, context.target]
        if callable(test):
            null = custom_null(link, test, np.random.default_rng(seed))
        elif test == "shift":
            evaluate, rng = context.measure.values, np.random.default_rng(seed)
            null = shuffled_null(context, evaluate, link.statistic, link.scanned, None, rng)
        elif test == "conditional_shift":
            with single_threaded_blas():
                return conditional_shift(link, self.precision, seed)
        else:
            return parametric_test(link, test, self.with_null)
        return run_surrogates(null, self.precision, self.formula)
