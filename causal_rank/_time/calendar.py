"""The calendar that the dates of an index keep: its working days, hours and holidays.

A *tick* is one step of that calendar in local time. So a cycle keeps its phase across a holiday,
a hole or a change of the clocks, where the number of the row would lose it.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from .._typing import Bools, Floats, Ints
from .stamps import DAY, from_months, in_utc, read_stamps

_YEAR = 365.25  # days
_MONDAY = np.datetime64("2001-01-01")
# A step between these, in days, counts as daily.
_SHORTEST_DAY = 0.9
LONGEST_DAY = 1.1
_TIME_TOLERANCE = 1e-9  # days. Times of day that differ by less are equal
_GRID_TOLERANCE = 1e-6  # steps. A stamp that is nearer to a whole number of them is on the grid
_LEAST_FILLED = 0.75  # share of the days of a working week that have a row
_EASTER_RANGE = -3, 61  # days from Easter, just outside Good Friday and Corpus Christi


class Calendar(NamedTuple):
    """The step, working days, hours and holidays of a time index. Times are in days."""

    step: float
    months: int = 0  # in a step, for monthly, quarterly or yearly data
    weekmask: tuple[bool, ...] = (True,) * 7
    hours: tuple[float, ...] = ()  # the times of day that have a row, unless all do
    holidays: frozenset[int] = frozenset()  # see `_rules`
    is_known: bool = True  # whether these fields explain all missing stamps, but for one gap
    is_elapsed: bool | None = None  # whether steps ignore the local clock. None if nothing shows it

    @classmethod
    def of(cls, dates: pd.DatetimeIndex) -> "Calendar | None":
        local = dates.tz_localize(None).to_numpy()
        steps = np.diff(local) / DAY
        if len(dates) < 3 or not (step := float(np.median(steps))) > 0:
            return None
        months = np.diff(local.astype("M8[M]")).astype(int)
        if months.min() > 0 and (np.ptp(steps) > 0 or np.ptp(dates.day) == 0):
            return cls(step, int(np.median(months)), is_known=_has_day_of_month(dates))
        elapsed = np.diff(in_utc(dates)) / DAY
        is_elapsed = _is_elapsed(steps, elapsed, step)
        days = np.unique(local.astype("M8[D]"))
        if LONGEST_DAY < step < 7 and np.ptp(steps) > 0 and _fill_their_weekdays(days):
            step = 1.0
        if step > LONGEST_DAY:
            is_known = _is_on_grid(elapsed if is_elapsed else steps, step)
            return cls(step, is_known=is_known, is_elapsed=is_elapsed)
        if step > _SHORTEST_DAY and step != 1 and _is_on_grid(elapsed, step):
            return cls(step, is_elapsed=True)  # such as 23 hours, which is no day with jitter
        span = np.arange(days[0], days[-1] + 1)
        if len(span) < 3:
            return cls(step, is_elapsed=is_elapsed)
        is_worked = np.isin(range(7), _weekday(days)) | ~np.isin(range(7), _weekday(span))
        hours = np.unique(_time_of_day(local))
        is_open_all_day = (
            step > _SHORTEST_DAY or (len(hours) + 1) * step > 1 or 2 * len(hours) > len(local)
        )
        calendar = cls(step, 0, tuple(is_worked.tolist()), () if is_open_all_day else tuple(hours))
        calendar = calendar._replace(is_elapsed=is_elapsed)
        return calendar._with_holidays(span[is_worked[_weekday(span)]], days)

    @property
    def periods(self) -> tuple[float, ...]:
        """The ticks in a day, a week and a year, as far as those are longer than one."""
        lengths = self._per_day * np.array([1, sum(self.weekmask), sum(self.weekmask) * _YEAR / 7])
        lengths = np.array([12 / self.months]) if self.months else lengths.round(6)
        return tuple(lengths[lengths > 1].tolist())

    def ticks(self, dates: pd.DatetimeIndex) -> Floats:
        """Where some dates lie in the calendar."""
        if self.months:
            return (12 * dates.year + dates.month).to_numpy() / self.months
        local = dates.tz_localize(None).to_numpy()
        days = np.busday_count(_MONDAY, local.astype("M8[D]"), weekmask=self.weekmask)
        if self.hours:
            place = np.searchsorted(self.hours, _time_of_day(local) - _TIME_TOLERANCE)
            return self._per_day * days + place
        return self._per_day * (days + _time_of_day(local))

    def after(self, dates: pd.DatetimeIndex, n: int) -> pd.DatetimeIndex:
        """The ``n`` stamps that follow ``dates``."""
        last = dates[-1]
        ahead = np.arange(1, n + 1)
        if self.months:
            day = 31 if dates.is_month_end.all() else dates.day.max()
            months = (pd.DateOffset(months=int(i), day=int(day)) for i in self.months * ahead)
            return pd.DatetimeIndex([last + offset for offset in months], dtype=dates.dtype)
        is_always_open = not self.hours and all(self.weekmask) and not self.holidays
        is_within_day = self.step < _SHORTEST_DAY
        is_elapsed = is_within_day if self.is_elapsed is None else self.is_elapsed
        onwards = ahead * _duration(self.step, dates.unit)
        if is_always_open and is_elapsed:
            return last + pd.TimedeltaIndex(onwards)
        local = last.tz_localize(None)
        today = np.datetime64(local.date())
        now = _time_of_day(local.to_numpy())
        if self.step > LONGEST_DAY or (is_always_open and is_within_day):
            stamps = local + pd.TimedeltaIndex(onwards)
        else:
            per_day = max(round(self._per_day), 1)
            hours = np.array(self.hours or np.sort((now + np.arange(per_day) / per_day) % 1))
            current = np.searchsorted(hours, now + _TIME_TOLERANCE) - 1
            day, place = np.divmod(ahead + current, len(hours))
            days = today + np.arange(1, 14 * (day[-1] + 2))
            is_open = np.take(self.weekmask, _weekday(days))
            is_open &= ~np.isin(_rules(days), list(self.holidays)).any(axis=0)
            stamps = pd.DatetimeIndex(np.r_[today, days[is_open]][day])
            stamps += pd.TimedeltaIndex(_duration(hours[place], dates.unit))
        is_summer = np.ones(n, dtype=bool)
        return stamps.tz_localize(dates.tz, ambiguous=is_summer, nonexistent="shift_forward")

    @property
    def _per_day(self) -> float:
        is_daily = _SHORTEST_DAY < self.step < LONGEST_DAY
        return len(self.hours) or (1.0 if is_daily else 1 / self.step)

    def _with_holidays(self, working: np.ndarray, days: np.ndarray) -> "Calendar":
        """Add as a holiday each rule that matches two days or more, none of which has a row."""
        is_off: Bools = ~np.isin(working, days)
        if is_off.sum() < 3:
            return self
        rules = _rules(working)
        candidates, counts = np.unique(rules[:, is_off], return_counts=True)
        holidays = np.setdiff1d(candidates[counts > 1], rules[:, ~is_off])
        is_odd = is_off & ~np.isin(rules, holidays).any(axis=0)
        n_breaks = np.sum(is_odd[1:] & ~is_odd[:-1])
        return self._replace(holidays=frozenset(holidays.tolist()), is_known=bool(n_breaks < 2))


def read_dates(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The dates that an index tells, in whatever spelling."""
    if index is None or isinstance(index, pd.RangeIndex) or not len(index):
        return None
    if parts := parts_of_year(index):
        year = index.get_level_values(-2).to_numpy(dtype=int)
        part = index.get_level_values(-1).to_numpy(dtype=int)
        return from_months(12 * year + 12 // parts * (part - 1))
    stamps = read_stamps(index.get_level_values(-1))
    return stamps if isinstance(stamps, pd.DatetimeIndex) and not stamps.hasnans else None


def parts_of_year(index: pd.Index) -> int:
    """12 for an index of (year, month), 4 for one of (year, quarter), and otherwise 0."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)[-2:]]
    if len(levels) < 2 or any(level.dtype.kind not in "iu" for level in levels):
        return 0
    year, part = levels
    if not (1000 <= year.min() <= year.max() <= 3000 and 1 <= part.min() <= part.max() <= 12):
        return 0
    return 12 if part.max() > 4 or "mo" in str(part.name).lower() else 4


def inferred_frequency(dates: pd.DatetimeIndex) -> str | None:
    """The rule that pandas finds in three dates or more."""
    with warnings.catch_warnings(action="ignore"):
        return pd.infer_freq(dates)


def _has_day_of_month(dates: pd.DatetimeIndex) -> bool:
    """Whether monthly dates keep to one day, or to a rule that pandas knows."""
    is_fixed = np.array_equal(dates.day, np.minimum(dates.day.max(), dates.days_in_month))
    return is_fixed or inferred_frequency(dates) is not None


def _is_elapsed(by_clock: Floats, elapsed: Floats, step: float) -> bool | None:
    """Whether steps across a change of the clocks are whole in elapsed time, or by the clock."""
    changes = by_clock != elapsed
    is_whole = _is_on_grid(elapsed[changes], step)
    return None if is_whole == _is_on_grid(by_clock[changes], step) else is_whole


def _is_on_grid(steps: Floats, step: float) -> bool:
    counts = steps / step
    return bool(np.all(np.abs(counts - counts.round()) < _GRID_TOLERANCE))


def _fill_their_weekdays(days: np.ndarray) -> bool:
    """Whether some days are a working week, such as Monday, Wednesday and Friday."""
    worked = np.isin(range(7), _weekday(days))
    n_working = np.busday_count(days[0], days[-1] + 1, worked)
    return bool(not worked.all() and len(days) > _LEAST_FILLED * n_working)


def _duration(days: Floats | float, unit: str) -> np.ndarray:
    """In the unit of the stamps, since nanoseconds reach only from 1677 to 2262."""
    per_day = DAY.astype(f"m8[{unit}]").astype(np.int64)
    return np.round(days * per_day).astype(np.int64).astype(f"m8[{unit}]")


def _weekday(days: np.ndarray) -> Ints:
    return (days - _MONDAY).astype(np.int64) % 7


def _time_of_day(local: np.ndarray) -> Floats:
    return (local - local.astype("M8[D]")) / DAY


def _rules(days: np.ndarray) -> Ints:
    """Numbers for the ways to name each day, one way to a row.

    They are its date, its count among such weekdays from either end of the month, and its
    distance from Easter.
    """
    dates = pd.DatetimeIndex(days)
    month = 100 * dates.month
    day = dates.day
    weekday = _weekday(days)
    years, place = np.unique(dates.year, return_inverse=True)
    easters = np.array([easter(year) for year in years.tolist()], dtype="M8[D]")[place]
    ways = [
        month + day,
        month + 7 * ((day - 1) // 7) + weekday,
        month + 7 * ((dates.days_in_month - day) // 7) + weekday,
        (days - easters).astype(np.int64).clip(*_EASTER_RANGE),
    ]
    return len(ways) * np.array(ways, dtype=np.int64) + np.arange(len(ways))[:, None]
