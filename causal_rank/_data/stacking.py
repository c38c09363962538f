"""Turn trials, in whatever container, into one table and its ``groups``."""

import re
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._time.rate import common_step
from .._time.trials import read_trials
from .._tools.parameters import is_integer
from .frames import as_frame, is_mne, is_xarray, refuse_lazy, time_dimensions
from .from_mne import find_seams, read_mne

_TRIAL_NAME = re.compile(r"trial|epoch|subject|run|session|rep|member|participant|event", re.I)
_SERIES_NAME = re.compile(r"chan|^ch|var|series|sensor|feature|electrode|region|roi|node", re.I)


def stack_trials(data: Any, *, time_axis: Hashable = None) -> tuple[pd.DataFrame, np.ndarray]:
    """Stack trials, epochs or subjects into the table and the ``groups`` that ``fit`` takes.

    Parameters
    ----------
    data : 3-D array, list or dict of recordings, xarray object, mne.Epochs or mne.io.Raw
        The trials. A recording is a frame, a 2-D array or DataArray, or an ``mne.io.Raw``.
        Recordings may differ in length, and must have the same series. If their
        times show different sampling rates, there is a warning.
        As in MNE's own analyses, its objects lose their bad channels and those that hold no data,
        such as stimulus and EOG channels. A channel that is bad in one recording is left out of
        all. Stretches annotated as BAD become NaN, so fit with ``missing="drop"``. A new trial
        begins at each seam that ``mne.concatenate_raws`` marks.
    time_axis : int or str, default=None
        The axis that is time: of the 3-D array, or of each array in a list or dict. Of the other
        two axes of a 3-D array, the first holds the trials. For xarray it may be the name of a
        dimension. It is needed only if neither labels nor unequal lengths tell.

    Returns
    -------
    X : DataFrame of shape (n_rows, n_series)
        The trials, one below the other, indexed by trial and time. Series keep their names.
    groups : ndarray of shape (n_rows,)
        The trial of each row: its key or label if it has one, and otherwise its position. If a
        recording in a dict has seams, the keys become (key, part).

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import NetworkCausalityDetector, stack_trials
    >>> epochs = np.random.default_rng(0).normal(size=(40, 3, 60))  # trials, channels, times
    >>> epochs[:, 1, 1:] += epochs[:, 0, :-1]
    >>> X, groups = stack_trials(epochs, time_axis=2)
    >>> X.shape
    (2400, 3)
    >>> bool(NetworkCausalityDetector(random_state=0).fit_predict(X, groups=groups)[0, 1])
    True
    """
    if is_mne(data) and not hasattr(data, "selection"):
        data = [data]
    if isinstance(data, list | tuple):
        return _stack_recordings(dict(enumerate(data)), time_axis, is_numbered=True)
    if is_xarray(data):
        return _stack_xarray(data, time_axis)
    if isinstance(data, Mapping):
        return _stack_recordings(data, time_axis)
    if is_mne(data):
        if time_axis not in (None, 2, -1):
            raise ValueError(f"time_axis={time_axis!r} is not where Epochs keep time. Omit it.")
        values, names = read_mne(data)
        return _stack_cube(values.swapaxes(1, 2), None, data.times, names)
    if getattr(data, "ndim", None) != 3:
        raise ValueError(
            f"data is a {type(data).__name__} of shape {getattr(data, 'shape', 'unknown')}, and no "
            "collection of trials. Pass a 3-D array, or a list or dict of recordings."
        )
    cube = np.asanyarray(data)
    return _stack_cube(np.moveaxis(cube, _check_axis(time_axis, cube.shape, "data"), 1))


def _check_axis(time_axis: Any, shape: tuple[int, ...], subject: str) -> int:
    n_axes = len(shape)
    if is_integer(time_axis) and -n_axes <= time_axis < n_axes:
        return int(time_axis) % n_axes
    trials = "trials, " * (n_axes - 2)
    raise ValueError(
        f"time_axis={time_axis!r} does not say which axis is time: {subject} has shape {shape}. "
        f"Pass time_axis={n_axes - 2} for ({trials}times, series), or time_axis={n_axes - 1} for "
        f"({trials}series, times)."
    )


def _stack_cube(
    cube: np.ndarray, trials: Any = None, times: Any = None, names: Any = None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Stack an array of shape (n_trials, n_times, n_series)."""
    n_trials, n_times, n_series = cube.shape
    # Labels that repeat, such as conditions, would join neighbouring trials into one.
    trials = trials if trials is not None and trials.is_unique else range(n_trials)
    index = pd.MultiIndex.from_product(
        [trials, range(n_times) if times is None else times], names=["trial", "time"]
    )
    X = pd.DataFrame(cube.reshape(n_trials * n_times, n_series), index, names, copy=True)
    return X, index.get_level_values("trial").to_numpy()


def _stack_xarray(data: Any, time_axis: Any) -> tuple[pd.DataFrame, np.ndarray]:
    if hasattr(data, "data_vars"):
        data = data.to_array("variable").transpose(..., "variable")
    if data.ndim != 3:
        raise ValueError(
            f"data has the dimensions {data.dims}, but needs three: trials, times and series."
        )
    time = _find_time(data, time_axis)
    others = [dim for dim in data.dims if dim != time]
    trial_like = [
        bool(_TRIAL_NAME.search(str(dim))) - bool(_SERIES_NAME.search(str(dim))) for dim in others
    ]
    if trial_like[0] == trial_like[1] and time_axis is None:
        raise ValueError(
            f"The dimensions {others} do not say which holds the trials. Put that one first with "
            f"data.transpose(...), and pass time_axis={time!r}."
        )
    trial, series = others[::-1] if trial_like[0] < trial_like[1] else others
    labels = (data.get_index(dim).to_flat_index().rename(None) for dim in (trial, time, series))
    return _stack_cube(data.transpose(trial, time, series).to_numpy(), *labels)


def _find_time(data: Any, time_axis: Any) -> Hashable:
    """The dimension of a DataArray that is time."""
    if time_axis in data.dims:
        return time_axis
    if time_axis is None and len(found := time_dimensions(data)) == 1:
        return found[0]
    return data.dims[_check_axis(time_axis, data.shape, f"the array with dimensions {data.dims}")]


def _stack_recordings(
    data: Mapping, time_axis: Any, is_numbered: bool = False
) -> tuple[pd.DataFrame, np.ndarray]:
    if not data:
        raise ValueError("data holds no trials. Pass at least one recording.")
    bad = {name for value in data.values() if is_mne(value) for name in value.info["bads"]}
    tables = {key: _read_recording(key, value, time_axis, bad) for key, value in data.items()}
    if shapes := [table.shape for table in tables.values() if isinstance(table, np.ndarray)]:
        # Trials may differ in length, but not in their number of series.
        uneven = np.flatnonzero(np.ptp(shapes, axis=0))
        known = int(uneven[0]) if time_axis is None and len(uneven) == 1 else time_axis
        axis = _check_axis(known, shapes[0], "a recording")
        for key, table in tables.items():
            if isinstance(table, np.ndarray):
                tables[key] = pd.DataFrame(table.T if axis else table)
    (first_key, first), *_ = tables.items()
    for key, table in tables.items():
        if table.shape[1] != first.shape[1] or set(table.columns) != set(first.columns):
            odd = list(first.columns.symmetric_difference(table.columns, sort=False))
            raise ValueError(
                f"Trials {first_key!r} and {key!r} do not have the same series: {odd[:20]} are in "
                "only one. Give every trial the same columns, and check time_axis."
            )
    seams = {key: find_seams(value) if is_mne(value) else [] for key, value in data.items()}
    if any(map(len, seams.values())):
        tables = {
            (key, i): table.iloc[start:stop]
            for key, table in tables.items()
            for i, (start, stop) in enumerate(pairwise([0, *seams[key], len(table)]))
        }
        tables = dict(enumerate(tables.values())) if is_numbered else tables
    X = pd.concat(tables.values())
    groups = pd.Index(list(tables), tupleize_cols=False).repeat(list(map(len, tables.values())))
    times = [X.index.get_level_values(level) for level in range(X.index.nlevels)]
    names = X.index.names if len(times) > 1 else [X.index.name or "time"]
    index = pd.MultiIndex.from_arrays([groups, *times], names=["trial", *names])
    if len(X):
        common_step(X.index, read_trials(groups.factorize(use_na_sentinel=False)[0], len(X)))
    return X.set_axis(index), groups.to_numpy()


def _read_recording(key: Hashable, recording: Any, time_axis: Any, bad: set[str]) -> Any:
    """One trial as a frame, or as an array if nothing labels its axes."""
    refuse_lazy(recording)
    values = recording
    if is_mne(recording):
        values, names = read_mne(recording, bad)
    if is_xarray(values) and hasattr(values, "data_vars"):
        values = values.to_array("variable")
    if len(shape := np.shape(values)) != 2:
        raise ValueError(
            f"Trial {key!r} has shape {shape}, but a recording has two axes: times and series."
        )
    if is_mne(recording):
        return pd.DataFrame(values.T, recording.times, names)
    if is_xarray(values):
        return values.transpose(_find_time(values, time_axis), ...).to_pandas()
    frame = as_frame(values)
    if not hasattr(frame, "columns"):
        return np.asanyarray(frame)
    if not isinstance(frame, pd.DataFrame):  # polars, for one
        frame = pd.DataFrame({name: frame[name].to_numpy() for name in frame.columns})
    return frame.T if time_axis is not None and _check_axis(time_axis, shape, "a frame") else frame
