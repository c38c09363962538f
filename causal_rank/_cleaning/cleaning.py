"""Clean each series on its own. Whether a log or a trend is used, each target's model decides."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._constants import FEWEST_FOR_SPECTRUM
from .._data.recording import Recording
from .._time.trials import trial_slices
from .._typing import Bools, Floats, Ints
from .cycles import are_dynamics, find_lines, find_seasons, remove_cycles, waves
from .logs import choose_origins, take_logs
from .panels import remove_common_level, remove_effects
from .series import holds, location_and_scale, standardise
from .spikes import find_spikes
from .trend import choose_cutoff, fit_trend

STEPS = ("log", "spikes", "trend", "breaks", "cycles")
POOLED = "pooled"  # among the steps, it takes from trials only the level that series share
_HELD_SHARE = 0.8  # of its steps without a change: such a series is a setting, and does not drift


class Cleaned(NamedTuple):
    """Series in SDs of the data or of their logs, NaN in gaps and at spikes, and what was done."""

    series: Floats  # with their trends
    trend: Floats  # 0 for a series that does not drift
    rhythms: Floats  # sinusoids to serve as regressors, where cycles are part of the dynamics
    n_removed: int  # the degrees of freedom that a series has lost
    n_levels: int  # those of them that trials took
    n_trend: int  # and more that go with its trend
    frequencies: Floats  # of the cycles, in cycles a step
    n_seasons: int  # the first of them, which follow the calendar; the others count rows
    has_cycles: Bools  # of shape (n_series, n_frequencies)
    cutoff: float  # a trend holds the frequencies below this
    origins: Floats  # of the logs, in standard scores of the data, or NaN
    log_gain: Floats  # for each series and row, the log of d series / d data
    n_spikes: Ints
    trial_effects: dict[str, Bools]


def clean(
    recording: Recording,
    columns: Sequence[int],
    steps: Collection[str] = STEPS,
    reach: int = 1,
    simultaneous: Collection[int] = (),
) -> Cleaned:
    """Clean ``columns``, and leave the other series at 0. See `find_spikes` for the last two."""
    position = recording.position
    n_times = len(recording.trial)
    data = recording.series[columns,]
    is_one = recording.trial[-1] == 0
    parts = [slice(0, n_times)] if is_one else long_trials(recording.trial)
    calendar = recording.calendar
    rows = np.arange(n_times)
    periods = calendar.periods if calendar and is_one and "cycles" in steps else ()
    ticks = rows.astype(float) if recording.ticks is None else recording.ticks

    series = standardise(data)
    is_held = holds(series).mean(axis=1) > _HELD_SHARE
    origins = np.full(len(data), np.nan)
    log_gain = np.zeros(data.shape) - np.log(location_and_scale(data)[1].clip(max=1e300))
    seasons, has_seasons = find_seasons(series, position, ticks, periods)
    if "log" in steps:
        clock = np.vstack([waves(seasons, ticks), np.linspace(-1, 1, n_times)])
        origins = choose_origins(series, position, clock)
        if nodes := recording.nodes:  # whose members must stay free to be added up
            origins[nodes.has_members[nodes.owner[columns,]]] = np.nan
    if (logged := ~np.isnan(origins)).any():
        logs = take_logs(series, origins)[logged]
        distances = np.abs(series[logged] - origins[logged, None])
        log_gain[logged] -= np.log(distances * location_and_scale(logs)[1])
        series[logged] = standardise(logs)
        seasons, has_seasons = find_seasons(series, position, ticks, periods)

    seasonal = waves(seasons, ticks)
    spikes = np.zeros(series.shape, dtype=bool)
    if "spikes" in steps:
        calm = remove_cycles(series, parts, seasonal)
        spikes = find_spikes(calm, position, reach, np.isin(columns, list(simultaneous)))
        if nodes := recording.nodes:  # a rare level of a category is no fault
            spikes[nodes.is_coded[nodes.owner[columns,]]] = False
        series[spikes] = np.nan

    n_removed = 1
    effects: dict[str, Bools] = {}
    if not is_one and POOLED not in steps:
        series, effects, n_removed = remove_effects(series, recording)
    elif not is_one:
        series = remove_common_level(series, recording.unit)
    n_levels = n_removed - 1
    long = long_trials(recording.trial)
    rhythms = np.empty((0, n_times))
    lines, has_lines = find_lines(
        remove_cycles(series, parts, seasonal), long if "cycles" in steps else [], position
    )
    without = remove_cycles(series, parts, cycles := np.vstack([seasonal, waves(lines, rows)]))
    cutoff = choose_cutoff(without, long) if "trend" in steps else 0.0
    if (is_slow := lines <= cutoff).any():  # those are swings of the trend
        lines = lines[~is_slow]
        has_lines = has_lines[:, ~is_slow]
        without = remove_cycles(series, parts, cycles := np.vstack([seasonal, waves(lines, rows)]))
    frequencies = np.r_[seasons, lines]
    trend, n_trend = fit_trend(without, long, cutoff)
    trend[is_held] = 0
    sharp = cycles[len(seasonal) :]
    if is_one and len(lines) and are_dynamics(series - trend, without - trend, sharp, position):
        rhythms = cycles
    else:
        series = without
        n_removed += int(np.sum(2 - (frequencies == 0.5))) * len(parts)

    def widen(values: np.ndarray, fill: float = 0) -> np.ndarray:
        if len(values) == len(recording.series):
            return values
        wide = np.full((len(recording.series), *values.shape[1:]), fill, values.dtype)
        wide[columns,] = values
        return wide

    return Cleaned(
        series=widen(series),
        trend=widen(trend),
        rhythms=rhythms,
        n_removed=n_removed,
        n_levels=n_levels,
        n_trend=n_trend,
        frequencies=frequencies,
        n_seasons=len(seasons),
        has_cycles=widen(np.hstack([has_seasons, has_lines])),
        cutoff=cutoff,
        origins=widen(origins, np.nan),
        log_gain=widen(log_gain),
        n_spikes=widen(spikes.sum(axis=1)),
        trial_effects={name: widen(has) for name, has in effects.items()},
    )


def long_trials(trial: Ints) -> list[slice]:
    """The rows of the trials that are long enough to have a spectrum."""
    return [part for part in trial_slices(trial) if part.stop - part.start >= FEWEST_FOR_SPECTRUM]
