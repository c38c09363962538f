"""A doubt about some rows, and the one way in which it is settled."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.recording import Recording, TooFewRows
from .._typing import Bools

# Prepares another recording, and gives a function from a target to the links into it.
Retest = Callable[[Recording], Callable[[int], Bools]]

_MOST_TARGETS = 3  # that are tested again for one doubt, so that it costs little beside the fit


class Doubt(NamedTuple):
    """It matters if an ``exposed`` pair gets another answer without the ``rows`` of each column."""

    rows: dict[int, Bools]
    exposed: Bools
    seen: str
    remedy: str

    def describe_change(self, recording: Recording, links: Bools, retest: Retest) -> str | None:
        """What becomes of an exposed pair without the doubtful rows, if anything does."""
        series, n_doubtful = recording.series.copy(), np.zeros(len(links))
        for column, rows in self.rows.items():
            series[column, rows], n_doubtful[column] = np.nan, rows.sum()
        # The likeliest to change have links at stake, and many doubtful rows of their own.
        at_stake = np.sum(self.exposed & links, axis=0)
        order = np.lexsort([-at_stake, -n_doubtful, at_stake == 0])
        links_into = None
        for target in order[self.exposed[:, order].any(axis=0)][:_MOST_TARGETS].tolist():
            try:
                links_into = links_into or retest(replace(recording, series=series))
                now = links_into(target)
            except TooFewRows:
                now = np.zeros(len(links), dtype=bool)
            changed = self.exposed[:, target] & (now != links[:, target])
            for sources, verb in (changed & ~now, "is not found"), (changed & now, "appears"):
                if sources.any():
                    names = recording.names
                    return f"the link {names[sources.argmax()]!r} -> {names[target]!r} {verb}"
        return None
