"""Where new rows lie in the time of the rows that were fitted, and the labels that follow them."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from .calendar import LONGEST_DAY, Calendar, inferred_frequency, parts_of_year, read_dates
from .rate import Step, read_seconds
from .spacing import LONGEST_HOLIDAY
from .stamps import plain_values

_KEPT = 256  # rows, which are enough for any lag and for a trend
_FREQUENCY_ROWS = 100  # the last ones, from which pandas infers a frequency


class History(NamedTuple):
    """The calendar and the end of the fitted rows, which serve as the past of those that follow."""

    calendar: Calendar | None = None
    series: Floats | None = None
    labels: pd.Index | None = None

    @classmethod
    def of(
        cls, series: Floats, trial: Ints, calendar: Calendar | None, index: pd.Index | None
    ) -> "History":
        if index is None or trial[-1]:
            return cls()
        return cls(calendar, series[:, -_KEPT:].copy(), index[-_KEPT:].copy())

    def before(self, index: pd.Index | None) -> Floats | None:
        """The kept rows, if ``index`` begins right after them."""
        if index is None or self.labels is None:
            return None
        follows = carry_on(self.labels, 1, self.calendar).tolist() == index[:1].tolist()
        if not follows and not self.calendar:
            follows = _is_one_step_on(self.labels, index)
        if not follows and self.calendar and (ticks := self.ticks(index)) is not None:
            # A holiday that the calendar does not know may lie between.
            skipped = ticks[0] - self.calendar.ticks(read_dates(self.labels))[-1] - 1
            has_holidays = not (self.calendar.is_known or self.calendar.months)
            follows = -0.5 < skipped < 0.5 + LONGEST_HOLIDAY * has_holidays
        return self.series if follows else None

    def ticks(self, index: pd.Index | None) -> Floats | None:
        """The places of some labels in the fitted calendar."""
        dates = read_dates(index) if self.calendar else None
        if self.calendar is None or dates is None:
            return None
        zone = getattr(read_dates(self.labels), "tz", None)
        return self.calendar.ticks(dates.tz_convert(zone) if zone and dates.tz else dates)


def span_of(index: pd.Index | None) -> tuple[Any, Any, int] | None:
    """The first and the last label, and the steps between them."""
    if index is None or len(index) < 2:
        return None
    times = dates if (dates := read_dates(index)) is not None else index.get_level_values(-1)
    return times[0], times[-1], len(times) - 1


def likely_offset(fitted: tuple[Any, Any, int] | None, index: pd.Index | None) -> int:
    """How many rows after the first fitted one ``index`` begins, or 0 if it does not tell."""
    if fitted is not None and (span := span_of(index)) is not None:
        with suppress(TypeError, ValueError, ArithmeticError), np.errstate(all="ignore"):
            return round((span[0] - fitted[0]) / (fitted[1] - fitted[0]) * fitted[2])
    return 0


def carry_on(index: pd.Index, n_steps: int, calendar: Calendar | None) -> pd.Index:
    """The next labels, or the next row numbers if the labels have no step."""
    ahead = np.arange(1, n_steps + 1)
    times = plain_values(index.get_level_values(-1))
    if parts := parts_of_year(index):
        years, part = np.divmod(times[-1] - 1 + ahead, parts)
        levels = index.get_level_values(-2)[-1] + years, part + 1
        return pd.MultiIndex.from_arrays(levels, names=index.names[-2:])
    if (later := _after_rounded(times, ahead)) is not None:
        return later.rename(times.name)
    dates = read_dates(index)
    if dates is not None and (later := _next_dates(dates, n_steps, calendar)) is not None:
        later = later.rename(times.name)
        return later.to_period(times.freq) if isinstance(times, pd.PeriodIndex) else later
    if isinstance(times, pd.PeriodIndex):
        stride = max(times.asi8[-1] - times.asi8[-2:][0], times.freq.n)
        ordinals = times.asi8[-1] + stride * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=times.freq, name=times.name)
    if times.dtype.kind in "iufmM" and len(times) > 1:
        steps = (times[1:] - times[:-1]).sort_values()
        return pd.Index([times[-1] + i * steps[len(steps) // 2] for i in ahead], name=times.name)
    first = times[-1] + 1 if times.dtype.kind in "iu" else len(times)
    return pd.RangeIndex(first, first + n_steps)


def _next_dates(
    dates: pd.DatetimeIndex, n_steps: int, calendar: Calendar | None
) -> pd.DatetimeIndex | None:
    calendar = calendar or Calendar.of(dates)
    if step := dates.freq or _frequency(dates, calendar):
        return pd.date_range(dates[-1], periods=n_steps + 1, freq=step, unit=dates.unit)[1:]
    return calendar.after(dates, n_steps).as_unit(dates.unit) if calendar else None


def _after_rounded(times: pd.Index, ahead: Ints) -> pd.Index | None:
    """The next floats, or fractions of a second, if rounding leaves no one step the right one."""
    seconds = read_seconds(times) if times.dtype.kind in "fmM" else None
    if seconds is None or (step := Step.of(seconds)) is None or not step.error:
        return None
    if times.dtype.kind == "f":
        return pd.Index(times[-1] + ahead * step.length)
    if step.length >= 1:
        return None
    onwards = pd.to_timedelta(ahead / step.rate, "s").round(times.unit)
    return times[-1] + onwards.as_unit(times.unit)


def _is_one_step_on(labels: pd.Index, index: pd.Index) -> bool:
    """For floats and durations, whose rounding keeps them from being equal to the next label."""
    if read_dates(labels) is not None or read_dates(index) is not None:
        return False
    before = read_seconds(labels)
    after = read_seconds(index)
    if before is None or after is None or not len(after) or not (step := Step.of(before)):
        return False
    return bool(abs(after[0] - before[-1] - step.length) < step.length / 2)


def _frequency(dates: pd.DatetimeIndex, calendar: Calendar | None) -> str | None:
    """pandas' frequency, for steps over a day. In shorter ones it would miss holidays and hours."""
    if len(dates) < 3 or (calendar and (calendar.step < LONGEST_DAY or calendar.is_elapsed)):
        return None
    return inferred_frequency(dates[-_FREQUENCY_ROWS:])
