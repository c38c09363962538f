"""One question, ready to answer: does a source drive a target, given some conditions?"""

from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

from .._data.embedding import Layout, Term, take_vectors, usable_rows
from .._data.recording import Recording
from .._lazy import cached_property
from .._measures.base import Measure, Sources, Vectors
from .._typing import Floats, Ints

_TRIALS_APART = 2**32  # in `Vectors.times`, so that no Theiler window spans two trials


class TooFewRows(ValueError):
    """A link has too few usable rows to compute the measure at all."""


@dataclass
class Study:
    """What all the links of one fit share. Each series is prepared once."""

    recording: Recording
    layout: Layout
    prepare_series: Callable[[Floats, int], Floats]
    build_measure: Callable[[Vectors], Measure]
    min_rows: int
    memo: dict[Any, Any] = field(default_factory=dict)
    cancelled: bool = False

    def __post_init__(self) -> None:
        self.series = [self.prepare_series(s, i) for i, s in enumerate(self.recording.series)]

    def cancel(self) -> None:
        """Make `stop_if_cancelled` raise from now on."""
        self.cancelled = True

    def stop_if_cancelled(self) -> None:
        """Let a worker thread, which Ctrl-C does not reach, give up."""
        if self.cancelled:
            raise CancelledError

    def vectors(self, column: int, offsets: tuple[int, ...], rows: Ints) -> Floats:
        """Delay vectors of one series."""
        return take_vectors(self.series[column], offsets, rows)

    def context(self, target: int, conditions: tuple[Term, ...], source: int) -> "Context":
        """The context in which to judge ``source``. Raises if too few rows are left."""
        layout, names = self.layout, self.recording.names
        used = [(target, layout.future + layout.target), (source, layout.delayed(*layout.delays))]
        used += [(term.column, layout.delayed(term.delay)) for term in conditions]
        rows = usable_rows(self.recording, layout, used)
        self._require(rows, f" for {names[source]!r} -> {names[target]!r}")
        return Context(self, target, conditions, rows)

    def check_length(self) -> None:
        """Raise if no link could have enough rows, even without gaps."""
        self._require(usable_rows(self.recording, self.layout, []))

    def _require(self, rows: Ints, purpose: str = "") -> None:
        if len(rows) >= self.min_rows:
            return
        message = (
            f"X has too few rows (n_samples={len(self.recording.trial)}): {len(rows)} are "
            f"usable{purpose} and {self.min_rows} are needed. Each takes {self.layout.span} "
            "successive time steps of one trial, with no gap. Give more rows, or lower m, "
            "tau, T or delay (and for PTE, k or theiler)."
        )
        if (n_trials := self.recording.trial[-1] + 1) > 1:
            message += f" groups has {n_trials} runs of equal labels: keep a trial's rows together."
        raise TooFewRows(message)

    def at_all_delays(self, series: Floats, rows: Ints) -> Floats:
        """The vectors of a source, of shape (n_delays, m, n_rows)."""
        vectors = take_vectors(series, self.layout.delayed(*self.layout.delays), rows)
        return vectors.reshape(len(self.layout.delays), -1, len(rows))


@dataclass(frozen=True)
class Context:
    """A target and its conditions on given rows, shared by all the sources that it judges."""

    study: Study
    target: int
    conditions: tuple[Term, ...]
    rows: Ints

    @cached_property
    def vectors(self) -> Vectors:
        study, layout, rows = self.study, self.study.layout, self.rows
        return Vectors(
            future=study.vectors(self.target, layout.future, rows),
            past=study.vectors(self.target, layout.target, rows),
            conditions=[study.vectors(c, layout.delayed(d), rows) for c, d in self.conditions],
            times=rows + _TRIALS_APART * study.recording.trial[rows],
        )

    @cached_property
    def measure(self) -> Measure:
        return self.study.build_measure(self.vectors)


class Link:
    """A source in a context, at the best of its delays unless ``delay`` names one.

    ``covariates`` are series that a test may allow for, although the measure leaves them out.
    """

    def __init__(
        self,
        context: Context,
        source: int,
        delay: int | None = None,
        covariates: Iterable[int] = (),
    ) -> None:
        study, delays = context.study, context.study.layout.delays
        self.context, self.source = context, source
        self.others = [context.target, *(term.column for term in context.conditions), *covariates]
        self.scanned = study.at_all_delays(study.series[source], context.rows)
        if delay is not None:
            self.best = delays.index(delay)
        elif len(delays) == 1:
            self.best = 0
        else:
            self.best = int(context.measure.comparable_values(Sources(self.scanned)).argmax())
        self.delay = delays[self.best]
        self.vectors = self.scanned[self.best]
        self.statistic, self.effect = context.measure.estimate(self.vectors)
