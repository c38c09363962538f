"""What the estimators that are built on a detector share."""

from collections.abc import Callable
from typing import Any, ClassVar

from sklearn.base import clone

from .._pair.forecast import ForecastPTEEstimator
from .base import Wrapper
from .detector import NetworkCausalityDetector


def _default_detector() -> NetworkCausalityDetector:
    return NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))


class OnDetector(Wrapper):
    """An estimator whose parameter ``detector`` finds the links."""

    _inner: ClassVar[tuple[str, Callable[[], Any]]] = "detector", _default_detector

    detector: NetworkCausalityDetector | None

    def _new_detector(self) -> NetworkCausalityDetector:
        if not isinstance(self.detector, NetworkCausalityDetector | None):
            raise ValueError(
                f"detector={self.detector!r} is not valid: use a NetworkCausalityDetector. A "
                "measure goes inside that, as in NetworkCausalityDetector(ForecastPTEEstimator()), "
                "and other steps go before this one, in a pipeline."
            )
        return clone(self._inner_or_default())
