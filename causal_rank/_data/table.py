"""Turn a frame, an array or nested lists into float64 columns with names."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._time.index import tells_time
from .._tools.parameters import is_integer
from .._typing import Floats
from .frames import index_of, is_mne, is_xarray
from .long_table import refuse_long_table

Names = tuple[Hashable, ...]

_MOST_LISTED = 20  # columns that a message names
_FEW_COLUMNS = 20  # a table with no more is never taken to be transposed


def read_table(X: Any, is_oriented: bool = False) -> tuple[Floats, Names]:
    """Return a private copy of ``X`` with one series a row, and the names of the series.

    Gaps become NaN. Columns without labels are named by position. A table that is known to have
    the right columns ``is_oriented``, however few its rows.
    """
    refuse_unstacked_trials(X)
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        names = tuple(X.columns)
        if not is_oriented:
            _refuse_transposed(X.shape, index_of(X))
        _refuse_repeated(names)
        try:
            columns = [_read_column(X[name], name) for name in names]
        except ValueError:
            refuse_long_table(X)
            raise
        X = np.column_stack(columns) if columns else np.empty(X.shape)
    else:
        names = ()
        if np.ma.isMaskedArray(X):
            X = np.ma.filled(X.astype(float), np.nan)
    array = _refuse_text(X)
    if not (type(array) is np.ndarray and array.dtype == float and array.ndim == 2 and array.size):
        array = check_array(array, dtype=np.float64, ensure_all_finite=False, input_name="X")
    if not (names or is_oriented):
        _refuse_transposed(array.shape)
    series = np.array(array.T, order="C")
    names = names or tuple(range(len(series)))
    if (infinite := np.isinf(series).any(axis=1)).any():
        raise ValueError(
            f"X has inf in {list_columns(names, np.flatnonzero(infinite))}. Replace it with a "
            "finite value, or with NaN and pass missing='drop'."
        )
    return series, names


def refuse_unstacked_trials(X: Any) -> None:
    """Raise if ``X`` is a collection of recordings or of series, and no table."""
    kind = type(X).__name__
    remedy: str | None
    if is_mne(X):
        raise ValueError(
            f"X is an MNE object ({kind}), but must be a table. Use X, groups = "
            "causal_rank.stack_trials(X), which leaves out bad and non-data channels, and then "
            "fit(X, groups=groups). Stretches annotated as BAD become NaN: pass missing='drop'."
        )
    if is_xarray(X) and isinstance(X, Mapping):
        n_axes = len(X.sizes) + 1  # type: ignore[attr-defined]
        remedy = "X.to_pandas()"
    else:
        is_dict = isinstance(X, Mapping) and not hasattr(X, "ndim")  # as a sparse matrix may be
        n_axes = _count_axes(X)
        remedy = "pandas.DataFrame(X)" if is_dict else None
    if n_axes == 3:
        raise ValueError(
            f"X ({kind}) has 3 dimensions, but needs 2: time steps and series. If it holds trials, "
            "use X, groups = causal_rank.stack_trials(X), with time_axis= for plain arrays, and "
            "then fit(X, groups=groups)."
        )
    if remedy:
        raise ValueError(f"X is a {kind}, but must be a table. Pass {remedy}.")


def list_columns(names: Names, columns: Iterable[int]) -> str:
    """Name columns in a message, such as ``columns 'a', 'b'``."""
    listed = [repr(names[column]) for column in columns]
    more = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    return f"column{'s' * (len(listed) > 1)} {', '.join(listed[:_MOST_LISTED])}{more}"


def find_column(names: Sequence[Hashable], key: Any, parameter: str) -> int:
    """The position of the column that ``key`` means, as a name or as a position."""
    is_key = isinstance(key, Hashable) and not isinstance(key, bool | np.bool_ | float)
    labelled = [i for i, name in enumerate(names) if is_key and name == key]
    if is_integer(key) and 0 <= key < len(names):
        if labelled and labelled != [key]:
            raise ValueError(
                f"{parameter}={key!r} is ambiguous: the column labelled {key} is at position "
                f"{labelled[0]}. Use text labels (X.rename(columns=str)) or pass X.to_numpy()."
            )
        return int(key)
    if not labelled:
        raise ValueError(
            f"{parameter}={key!r} is not a column of X. Use a position from 0 to "
            f"{len(names) - 1} or a name among {list_columns(tuple(names), range(len(names)))}."
        )
    return labelled[0]


def is_unordered(dtype: Any) -> bool:
    """Whether it is that of a category with no order, in pandas or in polars."""
    if isinstance(dtype, pd.CategoricalDtype):
        return not dtype.ordered
    return type(dtype).__name__ == "Categorical"


def _read_column(column: Any, name: Hashable) -> Floats:
    if not isinstance(column, pd.Series):  # polars, for one
        is_ordered = type(column.dtype).__name__ == "Enum"
        column = pd.Series((column.to_physical() if is_ordered else column).to_numpy())
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    present = column.dropna()
    if all(isinstance(value, int | float | np.integer | np.floating) for value in present):
        return np.where(column.isna(), np.nan, column.to_numpy(dtype=object)).astype(float)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return np.where(column.isna(), np.nan, column.cat.codes)
    raise ValueError(_explain_non_numeric(present, name))


def _explain_non_numeric(column: pd.Series, name: Hashable) -> str:
    text = column.astype(str)
    unreadable = text[pd.to_numeric(text, errors="coerce").isna()]
    if unreadable.empty:
        remedy = f"Convert it with pandas.to_numeric(X[{name!r}])."
    elif unreadable.str.fullmatch(r"\s*[-+]?[\d.]*,\d+([eE][-+]?\d+)?\s*").all():
        remedy = "It has decimal commas: read the file with pandas.read_csv(..., decimal=',')."
    elif isinstance(column.dtype, pd.CategoricalDtype):
        remedy = (
            "Its categories have no order, so it must be a node, as it is in "
            "NetworkCausalityDetector(ForecastPTEEstimator()). Elsewhere drop it, or order it with "
            f"X[{name!r}].cat.reorder_categories([...], ordered=True)."
        )
    else:
        remedy = (
            f"Drop it, or if it holds the time, make it the index: X.set_index({name!r}). If "
            "such text marks a gap, read the file with pandas.read_csv(..., na_values=...). If "
            f"it names states, make it a category: X.astype({{{name!r}: 'category'}})."
        )
    example = (text if unreadable.empty else unreadable).iloc[0]
    return f"Column {name!r} is not numeric: it holds values such as {example!r}. {remedy}"


def _refuse_text(X: Any) -> Any:
    """Name the column of an array that holds text or dates, which NumPy may cast quietly."""
    if isinstance(X, list | tuple):
        X = np.asarray(X)
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "OUSMm":
        for position, column in enumerate(X.T):
            if X.dtype.kind != "O" or any(isinstance(value, str) for value in column):
                _read_column(pd.Series(column), position)
    return X


def _count_axes(item: Any) -> int:
    if is_mne(item):
        return 2
    if isinstance(item, Mapping | list | tuple) and not hasattr(item, "ndim"):
        parts = item.values() if isinstance(item, Mapping) else item
        return 1 + _count_axes(next(iter(parts), None))
    return len(getattr(item, "shape", ()))


def _refuse_repeated(names: Names) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"X has duplicate column names: {repeated}. Give each column its own.")


def _refuse_transposed(shape: tuple[int, ...], index: pd.Index | None = None) -> None:
    n_rows, n_columns = shape
    if n_columns > max(2 * n_rows, _FEW_COLUMNS) and (index is None or not tells_time(index)):
        raise ValueError(
            f"X has {n_rows} rows and {n_columns} columns, so it looks transposed. Rows must be "
            "time steps and columns must be series: pass X.T. If they are, give X a time index."
        )
