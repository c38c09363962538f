"""An estimator's fitted state, with scikit-learn's record of the columns."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .frames import as_frame
from .table import Names, refuse_unstacked_trials


def store_fit(
    estimator: BaseEstimator, names: Names, fitted: dict[str, Any], columns: Names = ()
) -> None:
    """Replace the whole fitted state in one step, so that no estimator is ever half fitted.

    ``columns`` are those of X, if the ``names`` are of nodes.
    """
    columns = columns or names
    state = {**fitted, "series_names_": list(names), "n_features_in_": len(columns)}
    if columns != names:
        state["_columns_"] = list(columns)
    if all(isinstance(name, str) for name in columns):
        state["feature_names_in_"] = np.array(columns, dtype=object)
    kept = {key: value for key, value in vars(estimator).items() if not key.endswith("_")}
    estimator.__dict__ = kept | state


def check_columns(estimator: Any, X: Any) -> None:
    """Raise unless the estimator is fitted, and ``X`` has the columns that it saw."""
    check_is_fitted(estimator)
    X = as_frame(X)
    refuse_unstacked_trials(X)
    if len(getattr(X, "shape", (0, 0))) != 2:
        return  # reading the table gives the clearer error
    seen = getattr(estimator, "_columns_", estimator.series_names_)
    names = list(getattr(X, "columns", []))
    # scikit-learn compares text labels only, and refuses text among other labels.
    is_mixed = len({type(name) is str for name in names}) > 1
    validate_data(
        estimator, np.empty((0, len(names))) if is_mixed else X, reset=False, skip_check_array=True
    )
    was_labelled = seen != list(range(len(seen)))
    if names != seen and (set(names) == set(seen) or (is_mixed and was_labelled)):
        raise ValueError(f"X has columns {names}, but fit saw {seen}. Pass X[{seen}].")


def feature_names_of(estimator: Any, input_features: Any) -> list[str]:
    """The names of the series as text, for ``get_feature_names_out``."""
    check_is_fitted(estimator)
    seen = estimator.series_names_
    is_unnamed = seen == list(range(len(seen)))
    shown = [f"x{name}" if is_unnamed else str(name) for name in seen]
    if input_features is not None:
        given = [str(name) for name in input_features]
        if len(given) != len(seen) or (hasattr(estimator, "feature_names_in_") and given != shown):
            raise ValueError(
                f"input_features is not equal to feature_names_in_, and should have length "
                f"equal to {len(seen)}: fit saw {shown}."
            )
        shown = given
    return shown
