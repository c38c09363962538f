"""How many rows there are in a second, by stamps that may be rounded or have holes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._tools.warnings import warn
from .._typing import Bools, Floats, Ints
from .calendar import read_dates
from .stamps import in_utc, plain_values
from .trials import trial_slices

_STRAY = 0.51  # of the median step. Rounding moves a step no further, and a hole does
_FEWEST_ROUNDED_UP = 0.1  # share of the steps. Fewer double steps are holes
_SLACK = 0.01  # relative, between spans of time that count as equal
_FEWEST_COMPARED = 24  # rows of a trial. In fewer, a hole or a short month passes for a rate
_SECOND = np.timedelta64(1, "s")
_DIGITS = 12  # of a rate. Further ones are the rounding errors of floats


class Step(NamedTuple):
    """The time from one row to the next, and how far off that may be."""

    length: float
    error: float

    @classmethod
    def of(cls, seconds: Floats) -> "Step | None":
        """None unless the stamps rise."""
        steps = np.diff(seconds)
        if not len(steps) or not steps.sum() > 0:
            return None
        median = np.quantile(steps, 0.5, method="lower")
        is_usual = (np.abs(steps - median) <= _STRAY * median) | _are_coarsely_rounded(steps)
        if not median >= 0 or not (usual := steps[is_usual]).sum() > 0:
            return None
        # Rounding errors cancel along a run of steps, but for those of its two ends.
        error = np.ptp(usual) * _count_runs(is_usual) / len(usual)
        is_common = median > 0 and np.mean(usual == median) > 1 / 2
        if is_common and abs(usual.mean() - median) <= (1 + _SLACK) * error:
            return cls(float(median), 0.0)  # exact, but for the likes of a change of the clocks
        return cls(float(usual.mean()), float(error))

    @property
    def rate(self) -> float:
        """The roundest rate that the stamps allow."""
        rates = [float(f"{1 / self.length:.{digits}g}") for digits in range(1, _DIGITS + 1)]
        return next((r for r in rates if abs(1 / r - self.length) <= self.error), rates[-1])


def read_seconds(index: pd.Index) -> Floats | None:
    """The times that dates, durations or floats tell."""
    if (dates := read_dates(index)) is not None:
        stamps = in_utc(dates)
        whole = stamps.astype("M8[s]")  # a span in nanoseconds overflows at 292 years
        return (whole - whole[0]) / _SECOND + (stamps - whole) / _SECOND
    times = plain_values(index.get_level_values(-1))
    if isinstance(times, pd.TimedeltaIndex):
        return times.to_numpy() / _SECOND
    return times.to_numpy(dtype=float) if times.dtype.kind == "f" else None


def common_step(index: pd.Index, trial: Ints) -> Step | None:
    """The step of the longest trial, with a warning if another has a different one."""
    if (seconds := read_seconds(index)) is None:
        return None
    longest, *others = sorted(
        (seconds[rows] for rows in trial_slices(trial)), key=len, reverse=True
    )
    if (first := Step.of(longest)) is None:
        return None
    steps = (Step.of(times) for times in others if len(times) >= _FEWEST_COMPARED)
    for other in filter(None, steps):
        allowed = first.error + other.error + _SLACK * first.length
        if abs(other.length - first.length) > allowed:
            warn(
                f"The trials differ in their sampling rate, such as {first.rate:g} and "
                f"{other.rate:g} Hz, but lags count rows. So a lag or a frequency is not the same "
                "in all of them. Resample them to one rate, or fit each rate on its own."
            )
            break
    return first


def _are_coarsely_rounded(steps: Floats) -> bool:
    """Whether double or zero steps come as evenly as a rate near the last digit makes them.

    Above a second they are the doing of a calendar, such as a week of six days.
    """
    digit = np.ptp(steps)
    if not 0 < digit < 1 or min(abs(steps.min()), abs(steps.min() - digit)) > _SLACK * digit:
        return False
    # Rounding adds up to a digit to this, and the rounded ends that set the mean add another.
    drift = np.ptp(np.cumsum(steps - steps.mean()))
    is_long = steps > steps.mean()
    return bool(drift <= 2 * digit and is_long.mean() > _FEWEST_ROUNDED_UP)


def _count_runs(is_in: Bools) -> int:
    return int(is_in[0] + np.sum(is_in[1:] & ~is_in[:-1]))
