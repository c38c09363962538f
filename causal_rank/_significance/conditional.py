"""The conditional shift: a link must beat each of several nulls that could explain it away.

docs/method.md derives the test.
"""

from collections.abc import Iterator

import numpy as np

from .._measures.base import Measure, Sources
from .._measures.patterns import label
from .._measures.ranks import RankMeasure
from .._typing import Floats
from .echo import forecast_errors, split_source
from .link import Link
from .pvalues import ROUNDING, Outcome, Precision, no_link, plain_pvalue, run_surrogates
from .shuffling import shuffled_null
from .views import normal_scores, own_scale

_STRONG = 6.0  # null SDs: such a link has power to spare, and an echo this large is hard to model
_CONVINCING = 0.01  # a second chance must be this clear, or echoes would pass twice as often
_NEGLIGIBLE = 0.05  # a forecast error, in typical steps, that is too small to alter many ranks


def conditional_shift(link: Link, precision: Precision, seed: list[int]) -> Outcome:
    """The outcome with the largest p-value. Later nulls run only while the link still stands."""
    # Centring would put this least possible value in the middle of the null.
    if isinstance(link.context.measure, RankMeasure) and link.statistic < ROUNDING:
        return no_link(link.statistic)
    outcomes = []
    for outcome in _outcomes(link, precision, seed):
        outcomes.append(outcome)
        if outcome.pvalue > 2 * precision.largest:
            break
    return max(outcomes, key=_closeness)


def _closeness(outcome: Outcome) -> tuple[float, float]:
    """Of nulls with equal p-values, the one to show is the nearest to the observed value."""
    return outcome.pvalue, outcome.null.mean() - outcome.observed


def _outcomes(link: Link, precision: Precision, seed: list[int]) -> Iterator[Outcome]:
    context, study = link.context, link.context.study

    def against(measure: Measure, vectors: Floats, kept: Floats | None) -> Outcome:
        evaluate = measure.comparable_values
        observed = evaluate(Sources(vectors[link.best][None])).item()
        # The same shifts for every null keep chance from adding to the largest p-value.
        rng = np.random.default_rng(seed)
        null = shuffled_null(context, evaluate, observed, vectors, kept, rng)
        return run_surrogates(null, precision, plain_pvalue)

    plain = against(context.measure, link.scanned, None)
    yield plain

    unranked = own_scale(study, [link.source, *link.others])
    for make in (normal_scores, unranked):
        vectors, kept = split_source(link, make)
        if kept is not None:
            yield against(context.measure, vectors, kept)

    if not isinstance(context.measure, RankMeasure):
        return  # only ranks discard the levels that the forecast brings back
    errors = forecast_errors(study, link.others, context.rows, unranked)
    is_strong = plain.observed - plain.null.mean() > _STRONG * plain.null.std()
    if is_strong or errors.std() < _NEGLIGIBLE / 2:
        errors = errors + _NEGLIGIBLE * np.random.default_rng([*seed, 1]).normal(size=len(errors))
        quartile = label(np.searchsorted(np.quantile(errors, [0.25, 0.5, 0.75]), errors), 4)
        direct = against(RankMeasure(quartile, []), vectors, kept)
        if direct.pvalue > plain.pvalue:  # the source may act only together with the others
            joint = against(RankMeasure(quartile, context.vectors.known), vectors, kept)
            if joint.pvalue <= max(plain.pvalue, _CONVINCING):
                direct = min(direct, joint, key=_closeness)
        yield direct
