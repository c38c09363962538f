"""Parts of a recording that stand for the whole, so that the checks cost little on any length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.recording import Recording
from .._typing import Floats, Ints

_STRETCH = 2100  # rows. Stretches start at its multiples, so short schedules keep their phase
_SPREAD = np.arange(256) * (np.sqrt(5) - 1) / 2 % 1  # golden-ratio sequence: even, aperiodic


class Stretches(NamedTuple):
    """Series with a NaN wherever a trial or a stretch ends, and the row of each value, or -1."""

    series: Floats
    rows: Ints


def stretches(
    recording: Recording, columns: Sequence[int] | Ints, most: int | None = 4
) -> Stretches:
    """Up to ``most`` stretches, evenly spaced over the recording. None means all rows."""
    n_rows = len(recording.trial)
    if most is None or n_rows <= most * _STRETCH:
        rows = np.arange(n_rows)
    else:
        starts = np.linspace(0, n_rows // _STRETCH - 1, most).round().astype(int) * _STRETCH
        rows = (starts[:, None] + np.arange(_STRETCH)).ravel()
    ends = np.flatnonzero((np.diff(recording.trial[rows]) > 0) | (np.diff(rows) > 1)) + 1
    series = recording.series[np.ix_(np.asarray(columns), rows)]
    return Stretches(np.insert(series, ends, np.nan, axis=1), np.insert(rows, ends, -1))


def spread(n_rows: int) -> Ints:
    """A sample of rows. It has the same size for any number of them, and so may repeat some."""
    return (_SPREAD * n_rows).astype(np.int64)


def windows(recording: Recording, columns: Sequence[int], width: int, most: int) -> Floats | None:
    """Up to ``most`` windows, as (series, row in the window, window). None if few are unbroken."""
    trial = recording.trial
    if len(trial) < len(_SPREAD) + width:
        return None
    starts = spread(len(trial) - width)[:most]
    if trial[-1] > 0:
        starts = starts[trial[starts] == trial[starts + width - 1]]
    sample = recording.series.take(starts + np.arange(width)[:, None], axis=1)[list(columns)]
    if recording.has_gaps.any():
        sample = sample[:, :, ~np.isnan(sample).any(axis=(0, 1))]
    return sample if 2 * sample.shape[2] > most else None
