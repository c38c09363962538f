"""The reason that each pair is or is not a link, from what a fitted detector holds."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._constants import CLEAR
from .._regression.attribution import FACTORS
from .._regression.discount import ROUTE, SYMMETRY, Discount
from .._regression.terms import FEWEST_ROWS
from .._typing import Bools
from .correction import Pair
from .grounds import Grounds
from .report import labels, positions
from .sentences import Row, Sentences

REASONS = (
    "link",
    "ruled out",
    "degenerate",
    "too few rows",
    "under min_effect",
    "under min_confidence",
    "reverse link",
    "route",
    "time reversal",
    "interchangeable",
    "missed by the measure",
    "same step",
    "explained by others",
    "hidden factor",
    "not significant",
    "not recorded",
)

Rule = tuple[str, Bools, Callable[[Row], str]]  # a reason, the pairs that it fits, and its sentence


def explain(detector: Any, pairs: Bools) -> pd.DataFrame:
    """A row for each of ``pairs``, with the first reason that fits it."""
    grounds: Grounds | None = getattr(detector, "_grounds", None)
    sources, targets = at = np.nonzero(pairs)
    figures = {
        "effect": detector.effect_[at],
        "raw_pvalue": _raw_pvalues(detector.pvalue_, grounds)[at],
        "pvalue": detector.pvalue_[at],
        "qvalue": detector.qvalue_[at],
        "n_samples_used": detector.n_samples_used_[at],
        "confidence": detector.confidence_[at],
    }
    reason = np.full(len(sources), -1)
    detail = np.empty(len(sources), dtype=object)
    for name, fits, sentence in _rules(detector, grounds, pairs):
        some = np.flatnonzero(fits[at] & (reason < 0))
        reason[some] = REASONS.index(name)
        columns = (values[some].tolist() for values in (sources, targets, *figures.values()))
        detail[some] = [sentence(Row(*row)) for row in zip(*columns, strict=True)]
    return pd.DataFrame(
        {
            "source": labels(detector.series_names_, sources),
            "target": labels(detector.series_names_, targets),
            "link": detector.adjacency_matrix_[at],
            "reason": pd.Categorical.from_codes(reason, categories=pd.Index(REASONS)),
            "detail": detail,
            **figures,
        }
    )


def _rules(detector: Any, grounds: Grounds | None, pairs: Bools) -> list[Rule]:
    """In their order of precedence."""
    say = Sentences(detector)
    links = detector.adjacency_matrix_
    if grounds is None:
        return [("link", links, say.link), ("not recorded", pairs, say.not_recorded)]

    def mark(listed: Iterable[Pair]) -> Bools:
        marked = np.zeros_like(pairs)
        marked[tuple(np.array(list(listed), dtype=np.int64).reshape(-1, 2).T)] = True
        return marked

    def lost_to(cause: str) -> Bools:
        return mark(pair for pair, discount in decisive.items() if discount.cause == cause)

    def discounted(row: Row) -> str:
        return say.discounted(row, decisive[row.source, row.target])

    def attributed(row: Row) -> str:
        return say.attributed(row, *attributions[row.source, row.target])

    def in_same_step(row: Row) -> str:
        return say.same_step(row, *same_step[row.source, row.target])

    is_degenerate = np.isin(range(len(pairs)), list(grounds.degeneracy))
    is_significant = detector.pvalue_ <= grounds.threshold
    is_doubted = detector.confidence_ < grounds.min_confidence
    is_doubted &= detector.effect_ >= grounds.min_effect
    decisive = _decisive_discounts(grounds)
    same_step = _same_step(detector)
    table = grounds.attributions
    table = table[pairs[table["source"], table["target"]]]
    attributions = {row[:2]: row[2:] for row in table.tolist()}
    by_factors = (pair for pair, (_, _, first, _) in attributions.items() if first == FACTORS)
    loadings = detector.factors_.to_numpy(dtype=float)
    share_factors = (loadings @ loadings.T) ** 2 * detector.n_samples_used_ > CLEAR**2
    return [
        ("link", links, say.link),
        ("ruled out", ~grounds.tested, say.ruled_out),
        ("degenerate", is_degenerate | is_degenerate[:, None], say.degenerate),
        ("too few rows", detector.n_samples_used_ < FEWEST_ROWS, say.too_few_rows),
        ("under min_confidence", is_significant & is_doubted, say.under_min_confidence),
        ("under min_effect", is_significant, say.under_min_effect),
        ("route", lost_to(ROUTE), discounted),
        ("time reversal", lost_to(SYMMETRY), discounted),
        ("reverse link", mark(decisive), discounted),
        ("interchangeable", mark(grounds.interchangeable), say.interchangeable),
        ("missed by the measure", mark(grounds.seen_by_forecast), say.missed_by_measure),
        ("same step", mark(same_step), in_same_step),
        ("hidden factor", mark(by_factors), attributed),
        ("explained by others", mark(attributions), attributed),
        ("hidden factor", share_factors, say.shared_factor),
        ("not significant", pairs, say.not_significant),
    ]


def _raw_pvalues(pvalue: np.ndarray, grounds: Grounds | None) -> np.ndarray:
    """Those before any discount."""
    if grounds is None:
        return np.full(pvalue.shape, np.nan)
    raw = pvalue.copy()
    for pair, discounts in grounds.discounts.items():
        raw[pair] = min(discounts[0].before, pvalue[pair])
    return raw


def _decisive_discounts(grounds: Grounds) -> dict[Pair, Discount]:
    """The discounts that took a p-value past the threshold. A failed time reversal always does."""
    return {
        pair: each
        for pair, discounts in grounds.discounts.items()
        for each in discounts
        if each.before <= grounds.threshold < each.after or each.cause == SYMMETRY
    }


def _same_step(detector: Any) -> dict[Pair, tuple[float, float]]:
    """The correlation and q-value of each pair in ``same_step_``, in both orders."""
    table = detector.same_step_
    first = positions(table["first"], detector.series_names_).tolist()
    second = positions(table["second"], detector.series_names_).tolist()
    figures = list(zip(table["correlation"], table["qvalue"], strict=True))
    pairs = zip(first + second, second + first, strict=True)
    return dict(zip(pairs, 2 * figures, strict=True))
