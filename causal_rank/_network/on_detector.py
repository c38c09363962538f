"""What the estimators that are built on a detector share."""

from typing import Any

from sklearn.base import clone
from sklearn.utils import Tags, get_tags

from .._pair.forecast import ForecastPTEEstimator
from .base import Wrapper
from .detector import NetworkCausalityDetector


def _default_detector() -> NetworkCausalityDetector:
    return NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))


class OnDetector(Wrapper):
    """An estimator whose parameter ``detector`` finds the links."""

    _inner = "detector", _default_detector

    detector: NetworkCausalityDetector | None
    series_names_: list[Any]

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
