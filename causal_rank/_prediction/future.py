"""The rows that follow a recording: their labels, and the values that are known of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import as_frame, index_of
from .._data.table import find_column, read_table
from .._time.calendar import Calendar, read_dates
from .._time.history import carry_on
from .._tools.warnings import warn
from .._typing import Floats


def read_future(
    known: Any, index: pd.Index | None, calendar: Calendar | None, names: Sequence[Any], steps: int
) -> tuple[pd.Index | None, Floats]:
    """The labels of the next rows, if ``index`` has any; and their values, NaN where unknown."""
    if isinstance(known, Mapping | pd.Series):
        known = pd.DataFrame(known)
    given = index_of(known := as_frame(known))
    future = np.full((len(names), steps), np.nan)
    labels = None if index is None else _labels(index, given, calendar, steps)
    if known is None or (given is not None and not len(known.columns)):
        return labels, future
    values, keys = read_table(known, is_oriented=True)
    if not hasattr(known, "columns") and len(keys) != len(names):
        raise ValueError(
            f"known has {len(keys)} columns without names, but X has {len(names)}. Give a frame "
            "with the columns that are known, or all columns with NaN where they are not."
        )
    columns = [
        names.index(key) if key in names else find_column(names, key, "known") for key in keys
    ]
    rows = _rows(given, labels, values.shape[1])
    is_ahead = (rows >= 0) & (rows < steps)
    future[np.ix_(np.array(columns), rows[is_ahead])] = values[:, is_ahead]
    return labels, future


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


def _rows(given: pd.Index | None, labels: pd.Index | None, n_rows: int) -> np.ndarray:
    """The step of each known row. Row numbers from 0 count from the first step."""
    if given is None or labels is None or given.equals(pd.RangeIndex(n_rows)):
        return np.arange(n_rows)
    if (dates := read_dates(given)) is not None and (ahead := read_dates(labels)) is not None:
        given = dates
        labels = ahead
    rows = pd.Index(labels, dtype=object).get_indexer(pd.Index(given, dtype=object))
    if (rows < 0).all():
        raise ValueError(
            f"known has rows from {given[0]} to {given[-1]}, but the forecast runs from "
            f"{labels[0]} to {labels[-1]}. Give it those labels, or an index that counts from 0."
        )
    return rows
