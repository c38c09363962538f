"""Score a detector against a network that is known."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import f1_score

from ._results import read_truth, unwrap

__all__ = ["make_adjacency_scorer"]


def make_adjacency_scorer(
    true_adjacency: Any, metric: Callable[[Any, Any], float] | None = None
) -> Callable[..., float]:
    """Make a scorer, for ``GridSearchCV``, of the links that a detector found in ``fit``.

    Parameters
    ----------
    true_adjacency : array-like of bool, shape (n_series, n_series)
        ``[i, j]`` means that series ``i`` drives series ``j``. The diagonal is ignored.
    metric : callable or None, default=None
        ``metric(true, found)`` over the ordered pairs, such as ``sklearn.metrics.recall_score``.
        None means F1, which is 1 if there are no links and none are found.

    Returns
    -------
    callable
        ``scorer(estimator, X)``, for a fitted detector or a pipeline that ends in one. It judges
        the fitted network, so it does not look at ``X``.

    Examples
    --------
    >>> from causal_rank import NetworkCausalityDetector
    >>> from causal_rank.datasets import make_coupled_henon
    >>> from causal_rank.metrics import make_adjacency_scorer
    >>> X, truth = make_coupled_henon(random_state=0)
    >>> make_adjacency_scorer(truth)(NetworkCausalityDetector(random_state=0).fit(X), X)
    1.0
    """
    metric = partial(f1_score, zero_division=1.0) if metric is None else metric
    return partial(_score, read_truth(true_adjacency), metric)


def _score(
    truth: np.ndarray,
    metric: Callable[[Any, Any], float],
    estimator: Any,
    X: Any = None,
    y: Any = None,
) -> float:
    found = unwrap(estimator, "adjacency_matrix_").adjacency_matrix_
    pairs = ~np.eye(len(found), dtype=bool)
    return float(metric(read_truth(truth, len(found))[pairs], found[pairs]))
