"""Read what plots and analyses are given: pipelines, fitted estimators and known networks."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from ._links.base import LinkTester
from ._network.detector import NetworkCausalityDetector
from ._network.report import positions
from ._typing import Bools, Floats, Ints

_KINDS = {
    "adjacency_matrix_": "NetworkCausalityDetector",
    "null_distribution_": "ForecastPTEEstimator, PTERVEstimator, PSTEEstimator or PTEEstimator",
    "windows_": "SlidingWindowDetector",
    "_responder": "NetworkForecaster",
    "differences_": "NetworkComparison",
    "slopes_": "MultilevelNetwork",
    "change_points_": "RegimeDetector",
    "cv_results_": "GridSearchCV",
}


def unwrap(estimator: Any, attribute: str) -> Any:
    """The fitted estimator that has ``attribute``, also from inside a pipeline or a search."""
    if attribute == "adjacency_matrix_" and hasattr(estimator, "windows_"):
        raise TypeError(
            f"Expected one network, but a {type(estimator).__name__} has one for each window. Use "
            "plot_windows, or fit a NetworkCausalityDetector on the rows of one window."
        )
    if attribute == "adjacency_matrix_" and hasattr(estimator, "slopes_"):
        raise TypeError(
            "Expected a NetworkCausalityDetector, but a MultilevelNetwork has a network for each "
            "subject. Use plot_subjects."
        )
    if hasattr(estimator, attribute):
        return estimator
    if isinstance(estimator, Pipeline):
        return unwrap(estimator[-1], attribute)
    if hasattr(estimator, "detector_"):
        return unwrap(estimator.detector_, attribute)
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


def read_stability(stability: Any, names: Sequence[Hashable]) -> Floats:
    """The frequencies in a table of `link_stability`, as [source, target]; 0 if not listed."""
    if not {"source", "target", "frequency"} <= set(getattr(stability, "columns", ())):
        raise ValueError(
            f"stability is a {type(stability).__name__} without the columns source, target and "
            "frequency. Pass the table that link_stability returns."
        )
    sources = stability["source"]
    targets = stability["target"]
    if unknown := [name for name in (*sources, *targets) if name not in names]:
        raise ValueError(
            f"stability names the series {unknown[0]!r}, which the detector has not seen. Give "
            "link_stability the same columns as fit."
        )
    frequency = np.zeros((len(names), len(names)))
    frequency[positions(sources, names), positions(targets, names)] = stability["frequency"]
    return frequency


def read_signs(detector: Any) -> Ints:
    """The sign of each link, as [source, target], and 0 for the other pairs."""
    edges = detector.edges_
    names = detector.series_names_
    if "sign" not in edges:
        raise ValueError(
            "sign=True needs the signs in edges_, but this detector was fitted by a version that "
            "did not have them. Fit it again."
        )
    signs = np.zeros((len(names), len(names)), dtype=np.int64)
    signs[positions(edges["source"], names), positions(edges["target"], names)] = edges["sign"]
    return signs


def read_same_step(detector: Any) -> tuple[Ints, Ints, Floats]:
    """The positions of the first and the second series of each pair, and its correlation."""
    if not hasattr(detector, "same_step_"):
        raise ValueError(
            "same_step=True needs same_step_, but this detector was fitted by a version that did "
            "not have it. Fit it again."
        )
    pairs = detector.same_step_
    names = detector.series_names_
    first = positions(pairs["first"], names)
    second = positions(pairs["second"], names)
    return first, second, pairs["correlation"].to_numpy()


def tester_for(
    model: Any, X: Any, groups: Any, refuser: str | None
) -> tuple[NetworkCausalityDetector, LinkTester, Any]:
    """The fitted detector inside ``model``, its tester of ``X``, and what it is given.

    ``refuser`` names a caller that cannot take nodes, and so gets a fit that has none, or an error.
    """
    detector = unwrap(model, "adjacency_matrix_")
    if not hasattr(model, "detector_"):
        X = apply_earlier_steps(model, X, groups)[1]
    if refuser and detector._coding_:
        detector = clone(detector)
        detector._fit(X, None, groups, refuser)
    return detector, detector._tester_for(X, groups), X


def apply_earlier_steps(model: Any, X: Any, groups: Any) -> tuple[NetworkCausalityDetector, Any]:
    """The detector at the end of ``model``, and what it would be given."""
    if isinstance(model, NetworkCausalityDetector):
        return model, X
    if hasattr(model, "best_estimator_"):
        return apply_earlier_steps(model.best_estimator_, X, groups)
    if not isinstance(model, Pipeline):
        raise TypeError(
            "detector must be a NetworkCausalityDetector or a pipeline that ends in one, but got "
            f"{type(model).__name__}. A measure goes inside it, as in "
            "NetworkCausalityDetector(ForecastPTEEstimator())."
        )
    for _, step in model.steps[:-1]:
        X = _transform(step, X, groups)
    return apply_earlier_steps(model.steps[-1][1], X, groups)


def _transform(step: Any, X: Any, groups: Any) -> Any:
    if isinstance(step, Pipeline):
        for _, inner in step.steps:
            X = _transform(inner, X, groups)
        return X
    if step is None or step == "passthrough":
        return X
    step, trials = clone(step), {"groups": groups} if has_fit_parameter(step, "groups") else {}
    if hasattr(step, "fit_transform"):
        return step.fit_transform(X, **trials)
    return step.fit(X, **trials).transform(X)
