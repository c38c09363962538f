"""The calendar that the dates of an index keep: its working days, hours and holidays.

A *tick* is one step of that calendar in local time. So a cycle keeps its phase across a holiday,
a hole or a change of the clocks, where the number of the row would lose it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from .._typing import Bools, Floats, Ints
from .stamps import DAY, from_months, read_stamps

_YEAR = 365.25  # days
_MONDAY = np.datetime64("2001-01-01")
# A step between these, in days, counts as daily.
_SHORTEST_DAY = 0.9
LONGEST_DAY = 1.1
_TIME_TOLERANCE = 1e-9  # days. Times of day that differ by less are equal
_NANOSECONDS_PER_DAY = 86_400e9
_EASTER_RANGE = -3, 61  # days from Easter, just outside Good Friday and Corpus Christi


class Calendar(NamedTuple):
    """The step, working days, hours and holidays of a time index. Times are in days."""

    step: float
    months: int = 0  # in a step, for monthly, quarterly or yearly data
    weekmask: tuple[bool, ...] = (True,) * 7
    hours: tuple[float, ...] = ()  # the times of day that have a row, unless all do
    holidays: frozenset[int] = frozenset()  # see `_rules`
    is_known: bool = True  # whether these fields explain all missing stamps, but for one gap

    @classmethod
    def of(cls, dates: pd.DatetimeIndex) -> "Calendar | None":
        local = dates.tz_localize(None).to_numpy()
        steps = np.diff(local) / DAY
        if len(dates) < 3 or not (step := float(np.median(steps))) > 0:
            return None
        months = np.diff(local.astype("M8[M]")).astype(int)
        if months.min() > 0 and (np.ptp(steps) > 0 or np.ptp(dates.day) == 0):
            return cls(step, int(np.median(months)))
        if step > LONGEST_DAY:
            return cls(step, is_known=not np.any(steps % step))
        days = np.unique(local.astype("M8[D]"))
        span = np.arange(days[0], days[-1] + 1)
        if len(span) < 3:
            return cls(step)
        is_worked = np.isin(range(7), _weekday(days)) | ~np.isin(range(7), _weekday(span))
        hours = np.unique(_time_of_day(local))
        is_open_all_day = (
            step > _SHORTEST_DAY or (len(hours) + 1) * step > 1 or 2 * len(hours) > len(local)
        )
        calendar = cls(step, 0, tuple(is_worked.tolist()), () if is_open_all_day else tuple(hours))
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
            return pd.DatetimeIndex([last + offset for offset in months])
        is_always_open = not self.hours and all(self.weekmask) and not self.holidays
        if is_always_open and self.step < _SHORTEST_DAY:
            return last + pd.to_timedelta(ahead * round(self.step * _NANOSECONDS_PER_DAY), "ns")
        local = last.tz_localize(None)
        today = np.datetime64(local.date())
        now = _time_of_day(local.to_numpy())
        if self.step > LONGEST_DAY:
            stamps = local + pd.to_timedelta(ahead * self.step, "D")
        else:
            per_day = max(round(self._per_day), 1)
            hours = np.array(self.hours or np.sort((now + np.arange(per_day) / per_day) % 1))
            current = np.searchsorted(hours, now + _TIME_TOLERANCE) - 1
            day, place = np.divmod(ahead + current, len(hours))
            days = today + np.arange(1, 14 * (day[-1] + 2))
            is_open = np.take(self.weekmask, _weekday(days))
            is_open &= ~np.isin(_rules(days), list(self.holidays)).any(axis=0)
            stamps = pd.DatetimeIndex(np.r_[today, days[is_open]][day])
            stamps += pd.to_timedelta(hours[place], "D").round("us")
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
