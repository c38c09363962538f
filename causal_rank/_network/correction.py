"""Control of false discoveries over the pairs tested."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.stats import false_discovery_control

from .._regression.discount import Discount
from .._tools.lazy import cached_property
from .._typing import Bools, Floats

Pair = tuple[int, int]  # a source and a target


@dataclass(frozen=True)
class Significance:
    """The p-values of all pairs, what has raised them so far, and which pass the correction."""

    pvalue: Floats
    tested: Bools
    alpha: float
    correction: str | None
    discounts: Mapping[Pair, tuple[Discount, ...]] = field(default_factory=dict)

    @cached_property
    def qvalue(self) -> Floats:
        return adjust(self.pvalue, self.tested, self.correction)

    @property
    def is_significant(self) -> Bools:
        return self.qvalue <= self.alpha

    @property
    def threshold(self) -> float:
        """The p-value that one more pair would need."""
        lone = strictest_level(self.alpha, self.correction, int(self.tested.sum()))
        return min(lone * (int(self.is_significant.sum()) + 1), self.alpha)

    def discounted(self, more: Mapping[Pair, Discount]) -> Self:
        """A copy with some p-values raised, and with the record of that."""
        if not more:
            return self
        pvalue = self.pvalue.copy()
        discounts = dict(self.discounts)
        for pair, discount in more.items():
            pvalue[pair] = discount.after
            discounts[pair] = (*discounts.get(pair, ()), discount)
        return replace(self, pvalue=pvalue, discounts=discounts)


def adjust(pvalues: Floats, tested: Bools, correction: str | None) -> Floats:
    """Correct the entries that were tested."""
    adjusted = pvalues.copy()
    if correction in ("bh", "by") and tested.any():
        adjusted[tested] = false_discovery_control(pvalues[tested], method=correction)
    return adjusted


def adjust_in_favour(
    pvalues: Floats, linked: Bools, tested: Bools, correction: str | None, favour: float
) -> Floats:
    """Weighted q-values of changes: known links get the share ``favour`` of the level."""
    if correction in (None, "none") or not tested.any():
        return pvalues
    share = np.ones(tested.shape)
    for group, part in (linked, favour), (tested & ~linked, 1 - favour):
        share[group] = part / max(group.sum(), 1)
    weighted = np.where(tested, pvalues * share[tested].mean() / share, 1).clip(max=1)
    return np.maximum(adjust(weighted, tested, correction), pvalues)


def strictest_level(alpha: float, correction: str | None, n_tests: int) -> float:
    """The p-value that a link needs when it is the only one."""
    if correction == "by":
        return alpha / n_tests / float(np.sum(1 / np.arange(1, n_tests + 1)))
    return alpha / n_tests if correction == "bh" else alpha
