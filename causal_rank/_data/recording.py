"""Checked input: the only form in which data reaches the measures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._constants import LEAST_ROWS_LEFT
from .._time.calendar import Calendar, read_dates
from .._time.index import read_clock
from .._time.trials import read_trials, read_units, steps_into_trial
from .._tools.lazy import cached_property
from .._tools.parameters import check_choice
from .._tools.warnings import warn
from .._typing import Bools, Floats, Ints
from .frames import as_frame, index_of
from .table import Names, list_columns, read_table

_LEAST_SUCCESSIVE = 0.05  # share of values in successive rows, below which a series is a slower one


class Nodes(NamedTuple):
    """Which series of a recording belong together.

    The first series are named, one for each node. That of a node with several columns is their main
    component, and the columns themselves, its *members*, follow after all the named series.
    """

    owner: Ints  # each series' node
    is_coded: Bools  # for each node, whether it holds a category or an angle
    columns: Names  # of the table that they came from

    @property
    def has_members(self) -> Bools:
        return np.bincount(self.owner) > 1

    def members(self, node: int) -> list[int]:
        """A single series is its own."""
        return np.flatnonzero(self.owner == node)[1:].tolist() or [node]


@dataclass(frozen=True)
class Recording:
    """Named series of shape (n_series, n_times), NaN in gaps, and the trial of each time step.

    ``clock`` is each row's step on the time axis that the trials share. Without such an axis it
    equals `position`. If one trial has dates, ``ticks`` places its rows in their ``calendar``.
    """

    series: Floats
    names: Names
    trial: Ints
    clock: Ints
    calendar: Calendar | None = None
    ticks: Floats | None = None
    given_unit: Ints | None = None
    nodes: Nodes | None = None  # with which there are more series than names

    @property
    def columns(self) -> Names:
        """The names in the user's table."""
        return self.nodes.columns if self.nodes else self.names

    @cached_property
    def owner(self) -> Ints:
        """For each series, the position of its name. A member has that of its node."""
        return self.nodes.owner if self.nodes else np.arange(len(self.names))

    @property
    def unit(self) -> Ints:
        """For each time step, the unit whose level it has. Unless given, that is its trial."""
        return self.trial if self.given_unit is None else self.given_unit

    @cached_property
    def has_gaps(self) -> Bools:
        """For each series, whether any value is missing."""
        return np.asarray(np.isnan(self.series).any(axis=1))

    @cached_property
    def position(self) -> Ints:
        """For each time step, the number of steps since its trial began."""
        return steps_into_trial(self.trial)

    def reversed(self) -> "Recording":
        """The same rows, newest first."""
        trial = self.trial[-1] - self.trial[::-1]
        clock = self.clock.max() - self.clock[::-1]
        ticks = None if self.ticks is None else -self.ticks[::-1]
        series = self.series[:, ::-1].copy()
        unit = self.unit[-1] - self.unit[::-1]
        return replace(self, series=series, trial=trial, clock=clock, ticks=ticks, given_unit=unit)

    def take(self, rows: slice | Ints) -> "Recording":
        """Some of the rows, in their trials."""
        ticks = None if self.ticks is None else self.ticks[rows]
        trial = np.unique(self.trial[rows], return_inverse=True)[1]
        clock = np.unique(self.clock[rows], return_inverse=True)[1]
        series = np.ascontiguousarray(self.series[:, rows])
        unit = np.unique(self.unit[rows], return_inverse=True)[1]
        return replace(self, series=series, trial=trial, clock=clock, ticks=ticks, given_unit=unit)


def sparse_columns(recording: Recording, columns: Sequence[int]) -> list[int]:
    """The series that, as conditions, would cost the fuller ones most of their rows."""
    if not recording.has_gaps[list(columns)].any():
        return []
    known = ~np.isnan(recording.series[list(columns)])
    n_steps = np.sum(known[:, 1:] & known[:, :-1], axis=1)
    return list(compress(columns, n_steps < LEAST_ROWS_LEFT * n_steps.max()))


class TooFewRows(ValueError):
    """A link has too few usable rows to compute the measure at all."""

    @classmethod
    def of(
        cls,
        recording: Recording,
        usable: int,
        needed: int,
        span: int,
        lower: str,
        purpose: str = "",
    ) -> "TooFewRows":
        """The error for rows that each take ``span`` steps, which the parameters ``lower`` set."""
        message = (
            f"X has too few rows (n_samples={len(recording.trial)}): {usable} are usable{purpose} "
            f"and {needed} are needed. Each takes {span} successive time steps of one trial, with "
            f"no gap. Give more rows, or lower {lower}."
        )
        if (n_trials := recording.trial[-1] + 1) > 1:
            message += f" groups has {n_trials} runs of equal labels: keep a trial's rows together."
        return cls(message)


def read_recording(X: Any, groups: Any, is_oriented: bool = False) -> Recording:
    """Check the user's input and copy it into a `Recording`. Gaps are left to `refuse_gaps`."""
    X = as_frame(X)
    series, names = read_table(X, is_oriented)
    trial = read_trials(groups, series.shape[1])
    index = index_of(X)
    unit = read_units(groups, len(trial))
    recording = Recording(series, names, trial, read_clock(index, trial), given_unit=unit)
    dates = read_dates(index) if trial[-1] == 0 else None
    if dates is None or (calendar := Calendar.of(dates)) is None:
        return recording
    return replace(recording, calendar=calendar, ticks=calendar.ticks(dates))


def refuse_gaps(recording: Recording, columns: Iterable[int], missing: str) -> None:
    """Raise if one of ``columns`` is empty, or has a gap that ``missing`` does not allow."""
    check_choice("missing", missing, ("raise", "drop"))
    names = recording.names
    gappy = sorted(c for c in columns if recording.has_gaps[c])
    refuse_empty(recording, gappy)
    if slower := _describe_slower_series(recording, gappy):
        if missing == "raise":
            raise ValueError(slower)
        warn(slower)  # and no error, since a source can still serve if tau is its spacing
    if gappy and missing == "raise":
        raise ValueError(
            f"X has NaN in {list_columns(names, gappy)}. Pass missing='drop' to the estimator to "
            "leave out the rows that touch a gap. In a detector it goes to the measure, as in "
            "NetworkCausalityDetector(ForecastPTEEstimator(missing='drop')), or "
            "PTERVEstimator(missing='drop') for the default one."
        )


def refuse_empty(recording: Recording, columns: Iterable[int]) -> None:
    """Raise if one of ``columns`` has no value at all."""
    if empty := [column for column in columns if np.isnan(recording.series[column]).all()]:
        raise ValueError(
            f"X is all NaN in {list_columns(recording.names, empty)}. Remove that from X."
        )


def _describe_slower_series(recording: Recording, columns: Iterable[int]) -> str | None:
    """Name the series that are hardly ever known in two successive rows."""
    spacings = {}
    for column in columns:
        steps = np.diff(np.flatnonzero(~np.isnan(recording.series[column])))
        if len(steps) > 1 and np.mean(steps == 1) < _LEAST_SUCCESSIVE:
            spacings[column] = int(np.median(steps))
    if not spacings:
        return None
    slowest = max(spacings, key=spacings.__getitem__)
    name = repr(recording.names[slowest])
    known = f"X[{name}].notna()"
    has_trials = bool(recording.trial[-1])
    keys = f"[groups, {known}.cumsum()]" if has_trials else f"{known}.cumsum()"
    labels = f", with groups[{known}] as their groups" * has_trials
    # Means, since the slow series' own rows miss what acted between them. Each mean stands a row
    # before the value that it leads up to, since the direction of a link inside a step is in doubt.
    return (
        f"X has NaN between the values of {list_columns(recording.names, spacings)}: {name} is "
        f"known only every {spacings[slowest]} rows, but delay vectors need successive rows, even "
        f"with missing='drop'. Do not fill the gaps. For links into {name}, fit the means from "
        f"each of its values to the next, X.groupby({keys}).transform('mean')[{known}]{labels}. "
        "For links out of it, or if each value sums up the rows before it, put .shift() before "
        f"the first .notna(). For links among the faster series, fit X.drop(columns=[{name}])."
    )


def magnitude(series: Floats) -> Floats:
    """A power of two near each series' size. Dividing by it is exact, and prevents overflow."""
    return np.ldexp(0.5, np.frexp(np.fmax.reduce(np.abs(series), axis=-1, keepdims=True))[1])
