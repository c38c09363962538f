"""The time axis that trials share."""

import numpy as np
import pandas as pd

from .._typing import Bools, Ints
from .stamps import read_stamps

_SHARED_ROWS = 0.5  # below this share of rows with a partner, trials lie side by side in time


def steps_into_trial(trial: Ints) -> Ints:
    """For each row, the number of steps since its trial began."""
    starts = np.searchsorted(trial, np.arange(trial[-1] + 1))
    return np.arange(len(trial)) - starts[trial]


def read_clock(index: pd.Index | None, trial: Ints) -> Ints:
    """The rank of each row's stamp if the trials share stamps, or else its step in the trial."""
    within = trial[1:] == trial[:-1]
    if index is not None and trial[-1] > 0:
        clock = _rank_times(index, within)
        if clock.any() and np.all(np.diff(clock)[within] >= 0) and _is_shared(clock, trial):
            return clock
    return steps_into_trial(trial)


def _rank_times(index: pd.Index, within: Bools) -> Ints:
    """Rank the rows by the levels that move within a trial, such as year and then month."""
    clock = np.zeros(len(index), dtype=np.int64)
    for level in map(index.get_level_values, range(index.nlevels)):
        stamps = read_stamps(level, within)
        if stamps is None and level.dtype.kind not in "iuf":
            continue
        ranks, distinct = pd.factorize(level if stamps is None else stamps, sort=True)
        if np.diff(ranks)[within].any():
            clock = pd.factorize(clock * (len(distinct) + 1) + ranks, sort=True)[0]
    return clock


def _is_shared(clock: Ints, trial: Ints) -> bool:
    first_in_trial = np.r_[True, (np.diff(clock) != 0) | (np.diff(trial) != 0)]
    n_trials = np.bincount(clock[first_in_trial])
    return bool(np.mean(first_in_trial & (n_trials[clock] > 1)) >= _SHARED_ROWS)
