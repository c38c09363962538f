"""Checked input: the only form in which data reaches the measures."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._parameters import check_choice
from .._typing import Bools, Floats, Ints
from .table import Names, list_columns, read_table
from .timeline import check_time_index, read_trials


@dataclass(frozen=True)
class Recording:
    """Named series of shape (n_series, n_times), NaN in gaps, and the trial of each time step."""

    series: Floats
    names: Names
    trial: Ints

    @cached_property
    def has_gaps(self) -> Bools:
        """For each series, whether any value is missing."""
        return np.asarray(np.isnan(self.series).any(axis=1))

    @cached_property
    def position(self) -> Ints:
        """For each time step, the number of steps since its trial began."""
        starts = np.searchsorted(self.trial, np.arange(self.trial[-1] + 1))
        return np.arange(len(self.trial)) - starts[self.trial]


def read_recording(X: Any, groups: Any, missing: str) -> Recording:
    """Check the user's input and copy it into a `Recording`."""
    check_choice("missing", missing, ("raise", "drop"))
    series, names = read_table(X)
    recording = Recording(series, names, read_trials(groups, series.shape[1]))
    check_time_index(X, recording.trial)
    if missing == "raise" and recording.has_gaps.any():
        raise ValueError(
            f"X has NaN in {list_columns(names, np.flatnonzero(recording.has_gaps))}. Pass "
            "missing='drop' to the estimator to leave out the delay vectors that touch a gap. In "
            "a detector, that is NetworkCausalityDetector(PTERVEstimator(missing='drop'))."
        )
    return recording


def zscore(series: Floats) -> Floats:
    """Scale one series to mean 0 and SD 1. Gaps stay, and a constant series becomes 0."""
    # A power of two rounds nothing, and keeps the squares from overflowing.
    scaled = np.ldexp(series, -np.frexp(np.nanmax(np.abs(series)))[1])
    present = scaled[~np.isnan(scaled)]
    if present.min() == present.max():
        return scaled * 0.0
    return (scaled - present.mean()) / present.std()
