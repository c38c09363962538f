"""Cycles that were fitted once, and their phase in new rows."""

from typing import NamedTuple

import numpy as np

from .._cleaning.cycles import fit_waves, waves
from .._cleaning.series import autocorrelation, known, mean_known
from .._typing import Floats, Ints

_MOST_OFFSETS, _MOST_ROWS = 400, 2000  # enough for a year of days, and to be sure of a phase
_HEAD_START = 8.0  # a chi-square by which the offset that the index gives is preferred


class Seasons(NamedTuple):
    """Sinusoids in the time of the rows that they were fitted on."""

    frequencies: Floats
    weights: Floats  # by series and wave
    spread: Floats  # of the innovations of what they leave, as a column
    autocorrelation: float  # of what they leave
    n_times: int

    @classmethod
    def of(cls, series: Floats, frequencies: Floats) -> "Seasons":
        n, weights = series.shape[1], fit_waves(series, frequencies)
        rest = series - weights @ waves(frequencies, n)
        rho = float(autocorrelation(rest, np.arange(n)).mean())
        spread = np.sqrt(mean_known(_whiten(rest, rho) ** 2))[:, None] + 1e-6
        return cls(frequencies, weights, spread, rho, n)

    def at(self, offset: int, n_times: int) -> Floats:
        """The cycles of ``n_times`` rows that begin ``offset`` rows after the fit's first."""
        return self.weights @ waves(self.frequencies, n_times, offset)

    def offsets(self, series: Floats, guess: int) -> Ints:
        """For each row and one more, the offset that best fits the rows before it."""
        n = series.shape[1]
        if not len(self.frequencies):
            return np.zeros(n + 1, dtype=np.int64)
        longest = min(int(np.ceil(1 / self.frequencies.min())), _MOST_OFFSETS)
        tried, head = np.array([guess, self.n_times, *range(longest)]), min(n, _MOST_ROWS)
        weights = self.weights / self.spread
        seen, gram = (
            weights.T @ known(_whiten(series[:, :head], self.autocorrelation) / self.spread),
            weights.T @ weights,
        )
        misfit = np.zeros((len(tried), head + 1))
        for row, offset in zip(misfit, tried, strict=True):
            expected = _whiten(waves(self.frequencies, head, offset), self.autocorrelation)
            row[2:] = np.sum(expected * (gram @ expected - 2 * seen), axis=0)
        misfit[1:, 0], misfit[2:, 1] = _HEAD_START / 2, _HEAD_START / 2
        best = tried[misfit.cumsum(axis=1).argmin(axis=0)]
        return np.pad(best, (0, n - head), "edge")


def _whiten(series: Floats, autocorrelation: float) -> Floats:
    return series[:, 1:] - autocorrelation * series[:, :-1]
