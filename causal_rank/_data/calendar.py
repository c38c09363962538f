"""The cycles that the dates in an index imply."""

import numpy as np
import pandas as pd

from .stamps import read_stamps

_YEAR = 365.25


def calendar_periods(index: pd.Index | None) -> tuple[float, ...]:
    """The rows in a day, a week and a year, as far as those are longer than a row."""
    if index is None or isinstance(index, pd.RangeIndex) or len(index) < 3:
        return ()
    head = index[:60].get_level_values(-1)
    stamps = read_stamps(head, np.ones(len(head) - 1, dtype=bool))
    if not isinstance(stamps, pd.DatetimeIndex):
        return ()
    days = (stamps[1:] - stamps[:-1]).median() / pd.Timedelta(days=1)
    if not days > 0:
        return ()
    if days > 27:  # months differ in length
        return (float(round(_YEAR / days)),)
    if days == 1 and stamps.day_of_week.max() < 5:
        return 5.0, _YEAR * 5 / 7
    return tuple(round(length / days, 6) for length in (1, 7, _YEAR) if length > days)
