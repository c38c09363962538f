"""A test is a list of null hypotheses, and a link must reject all (an intersection-union test)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._measures.study import Link
from .._regression.terms import FEWEST_ROWS
from .nulls import Case, Null, chance, closed_form, nothing_new, own_surrogates, shift
from .pvalues import Formula, Outcome, Precision, no_link, paper_pvalue, plain_pvalue
from .screening import Screened
from .surrogates import MakeSurrogate


@dataclass(frozen=True)
class MeasureTest:
    """A test with its settings."""

    test: str | MakeSurrogate | None
    precision: Precision
    seed: int
    degenerate: frozenset[int]  # the series that can have no link

    @property
    def nulls(self) -> list[Null]:
        if callable(self.test):
            return [partial(own_surrogates, self.test)]
        if self.test == "conditional_shift":
            return [chance, nothing_new]
        return [shift if self.test == "shift" else partial(closed_form, str(self.test))]

    @property
    def uses_forecast(self) -> bool:
        """Whether the test itself allows for spurious reverse links, drift and cycles."""
        return nothing_new in self.nulls

    @property
    def formula(self) -> Formula:
        """How a count of surrogates becomes a p-value."""
        return paper_pvalue if self.test == "shift" else plain_pvalue

    def can_judge(self, source: int, target: int, n_rows: int) -> bool:
        """Whether the series and the rows allow a link at all."""
        return n_rows >= FEWEST_ROWS and not {source, target} & self.degenerate

    def __call__(self, link: Link, screened: Callable[[], Screened]) -> Outcome:
        """The outcome with the largest p-value. It stops at a null that is clearly not rejected."""
        if self.test is None:
            return Outcome(np.nan, link.statistic, np.empty(0))
        if not self.can_judge(link.source, link.context.target, len(link.context.rows)):
            return no_link(link.statistic)
        case = Case(link, self.precision, self.seed, screened)
        outcomes = []
        for null in self.nulls:
            outcomes.append(null(case))
            if outcomes[-1].pvalue > 2 * self.precision.largest:
                break
        return max(outcomes, key=lambda outcome: outcome.pvalue)

    def confirm(self, link: Link, screened: Screened) -> float:
        """The p-value of a link that passed the screening, after testing it with the measure.

        The selected model's p-value is kept if the measure also rejects at the uncorrected level.
        A p-value from the residuals is raised to the measure's, if that is larger.
        """
        level = self.precision.largest
        smallest = self.precision.smallest or 0.0
        is_forecast = screened.by_forecast <= max(screened.by_residuals, smallest)
        precision = self.precision.down_to(level if is_forecast else screened.by_residuals)
        pvalue = replace(self, precision=precision)(link, lambda: screened).pvalue
        if pvalue > level:
            return pvalue
        return min(screened.by_forecast, max(screened.by_residuals, pvalue))
