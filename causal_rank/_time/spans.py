"""Lay windows, given in rows or as durations, along the time that the trials share."""

import re
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import BaseOffset

from .._constants import FEWEST_FOR_LINK
from .._tools.parameters import is_auto, is_integer
from .._typing import Ints
from .stamps import DAY, MONTHS_IN, Stamps, read_stamps
from .trials import steps_into_trial

Length: TypeAlias = int | pd.Timedelta | BaseOffset

# What window="auto" aims for.
_SHARE = 10  # windows that fit side by side
_AMPLE_ROWS = 500  # in all trials together: enough for a rank measure to show a moderate link
_AMPLE_STEPS = 30  # of a trial, since the first few serve only as the past of the others
_FEWEST_STEPS = 12  # a trial is not divided into less

_UNITS = "s", "ms", "us", "ns"


class TimeAxis(NamedTuple):
    """A label for each step of a recording's clock, and its time if the index tells that."""

    labels: pd.Index
    stamps: Stamps | None


def read_time_axis(index: pd.Index | None, clock: Ints, trial: Ints) -> TimeAxis:
    """Use the levels of the index on which the trials agree, or else the time since each began."""
    firsts = np.unique(clock, return_index=True)[1]
    steps = pd.RangeIndex(len(firsts), name="step in the trial" if trial[-1] else "row")
    if index is None:
        return TimeAxis(steps, None)

    def is_shared(level: pd.Index) -> bool:
        codes = pd.factorize(level)[0]
        return bool(codes.any() and np.array_equal(codes, codes[firsts][clock]))

    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if shared := [level[firsts] for level in levels if is_shared(level)]:
        if len(shared) > 1:
            return TimeAxis(
                pd.MultiIndex.from_arrays(shared).to_flat_index(), read_stamps(shared[-1])
            )
        return TimeAxis(shared[0], read_stamps(shared[0]))
    stamps = read_stamps(levels[-1], np.diff(trial) == 0)
    if stamps is None or not np.array_equal(clock, steps_into_trial(trial)):
        return TimeAxis(steps, None)
    elapsed = (stamps - stamps[np.arange(len(clock)) - clock]).rename("time in the trial")
    longest = elapsed[trial == np.bincount(trial).argmax()]
    return TimeAxis(longest if is_shared(elapsed) else steps, longest)


def read_length(name: str, value: Any, also: str) -> Length:
    """A number of rows, a fixed duration, or one that follows the calendar."""
    if is_integer(value) and not isinstance(value, np.timedelta64):
        if value > 0:
            return int(value)
    elif isinstance(value, str | timedelta | np.timedelta64 | BaseOffset):
        with suppress(ValueError):
            length = _read_duration(value)
            origin = pd.Timestamp(0)
            if origin + length > origin:
                return length
    raise ValueError(
        f"{name}={value!r} is not valid: use a positive number of rows, a duration such as '30D', "
        f"'500ms' or '6MS' (months), or {also}."
    )


def lay_windows(axis: TimeAxis, n_rows: int, window: Any, step: Any) -> tuple[Ints, Ints]:
    """The first step of each whole window, and the one after its last."""
    n_steps = len(axis.labels)
    length = (
        _automatic(n_steps, n_rows) if is_auto(window) else read_length("window", window, "'auto'")
    )
    stride = None if step is None else read_length("step", step, "None")
    times = _times(axis, {"window": (window, length), "step": (step, stride)})
    if stride is None:
        held = length if isinstance(length, int) else np.median(_count_steps(times, length))
        stride = max(int(held) // 2, 1)

    if isinstance(stride, int):
        starts = np.arange(0, n_steps, stride)
        begins = times[starts] if len(times) else times
    else:
        begins = _grid(times, stride)
        starts = times.searchsorted(begins)
    if isinstance(length, int):
        stops = starts + length
        is_whole = stops <= n_steps
    else:
        ends = _after(begins, length)
        stops = times.searchsorted(ends)
        # The last row lasts until the next would have come, which may be after a weekend.
        is_whole = ends <= times[-1] + times.to_series().diff().quantile(0.9, "higher")
    if not (is_whole := is_whole & (stops > starts)).any():
        within = "X, which has" if n_steps == n_rows else "the trials, which have"
        raise ValueError(
            f"window={window!r} does not fit into {within} {n_steps} time steps, from "
            f"{axis.labels[0]} to {axis.labels[-1]}. Use a shorter window."
        )
    return starts[is_whole], stops[is_whole]


def _automatic(n_steps: int, n_rows: int) -> int:
    if n_rows < 2 * FEWEST_FOR_LINK or n_steps < 2 * _FEWEST_STEPS:
        return n_steps
    ample = max(n_steps // _SHARE, _AMPLE_ROWS * n_steps // n_rows, _AMPLE_STEPS)
    return min(ample, n_steps // 2)


def _read_duration(value: Any) -> pd.Timedelta | BaseOffset:
    if isinstance(value, str):
        with suppress(ValueError):  # offsets come first, since Timedelta reads "MS" as "ms"
            value = to_offset(value)
    if isinstance(value, pd.offsets.Day | pd.offsets.Week):
        return pd.Timedelta(days=value.n * (7 if isinstance(value, pd.offsets.Week) else 1))
    is_calendar = isinstance(value, BaseOffset) and not isinstance(value, pd.offsets.Tick)
    return value if is_calendar else pd.Timedelta(value)


def _times(axis: TimeAxis, lengths: dict[str, tuple[Any, Length | None]]) -> pd.Index:
    """The times by which to count the durations among ``lengths``; empty if there are none."""
    stamps = axis.stamps
    is_short = True
    durations = {
        name: pair for name, pair in lengths.items() if not isinstance(pair[1], int | None)
    }
    for name, (given, length) in durations.items():
        is_fixed = isinstance(length, pd.Timedelta)
        if not isinstance(stamps, Stamps if is_fixed else pd.DatetimeIndex):
            raise ValueError(
                f"{name}={given!r} is a duration, but the index of X has no "
                f"{'times' if is_fixed else 'dates'}: it runs from {axis.labels[0]} to "
                f"{axis.labels[-1]}. Give {name} in rows, or convert the index: dates with "
                "pandas.to_datetime, and seconds with "
                "X.index = pandas.to_timedelta(X.index.get_level_values(-1), unit='s')."
            )
        is_short &= is_fixed and length < pd.Timedelta(DAY)
    if stamps is None or not durations:
        return pd.Index([])
    if isinstance(stamps, pd.DatetimeIndex) and not is_short:
        stamps = stamps.tz_localize(None)  # a day is a day, also when the clocks change
    # pandas will not search whole seconds for a time that lies between two of them.
    units = [stamps.unit, *(_unit_of(length) for _, length in durations.values())]
    return pd.Index(stamps.as_unit(max(units, key=_UNITS.index)).to_series().cummax())


def _unit_of(length: Any) -> str:
    """The coarsest unit in which a duration is a whole number."""
    end = pd.Timestamp(0) + length
    return next(unit for unit in _UNITS if end.as_unit(unit) == end)


def _count_steps(times: pd.Index, length: Length) -> Ints:
    """How many steps a window holds, for some hundred starts that leave room for it."""
    starts = np.arange(0, len(times), len(times) // 100 + 1)
    stops = times.searchsorted(_after(times[starts], length))
    return (stops - starts)[(stops < len(times)) | (starts == 0)]


def _grid(times: pd.Index, stride: Length) -> pd.Index:
    """The times a stride apart, less those that have no row before the next."""
    if isinstance(stride, pd.Timedelta):
        return times[0] + pd.Index(np.unique((times - times[0]) // stride)) * stride
    is_daily = not isinstance(stride, pd.offsets.BusinessHour) and type(stride) is not pd.DateOffset
    grid = pd.date_range(times[0], times[-1], freq=stride, normalize=is_daily)
    latest = np.unique(grid.searchsorted(times, side="right")) - 1
    return grid[latest[latest >= 0]]


def _after(begins: pd.Index, length: Any) -> pd.Index:
    """As a length, "6MS" is six months, and does not stop short at the first of a month."""
    if unit := re.search(r"(?<!Semi)(Month|Quarter|Year)(Begin|End)", type(length).__name__):
        length = pd.DateOffset(months=length.n * MONTHS_IN[unit[1][0]])
    if isinstance(length, pd.Timedelta):
        return begins + length
    return begins.map(lambda begin: begin + length)  # pandas warns of some offsets on an index
