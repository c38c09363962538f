"""Cycles that were fitted once, and their phase in new rows."""

from typing import NamedTuple

import numpy as np

from .._cleaning.cycles import fit_waves, waves
from .._cleaning.series import autocorrelation, known, mean_known
from .._typing import Floats, Ints

_MOST_OFFSETS = 400  # enough for a year of days, and to be sure of a phase
_MOST_ROWS = 2000
_HEAD_START = 8.0  # the chi-square by which a fitted phase must beat the one that the index gives


class Seasons(NamedTuple):
    """Sinusoids in the time of the rows that they were fitted on."""

    frequencies: Floats
    weights: Floats  # by series and wave
    spread: Floats  # the SD of the residuals' innovations, as a column
    autocorrelation: float  # of the residuals
    n_times: int
    n_dated: int = 0  # the first frequencies, which follow the calendar where rows have dates
    first_tick: float = 0.0

    @classmethod
    def of(
        cls, series: Floats, frequencies: Floats, n_dated: int, ticks: Floats | None
    ) -> "Seasons":
        n = series.shape[1]
        first = 0.0 if ticks is None else ticks[0]
        unfitted = cls(frequencies, np.empty(0), np.empty(0), 0.0, n, n_dated, first)
        weights = fit_waves(series, cycles := unfitted._waves(0, n, ticks))
        rest = series - weights @ cycles
        rho = float(autocorrelation(rest, np.arange(n)).mean())
        spread = np.sqrt(mean_known(_whiten(rest, rho) ** 2))[:, None] + 1e-6
        return unfitted._replace(weights=weights, spread=spread, autocorrelation=rho)

    def at(self, offset: int, n_times: int, ticks: Floats | None) -> Floats:
        """The cycles of ``n_times`` rows that begin ``offset`` rows after the fit's first."""
        return self.weights @ self._waves(offset, n_times, ticks)

    def offsets(self, series: Floats, guess: int, ticks: Floats | None) -> Ints:
        """For each row and one more, the offset that best fits the rows before it."""
        n = series.shape[1]
        if len(self.frequencies) == self.n_dated * (ticks is not None):
            return np.zeros(n + 1, dtype=np.int64)
        longest = min(int(np.ceil(1 / self.frequencies.min())), _MOST_OFFSETS)
        tried = np.array([guess, self.n_times, *range(longest)])
        head = min(n, _MOST_ROWS)
        weights = self.weights / self.spread
        whitened = known(_whiten(series[:, :head], self.autocorrelation) / self.spread)
        seen = weights.T @ whitened
        gram = weights.T @ weights
        misfit = np.zeros((len(tried), head + 1))
        ticks = None if ticks is None else ticks[:head]
        for row, offset in zip(misfit, tried, strict=True):
            expected = _whiten(self._waves(offset, head, ticks), self.autocorrelation)
            row[2:] = np.sum(expected * (gram @ expected - 2 * seen), axis=0)
        misfit[1:, 0] = _HEAD_START / 2
        misfit[2:, 1] = _HEAD_START / 2
        best = tried[misfit.cumsum(axis=1).argmin(axis=0)]
        return np.pad(best, (0, n - head), "edge")

    def _waves(self, offset: int, n_times: int, ticks: Floats | None) -> Floats:
        times = np.tile(offset + np.arange(n_times, dtype=float), (len(self.frequencies), 1))
        times[: self.n_dated] = self.first_tick + times[: self.n_dated] if ticks is None else ticks
        return waves(self.frequencies, times)


def _whiten(series: Floats, autocorrelation: float) -> Floats:
    return series[:, 1:] - autocorrelation * series[:, :-1]
