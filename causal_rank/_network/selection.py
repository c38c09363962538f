"""Choose what the links into one target are conditioned on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from .._data.embedding import Term
from .._lazy import cached_property
from .._measures.ksg import KSGMeasure
from .._measures.patterns import rank_patterns
from .._measures.ranks import RankMeasure
from .._significance.link import Context, Link, Study, TooFewRows
from .._typing import Floats
from .covariates import find_covariates

Conditions = tuple[Term, ...]

_AMPLE_SUPPORT = 4.0  # enough to condition on everything and lose little power
_ENTRY_LEVEL = 0.1  # the chance that some unrelated series enters at one step
_STAY = 2.0  # the strength, in standard deviations, that keeps a series among the conditions
_STRONG = 6.0  # the strength at which a source can afford its conditions
_MOST_VALUES = 2**22  # of the candidates' vectors, held at once


@dataclass(frozen=True)
class Policy:
    """How conditions are chosen, and from which series."""

    conditioning: str  # "all", "none" or "select"
    max_conditions: int
    candidates: Sequence[int]
    with_covariates: bool  # whether the test can allow for series that are not conditions


def supports_all(study: Study, candidates: Sequence[int]) -> bool:
    """Whether the data are ample for conditioning on every other series."""
    if len(candidates) <= 2:
        return True
    for source, target, *others in (candidates, candidates[::-1]):
        conditions = tuple(Term(column, study.layout.delays[0]) for column in others)
        try:
            if study.context(target, conditions, source).measure.support < _AMPLE_SUPPORT:
                return False
        except TooFewRows:
            return False
    return True


class Selector:
    """The conditions and contexts of one target. Sources share the work wherever they can."""

    def __init__(self, study: Study, target: int, policy: Policy) -> None:
        self._study, self._target, self._policy = study, target, policy
        self._candidates = [column for column in policy.candidates if column != target]
        self._contexts: dict[tuple[Conditions, int | None], Context] = {}
        self._strengths: dict[Conditions, Floats] = {}
        self._relations: dict[tuple[Term, int], float] = {}  # of a driver to each source

    def conditions(self, source: int) -> Conditions:
        """The conditions for testing ``source``."""
        delays, policy = self._study.layout.delays, self._policy
        others = [column for column in self._candidates if column != source]
        if policy.conditioning == "none" or not others or source not in policy.candidates:
            return ()
        if policy.conditioning == "all" and len(delays) == 1:
            return tuple(Term(column, delays[0]) for column in others)
        drivers = [term for term in self._drivers if term.column != source]
        if policy.conditioning == "select":
            needed = [term for term in drivers if self._could_explain(term, source)]
            needed = needed[: policy.max_conditions]
            return tuple(sorted(self._pruned(needed, source) if policy.with_covariates else needed))
        best = self._strengths_given(self._drivers).argmax(axis=1)
        own_delay = {column: delays[best[column]] for column in others} | dict(drivers)
        return tuple(Term(*item) for item in own_delay.items())

    def covariates(self, conditions: Conditions, source: int) -> list[int]:
        """The series, beyond its conditions, that the test of ``source`` allows for."""
        others = [c for c in self._covariates if c != source and c not in dict(conditions)]
        return others[: self._policy.max_conditions - len(conditions)]

    def least_pvalue(self, context: Context, source: int) -> float:
        """For PTE under selection, the p-value of the estimate against 0; otherwise 0.

        Given the target's drivers, a source that they make redundant can still beat its own
        surrogates, which are not redundant and so have another bias.
        """
        if self._policy.conditioning != "select" or not isinstance(context.measure, KSGMeasure):
            return 0.0
        strengths = self._strengths_given(list(context.conditions))[source]
        return min(float(ndtr(-strengths.max())) * len(strengths), 1.0)

    def context(self, conditions: Conditions, source: int) -> Context:
        """The context for ``source``. Only a source with gaps needs one of its own."""
        key = conditions, source if self._study.recording.has_gaps[source] else None
        context = self._contexts.pop(key, None) or self._study.context(
            self._target, conditions, source
        )
        self._contexts[key] = context  # now the most recently used
        if len(self._contexts) > max(1, min(16, 2**20 // len(context.rows))):
            del self._contexts[next(iter(self._contexts))]
        return context

    @cached_property
    def _drivers(self) -> list[Term]:
        """The series that seem to drive the target, by forward and then backward selection."""
        delays = self._study.layout.delays
        entry = -ndtri(_ENTRY_LEVEL / (len(self._candidates) * len(delays)))
        drivers: list[Term] = []
        # One more than the most conditions, since a driver is tested given the others.
        while len(drivers) <= self._policy.max_conditions:
            strengths = self._strengths_given(drivers)
            column, delay = np.unravel_index(strengths.argmax(), strengths.shape)
            term = Term(int(column), delays[delay])
            if strengths[column, delay] < entry or not self._bears([*drivers, term]):
                break
            drivers.append(term)
        while len(drivers) > 1:  # an early choice may only have stood in for later ones
            weakest = min(drivers, key=lambda term: self._strength_among(term, drivers))
            if self._strength_among(weakest, drivers) >= _STAY:
                break
            drivers.remove(weakest)
        return drivers

    @cached_property
    def _covariates(self) -> list[int]:
        if not self._policy.with_covariates or not self._candidates:
            return []
        most = self._policy.max_conditions + 1
        return find_covariates(self._study, self._target, self._candidates, most)

    def _pruned(self, terms: list[Term], source: int) -> list[Term]:
        """Drop each condition that costs a weak source strength but leaves most of its effect."""

        @cache
        def given(*conditions: Term) -> tuple[float, float]:
            link = Link(self.context(tuple(sorted(conditions)), source), source)
            return link.effect, link.context.measure.strengths(link.vectors[None]).item()

        with suppress(TooFewRows):
            for term in terms[::-1]:
                rest = [other for other in terms if other != term]
                effect, strength = given(*terms)
                effect_without, strength_without = given(*rest)
                if strength < min(strength_without, _STRONG) and effect > effect_without / 2:
                    terms = rest
        return terms

    def _strength_among(self, term: Term, drivers: list[Term]) -> float:
        strengths = self._strengths_given([other for other in drivers if other != term])
        return strengths[term.column, self._study.layout.delays.index(term.delay)]

    def _bears(self, terms: list[Term]) -> bool:
        try:
            return self.context(tuple(sorted(terms)), terms[-1].column).measure.support >= 1
        except TooFewRows:
            return False

    def _could_explain(self, driver: Term, source: int) -> bool:
        """For ranks, a driver that is unrelated to the source would only thin the states."""
        try:
            context = self.context((driver,), source)
        except TooFewRows:
            return False
        if not isinstance(context.measure, RankMeasure):
            return True
        if (driver, source) not in self._relations:
            columns = next(batch for batch in self._batches(self._candidates) if source in batch)
            relation = RankMeasure(rank_patterns(context.vectors.conditions[0]), [])
            strengths = relation.strengths(self._vectors(columns, context))
            for column, own in zip(columns, strengths.reshape(len(columns), -1), strict=True):
                self._relations[driver, column] = own.max()
        return self._relations[driver, source] > _STAY

    def _strengths_given(self, terms: list[Term]) -> Floats:
        """For each series and delay, its strength as a source; -inf if it cannot enter."""
        study, conditions = self._study, tuple(sorted(terms))
        if conditions in self._strengths:
            return self._strengths[conditions]
        strengths = np.full((len(study.series), len(study.layout.delays)), -np.inf)
        for columns in self._batches([c for c in self._candidates if c not in dict(conditions)]):
            study.stop_if_cancelled()
            try:
                context = self.context(conditions, columns[0])
            except TooFewRows:
                continue
            found = context.measure.strengths(self._vectors(columns, context))
            strengths[columns] = found.reshape(len(columns), -1)
        self._strengths[conditions] = strengths
        return strengths

    def _vectors(self, columns: list[int], context: Context) -> Floats:
        study = self._study
        return np.concatenate([study.at_all_delays(study.series[c], context.rows) for c in columns])

    def _batches(self, columns: list[int]) -> list[list[int]]:
        """Group the series that have the same rows, in batches of bounded memory."""
        recording, layout = self._study.recording, self._study.layout
        size = max(_MOST_VALUES // len(recording.trial) // len(layout.delayed(*layout.delays)), 1)
        whole = [column for column in columns if not recording.has_gaps[column]]
        batches = [whole[start : start + size] for start in range(0, len(whole), size)]
        return batches + [[column] for column in columns if recording.has_gaps[column]]
