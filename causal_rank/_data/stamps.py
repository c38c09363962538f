"""Read the times in a pandas index, however they are spelled."""

import re
import warnings
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._typing import Bools

Stamps: TypeAlias = pd.DatetimeIndex | pd.TimedeltaIndex


def read_stamps(index: pd.Index, within: Bools) -> Stamps | None:
    """The times, or None if there are none. ``within`` marks the steps inside a trial."""
    if isinstance(index, pd.MultiIndex):
        levels = map(index.get_level_values, range(index.nlevels))
        *outer, inner = (read_stamps(level, within) for level in levels)
        # Under another time level, such as the day, the inner one may rightly restart.
        return inner if all(level is None for level in outer) else None
    if isinstance(index, Stamps):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("date", "datetime"):
        return _parse(index, None)
    if index.inferred_type != "string" or index.hasnans:
        return None

    def disorder(stamps: Stamps) -> tuple[int, int]:
        steps = np.diff(stamps.asi8)[within]
        return np.sum(steps < 0), steps.max(initial=0)

    # 01/02/2020 has two readings, and the stamps are at fault only if both are.
    readings = (_parse(index, spelling) for spelling in _spellings(index[0]))
    return min((stamps for stamps in readings if not stamps.hasnans), key=disorder, default=None)


def _spellings(text: str) -> list[str]:
    """The date formats that the text may be in."""
    if re.fullmatch(r"[\d.]{,7}", text):  # a plain number, which pandas would take for a year
        return []
    if re.match(r"\d{4}-\d\d", text):
        return ["ISO8601"]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        guesses = [guess_datetime_format(text, dayfirst=dayfirst) for dayfirst in (False, True)]
    return [guess for guess in guesses if guess]


def _parse(index: pd.Index, spelling: str | None) -> pd.DatetimeIndex:
    return pd.to_datetime(index, format=spelling, errors="coerce", utc=True).tz_localize(None)
