"""Sharp spectral lines, such as a daily cycle or mains hum."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import chdtri, gammainccinv

from .._typing import Bools, Floats, Ints
from .constants import CLEANING_LAGS, CLEANING_LEVEL, MOST_CYCLES, OWN
from .own_past import gain, known, own_errors

_FINE = 4  # points of the periodogram for each independent frequency
_AROUND = 41  # independent frequencies whose median is the background


def find_cycles(series: Floats, parts: Sequence[slice], position: Ints) -> tuple[Floats, Bools]:
    """The frequencies of the lines that no autoregression explains, and which series has which."""
    none = np.empty(0), np.empty((len(series), 0), dtype=bool)
    if not parts:
        return none
    longest = max(part.stop - part.start for part in parts)
    size = 2 * next_fast_len(_FINE * longest // 2)
    level = CLEANING_LEVEL / len(series) / longest / _FINE
    power: Floats = np.full((len(series), size // 2 + 1), 1e-20)
    for part in parts:
        power += np.abs(rfft(_tapered(series[:, part]), size)) ** 2
    ratio = power / _background(power)
    count = sum(part.stop - part.start for part in parts) / longest
    threshold = gammainccinv(count, level) / gammainccinv(count, 0.5)
    ratio[:, : 3 * _FINE] = 0  # under three periods are a trend
    if ratio.max() < threshold:
        return none
    peaks = ratio * (power >= maximum_filter1d(power, 4 * _FINE + 1))
    height, witness = peaks.max(axis=0), peaks.argmax(axis=0)

    found: list[float] = []
    for peak in np.argsort(-height, kind="stable")[: 4 * MOST_CYCLES]:
        if height[peak] < threshold or len(found) == MOST_CYCLES:
            break
        frequency = _summit(power[witness[peak]], peak) / size
        is_new = all(abs(frequency - other) * longest > 1.5 for other in found)
        found += [frequency] * is_new
    # A resonance also makes a peak, but subtracting it spoils the forecast or leaves it as it was.
    for group in (found, *([frequency] for frequency in found[:3] if len(found) > 1)):
        has = ratio[:, [round(frequency * size) for frequency in group]] > threshold / 2
        some = series[has.any(axis=1)]
        before, after = (
            own_errors(s, position, OWN)
            for s in (some, remove_cycles(some, parts, np.array(group)))
        )
        if len(some) and gain(before, after).max() > chdtri(2 * len(group) * len(parts), level):
            return np.array(group), has
    return none


def are_dynamics(series: Floats, without: Floats, frequencies: Floats, position: Ints) -> bool:
    """Whether curves in the past forecast better with the cycles in it, as for a chaotic map."""
    clock = waves(frequencies, len(position))
    kept, subtracted = (
        own_errors(s, position, CLEANING_LAGS, True, clock) for s in (series, without)
    )
    # Where the dynamics are linear the two are equal, and subtracting spares the regressors.
    return bool(gain(subtracted, kept).sum() > chdtri(3 * len(series), CLEANING_LEVEL))


def waves(frequencies: Floats, n_times: int) -> Floats:
    """A cosine and a sine of each frequency, of shape (2 n_frequencies, n_times)."""
    angles = 2 * np.pi * frequencies[:, None] * np.arange(n_times)
    return np.vstack([np.cos(angles), np.sin(angles)])


def remove_cycles(series: Floats, parts: Sequence[slice], frequencies: Floats) -> Floats:
    """Subtract sinusoids, with their own size and phase in each trial."""
    rest = series.copy()
    for part in parts if len(frequencies) else ():
        values = rest[:, part]
        n = values.shape[1]
        # The taper keeps drift from leaking into the estimates.
        design, taper = np.vstack([waves(frequencies, n), np.ones(n)]), _taper(n)
        has_gaps = np.isnan(values).any(axis=1)
        for rows in (np.flatnonzero(~has_gaps), *np.flatnonzero(has_gaps)[:, None]):
            weighted = design * (taper * ~np.isnan(values[rows]).any(axis=0))
            inverse = np.linalg.pinv(weighted @ design.T, 1e-8, hermitian=True)
            values[rows] -= (known(values[rows]) @ weighted.T @ inverse)[:, :-1] @ design[:-1]
    return rest


def _background(power: Floats) -> Floats:
    padded = np.pad(power[:, ::_FINE], [(0, 0), (_AROUND, _AROUND)], "reflect")
    medians = median_filter(padded.ravel(), _AROUND)  # SciPy has a fast filter only for 1-D
    return np.repeat(medians.reshape(padded.shape)[:, _AROUND:], _FINE, axis=1)[:, : power.shape[1]]


def _taper(n: int) -> Floats:
    return np.hanning(n + 2)[1:-1]


def _tapered(series: Floats) -> Floats:
    present = ~np.isnan(series)
    level = known(series).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    return known(series - level[:, None]) * _taper(series.shape[1])


def _summit(power: Floats, peak: int) -> float:
    """Where a parabola through the log of the three highest points has its top."""
    if peak == len(power) - 1:
        return float(peak)
    left, middle, right = np.log(power[peak - 1 : peak + 2])
    return peak + (left - right) / (2 * (left - 2 * middle + right) - 1e-12)
