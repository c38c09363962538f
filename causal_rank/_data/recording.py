"""Checked input: the only form in which data reaches the measures."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._parameters import check_choice
from .._typing import Bools, Floats, Ints
from .clock import read_clock, steps_into_trial
from .table import Names, list_columns, read_table
from .timeline import check_time_index, read_trials


@dataclass(frozen=True)
class Recording:
    """Named series of shape (n_series, n_times), NaN in gaps, and the trial of each time step.

    ``clock`` is each row's step on the time axis that the trials share. Without such an axis it
    equals `position`.
    """

    series: Floats
    names: Names
    trial: Ints
    clock: Ints

    @cached_property
    def has_gaps(self) -> Bools:
        """For each series, whether any value is missing."""
        return np.asarray(np.isnan(self.series).any(axis=1))

    @cached_property
    def position(self) -> Ints:
        """For each time step, the number of steps since its trial began."""
        return steps_into_trial(self.trial)


def read_recording(X: Any, groups: Any) -> Recording:
    """Check the user's input and copy it into a `Recording`. Gaps are left to `refuse_gaps`."""
    series, names = read_table(X)
    trial = read_trials(groups, series.shape[1])
    check_time_index(X, trial)
    index = getattr(X, "index", None)
    return Recording(
        series, names, trial, read_clock(index if isinstance(index, pd.Index) else None, trial)
    )


def refuse_gaps(recording: Recording, columns: Iterable[int], missing: str) -> None:
    """Raise if one of ``columns`` is empty, or has a gap that ``missing`` does not allow."""
    check_choice("missing", missing, ("raise", "drop"))
    names, gappy = recording.names, sorted(c for c in columns if recording.has_gaps[c])
    if empty := [column for column in gappy if np.isnan(recording.series[column]).all()]:
        raise ValueError(f"X is all NaN in {list_columns(names, empty)}. Remove that from X.")
    if gappy and missing == "raise":
        raise ValueError(
            f"X has NaN in {list_columns(names, gappy)}. Pass missing='drop' to the estimator to "
            "leave out the delay vectors that touch a gap. In a detector, that is "
            "NetworkCausalityDetector(PTERVEstimator(missing='drop'))."
        )


def zscore(series: Floats) -> Floats:
    """Scale one series to mean 0 and SD 1. Gaps stay, and a constant series becomes 0."""
    # A power of two rounds nothing, and keeps the squares from overflowing.
    scaled = np.ldexp(series, -np.frexp(np.fmax.reduce(np.abs(series)))[1])
    present = scaled[~np.isnan(scaled)]
    if len(present) == 0 or present.min() == present.max():
        return scaled * 0.0
    return (scaled - present.mean()) / present.std()
