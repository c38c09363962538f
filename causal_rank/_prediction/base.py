"""What the estimators that predict share."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.fitted import check_columns
from .._data.frames import index_of
from .._data.recording import Recording, read_recording, refuse_gaps
from .._network.detector import NetworkCausalityDetector
from .._network.on_detector import OnDetector
from .._time.history import History
from .._tools.warnings import warn


def warn_of_short_past(n_rows: int, needed: int, result: str) -> None:
    """Say that the input is too short for the lags."""
    warn(
        f"X has {n_rows} successive rows, but the lags reach back {needed}, so some {result}. Give "
        f"{needed} earlier rows too, or a frame whose index follows that of the fitted rows."
    )


class BasePredictor(OnDetector):
    """An estimator that reads new rows in the light of the fitted ones."""

    detector_: NetworkCausalityDetector
    _history = History()

    def _read(self, X: Any, groups: Any) -> tuple[Recording, int]:
        """New rows in the fitted calendar, after any fitted rows that they follow; and how many."""
        check_columns(self, X)
        recording = read_recording(X, groups, is_oriented=True)
        index = index_of(X)
        if self.detector_.estimator_.missing == "raise":
            refuse_gaps(recording, range(len(recording.names)), "raise")
        history = self._history
        ticks = history.ticks(index)
        past = history.before(index) if groups is None else None
        if past is None:
            return replace(recording, ticks=ticks), 0
        series = np.hstack([past, recording.series])
        earlier = history.ticks(history.labels)
        ticks = None if ticks is None or earlier is None else np.r_[earlier, ticks]
        rows = np.arange(series.shape[1])
        return Recording(series, recording.names, 0 * rows, rows, ticks=ticks), past.shape[1]
