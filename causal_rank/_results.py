"""Read what plots and scorers are given: fitted estimators and known networks."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._typing import Bools

_KINDS = {
    "adjacency_matrix_": "NetworkCausalityDetector",
    "null_distribution_": "ForecastPTEEstimator, PTERVEstimator, PSTEEstimator or PTEEstimator",
    "cv_results_": "GridSearchCV",
}


def unwrap(estimator: Any, attribute: str) -> Any:
    """The fitted estimator that has ``attribute``, also from inside a pipeline or a search."""
    if hasattr(estimator, attribute):
        return estimator
    if isinstance(estimator, Pipeline):
        return unwrap(estimator[-1], attribute)
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_, attribute)
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    raise TypeError(f"Expected a fitted {_KINDS[attribute]}, but got {type(estimator).__name__}.")


def read_truth(true_adjacency: Any, n_series: int | None = None) -> Bools:
    """A copy of a known adjacency matrix, with an empty diagonal."""
    truth = np.asarray(true_adjacency)
    size = n_series or (len(truth) if truth.ndim else 0)
    if truth.shape != (size, size) or not np.isin(truth, (0, 1)).all():
        raise ValueError(
            f"true_adjacency has shape {truth.shape} and type {truth.dtype}. Give a matrix of "
            f"shape {(size, size)} that holds only True and False, or 1 and 0."
        )
    return truth.astype(bool) & ~np.eye(size, dtype=bool)
