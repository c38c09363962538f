"""A recording prepared for one measure; a target with its conditions; and a source for that."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._cleaning.panels import trial_slopes
from .._data.recording import Recording, TooFewRows
from .._tools.lazy import cached_property
from .._typing import Floats, Ints
from .base import Measure, Sources, Vectors
from .embedding import Condition, Layout, take_vectors, usable_rows

_TRIALS_APART = 2**32  # in `Vectors.times`, so that no Theiler window spans two trials


@dataclass
class Study:
    """What all the links of one fit share. Each series is prepared once."""

    recording: Recording
    layout: Layout
    prepare_series: Callable[[Floats, int], Floats]
    build_measure: Callable[[Vectors], Measure]
    min_rows: int
    cancelled: bool = False
    _slopes: dict[int, Floats | None] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers prepare the series themselves, which halves what is sent to them."""
        parts = self.recording, self.layout, self.prepare_series, self.build_measure
        return Study, (*parts, self.min_rows)

    @cached_property
    def series(self) -> Floats:
        return np.array([self.prepare_series(s, i) for i, s in enumerate(self.recording.series)])

    def stop_if_cancelled(self) -> None:
        """Let a worker thread, which Ctrl-C does not reach, give up."""
        if self.cancelled:
            raise CancelledError

    def slopes(self, column: int) -> Floats | None:
        """The part of a series that is its trials' own trends, if they have any."""
        if column not in self._slopes:
            self._slopes[column] = trial_slopes(self.series[column], self.recording)
        return self._slopes[column]

    def context(self, target: int, conditions: tuple[Condition, ...], source: int) -> "Context":
        """The context in which to judge ``source``. Raises if too few rows are left."""
        layout = self.layout
        names = self.recording.names
        used = [(target, layout.future + layout.target), (source, layout.delayed(*layout.delays))]
        used += [(column, layout.delayed(delay)) for column, delay in conditions]
        rows = usable_rows(self.recording, layout, used)
        self._require(rows, f" for {names[source]!r} -> {names[target]!r}")
        return Context(self, target, conditions, rows)

    def link(self, source: int, target: int, conditions: Sequence[int]) -> "Link":
        """With the conditions at no delay."""
        return Link(self.context(target, tuple(map(Condition, conditions)), source), source)

    def check_length(self) -> None:
        """Raise if no link could have enough rows, even without gaps."""
        self._require(usable_rows(self.recording, self.layout, []))

    def _require(self, rows: Ints, purpose: str = "") -> None:
        if len(rows) < self.min_rows:
            remedy = "m, tau, T or delay (and for PTE, k or theiler)"
            raise TooFewRows.of(
                self.recording, len(rows), self.min_rows, self.layout.span, remedy, purpose
            )


@dataclass(frozen=True)
class Context:
    """A target and its conditions on given rows, shared by all the sources that it judges."""

    study: Study
    target: int
    conditions: tuple[Condition, ...]
    rows: Ints

    @cached_property
    def vectors(self) -> Vectors:
        study = self.study
        layout = study.layout

        def take(column: int, offsets: tuple[int, ...]) -> Floats:
            return take_vectors(study.series, [column], offsets, self.rows)[0]

        return Vectors(
            future=take(self.target, layout.future),
            past=take(self.target, layout.target),
            conditions=[take(column, layout.delayed(delay)) for column, delay in self.conditions],
            times=self.rows + _TRIALS_APART * study.recording.trial[self.rows],
        )

    @cached_property
    def measure(self) -> Measure:
        return self.study.build_measure(self.vectors)

    def sources(self, series: Floats, columns: Sequence[int], delays: Sequence[int]) -> Floats:
        """The vectors of some rows of ``series``, of shape (n_columns, n_delays, m, n_rows)."""
        vectors = take_vectors(series, columns, self.study.layout.delayed(*delays), self.rows)
        return vectors.reshape(len(columns), len(delays), -1, len(self.rows))


class Link:
    """A source in a context, at the best of ``delays``, or of all those of the study."""

    def __init__(self, context: Context, source: int, delays: Sequence[int] | None = None) -> None:
        self.context = context
        self.source = source
        self.delays = context.study.layout.delays if delays is None else delays
        self.scanned = self.vectors_of(context.study.series[source])

    def vectors_of(self, series: Floats) -> Floats:
        """The vectors of a series in the source's place, of shape (n_delays, m, n_rows)."""
        return self.context.sources(series[None], [0], self.delays)[0]

    @cached_property
    def best(self) -> int:
        """The position of the best delay."""
        if len(self.delays) == 1:
            return 0
        return int(self.context.measure.comparable_values(Sources(self.scanned)).argmax())

    @property
    def delay(self) -> int:
        return self.delays[self.best]

    @property
    def vectors(self) -> Floats:
        return self.scanned[self.best]

    @cached_property
    def estimate(self) -> tuple[float, float]:
        """The value and the centred value."""
        return self.context.measure.estimate(self.vectors)

    @property
    def statistic(self) -> float:
        return self.estimate[0]

    @property
    def effect(self) -> float:
        return self.estimate[1]
