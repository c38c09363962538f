"""A doubt about some rows, and the one way in which it is settled."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.recording import Recording, TooFewRows
from .._typing import Bools

Refit = Callable[[Recording], Bools]


class Doubt(NamedTuple):
    """It matters if an ``exposed`` pair gets another answer without the ``rows`` of each column."""

    rows: dict[int, Bools]
    exposed: Bools
    seen: str
    remedy: str

    def describe_change(self, recording: Recording, links: Bools, refit: Refit) -> str | None:
        """What becomes of the exposed pairs without the doubtful rows, if anything does."""
        series = recording.series.copy()
        for column, rows in self.rows.items():
            series[column, rows] = np.nan
        try:
            changed = self.exposed & (refit(replace(recording, series=series)) != links)
        except TooFewRows:
            changed = self.exposed & links
        for pairs, verb in (changed & links, "is not found"), (changed & ~links, "appears"):
            if pairs.any():
                source, target = (recording.names[column] for column in np.argwhere(pairs)[0])
                more = f", and {changed.sum() - 1} more change" * bool(changed.sum() > 1)
                return f"the link {source!r} -> {target!r} {verb}{more}"
        return None
