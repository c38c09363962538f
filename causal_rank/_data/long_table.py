"""Recognise a long table of time, name and value, and say how to make it wide."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._time.index import MOST_REPEATS, is_time_name, tells_time
from .._time.spacing import is_on_a_grid, spell_duration
from .._time.stamps import read_stamps

_FEWEST_TIMES = 3  # for each name, or else the names label rows and not series
_PROBED_ROWS = 1000  # enough to tell whether a column holds times


def refuse_long_table(X: Any) -> None:
    """Raise, with the pivot to make, if the series of a frame lie below each other."""
    is_series = isinstance(X, pd.Series)
    if not (is_series or (hasattr(X, "columns") and hasattr(X, "dtypes"))):
        return
    if (opened := _open(X.to_frame("value") if is_series else X)) is None:
        return
    table, spelled = opened
    spelled = spelled.replace("X", "X.to_frame('value')") if is_series else spelled
    for time in (name for name in table if _is_time(table[name])):
        if call := _pivot(table, time, spelled, isinstance(X, pd.DataFrame | pd.Series)):
            raise ValueError(
                "X is a long table, with a row for each time and name, but each series needs a "
                f"column of its own. Use X = {call}, and missing='drop' if that leaves NaN."
            ) from None


def _open(X: Any) -> tuple[pd.DataFrame, str] | None:
    """The table with its index among the columns, and how to spell that. None if it is wide."""
    if not isinstance(X, pd.DataFrame):  # polars, for one
        is_numeric = all(getattr(dtype, "is_numeric", lambda: True)() for dtype in X.dtypes)
        if is_numeric and not _may_be_long(X.columns):
            return None
        return pd.DataFrame({name: X[name].to_numpy() for name in X.columns}), "X"
    if not X.columns.is_unique or X.columns.nlevels > 1:
        return None
    if X.shape[1] > 1 and all(dtype.kind in "biuf" for dtype in X.dtypes):
        return (X, "X") if _may_be_long(X.columns) else None
    is_labelled = X.index.nlevels > 1 or tells_time(X.index)
    if is_labelled and not set(X.index.names) & set(X.columns):
        return X.reset_index(), "X.reset_index()"
    return X, "X"


def _may_be_long(names: Any) -> bool:
    """Whether columns of numbers could be a time, a series' number and a value."""
    return len(names) == 3 and sum(map(is_time_name, names)) == 1


def _is_time(column: pd.Series) -> bool:
    return len(column) > 0 and tells_time(pd.Index(column.iloc[:_PROBED_ROWS]))


def _pivot(table: pd.DataFrame, time: Hashable, spelled: str, is_pandas: bool) -> str | None:
    """The call that gives each series a column, if the other columns are names and a value."""
    others = [name for name in table if name != time]
    numbers = [name for name in others if table[name].dtype.kind in "biuf"]
    labels = [name for name in others if name not in numbers and not _is_time(table[name])]
    if not labels and len(numbers) == 2:
        labels = [numbers.pop(int(np.argmin(table[numbers].nunique())))]
    keys: list[Hashable] = []
    for name in labels:  # but for those that add nothing, such as a unit of measurement
        if _count(table, [*keys, name]) > _count(table, keys):
            keys.append(name)
    if not keys or not numbers or _count(table, keys) * _FEWEST_TIMES > len(table):
        return None
    n_cells = _count(table, [time, *keys])
    n_times = _count(table, [time])
    if len(table) > MOST_REPEATS * n_cells:
        return None
    index = repr(time)
    method = "pivot" if n_cells == len(table) else "pivot_table"
    if n_cells < max(MOST_REPEATS, _count(table, keys) / 2) * n_times:
        if not is_pandas or len(numbers) > 1 or not (step := _own_step(table, time, keys)):
            return None
        index = f"{spelled}[{time!r}].dt.round({step!r})"
        method = "pivot_table"
    names, values = (some[0] if len(some) == 1 else some for some in (keys, numbers))
    if not is_pandas:
        mean = ", aggregate_function='mean'" * (method == "pivot_table")
        call = f"X.pivot(on={names!r}, index={index}, values={values!r}{mean})"
        return f"{call}{f'.sort({index})' * _sorts_in_time(table[time])}.drop({index})"
    order = ""
    if not _sorts_in_time(table[time]):
        method = "pivot_table"
        order = ", sort=False"
    return f"{spelled}.{method}(index={index}, columns={names!r}, values={values!r}{order})"


def _count(table: pd.DataFrame, names: list[Hashable]) -> int:
    return len(table[names].drop_duplicates()) if names else 1


def _own_step(table: pd.DataFrame, time: Hashable, keys: list[Hashable]) -> str | None:
    """The usual step of series that are each stamped at their own moment of it."""
    if table[time].dtype.kind != "M":
        return None
    steps = table.sort_values(time).groupby(keys, observed=True)[time].diff().dropna()
    interleave = steps.median() > 1.5 * (table[time].max() - table[time].min()) / len(table)
    return spell_duration(steps.median()) if interleave and is_on_a_grid(pd.Index(steps)) else None


def _sorts_in_time(times: pd.Series) -> bool:
    """Whether sorting puts the times in order, as it does not for text such as 31/12/2020."""
    if times.dtype.kind in "iufMm":
        return True
    ordered = pd.Index(times.dropna().unique()).sort_values()
    stamps = read_stamps(ordered)
    return stamps is not None and stamps.is_monotonic_increasing
