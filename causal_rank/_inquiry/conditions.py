"""Choose what the links into one target are conditioned on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from .._data.embedding import Term
from .._data.recording import TooFewRows
from .._forecast.forecast import Forecast
from .._study.study import Context, Study
from .base import Policy

Terms = tuple[Term, ...]

_AMPLE = 4.0  # support that is enough to condition on everything and lose little power
_MOST_VALUES = 2**19  # of the sources' vectors, held at once


def supports_all(study: Study, columns: Sequence[int]) -> bool:
    """Whether the data are ample for conditioning every link on every other series."""
    delay = study.layout.delays[0]
    for source, target in permutations(columns, 2) if len(columns) > 2 else ():
        conditions = tuple(Term(c, delay) for c in columns if c not in (source, target))
        try:
            if study.context(target, conditions, source).measure.support < _AMPLE:
                return False
        except TooFewRows:
            return False
    return True


class Conditioner:
    """The conditions and contexts of one target. Sources share them wherever they can."""

    def __init__(self, study: Study, policy: Policy, forecast: Forecast) -> None:
        self._study, self._policy, self._forecast = study, policy, forecast
        self._contexts: dict[tuple[Terms, int | None], Context | None] = {}

    def batches(self, sources: Sequence[int]) -> Iterator[tuple[Terms, Context | None, list[int]]]:
        """Sources with the same conditions and rows. The context is None if rows are too few."""
        study, drivers = self._study, set(self._forecast.drivers)
        groups = defaultdict(list)
        for source in sources:
            has_gaps = study.recording.has_gaps[source]
            is_apart = has_gaps or source in drivers or self._policy.conditioning == "all"
            groups[source if is_apart else None].append(source)
        size = len(study.recording.trial) * len(study.layout.delayed(*study.layout.delays))
        step = max(_MOST_VALUES // size, 1)
        for group in groups.values():
            conditions = self._conditions(group[0])
            for first in range(0, len(group), step):
                yield conditions, self._context(conditions, group[0]), group[first : first + step]

    def _conditions(self, source: int) -> Terms:
        policy, forecast = self._policy, self._forecast
        if policy.conditioning == "none":
            return ()
        if policy.conditioning == "all":
            return tuple(
                self._term(c) for c in policy.columns if c not in (source, forecast.target)
            )
        chosen: Terms = ()
        for driver in forecast.drivers:
            if driver != source:
                more = tuple(sorted([*chosen, self._term(driver)]))
                context = self._context(more, source)
                if context is None or context.measure.support < context.measure.ample_support:
                    break
                chosen = more
        return chosen

    def _term(self, column: int) -> Term:
        """A series at the delay that is nearest to its strongest lag."""
        delays = self._study.layout.delays
        if len(delays) == 1:
            return Term(column, delays[0])
        return Term(column, delays[np.abs(np.add(delays, 1) - self._forecast.lag[column]).argmin()])

    def _context(self, conditions: Terms, source: int) -> Context | None:
        key = conditions, source if self._study.recording.has_gaps[source] else None
        if key not in self._contexts:
            if len(self._contexts) >= max(2, min(16, 2**20 // len(self._study.recording.trial))):
                del self._contexts[next(iter(self._contexts))]
            try:
                self._contexts[key] = self._study.context(self._forecast.target, conditions, source)
            except TooFewRows:
                self._contexts[key] = None
        return self._contexts[key]
