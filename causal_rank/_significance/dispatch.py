"""A test is a list of nulls, and a link must beat them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._forecast.constants import FEWEST_ROWS
from .._measures.link import Link
from .custom import MakeSurrogate
from .nulls import Case, Null, centred_shift, nothing_new, own_surrogates, shift
from .parametric import closed_form
from .pvalues import Formula, Outcome, Precision, no_link, paper_pvalue, plain_pvalue
from .screen import Clues

_NULLS: dict[str, list[Null]] = {
    "conditional_shift": [centred_shift, nothing_new],
    "shift": [shift],
}
SURROGATE_TESTS = tuple(_NULLS)


@dataclass(frozen=True)
class Tester:
    """A test with its settings."""

    test: str | MakeSurrogate | None
    precision: Precision
    seed: int
    inert: frozenset[int]  # the series that can have no link

    @property
    def nulls(self) -> list[Null]:
        if callable(self.test):
            return [partial(own_surrogates, self.test)]
        return _NULLS.get(str(self.test)) or [partial(closed_form, str(self.test))]

    @property
    def uses_forecast(self) -> bool:
        """Whether the test itself allows for echoes, drift and cycles."""
        return nothing_new in self.nulls

    @property
    def formula(self) -> Formula:
        """How a count of surrogates becomes a p-value."""
        return paper_pvalue if self.test == "shift" else plain_pvalue

    def can_judge(self, source: int, target: int, n_rows: int) -> bool:
        """Whether the series and the rows allow a link at all."""
        return n_rows >= FEWEST_ROWS and not {source, target} & self.inert

    def __call__(self, link: Link, clues: Callable[[], Clues]) -> Outcome:
        """The outcome with the largest p-value. Later nulls run only while the link stands."""
        if self.test is None:
            return Outcome(np.nan, link.statistic, np.empty(0))
        if not self.can_judge(link.source, link.context.target, len(link.context.rows)):
            return no_link(link.statistic)
        case, outcomes = Case(link, self.precision, self.seed, clues), []
        for null in self.nulls:
            outcomes.append(null(case))
            if outcomes[-1].pvalue > 2 * self.precision.largest:
                break
        return max(outcomes, key=lambda outcome: outcome.pvalue)

    def confirm(self, link: Link, clues: Clues) -> float:
        """The p-value of a link that has a clue, once the measure has had its say.

        The forecast's p-value stands if the measure agrees at the plain level. A clue from
        the errors stands only as far as the test itself bears it out.
        """
        level, smallest = self.precision.largest, self.precision.smallest or 0.0
        is_forecast = clues.by_forecast <= max(clues.by_errors, smallest)
        precision = self.precision.down_to(level if is_forecast else clues.by_errors)
        pvalue = replace(self, precision=precision)(link, lambda: Clues(0.0, 0.0)).pvalue
        if pvalue > level:
            return pvalue
        return min(clues.by_forecast, max(clues.by_errors, pvalue))
