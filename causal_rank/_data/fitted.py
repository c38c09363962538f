"""An estimator's fitted state, with scikit-learn's record of the columns."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .table import Names


def store_fit(estimator: BaseEstimator, names: Names, fitted: dict[str, Any]) -> None:
    """Replace the whole fitted state in one step, so that no estimator is ever half fitted."""
    state = {**fitted, "series_names_": list(names), "n_features_in_": len(names)}
    if all(isinstance(name, str) for name in names):
        state["feature_names_in_"] = np.array(names, dtype=object)
    kept = {key: value for key, value in vars(estimator).items() if key != "feature_names_in_"}
    estimator.__dict__ = kept | state


def check_columns(estimator: Any, X: Any) -> None:
    """Raise unless the estimator is fitted, and ``X`` has the columns that it saw."""
    check_is_fitted(estimator)
    if len(getattr(X, "shape", (0, 0))) != 2:
        return  # reading the table gives the clearer error
    validate_data(estimator, X, reset=False, skip_check_array=True)
    seen, names = estimator.series_names_, list(getattr(X, "columns", []))
    # scikit-learn compares text labels only.
    if names != seen and set(names) == set(seen):
        raise ValueError(f"X has columns {names}, but fit saw {seen}. Pass X[{seen}].")
