"""Take from each series what is no business of the others: skew, spikes, cycles and drift."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from .._data.recording import Recording
from .._data.timeline import trial_slices
from .._typing import Bools, Floats, Ints
from .constants import CLEANING_LAGS, CLEANING_LEVEL, FEWEST_FOR_SPECTRUM, LEAST_GAIN
from .cycles import are_dynamics, find_cycles, remove_cycles, waves
from .own_past import count_known, gain, known, mean_known, own_errors, standardise
from .panels import remove_effects
from .spikes import find_spikes
from .trend import choose_cutoff, remove_trend


class Cleaned(NamedTuple):
    """Standardised series, NaN in gaps and at spikes, and what was done to each."""

    series: Floats
    rhythms: Floats  # sinusoids to serve as regressors, where cycles are part of the dynamics
    n_removed: int  # the degrees of freedom that a series has lost
    frequencies: Floats  # of the cycles, in cycles a row
    cutoff: float  # a trend holds the frequencies below this
    slowest: Floats  # for each series, the frequency below which little of it is left
    logged: Bools
    n_spikes: Ints
    detrended: Bools
    has_cycles: Bools  # of shape (n_series, n_frequencies)
    trial_effects: dict[str, Bools]

    def describe(self, names: Sequence[Hashable], columns: Sequence[int]) -> pd.DataFrame:
        """A row for each of ``columns``, for the user."""
        periods = np.round(1 / self.frequencies, 2)
        table = {
            "log": self.logged,
            "spikes": self.n_spikes,
            "trend": np.where(self.detrended, 1 / (self.cutoff or 1), np.nan),
            "cycles": [tuple(sorted(periods[has].tolist())) for has in self.has_cycles],
            **self.trial_effects,
        }
        return pd.DataFrame(table, pd.Index(names, tupleize_cols=False)).iloc[list(columns)]


def clean(recording: Recording, columns: Sequence[int]) -> Cleaned:
    """Clean ``columns``, and leave the other series at 0. The data decide each step."""
    position, n_times = recording.position, len(recording.trial)
    logged, series = _log_if_likelier(recording.series[list(columns)], position)
    spikes = find_spikes(series, position)
    if spikes.any():
        series = standardise(np.where(spikes, np.nan, series))

    n_removed = 1
    effects: dict[str, Bools] = {}
    if recording.trial[-1]:
        series, effects, n_removed = remove_effects(series, recording)

    parts, rhythms = long_trials(recording.trial), np.empty((0, n_times))
    frequencies, has_cycles = find_cycles(series, parts, position)
    cutoff = choose_cutoff(remove_cycles(series, parts, frequencies), parts)
    series, detrended, n_slow = remove_trend(series, parts, cutoff)
    frequencies, has_cycles = frequencies[frequencies > cutoff], has_cycles[:, frequencies > cutoff]
    if len(frequencies):
        without = remove_cycles(series, parts, frequencies)
        if len(parts) == 1 and are_dynamics(series, without, frequencies, position):
            rhythms = waves(frequencies, n_times)
        else:
            series, n_removed = without, n_removed + 2 * len(frequencies) * len(parts)
    # What rounding leaves of a series that the clock explains whole must not be blown up.
    series = standardise(series * (mean_known(series**2) > 1e-20)[:, None])

    def widen(values: np.ndarray) -> np.ndarray:
        wide = np.zeros((len(recording.names), *values.shape[1:]), values.dtype)
        wide[list(columns)] = values
        return wide

    # Taking a trial's level or slope is like taking its slowest half cycle.
    n_trials = recording.trial[-1] + 1 if effects else 0
    slowest = np.maximum(
        cutoff * detrended, n_trials * (1 + effects.get("trial_slopes", 0)) / (2 * n_times)
    )
    return Cleaned(
        series=widen(series),
        rhythms=rhythms,
        n_removed=n_removed + n_slow,
        frequencies=frequencies,
        cutoff=cutoff,
        slowest=widen(slowest),
        logged=widen(logged),
        n_spikes=widen(spikes.sum(axis=1)),
        detrended=widen(detrended),
        has_cycles=widen(has_cycles),
        trial_effects={name: widen(has) for name, has in effects.items()},
    )


def long_trials(trial: Ints) -> list[slice]:
    """The rows of the trials that are long enough to have a spectrum."""
    return [part for part in trial_slices(trial) if part.stop - part.start >= FEWEST_FOR_SPECTRUM]


def _log_if_likelier(series: Floats, position: Ints) -> tuple[Bools, Floats]:
    """Take the log of each positive series whose errors it makes likelier."""
    scores, logged = standardise(series), np.zeros(len(series), dtype=bool)
    positive = np.flatnonzero(np.fmin.reduce(series, axis=1) > 0)
    if len(positive):
        plain, logs = scores[positive], np.log(series[positive])
        curved = standardise(logs)
        before, after = (own_errors(s, position, CLEANING_LAGS, True) for s in (plain, curved))
        # The Jacobian: the slope of one standardised form against the other.
        scales = (
            _log_span(curved) - _log_span(logs) - _log_span(plain) + _log_span(series[positive])
        )
        evidence = gain(before, after) + 2 * known(scales - logs + 0 * after).sum(axis=1)
        least = chdtri(1, CLEANING_LEVEL) + 2 * LEAST_GAIN * count_known(after)
        logged[positive] = evidence > least
        scores[logged] = curved[logged[positive]]
    return logged, scores


def _log_span(series: Floats) -> Floats:
    return np.log(np.fmax.reduce(series, 1) - np.fmin.reduce(series, 1) + 1e-300)[:, None]
