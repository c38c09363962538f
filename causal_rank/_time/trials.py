"""The trials that the rows belong to, and the units that the trials belong to.

No lag leaves a trial. A unit, such as a person, has one level for all of its trials.
"""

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
    return _runs(read_group_labels(groups, n_times))


def read_units(groups: Any, n_times: int) -> Ints | None:
    """Number the units from 0, if ``groups`` has a column for them and one for their stretches."""
    if groups is None or (labels := read_group_labels(groups, n_times)).shape[1] == 1:
        return None
    refuse_scattered(labels[:, :1], "unit")
    return _runs(labels[:, :1])


def read_group_labels(groups: Any, n_times: int) -> np.ndarray:
    """As a table of one or two columns."""
    labels = np.asarray(groups)
    if labels.shape not in [(n_times,), (n_times, 1), (n_times, 2)]:
        raise ValueError(
            f"groups has shape {labels.shape}, but X has {n_times} rows. Give one label per row, "
            "or two columns of them: the unit, such as a person, and its stretch, such as a day."
        )
    labels = labels.reshape(n_times, -1)
    if (unlabelled := pd.isna(labels).any(axis=1)).any():
        raise ValueError(f"groups has no label at row {unlabelled.argmax()}. Label every row.")
    return labels


def refuse_scattered(labels: np.ndarray, kind: str) -> None:
    """Raise if a row of ``labels`` comes back after another has come between."""
    starts = np.flatnonzero(np.diff(_runs(labels), prepend=-1))
    if (is_back := pd.DataFrame(labels[starts]).duplicated().to_numpy()).any():
        row = starts[is_back.argmax()]
        raise ValueError(
            f"The rows are not sorted: in groups, the {kind} "
            f"{', '.join(map(repr, labels[row].tolist()))} comes back at row {row}. Sort the table "
            "by unit and then by time, as in table.sort_values(['person', 'day', 'prompt'], "
            "ignore_index=True), and take X and groups from that. The unit is the first column "
            "of groups."
        )


def _runs(labels: np.ndarray) -> Ints:
    return np.concatenate([[0], np.cumsum((labels[1:] != labels[:-1]).any(axis=1))])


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
