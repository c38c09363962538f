"""The tables of other libraries, as pandas frames and back. None of them is imported."""

from typing import Any

import numpy as np
import pandas as pd

from .._time.index import tells_time
from .._tools.warnings import warn
from .._typing import Floats


def is_xarray(X: Any) -> bool:
    """Whether ``X`` is a DataArray or a Dataset."""
    return not isinstance(X, pd.DataFrame) and hasattr(X, "dims") and hasattr(X, "coords")


def is_mne(X: Any) -> bool:
    """Whether ``X`` is one of MNE's recordings, such as Epochs or Raw."""
    return hasattr(X, "ch_names") and hasattr(X, "get_data")


def time_dimensions(X: Any) -> list[Any]:
    """The dimensions of an xarray object that are clearly time."""
    return [dim for dim in X.dims if tells_time(X.get_index(dim))]


def refuse_lazy(X: Any) -> None:
    """Raise if ``X`` is only the plan of a table, as polars and Dask make them."""
    kind = type(X)
    for method in "collect", "compute":
        if hasattr(kind, "columns") and hasattr(kind, method):
            raise ValueError(
                f"The table is a lazy {kind.__name__}, which holds no values yet. Call its "
                f"{method}(), and pass the result."
            )


def as_frame(X: Any) -> Any:
    """An Arrow table or a 2-D DataArray as a pandas frame with its labels, and the rest as is."""
    refuse_lazy(X)
    if _is_arrow(X):
        return X.to_pandas()
    if not _is_matrix(X):
        return X
    if time_dimensions(X) == [X.dims[1]]:
        raise ValueError(
            f"X has the dimensions {X.dims}, so it looks transposed. Rows must be time steps and "
            "columns must be series: pass X.T."
        )
    frame = X.to_pandas()
    # Labels such as 1, 2, 3 would clash with the positions that source and target take.
    names = frame.columns
    positions = pd.RangeIndex(X.shape[1])
    clashes = names.dtype.kind in "iuf" and names.isin(positions).any()
    if names.is_unique and not clashes:
        return frame
    if names.tolist() == positions.tolist():
        return frame.set_axis(positions, axis=1)
    warn(
        f"The labels of the dimension {X.dims[1]!r} repeat or could be taken for positions, so the "
        f"series are numbered from 0 instead: {names[-1]} becomes {positions[-1]}. To keep "
        "labels, make them distinct text with X.assign_coords, or pass X.to_pandas()."
    )
    return frame.set_axis(positions, axis=1)


def index_of(X: Any) -> pd.Index | None:
    """The labels of a frame's rows."""
    index = getattr(as_frame(X), "index", None)
    return index if isinstance(index, pd.Index) else None


def like(X: Any, series: Floats) -> Any:
    """The series as columns, with the labels of ``X``. Arrow gives pandas, others their kind."""
    if hasattr(X, "iloc"):
        return type(X)(series.T, index=X.index, columns=X.columns)
    if _is_arrow(X):  # which scikit-learn's set_output could not convert
        return like(as_frame(X), series)
    if _is_matrix(X):
        return X.copy(data=series.T)
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        return type(X)(dict(zip(X.columns, series, strict=True)))
    return series.T


def _is_arrow(X: Any) -> bool:
    return hasattr(type(X), "column_names") and hasattr(type(X), "from_pandas")


def _is_matrix(X: Any) -> bool:
    return is_xarray(X) and np.shape(getattr(X, "shape", ())) == (2,)
