"""Find series that cannot give a trustworthy answer, and say why."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from .._data.recording import Recording
from .._data.table import list_columns
from .._typing import Bools, Floats
from .._warnings import warn
from .copies import warn_of_copies
from .fills import warn_of_fills
from .smoothness import classify, warn_of_smoothness, warn_of_wrapped_angles

_REMEDIES = {
    "constant": "Remove it from X.",
    "strictly increasing or decreasing": "Use its differences: Detrender(method='difference').",
    "exactly periodic": "It can still serve as a condition.",
}
_DOMINANT_TIES = 0.5
_N_STRETCHES, _STRETCH = 4, 2000  # enough rows to judge what holds throughout a record
_FEWEST_ROWS = 12


def diagnose(recording: Recording, columns: Sequence[int]) -> dict[int, str]:
    """Warn of doubtful series, and return, with the reason, those that can have no link."""
    inert = warn_of_inert_series(recording, columns)
    live = np.array([column for column in columns if column not in inert], dtype=np.int64)
    if len(live) == 0 or len(recording.trial) < _FEWEST_ROWS:
        return inert
    # A NaN between trials keeps every step and window inside one.
    starts, names = np.flatnonzero(np.diff(recording.trial)) + 1, recording.names
    series = np.insert(recording.series[live], starts, np.nan, axis=1)
    excerpt = _excerpt(series)
    # Filters and interpolation both leave smooth curves. A series gets one of the two warnings.
    narrow, oversampled = classify(excerpt)
    filled = warn_of_fills(series, live, names, is_smooth=narrow)
    warn_of_smoothness(excerpt, narrow & ~filled, oversampled & ~filled, live, names)
    warn_of_wrapped_angles(excerpt, live, names)
    warn_of_copies(excerpt, live, names)
    return inert


def warn_of_inert_series(recording: Recording, columns: Sequence[int]) -> dict[int, str]:
    """Return, with the reason, the series that carry no news and so can have no link."""
    within = np.diff(recording.trial) == 0
    reasons = {c: why for c in columns if (why := _why_inert(recording.series[c], within))}
    for reason, remedy in _REMEDIES.items():
        if found := [c for c in reasons if reasons[c] == reason]:
            warn(
                f"X is {reason} in {list_columns(recording.names, found)}: no link to or from "
                f"such a series can be tested, so none is reported. {remedy}"
            )
    return reasons


def warn_of_ties(recording: Recording, columns: Sequence[int], tau: int) -> None:
    """Warn of series whose rank patterns come mostly from the rule that breaks ties."""

    def dominated(series: Floats) -> bool:
        steps = series[tau:] - series[:-tau]
        n_steps = np.count_nonzero(~np.isnan(steps))
        return bool(np.count_nonzero(steps == 0) > _DOMINANT_TIES * n_steps)

    if tied := [column for column in columns if dominated(recording.series[column])]:
        warn(
            f"Ties dominate {list_columns(recording.names, tied)}: over {_DOMINANT_TIES:.0%} of "
            "successive values are equal, so rank patterns say little and links may be missed. "
            "Use a larger tau, sums over longer intervals, or PTEEstimator."
        )


def _excerpt(series: Floats) -> Floats:
    """The series, or of long ones a few stretches from start to end, with NaN between them."""
    if series.shape[1] <= _N_STRETCHES * _STRETCH:
        return series
    starts = np.linspace(0, series.shape[1] - _STRETCH, _N_STRETCHES).astype(int)
    excerpt = series[:, (starts[:, None] + np.arange(_STRETCH)).ravel()]
    excerpt[:, ::_STRETCH] = np.nan
    return excerpt


def _why_inert(series: Floats, within: Bools) -> str | None:
    steps = np.where(within, series[1:] - series[:-1], np.nan)
    least, most = np.fmin.reduce(steps), np.fmax.reduce(steps)
    if least == most == 0:
        return "constant"
    if least > 0 or most < 0:
        return "strictly increasing or decreasing"
    tolerance = 1e-9 * max(most, -least)
    # The first rows rule out nearly every series, at little cost.
    is_sinusoid = _is_sinusoid(steps[:32], tolerance) and _is_sinusoid(steps, tolerance, 8)
    return "exactly periodic" if is_sinusoid or _repeats(series, tolerance) else None


def _repeats(series: Floats, tolerance: float) -> bool:
    """Whether one cycle recurs at least four times and fills the series."""
    present = np.flatnonzero(~np.isnan(series))
    periods = np.arange(1, len(series) // 4 + 1)
    # A few probes rule out nearly all periods. A gap rules out none.
    extremes = (find(series) for find in (np.nanargmax, np.nanargmin))
    for probe in chain(present[:: len(present) // 16 + 1], extremes):
        partners = probe + periods if probe < len(series) // 2 else probe - periods
        periods = periods[~(np.abs(series[partners] - series[probe]) > tolerance)]
        if len(periods) == 0:
            return False
    for period in periods[:64]:
        mismatch = np.abs(series[period:] - series[:-period])
        if np.sum(mismatch <= tolerance) > len(present) / 2 and not np.any(mismatch > tolerance):
            return True
    return False


def _is_sinusoid(steps: Floats, tolerance: float, min_known: int = 0) -> bool:
    """A sinusoid of any period has steps with d(t+1) + d(t-1) proportional to d(t)."""
    middle, sides = steps[1:-1], steps[2:] + steps[:-2]
    known = ~np.isnan(middle + sides)
    middle, sides = middle[known], sides[known]
    if len(middle) < min_known or not middle.any():
        return min_known == 0
    largest = np.abs(middle).argmax()
    return bool(np.abs(sides - sides[largest] / middle[largest] * middle).max() < tolerance)
