"""The rows that follow a recording: their labels, and the values that are known of them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._time.calendar import Calendar, read_dates
from .._time.history import carry_on
from .._tools.warnings import warn
from .._typing import Floats
from .known import place_known, read_known


def read_future(
    known: Any,
    past: Floats,
    index: pd.Index | None,
    calendar: Calendar | None,
    names: Sequence[Any],
    steps: int,
) -> tuple[pd.Index | None, Floats]:
    """The labels of the next rows, if ``index`` has any; and their values, NaN where unknown."""
    given = read_known(known, names)
    labels = None if index is None else _labels(index, given.labels, calendar, steps)
    return labels, place_known(given, past, index, labels, steps)


def _labels(index: pd.Index, given: pd.Index | None, calendar: Calendar | None, n: int) -> pd.Index:
    """Dates that are ``given`` for every step are taken over, since they know the holidays."""
    labels = carry_on(index, n + 5, calendar)
    dates = read_dates(index)
    if dates is None or isinstance(index, pd.PeriodIndex) or dates.freq:
        return labels[:n]
    calendar = calendar or Calendar.of(dates)
    if calendar and not calendar.is_known:
        if isinstance(given, pd.DatetimeIndex) and given.is_monotonic_increasing:
            ahead = (
                given[given > dates[-1]] if (given.tz is None) == (dates.tz is None) else given[:0]
            )
            if len(ahead) >= n and ahead[0] <= labels[-n]:
                return ahead[:n]
        warn(
            "The index of X leaves out dates by no rule that could be found, so those of the "
            "forecast may be wrong. To set them, pass known=pandas.DataFrame(index=dates)."
        )
    return labels[:n]
