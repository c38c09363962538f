"""Each row's condition, the independent unit that it belongs to, and its cleaning."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._cleaning.cleaning import clean
from .._cleaning.series import location_and_scale
from .._data.recording import Recording
from .._regression.terms import FEWEST_ROWS, Lags
from .._time.trials import steps_into_trial
from .._tools.warnings import warn
from .._typing import Bools, Ints

_MOST_CONDITIONS = 200  # each pair is compared, so the work grows with the square
_FEWEST_UNITS = 3  # of each condition. Two would leave one degree of freedom
_BLOCKS = 10  # into which a condition's rows are cut, if it has too few units
_MOST_UNITS = 100  # beyond which neighbouring units merge
_FEWEST_MERGED = 10  # units that each condition must still have after merging
_NEGLIGIBLE_SHIFT = 0.2  # SDs between a condition's mean and the overall mean


class Conditions(NamedTuple):
    """``code`` and ``unit`` have a number for each row."""

    labels: pd.Index
    code: Ints
    unit: Ints
    are_sampled: bool  # whether the units are subjects or trials, rather than blocks of time


def read_labels(labels: Any, name: str, X: Any, n_rows: int) -> tuple[Ints, pd.Index]:
    """A number for each row, and the distinct labels: sorted, or for text in the order met."""
    if (shape := np.shape(labels)) != (n_rows,):
        raise ValueError(
            f"{name} {'is None' if labels is None else f'has shape {shape}'}, but X has {n_rows} "
            f"rows: {name} should be a 1d array, with one label per row. For one a trial, use "
            "numpy.repeat(labels, lengths)."
        )
    are_indexed = isinstance(labels, pd.Series) and isinstance(X, pd.DataFrame)
    if are_indexed and not labels.index.equals(X.index) and labels.index.isin(X.index).all():
        raise ValueError(f"{name} has the index of X in another order. Use {name}[X.index].")
    index = pd.Index(labels, tupleize_cols=False)
    codes, distinct = index.factorize(sort=not pd.api.types.is_string_dtype(index.dtype))
    if codes.min() < 0:
        raise ValueError(
            f"{name} has no label at row {codes.argmin()}. Label every row, if need be as 'other'."
        )
    return codes, distinct


def choose_units(
    code: Ints, labels: pd.Index, subject: Ints | None, recording: Recording, lags: Lags
) -> Conditions:
    """Subjects if there are any, or else trials if there are enough, or else blocks of time."""
    names = labels.tolist()
    trial = recording.trial
    if len(labels) < 2:
        raise ValueError(f"y is {names[0]!r} in every row. Give two or more conditions.")
    usable = (recording.position >= lags.own) & ~np.isnan(recording.series).all(axis=0)
    n_rows = np.bincount(code, usable).astype(int)
    needed = FEWEST_ROWS + 2 * lags.own
    if n_rows.min() < needed:
        raise ValueError(
            f"y has too few rows of the condition {names[n_rows.argmin()]!r}: {n_rows.min()} are "
            f"usable and {needed} are needed. Give more rows, or merge conditions. If y is a "
            "measurement, cut it into a few classes first."
        )
    if len(labels) > _MOST_CONDITIONS:
        raise ValueError(
            f"y has {len(labels)} conditions, and the limit is {_MOST_CONDITIONS}, since each is "
            "compared with every other. Merge conditions. If y labels trials or subjects, pass it "
            "as groups or subjects. To follow links through time, use SlidingWindowDetector."
        )
    unit = trial if subject is None else subject
    counts = _count(unit, code)
    fewest = f"the condition {names[counts.argmin()]!r} has only {counts.min()}"
    if not (are_sampled := counts.min() >= _FEWEST_UNITS):
        if subject is not None:
            raise ValueError(
                f"There are too few subjects: {fewest}, and each needs {_FEWEST_UNITS} or more. "
                "Add subjects. To compare just these recordings, leave subjects out and pass them "
                "as groups."
            )
        if trial[-1]:
            warn(
                f"There are too few trials or subjects to see how they scatter: {fewest}. So a "
                "difference holds for these recordings alone, and not for their kinds. That takes "
                f"{_FEWEST_UNITS} or more in each condition."
            )
        unit = _blocks(code, trial)
    n_units = unit.max() + 1
    merged = unit * _MOST_UNITS // n_units
    if n_units > _MOST_UNITS and _count(merged, code).min() >= _FEWEST_MERGED:
        unit = merged
    return Conditions(labels, code, unit, bool(are_sampled))


def _count(unit: Ints, code: Ints) -> Ints:
    """The number of units in which each condition occurs."""
    return np.bincount(np.unique(np.stack([code, unit]), axis=1)[0])


def _blocks(code: Ints, trial: Ints) -> Ints:
    """The runs of each condition, cut into parts where it has few."""
    run = np.r_[0, np.cumsum((np.diff(code) != 0) | (np.diff(trial) != 0))]
    n_runs = _count(run, code)[code]
    n_parts = np.where(n_runs < _FEWEST_UNITS, _BLOCKS // n_runs, 1)
    part = steps_into_trial(run) * n_parts // np.bincount(run)[run]
    return np.unique(run * _BLOCKS + part, return_inverse=True)[1]


def clean_apart(
    recording: Recording, code: Ints, steps: Collection[str], reach: int, at_once: Sequence[int]
) -> Recording:
    """In the data's units, less each condition's own levels, cycles, spikes and evoked response."""
    series = np.empty(recording.series.shape)
    overall = location_and_scale(recording.series)[0]
    for condition in range(code.max() + 1):
        inside = code == condition
        rows = np.flatnonzero(_spanned(inside, recording.trial))
        part = recording.take(rows)
        part = replace(part, series=np.where(inside[rows], part.series, np.nan))
        cleaned = clean(part, range(len(series)), steps, reach, at_once).series
        level, scale = location_and_scale(part.series)
        # A negligible shift is kept, since centring a series changes its nonlinear terms' weights.
        is_negligible = np.abs(level - overall) < _NEGLIGIBLE_SHIFT * scale
        offset = np.where(is_negligible, level - overall, 0)
        series[:, inside] = (cleaned * np.nan_to_num(scale, posinf=0) + offset)[:, inside[rows]]
    return replace(recording, series=series)


def _spanned(inside: Bools, trial: Ints) -> Bools:
    """The rows from the first to the last that are ``inside``, in each trial."""
    within = pd.Series(inside).groupby(trial)
    count = within.cumsum().to_numpy()
    return inside | ((count > 0) & (count < within.transform("sum").to_numpy()))
