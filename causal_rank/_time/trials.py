"""The trials that the rows belong to."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._tools.warnings import warn
from .._typing import Ints


def read_trials(groups: Any, n_times: int) -> Ints:
    """Number the trials from 0. Each run of equal labels is one trial."""
    if groups is None:
        return np.zeros(n_times, dtype=np.int64)
    labels = np.asarray(groups)
    if labels.shape != (n_times,):
        raise ValueError(
            f"groups has shape {labels.shape}, but X has {n_times} rows. Give one label per row."
        )
    if (unlabelled := pd.isna(labels)).any():
        raise ValueError(f"groups has no label at row {unlabelled.argmax()}. Label every row.")
    return np.concatenate([[0], np.cumsum(labels[1:] != labels[:-1])])


def warn_of_labels_in_y(y: Any, groups: Any) -> None:
    """``fit(X, labels)`` puts trial labels in ``y``, which scikit-learn's rules say to ignore."""
    labels = np.asarray(y, dtype=object)
    if groups is not None or labels.ndim != 1:
        return
    codes, distinct = pd.factorize(labels)
    if 1 < len(distinct) <= len(labels) / 2 and np.all(np.diff(codes) >= 0):
        warn("y is ignored, but it looks like trial labels. Pass them by name: groups=labels.")


def trial_slices(trial: Ints) -> list[slice]:
    """The rows of each trial."""
    edges = np.searchsorted(trial, np.arange(trial[-1] + 2)).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def steps_into_trial(trial: Ints) -> Ints:
    """For each row, the number of steps since its trial began."""
    starts = np.searchsorted(trial, np.arange(trial[-1] + 1))
    return np.arange(len(trial)) - starts[trial]
