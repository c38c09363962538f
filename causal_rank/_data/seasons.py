"""The part of a series that repeats with known periods."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .._constants import MOST_VALUES
from .._typing import Floats, Ints

_ROWS_PER_HARMONIC = 10  # each costs two degrees of freedom
_FEW_HARMONICS = 12  # enough for every hour of the day, and allowed even in a short record
_MOST_HARMONICS = 200
_TREND_DEGREE = 3
_RANK_TOLERANCE = 1e-10  # of the Gram matrix's largest eigenvalue. Smaller ones count as 0


def fit_cycles(series: Floats, periods: Sequence[float]) -> Floats:
    """The least-squares level and cycles of each of the series, of shape (n_series, n_times)."""
    n_times = series.shape[1]
    frequencies = _frequencies(periods, n_times)
    # A trend is fitted too, and left in the series. The harmonics would otherwise absorb it.
    degree = min(_TREND_DEGREE, int(n_times / max(periods)) - 1)
    size = MOST_VALUES // (2 * len(frequencies) + degree + 1)

    def blocks() -> Iterator[tuple[slice, Floats]]:
        for start in range(0, n_times, size):
            rows = slice(start, min(start + size, n_times))
            yield rows, _basis(np.arange(rows.start, rows.stop), n_times, frequencies, degree)

    present = ~np.isnan(series)
    # Working from one of its own values leaves a constant series exactly constant.
    origin = series[np.arange(len(series)), present.argmax(axis=1), None]
    centred = np.where(present, series - origin, 0)
    alike: dict[bytes, list[int]] = {}
    for column, known in enumerate(present):
        alike.setdefault(known.tobytes(), []).append(column)
    cycles = np.empty_like(series)
    for columns in alike.values():
        gram = np.zeros(())
        moments = np.zeros(())
        for rows, basis in blocks():
            seen = basis[present[columns[0], rows]]
            gram = gram + seen.T @ seen
            moments = moments + basis.T @ centred[columns, rows].T
        weights = np.linalg.pinv(gram, _RANK_TOLERANCE, hermitian=True) @ moments
        weights[1 : degree + 1] = 0
        for rows, basis in blocks():
            cycles[columns, rows] = (basis @ weights).T
    return origin + cycles


def _frequencies(periods: Sequence[float], n_times: int) -> Floats:
    """The harmonics of all the periods, in cycles a row."""
    affordable = max(n_times // _ROWS_PER_HARMONIC, min(_FEW_HARMONICS, n_times // 4))
    harmonics = []
    for period in periods:
        # Unless the period is whole, harmonics above Nyquist's frequency alias to new ones.
        needed = period // 2 if period % 1 == 0 else max(period // 2, _FEW_HARMONICS)
        harmonics.append(np.arange(1, min(needed, affordable, _MOST_HARMONICS) + 1) / period)
    folded = np.abs((np.concatenate(harmonics) + 0.5) % 1 - 0.5)
    distinct = folded[np.unique(folded.round(12), return_index=True)[1]]
    # One that aliases to less than a cycle in the record cannot be told from the trend.
    return distinct[distinct * n_times >= 1]


def _basis(rows: Ints, n_times: int, frequencies: Floats, degree: int) -> Floats:
    angles = 2 * np.pi * np.outer(rows, frequencies)
    trend = chebvander(2 * rows / (n_times - 1) - 1, degree)
    return np.hstack([trend, np.cos(angles), np.sin(angles)])
