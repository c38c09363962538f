"""The order of the rows: trials and time stamps."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Ints
from .._warnings import warn
from .stamps import read_stamps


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


def check_time_index(X: Any, trial: Ints) -> None:
    """Refuse time stamps that are out of order within a trial, and warn of uneven ones."""
    labels = getattr(X, "index", None)
    if not isinstance(labels, pd.Index):
        return
    within = trial[1:] == trial[:-1]
    index = read_stamps(labels, within)
    if index is None:
        _warn_of_deleted_rows(labels, within)
        return
    if index.hasnans:
        raise ValueError(
            f"The time index of X is NaT at row {index.isna().argmax()}. Give every row a stamp."
        )
    steps = np.diff(index.asi8)
    if (backwards := within & (steps < 0)).any():
        row = backwards.argmax() + 1
        raise ValueError(
            f"The time index of X is not sorted: it runs backwards from {index[row - 1]} to "
            f"{index[row]} at row {row}, which would reverse the arrows. Use X.sort_index(), "
            "after pandas.to_datetime if the stamps are text, or pass groups= if a new trial "
            "starts there."
        )
    if not within.any():
        return
    usual = np.quantile(steps[within], 0.5, method="lower")
    uneven = np.flatnonzero(within & ((steps > 1.5 * usual) | (steps == 0))) + 1
    slices = trial_slices(trial)
    for number in np.unique(trial[uneven]):
        if not _follows_calendar(index[slices[number]]):
            row = uneven[trial[uneven] == number][0]
            warn(
                f"The time index of X has missing or repeated stamps, such as between "
                f"{index[row - 1]} and {index[row]}, but rows count as evenly spaced. Insert the "
                "missing rows with X.asfreq(...) and pass missing='drop'."
            )
            return


def _warn_of_deleted_rows(index: pd.Index, within: Bools) -> None:
    """Row numbers that count up but skip some are what ``dropna`` and filters leave."""
    if not (isinstance(index.dtype, np.dtype) and index.dtype.kind == "i"):
        return
    steps = np.where(within, np.diff(index.to_numpy()), 1)
    if np.all(steps > 0) and np.any(steps > 1) and np.median(steps[within]) == 1:
        row = steps.argmax()
        warn(
            f"The index of X skips from {index[row]} to {index[row + 1]}, but rows count as evenly "
            "spaced. If rows were deleted, keep them as NaN and pass missing='drop'. If a new "
            "trial starts there, pass groups=. Otherwise use X.reset_index(drop=True)."
        )


def _follows_calendar(index: pd.Index) -> bool:
    """Whether the uneven steps are those of a calendar, such as business days."""
    if index.freq is not None:
        return True
    # Simulations may start in year 1, where pandas cannot lay out business hours.
    if not isinstance(index, pd.DatetimeIndex) or index[0].year == 1:
        return False
    return any(
        index.equals(pd.date_range(index[0], periods=len(index), freq=step)) for step in ("B", "bh")
    )
