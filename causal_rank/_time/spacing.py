"""Whether the rows are evenly spaced, allowing for weekends, holidays and changes of the clock."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from .._tools.warnings import warn
from .._typing import Bools
from .stamps import DAY, HOUR, Stamps

LONGEST_HOLIDAY = 4  # in business days
_MOST_HOLIDAYS = 0.1  # as a share of the days
_JITTER = 0.25  # of a step. Stamps that stray less are still on a grid
_SKIP = 1.5  # times the usual step. A longer step skips a row
_FORTNIGHT = 14 * DAY  # a shorter recording cannot show that a weekday is always off


def find_clock_changes(stamps: Stamps) -> Bools:
    """The steps at which local time, given without its zone, jumps by an hour for the summer."""
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.tz is not None or len(stamps) < 3:
        return np.zeros(len(stamps) - 1, dtype=bool)
    steps = np.diff(stamps.to_numpy())
    usual = _usual(steps)
    jumps = (np.abs(steps - usual) == HOUR) & (np.timedelta64(0) < usual <= HOUR)
    # Clocks change in spring and in autumn, in the night, at a weekend.
    when = stamps[:-1][jumps] + 2 * HOUR
    jumps[jumps] = when.month.isin([2, 3, 4, 9, 10, 11]) & (when.hour < 6) & (when.day_of_week >= 4)
    return jumps


def warn_of_uneven_stamps(labels: pd.Index, stamps: Stamps, within: Bools) -> None:
    """Warn of repeated or missing stamps among the steps that ``within`` marks."""
    if stamps.freq is not None or not within.any():
        return
    steps = np.diff(stamps.asi8)
    if (repeated := within & (steps == 0)).any():
        warn(
            f"The time index of X has missing or repeated stamps: {labels[repeated.argmax()]} "
            "comes more than once, but rows count as evenly spaced. If the rows belong to several "
            "units, sort them by unit and pass groups=. If the clocks went back there, keep the "
            "rows in the order of recording. Otherwise merge them: X.groupby(level=0).mean()."
        )
        return
    skips = within & (steps > _SKIP * _usual(steps[within]))
    step = None
    if skips.any() and isinstance(stamps, pd.DatetimeIndex):
        local = stamps.tz_localize(None)
        if (unexplained := _skips_in_working_time(local, within)) is not None:
            skips = unexplained
            step = "'B'" if _is_daily(local, within) and local.day_of_week.max() < 5 else step
    if not skips.any():
        return
    durations = (stamps[1:] - stamps[:-1])[within]
    if step is None and not within.all() and _are_prompts(durations):
        if durations.max() >= 2 * durations.median():
            warn(
                f"The time index of X is irregular, with steps of up to {durations.max()} inside a "
                "trial, but lags count rows. So that no lag crosses a pause, such as a night, give "
                "groups two columns: the unit and its stretch, as in np.column_stack([groups, "
                "X.index.date]). Keep a missed prompt as a row of NaN. If the rows do follow from "
                "each other, use X.reset_index(drop=True)."
            )
        return
    if step is None and not is_on_a_grid(durations):
        period = spell_duration(4 * durations.mean())  # which few periods pass without a row
        warn(
            f"The time index of X is irregular, with steps from {durations.min()} to "
            f"{durations.max()}, but lags count rows. If each row is an event that follows from "
            "those before it, that is right: use X.reset_index(drop=True). If links take a fixed "
            f"time, use X.resample({period!r}).mean() and missing='drop'."
        )
        return
    row = skips.argmax()
    call = f"X.asfreq({step})" if step else _call_that_inserts(durations)
    if isinstance(labels, pd.PeriodIndex):
        call = call.replace("X.", "X.to_timestamp().", 1)
    elif not isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        call += ", once pandas.to_datetime has made dates of the index,"
    warn(
        f"The time index of X has missing or repeated stamps, such as between {labels[row]} and "
        f"{labels[row + 1]}, but rows count as evenly spaced. Insert the missing rows with {call} "
        "and pass missing='drop', or pass groups= if a trial starts there."
    )


def warn_of_deleted_rows(labels: pd.Index, within: Bools) -> None:
    """Row numbers that count up but skip some are what ``dropna`` and filters leave."""
    if labels.dtype.kind != "i":
        return
    steps = np.where(within, np.diff(labels.to_numpy()), 1)
    if np.all(steps > 0) and np.any(steps > 1) and np.median(steps[within]) == 1:
        row = steps.argmax()
        warn(
            f"The index of X skips from {labels[row]} to {labels[row + 1]}, but rows count as "
            "evenly spaced. If rows were deleted, keep them as NaN and pass missing='drop'. If a "
            "new trial starts there, pass groups=. Otherwise use X.reset_index(drop=True)."
        )


def is_on_a_grid(steps: pd.TimedeltaIndex) -> bool:
    """Whether inserting the missing rows would leave many that follow each other."""
    is_usual = np.abs(steps / steps.median() - 1) < _JITTER
    return bool(np.mean(is_usual) > 1 / 2 or np.mean(steps == steps.min()) > 1 / 3)


def _are_prompts(steps: pd.TimedeltaIndex) -> bool:
    """Whether rows come at random times, as a diary's do, rather than near those of a grid."""
    is_on_time = np.abs(steps / steps.median() - 1) < _JITTER / 2
    return bool(np.mean(is_on_time) < 1 / 2 and np.mean(steps == steps.min()) < 1 / 3)


def _call_that_inserts(steps: pd.TimedeltaIndex) -> str:
    if not (steps % steps.min()).to_numpy().any() and np.mean(steps == steps.min()) > 1 / 3:
        return f"X.asfreq({to_offset(steps.min()).freqstr!r})"
    months = steps.median() / pd.Timedelta(days=365.25 / 12)
    if abs(months - round(months)) < months / 20:  # whichever day of the month they stand on
        return f"X.resample('{round(months)}MS').mean()"
    step = spell_duration(steps.median())  # asfreq would drop every row that is off the grid
    return f"X.groupby(X.index.round({step!r})).mean().asfreq({step!r})"


def spell_duration(duration: pd.Timedelta) -> str:
    """A duration as a frequency, in the largest unit that is right to a twentieth."""
    for unit in "D", "h", "min", "s", "ms", "us":
        count = duration / pd.Timedelta(1, unit)
        if abs(count - round(count)) < count / 20:
            return f"{round(count)}{unit}"
    return f"{duration.value}ns"


def _usual(steps: np.ndarray) -> Any:
    middle = (len(steps) - 1) // 2
    return np.partition(steps, middle)[middle]


def _is_daily(local: pd.DatetimeIndex, within: Bools) -> bool:
    return bool(_usual(np.diff(local.to_numpy().astype("M8[D]"))[within]) == DAY)


def _skips_in_working_time(local: pd.DatetimeIndex, within: Bools) -> Bools | None:
    """The steps that skip more than closing time or a holiday, if the stamps keep working hours."""
    days = local.to_numpy().astype("M8[D]")
    worked = np.isin(range(7), local.day_of_week)
    if np.ptp(days) < _FORTNIGHT:
        worked[:5] = True
    n_days = np.busday_count(days[:-1], days[1:], weekmask=worked)
    if _usual(n_days[within]) > 0:  # one row a day, at whatever time
        if worked.all() or worked.sum() == 1:
            return None
        place = np.zeros(len(days), dtype=np.int64)
    else:
        hours, place = np.unique(local.to_numpy() - days, return_inverse=True)
        pauses = np.diff(hours, append=hours[0] + DAY)
        never_closes = worked.all() and pauses.max() <= _SKIP * _usual(pauses)
        if never_closes or 2 * len(hours) > len(days):
            return None
    per_day = place.max() + 1
    steps = per_day * n_days + np.diff(place)
    if _usual(steps[within]) != 1:
        return None
    skips = within & (steps > 1)
    is_holiday = skips & (np.diff(place) == 1 - per_day) & (n_days <= 1 + LONGEST_HOLIDAY)
    are_few = skips.sum() <= _MOST_HOLIDAYS * within.sum() / per_day
    return skips & ~is_holiday if are_few else skips
