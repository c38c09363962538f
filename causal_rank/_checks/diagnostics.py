"""Before a fit, find series that cannot give a trustworthy answer, and say why."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from .._constants import FEWEST_FOR_RULE
from .._data.recording import Recording
from .._data.table import Names, list_columns
from .._tools.warnings import warn
from .._typing import Bools, Floats, Ints
from .copies import warn_of_copies
from .excerpts import stretches
from .screening import is_ordinary
from .smoothness import warn_of_smoothness, warn_of_wrapped_angles

_REMEDIES = {
    "constant": "Remove it from X.",
    "strictly increasing or decreasing": (
        "Replace each such column s by its differences, s.diff(), and drop the first row of each "
        "trial."
    ),
    "exactly periodic": "It can still serve as a condition.",
}
_HEAD = 2**16  # rows. A series that varies freely in so many is not read to its end
_MOST_RESTARTS = 0.4  # restarts per rise in a running total. Quarterly year-to-date sums have 1/3
_MOST_REVISIONS = 0.01  # other falls per rise in a running total. A price index has more
_RESTART = 0.9  # of the value before. A smaller fall is a revision
_FEWEST_CYCLES = 4  # that an exactly periodic series must complete
_PERIODIC_TOLERANCE = 1e-9  # of the largest step. Values that differ by less repeat each other
_RETURN_TOLERANCE = 1e-8  # of the largest distance from the first value; looser, as it only screens
_SINUSOID_HEAD = 32  # steps that are checked first
_SINUSOID_FEWEST = 8  # known steps, without which no series counts as a sinusoid
_PROBES = 16  # rows at which all periods are tried, roughly
_MOST_PERIODS = 64  # of those that pass the probes, which are then checked in full


def diagnose(recording: Recording, columns: Sequence[int]) -> dict[int, str]:
    """Warn of problematic series, and return, with the reason, those that can have no link."""
    if is_ordinary(recording, columns):  # then only a long exact cycle remains to be ruled out
        return warn_of_degenerate_series(recording, _returning(recording, columns))
    degenerate = warn_of_degenerate_series(recording, columns)
    live = np.array([column for column in columns if column not in degenerate], dtype=np.int64)
    if len(live) == 0 or len(recording.trial) < FEWEST_FOR_RULE:
        return degenerate
    series = stretches(recording, live).series
    names = recording.names
    # Angles and totals both climb smoothly and drop back. A series gets only the first warning.
    rest = ~warn_of_wrapped_angles(series, live, names)
    rest[rest] = ~warn_of_totals(series[rest], live[rest], names)
    warn_of_smoothness(series[rest], live[rest], names, len(recording.trial))
    if rest.any():
        warn_of_copies(series[rest], live[rest], names)
    return degenerate


def warn_of_degenerate_series(recording: Recording, columns: Sequence[int]) -> dict[int, str]:
    """Return, with the reason, the series that have no innovation and so can have no link."""
    reasons = {}
    trial = recording.trial
    for column in columns:
        series = recording.series[column]
        is_long = len(series) > _HEAD and not np.isnan(series[:_HEAD]).all()
        if is_long and not _why_degenerate(series[:_HEAD], trial[:_HEAD]):
            continue
        if reason := _why_degenerate(series, trial):
            reasons[column] = reason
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
        stride = len(series) // _HEAD * 2 + 1
        later = series[tau::stride]
        earlier = series[:-tau:stride]
        n_ties = np.count_nonzero(later == earlier)
        return bool(n_ties and 2 * n_ties > np.sum(~np.isnan(later - earlier)))

    if tied := [column for column in columns if dominated(recording.series[column])]:
        warn(
            f"Ties dominate {list_columns(recording.names, tied)}: over 50% of "
            "successive values are equal, so rank patterns say little and links may be missed. "
            "Use ForecastPTEEstimator, which reads the values themselves."
        )


def _returning(recording: Recording, columns: Sequence[int]) -> list[int]:
    """The series that may return to their first value, as any that repeats a cycle must."""
    head = recording.series[:, : min(len(recording.trial), _HEAD) // _FEWEST_CYCLES + 1]
    distance = np.abs(head[:, 1:] - head[:, :1])
    is_apart = distance.min(axis=1) > _RETURN_TOLERANCE * distance.max(axis=1)
    return [column for column in columns if not is_apart[column]]


def _why_degenerate(series: Floats, trial: Ints) -> str | None:
    steps = np.where(trial[1:] == trial[:-1], series[1:] - series[:-1], np.nan)
    least = np.fmin.reduce(steps)
    most = np.fmax.reduce(steps)
    if least == most == 0:
        return "constant"
    if least > 0 or most < 0:
        return "strictly increasing or decreasing"
    tolerance = _PERIODIC_TOLERANCE * max(most, -least)
    # The first rows rule out nearly every series, at little cost.
    may_be_sinusoid = _is_sinusoid(steps[:_SINUSOID_HEAD], tolerance)
    is_sinusoid = may_be_sinusoid and _is_sinusoid(steps, tolerance, _SINUSOID_FEWEST)
    return "exactly periodic" if is_sinusoid or _repeats(series, tolerance) else None


def _repeats(series: Floats, tolerance: float) -> bool:
    """Whether one cycle recurs at least four times and fills the series."""
    present = np.flatnonzero(~np.isnan(series))
    periods = np.arange(1, len(series) // _FEWEST_CYCLES + 1)
    # A few probes rule out nearly all periods. A gap rules out none.
    extremes = (find(series) for find in (np.nanargmax, np.nanargmin))
    for probe in chain(present[:: len(present) // _PROBES + 1], extremes):
        partners = probe + periods if probe < len(series) // 2 else probe - periods
        periods = periods[~(np.abs(series[partners] - series[probe]) > tolerance)]
        if len(periods) == 0:
            return False
    for period in periods[:_MOST_PERIODS]:
        mismatch = np.abs(series[period:] - series[:-period])
        if np.sum(mismatch <= tolerance) > len(present) / 2 and not np.any(mismatch > tolerance):
            return True
    return False


def _is_sinusoid(steps: Floats, tolerance: float, min_known: int = 0) -> bool:
    """A sinusoid of any period has steps with d(t+1) + d(t-1) proportional to d(t)."""
    middle = steps[1:-1]
    sides = steps[2:] + steps[:-2]
    known = ~np.isnan(middle + sides)
    middle = middle[known]
    sides = sides[known]
    if len(middle) < min_known or not middle.any():
        return min_known == 0
    largest = np.abs(middle).argmax()
    return bool(np.abs(sides - sides[largest] / middle[largest] * middle).max() < tolerance)


def warn_of_totals(series: Floats, columns: Ints, names: Names) -> Bools:
    """Warn of the running totals in the excerpt ``series``, and mark them."""
    found = np.array([_is_total(values) for values in series], dtype=bool)
    if found.any():
        warn(
            "X rises and hardly ever falls, except back to near zero, in "
            f"{list_columns(names, columns[found])}. The links of a running total are "
            "in its increments, and may be missed. Replace each such column s by its differences, "
            f"s.diff().mask(s.between(0, {_RESTART} * s.shift()), s), which allows for restarts, "
            "and drop the first row of each trial."
        )
    return found


def _is_total(series: Floats) -> bool:
    steps = np.diff(series)
    rises = steps[steps > 0]
    falls = steps < 0
    if len(rises) < FEWEST_FOR_RULE or falls.sum() > _MOST_RESTARTS * len(rises):
        return False
    before = series[:-1][falls]
    after = series[1:][falls]
    restarts = (after >= 0) & (after <= _RESTART * before) & (after <= 2 * rises.max())
    return bool(np.sum(~restarts) <= _MOST_REVISIONS * len(rises))
