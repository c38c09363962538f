"""The values that a user knows of the future, and the step that each belongs to."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.frames import as_frame, index_of
from .._data.table import find_column, read_table
from .._time.calendar import read_dates
from .._tools.warnings import warn
from .._typing import Bools, Floats, Ints

_LABEL_TOLERANCE = 0.01  # of a step, by which rounding may part two numbers that label one row


class Known(NamedTuple):
    """A table whose columns have been found among the series."""

    values: Floats  # by column and row
    columns: Ints
    labels: pd.Index | None


def read_known(known: Any, names: Sequence[Any]) -> Known:
    """From a frame, an array, a series, a dict or None."""
    try:
        table = as_frame(_as_table(known))
        if _is_empty(table):
            index = index_of(table)
            n_rows = 0 if index is None else len(index)
            return Known(np.empty((0, n_rows)), np.empty(0, dtype=np.int64), index)
        values, keys = read_table(table, is_oriented=True)
    except (TypeError, ValueError) as error:
        # The reader calls every table X, and its remedies are for the fitted one.
        fault = re.sub(r"^(Input )?X\b", "It", re.split(r"\. |:?\n", str(error))[0]).rstrip(".")
        raise ValueError(
            f"known cannot be read. {fault}. Give a frame or a dict with a list of finite numbers "
            "for each column that is known, and NaN where it is not, as in known={'a': [5, 6]}."
        ) from error
    if not hasattr(table, "columns") and len(keys) != len(names):
        raise ValueError(
            f"known has {len(keys)} columns without names, but X has {len(names)}. Give a frame "
            "with the columns that are known, or all columns with NaN where they are not."
        )
    columns = [
        names.index(key) if key in names else find_column(names, key, "known") for key in keys
    ]
    return Known(values, np.array(columns), index_of(table))


def place_known(
    known: Known, past: Floats, index: pd.Index | None, labels: pd.Index | None, steps: int
) -> Floats:
    """By series and step, with NaN where unknown. ``past`` and ``index`` are those of X."""
    future = np.full((len(past), steps), np.nan)
    is_given = ~np.isnan(known.values)
    if not is_given.any():
        return future
    if known.labels is None or index is None or labels is None:
        rows = _steps_without_labels(known, past.shape[1], steps)
        is_spare = rows >= steps
    else:
        rows, is_spare = _steps_by_label(known, past, index, labels)
    is_ahead = is_given & (rows >= 0) & (rows < steps)
    column, row = is_ahead.nonzero()
    places = known.columns[column], rows[row]
    future[places] = known.values[is_ahead]
    is_used = is_ahead.copy()
    is_used[is_ahead] = future[places] == known.values[is_ahead]  # a rival may have the same place
    if (is_lost := is_given & ~is_used & ~is_spare).any():
        _warn_of_lost_values(known, is_lost, labels)
    return future


def _as_table(known: Any) -> Any:
    if isinstance(known, pd.Series):
        return pd.DataFrame(known)
    if not isinstance(known, Mapping):
        return known
    if known and all(map(np.isscalar, known.values())):
        raise ValueError(f"{known!r} does not say at which steps its values hold")
    return pd.DataFrame(known)


def _is_empty(table: Any) -> bool:
    return table is None or 0 in getattr(table, "shape", ())


def _steps_without_labels(known: Known, n_past: int, steps: int) -> Ints:
    """Row numbers count from the first step, or else from the first row of X."""
    given = known.labels
    in_order = np.arange(known.values.shape[1])
    if given is None:
        return in_order
    if given.dtype.kind in "iu" and not given.hasnans:
        numbers = given.to_numpy(dtype=np.int64)
        # A row for every step leaves no room for a later start.
        is_whole = len(numbers) >= steps and (np.diff(numbers) == 1).all()
        for first in 0, n_past:
            start = numbers.min() - first
            if start == 0 or (0 < start < steps and not is_whole):
                return numbers - first
    warn(
        f"known has rows from {given[0]} to {given[-1]}, but X has no index to match them with, so "
        "they are taken in order from the first step. Give X as a frame, or give known an index "
        "that counts the steps from 0."
    )
    return in_order


def _steps_by_label(
    known: Known, past: Floats, index: pd.Index, labels: pd.Index
) -> tuple[Ints, Bools]:
    """Each row's step, or -1; and which values could tell the forecast nothing."""
    assert known.labels is not None
    given, before, ahead = _in_one_spelling(known.labels, index, labels)
    rows = _find(given, ahead, before[-1:])
    earlier = _find(given, before)
    in_past = past[known.columns[:, None], earlier]
    repeats = (earlier >= 0) & np.isclose(known.values, in_past, rtol=1e-6, atol=0)
    in_order = np.arange(len(given))
    if known.labels.equals(pd.Index(in_order)):
        # Row numbers count from the first step, unless they begin with X itself and carry it on.
        is_new = ~np.isnan(known.values) & ~repeats
        if not (repeats.any() and (rows >= 0).any() and not is_new[:, earlier >= 0].any()):
            return in_order, in_order >= len(labels)
    if (rows < 0).all():
        raise ValueError(
            f"known has rows from {given[0]} to {given[-1]}, but the forecast runs from "
            f"{ahead[0]} to {ahead[-1]}. Give it those labels, or an index that counts from 0."
        )
    return rows, repeats | ((rows < 0) & _is_outside(given, before[0], ahead[-1]))


def _in_one_spelling(*indexes: pd.Index) -> list[pd.Index]:
    """As dates, if all of them tell dates."""
    dates = [each for each in map(read_dates, indexes) if each is not None]
    return dates if len(dates) == len(indexes) else list(indexes)


def _find(given: pd.Index, labels: pd.Index, previous: pd.Index | None = None) -> Ints:
    """The position of each given label, or -1. ``previous`` shows the step to a lone label."""
    if given.dtype.kind in "iuf" and labels.dtype.kind in "iuf":
        numbers = pd.Index(labels.to_numpy(dtype=float))
        spaced = labels if previous is None else previous.append(labels)
        is_rounded = "f" in (given.dtype.kind, labels.dtype.kind) and len(spaced) > 1
        if is_rounded and numbers.is_unique and numbers.is_monotonic_increasing:
            tolerance = _LABEL_TOLERANCE * abs(float(spaced[-1] - spaced[-2]))
            is_number = ~given.isna()
            found = np.full(len(given), -1)
            wanted = given[is_number].to_numpy(dtype=float)
            found[is_number] = numbers.get_indexer(wanted, "nearest", tolerance=tolerance)
            return found
    positions = {label: position for position, label in enumerate(labels)}
    return np.array([positions.get(label, -1) for label in given])


def _is_outside(given: pd.Index, first: Any, last: Any) -> Bools:
    try:
        return np.asarray((given < min(first, last)) | (given > max(first, last)), dtype=bool)
    except TypeError:  # labels that have no order
        return np.zeros(len(given), dtype=bool)


def _warn_of_lost_values(known: Known, is_lost: Bools, labels: pd.Index | None) -> None:
    row = is_lost.any(axis=0).argmax()
    first = row if known.labels is None else known.labels[row]
    span = "" if labels is None else f", from {labels[0]} to {labels[-1]}"
    warn(
        f"The forecast leaves out {is_lost.sum()} of the values in known, the first in the row "
        f"{first}: they fall on no step, or on one that has another value. Give each a step of its "
        f"own{span}. Values of the past belong in X."
    )
