"""One question, ready to answer: does a source drive a target, given some conditions?"""

from collections.abc import Sequence

from .._lazy import cached_property
from .._typing import Floats
from .base import Sources
from .study import Context


class Link:
    """A source in a context, at the best of ``delays``, or of all those of the study."""

    def __init__(self, context: Context, source: int, delays: Sequence[int] | None = None) -> None:
        self.context, self.source = context, source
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
