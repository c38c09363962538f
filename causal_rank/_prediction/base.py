"""What the estimators that are built on a detector share."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags, get_tags

from .._data.fitted import check_columns
from .._data.frames import as_frame
from .._data.recording import Recording, read_recording, refuse_gaps
from .._network.base import Wrapper
from .._network.detector import NetworkCausalityDetector
from .._pair.forecast import ForecastPTEEstimator
from .._warnings import warn
from .timing import History, index_of


def _default_detector() -> NetworkCausalityDetector:
    return NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))


def warn_of_short_past(n_rows: int, needed: int, result: str) -> None:
    """Say that the input is too short for the lags."""
    warn(
        f"X has {n_rows} successive rows, but the lags reach back {needed}, so some {result}. Give "
        f"{needed} earlier rows too, or a frame whose index follows that of the fitted rows."
    )


class OnDetector(Wrapper):
    """An estimator whose parameter ``detector`` finds the drivers."""

    _inner = "detector", _default_detector

    detector: NetworkCausalityDetector | None
    detector_: NetworkCausalityDetector
    series_names_: list[Any]
    _history = History()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.detector, NetworkCausalityDetector | None):
            tags.input_tags.allow_nan = get_tags(self._new_detector()).input_tags.allow_nan
        return tags

    def _new_detector(self) -> NetworkCausalityDetector:
        if not isinstance(self.detector, NetworkCausalityDetector | None):
            raise ValueError(
                f"detector={self.detector!r} is not valid: use a NetworkCausalityDetector. A "
                "measure goes inside that, as in NetworkCausalityDetector(ForecastPTEEstimator())."
            )
        return _default_detector() if self.detector is None else clone(self.detector)

    def _read(self, X: Any, groups: Any) -> tuple[Recording, int]:
        """New rows in the fitted calendar, after any fitted rows that they follow; and how many."""
        check_columns(self, X)
        recording, index = read_recording(X, groups, is_oriented=True), index_of(as_frame(X))
        if self.detector_.estimator_.missing == "raise":
            refuse_gaps(recording, range(len(recording.names)), "raise")
        history = self._history
        ticks, past = history.ticks(index), history.before(index) if groups is None else None
        if past is None:
            return replace(recording, ticks=ticks), 0
        series, earlier = np.hstack([past, recording.series]), history.ticks(history.labels)
        ticks = None if ticks is None or earlier is None else np.r_[earlier, ticks]
        rows = np.arange(series.shape[1])
        return Recording(series, recording.names, 0 * rows, rows, ticks=ticks), past.shape[1]
