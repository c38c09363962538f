"""Choose what the links into one target are conditioned on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress, permutations

import numpy as np

from .._constants import MOST_VALUES
from .._data.recording import TooFewRows, sparse_columns
from .._measures.embedding import Condition
from .._measures.study import Context, Study
from .._regression.leakage import relatives
from .._regression.regression import Regression
from .._regression.selected import SelectedModel
from .base import Policy

Conditions = tuple[Condition, ...]

_AMPLE = 4.0  # support that is enough to condition on a series and lose little power
_MOST_CONDITIONS = 8  # no measure here bears more, but one with no `support` would take all


def supports_all(study: Study, columns: Sequence[int]) -> bool:
    """Whether the data are ample for conditioning every link on every other series."""
    if len(columns) > 2 and sparse_columns(study.recording, columns):
        return False
    delay = study.layout.delays[0]
    for source, target in permutations(columns, 2) if len(columns) > 2 else ():
        conditions = tuple(Condition(c, delay) for c in columns if c not in (source, target))
        try:
            if study.context(target, conditions, source).measure.support < _AMPLE:
                return False
        except TooFewRows:
            return False
    return True


class Conditioner:
    """The conditions and contexts of one target. Sources share them wherever they can."""

    def __init__(
        self, study: Study, policy: Policy, regression: Regression, forecast: SelectedModel
    ) -> None:
        self._study = study
        self._policy = policy
        self._regression = regression
        self._forecast = forecast
        self._sparse = sparse_columns(study.recording, policy.columns)
        self._contexts: dict[tuple[Conditions, int | None], Context | None] = {}

    def batches(
        self, sources: Sequence[int]
    ) -> Iterator[tuple[Conditions, Context | None, list[int]]]:
        """Sources with the same conditions and rows. The context is None if rows are too few."""
        study = self._study
        groups = defaultdict(list)
        for source, wanted in zip(sources, self._wanted(sources), strict=True):
            groups[wanted, source if study.recording.has_gaps[source] else None].append(source)
        alike: dict[tuple[Conditions, int | None], list[int]] = defaultdict(list)
        for (wanted, with_gaps), group in groups.items():
            alike[self._affordable(wanted, group[0]), with_gaps] += group
        size = len(study.recording.trial) * len(study.layout.delayed(*study.layout.delays))
        step = max(MOST_VALUES // (8 * size), 1)  # the tests copy the vectors several times
        for (conditions, _), group in alike.items():
            for first in range(0, len(group), step):
                yield conditions, self._context(conditions, group[0]), group[first : first + step]

    def _wanted(self, sources: Sequence[int]) -> Iterator[tuple[int, ...]]:
        """For each source, the series that it would best be conditioned on, in order."""
        policy = self._policy
        forecast = self._forecast
        others = {
            "none": [],
            "all": [column for column in policy.columns if column != forecast.target],
            "select": forecast.drivers[:_MOST_CONDITIONS],
        }[policy.conditioning]
        if policy.conditioning == "select" and others and not self._sees_levels():
            # For ranks, a driver that is unrelated to the source would only thin the states.
            each = [relatives(self._regression, forecast.model, driver) for driver in others]
            related = np.array(each).T.tolist()
            return (tuple(c for c in compress(others, related[s]) if c != s) for s in sources)
        return (tuple(column for column in others if column != source) for source in sources)

    def _sees_levels(self) -> bool:
        context = self._context((), self._forecast.target)
        return context is None or context.measure.sees_levels

    def _affordable(self, wanted: tuple[int, ...], source: int) -> Conditions:
        """Under selection, as many of ``wanted`` as leave ample support and most of the rows."""
        if self._policy.conditioning != "select":
            return tuple(map(self._condition, wanted))
        if source not in self._sparse and self._forecast.target not in self._sparse:
            wanted = tuple(column for column in wanted if column not in self._sparse)
        chosen: Conditions = ()
        for column in wanted:
            more = tuple(sorted([*chosen, self._condition(column)]))
            context = self._context(more, source)
            if context is None or context.measure.support < _AMPLE:
                break
            chosen = more
        return chosen

    def _condition(self, column: int) -> Condition:
        """A series at the delay that is nearest to its strongest lag."""
        delays = self._study.layout.delays
        if len(delays) == 1:
            return Condition(column, delays[0])
        return Condition(
            column, delays[np.abs(np.add(delays, 1) - self._forecast.lag[column]).argmin()]
        )

    def _context(self, conditions: Conditions, source: int) -> Context | None:
        key = conditions, source if self._study.recording.has_gaps[source] else None
        if key not in self._contexts:
            if len(self._contexts) >= max(2, min(16, 2**20 // len(self._study.recording.trial))):
                del self._contexts[next(iter(self._contexts))]
            try:
                self._contexts[key] = self._study.context(self._forecast.target, conditions, source)
            except TooFewRows:
                self._contexts[key] = None
        return self._contexts[key]
