"""What the index of a frame says about time: its order, its units, and the clock of its trials."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._tools.warnings import warn
from .._typing import Bools, Ints
from .spacing import find_clock_changes, warn_of_deleted_rows, warn_of_uneven_stamps
from .stamps import FALLING_RATIO, Stamps, plain_values, read_stamps
from .trials import steps_into_trial

_TIME_NAME = re.compile(
    r"(.*[ _.])?(t|(date)?time(stamp|step|point)?|date|period|step|f?year|yr|quarter"
    r"|qtr|month|week|day|hour|minute|second)s?([ _.].*)?",
    re.IGNORECASE,
)
_YEAR_NAME = re.compile(r"(fiscal.?|f)?(year|yr)s?|date", re.IGNORECASE)
MOST_REPEATS = 1.1  # rows per time. Fewer repeats suggest faulty stamps, and more a panel


class _Level(NamedTuple):
    """A level of the index that tells the time."""

    position: int
    labels: pd.Index
    stamps: Stamps | None


def is_time_name(name: Any) -> bool:
    """Whether a level or a dimension is named like a time."""
    return isinstance(name, str) and _TIME_NAME.fullmatch(name) is not None


def tells_time(index: pd.Index) -> bool:
    """Whether the labels are clearly times, by their values or by their name."""
    within = np.ones(len(index), dtype=bool)[1:]
    levels = _time_levels(index, within) if len(index) else []
    return any(
        level.stamps is not None
        or is_time_name(level.labels.name)
        or _is_calendar(level.labels, [])
        for level in levels
    )


def read_clock(index: pd.Index | None, trial: Ints) -> Ints:
    """Check the index, and return each row's step on the time axis that the trials share.

    That is the rank of its stamp, or the step in its trial if the trials share few stamps.
    """
    within = trial[1:] == trial[:-1]
    levels = [] if index is None else _time_levels(index, within)
    if index is None or not levels:
        return steps_into_trial(trial)
    for level in levels:
        if level.stamps is not None and level.stamps.hasnans:
            raise ValueError(
                f"The time index of X is NaT at row {level.stamps.isna().argmax()}. Give every "
                "row a stamp."
            )
    # A level that stands still in every trial, such as its date, only names the trial.
    ranks = [_rank_level(level) for level in levels]
    moving = [i for i, rank in enumerate(ranks) if np.diff(rank)[within].any()] or [len(ranks) - 1]
    levels = [levels[i] for i in moving]
    clock = _rank_jointly([ranks[i] for i in moving])
    if not _check_panel(index, levels, clock, trial):
        _check_order(levels, ranks[moving[0]], trial)
    return clock if trial[-1] > 0 and _is_shared(clock, trial) else steps_into_trial(trial)


def _time_levels(index: pd.Index, within: Bools) -> list[_Level]:
    """The levels that hold stamps or are named like times, or else the last one of numbers."""
    found: list[_Level] = []
    numbered: list[_Level] = []
    n_steps = within.sum()
    for position in range(index.nlevels):
        labels = plain_values(index.get_level_values(position))
        level = _Level(position, labels, read_stamps(labels, within))
        if level.stamps is not None or is_time_name(labels.name) or _is_calendar(labels, found):
            found.append(level)
            if position + 1 < index.nlevels:  # when the day turns, the hour may rightly restart
                within = within & (np.diff(pd.factorize(labels)[0]) == 0)
        elif labels.dtype.kind in "iuf":
            numbered = [level]
    # Where each trial keeps to one time, such as a day, the numbers inside it count its steps.
    if found and numbered and numbered[0].position > found[-1].position and within.sum() == n_steps:
        return found + numbered
    return found or numbered


def _is_calendar(labels: pd.Index, outer: list[_Level]) -> bool:
    """Whether numbers without a name are years, their quarters or months, or the hours of days."""
    if labels.name is not None or labels.dtype.kind not in "iu":
        return False
    span = labels.min(), labels.max()
    if not outer:
        return bool(span[0] >= 1000 and 1900 <= span[1] <= 2100)
    return span in ([(1, 4), (1, 12)] if outer[-1].labels.dtype.kind in "iu" else [(0, 23)])


def _rank_level(level: _Level) -> Ints:
    if level.stamps is not None:
        return _rank(level.stamps)
    # Text that cannot be read, such as the names of months, is taken in the order that it comes.
    return pd.factorize(level.labels, level.labels.dtype.kind in "iuf", use_na_sentinel=False)[0]


def _rank(values: Any) -> Ints:
    return pd.factorize(values, sort=True, use_na_sentinel=False)[0]


def _rank_jointly(ranks: list[Ints]) -> Ints:
    """Rank the rows by several keys, such as year and then month."""
    joint, *others = ranks
    for rank in others:
        joint = _rank(joint * (rank.max() + 1) + rank)
    return joint


def _is_shared(clock: Ints, trial: Ints) -> bool:
    """Whether the clock rises in every trial, and most rows have a partner in another."""
    rises = np.all((np.diff(clock) > 0) | (np.diff(trial) > 0))
    return bool(rises and np.mean(np.bincount(clock)[clock] > 1) >= 1 / 2)


def _check_panel(index: pd.Index, levels: list[_Level], clock: Ints, trial: Ints) -> bool:
    """Warn, and return True, if other levels tell apart the rows that have the same time."""
    if not isinstance(index, pd.MultiIndex):
        return False
    times = [level.position for level in levels]
    units = []
    key = _rank_jointly([trial, clock])
    n_times = key.max() + 1
    for position, codes in enumerate(index.codes):
        finer = _rank_jointly([key, codes.astype(np.int64) + 1])
        if position not in times and finer.max() > key.max():
            key = finer
            units.append(position)
    if key.max() + 1 < MOST_REPEATS * n_times:
        return False

    def spell(positions: list[int]) -> list[Any]:
        return [p if index.names[p] is None else index.names[p] for p in positions]

    unit = spell(units)[0] if len(units) == 1 else spell(units)
    is_text = any(level.labels.inferred_type == "string" for level in levels)
    order = f"{spell(units)}, sort_remaining=False" if is_text else spell(units + times)
    inner = units[-1]
    may_count_steps = inner > times[-1] and index.levels[inner].dtype.kind in "iuf"
    rename = (
        f" But if level {spell([inner])[0]!r} counts the steps within each time, only name it so: "
        f"X.index = X.index.set_names('step', level={inner})."
    )
    warn(
        f"X looks like a panel: its index has the same times for several values of level {unit!r}, "
        "but the rows count as one recording, which loses links and invents others. (A search "
        "passes groups on only after sklearn.set_config(enable_metadata_routing=True).) Use "
        f"X = X.sort_index(level={order}), and then "
        f"fit(X, groups=X.groupby(level={unit!r}).ngroup()).{rename * may_count_steps}"
    )
    return True


def _check_order(levels: list[_Level], outer_rank: Ints, trial: Ints) -> None:
    """Refuse stamps that are out of order within a trial, and warn of irregular ones."""
    within = trial[1:] == trial[:-1]
    steps = np.where(within, np.diff(outer_rank), 0)
    falls = np.sum(steps < 0) > FALLING_RATIO * np.sum(steps > 0)
    labels = levels[0].labels
    stamps = levels[0].stamps
    if len(levels) == 1 and stamps is not None:
        changes = find_clock_changes(stamps)
        _refuse_backwards(labels, (steps < 0) & ~changes)
        warn_of_uneven_stamps(labels, stamps, within & ~changes)
    elif falls and (stamps is not None or _YEAR_NAME.fullmatch(str(labels.name))):
        _refuse_backwards(labels, steps < 0)
    elif falls:  # other numbers may be ages, or the row numbers of a file that was since sorted
        warn(
            f"The index of X falls, from {labels[0]} to {labels[-1]}. If it tells the time, the "
            "newest row comes first, which reverses the arrows: use X.sort_index(). If the oldest "
            "row does come first, use X.reset_index(drop=True)."
        )
    elif len(levels) == 1:
        warn_of_deleted_rows(labels, within)


def _refuse_backwards(labels: pd.Index, backwards: Bools) -> None:
    if backwards.any():
        row = backwards.argmax() + 1
        raise ValueError(
            f"The time index of X is not sorted: it runs backwards from {labels[row - 1]} to "
            f"{labels[row]} at row {row}, which would reverse the arrows. If the newest row comes "
            "first, use X[::-1]. Otherwise use X.sort_index(), after pandas.to_datetime if the "
            "stamps are text, or pass groups= if a new trial starts there."
        )
