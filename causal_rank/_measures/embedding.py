"""Delay vectors that never cross a gap or the boundary of a trial."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import uint64

from .._data.recording import Recording
from .._tools.jit import kernel
from .._typing import Bools, Floats, Ints

Offsets = tuple[int, ...]


class Condition(NamedTuple):
    """A series that enters a test at a given delay."""

    column: int
    delay: int = 0


@dataclass(frozen=True)
class Layout:
    """Where the samples of each vector lie, in steps from the present, newest first."""

    future: Offsets
    target: Offsets
    source: Offsets
    delays: Offsets

    def delayed(self, *delays: int) -> Offsets:
        """The offsets of a source or a condition at each of ``delays``, in one run."""
        return tuple(offset - delay for delay in delays for offset in self.source)

    @property
    def span(self) -> int:
        """The number of time steps that one row of a test covers."""
        return max(self.future) - min(self.target[-1], self.source[-1] - max(self.delays)) + 1


def take_vectors(series: Floats, columns: Sequence[int], offsets: Offsets, rows: Ints) -> Floats:
    """Delay vectors of shape (len(columns), len(offsets), len(rows))."""
    vectors = np.empty((len(columns), len(offsets), len(rows)))
    _take(series, np.array(columns), np.array(offsets), rows, vectors)
    return vectors


@kernel
def _take(series: Floats, columns: Ints, offsets: Ints, rows: Ints, out: Floats) -> None:
    is_unbroken = rows[-1] - rows[0] == len(rows) - 1
    for i in range(len(columns)):
        for j in range(len(offsets)):
            values = series[columns[i], rows[0] + offsets[j] :]
            vector = out[i, j]
            for k in range(uint64(len(rows))):
                vector[k] = values[k if is_unbroken else uint64(rows[k] - rows[0])]


def usable_rows(recording: Recording, layout: Layout, used: Iterable[tuple[int, Offsets]]) -> Ints:
    """The time steps whose window lies in one trial and whose ``used`` samples all exist."""
    trial = recording.trial
    ahead = max(layout.future)
    n_windows = max(len(trial) - layout.span + 1, 0)
    first = layout.span - 1 - ahead
    usable: Bools = trial[:n_windows] == trial[len(trial) - n_windows :]
    for column, offsets in used:
        if recording.has_gaps[column]:
            present = ~np.isnan(recording.series[column])
            for offset in set(offsets):
                usable &= present[first + offset :][:n_windows]
    return first + np.flatnonzero(usable)
