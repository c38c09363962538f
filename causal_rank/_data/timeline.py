"""The order of the rows: trials and time stamps."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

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


def trial_slices(trial: Ints) -> list[slice]:
    """The rows of each trial."""
    edges = np.searchsorted(trial, np.arange(trial[-1] + 2)).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def check_time_index(X: Any, trial: Ints) -> None:
    """Refuse time stamps that are out of order within a trial, and warn of uneven ones."""
    index = getattr(X, "index", None)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return
    if index.hasnans:
        raise ValueError(
            f"The time index of X is NaT at row {index.isna().argmax()}. Give every row a stamp."
        )
    within = trial[1:] == trial[:-1]
    steps = np.diff(index.asi8)
    if (backwards := within & (steps < 0)).any():
        row = backwards.argmax() + 1
        raise ValueError(
            f"The time index of X is not sorted: it runs backwards from {index[row - 1]} to "
            f"{index[row]} at row {row}, which would reverse the arrows. Use X.sort_index(), or "
            "pass groups= if a new trial starts there."
        )
    if not within.any():
        return
    usual = np.quantile(steps[within], 0.5, method="lower")
    uneven = np.flatnonzero(within & ((steps > 1.5 * usual) | (steps == 0))) + 1
    slices = trial_slices(trial)
    for number in np.unique(trial[uneven]):
        if not _follows_calendar(index[slices[number]]):
            row = uneven[trial[uneven] == number][0]
            warnings.warn(
                f"The time index of X has missing or repeated stamps, such as between "
                f"{index[row - 1]} and {index[row]}, but rows count as evenly spaced. Insert the "
                "missing rows with X.asfreq(...) and pass missing='drop'.",
                stacklevel=4,
            )
            return


def _follows_calendar(index: pd.Index) -> bool:
    """Whether the uneven steps are those of a calendar, such as business days."""
    if index.freq is not None:
        return True
    return isinstance(index, pd.DatetimeIndex) and any(
        index.equals(pd.date_range(index[0], periods=len(index), freq=step)) for step in ("B", "bh")
    )
