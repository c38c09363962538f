"""Sharp spectral lines, such as a daily cycle or mains hum, and the seasons of the calendar."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import chdtri, gammainccinv

from .._data.recording import magnitude
from .._typing import Bools, Floats, Ints
from .series import (
    EXCERPT,
    LEVEL,
    ORDER,
    count_known,
    excerpt,
    gain,
    innovations,
    known,
    mean_known,
)

_MOST_CYCLES = 24  # spectral lines, enough for a sharp daily shape and a weekly one
_FINE = 4  # points of the periodogram for each independent frequency
_AROUND = 41  # independent frequencies whose median is the background


def find_seasons(
    series: Floats, position: Ints, ticks: Floats, periods: Sequence[float]
) -> tuple[Floats, Bools]:
    """As `find_lines`, for the harmonics of known periods, which takes far fewer rows."""
    n = len(position)
    found = np.empty(0)
    has = np.empty((len(series), 0), dtype=bool)
    if not periods or (n > EXCERPT and np.ptp(np.diff(ticks)) < 0.5):  # then lines serve as well
        return found, has
    rows, position = excerpt(position)
    order = 1 + (n > 100)

    def residuals(frequencies: Floats) -> Floats:
        clock = np.vstack([2 * rows / (n - 1) - 1, waves(frequencies, ticks[rows])])
        return innovations(series[:, rows], position, order, clock=clock)

    for period in (period for period in periods if 2 <= period <= n / 2.5):
        before = residuals(found)
        best = (found, has)
        most = 0.0
        for count in sorted({min(count, int(period / 2)) for count in (1, 2, 4, 12)}):
            harmonics = np.arange(1, count + 1) / period
            harmonics = harmonics[~np.isin(harmonics.round(9), found.round(9))]
            size = 2 * len(harmonics)
            after = residuals(np.r_[found, harmonics])
            # Bartlett's factor, since the seasons take a good share of a short record.
            chi2 = gain(before, after) * (1 - (size / 2 + order + 2) / count_known(after).clip(1))
            is_clear = chi2 > chdtri(size, LEVEL / len(series))
            if is_clear.any() and (aic := np.sum(chi2[is_clear] - 2 * size)) > most:
                marks = np.repeat((chi2 > chdtri(size, LEVEL))[:, None], len(harmonics), axis=1)
                best = (np.r_[found, harmonics], np.hstack([has, marks]))
                most = aic
        found, has = best
    return found, has


def find_lines(series: Floats, parts: Sequence[slice], position: Ints) -> tuple[Floats, Bools]:
    """The frequencies of the lines that no autoregression explains, and which series has which."""
    none = np.empty(0), np.empty((len(series), 0), dtype=bool)
    if not parts:
        return none
    longest = max(part.stop - part.start for part in parts)
    if longest > 4 * EXCERPT:  # a line that matters shows in a part, and most records have none
        start = next(part.start for part in parts if part.stop - part.start == longest)
        head = slice(start, start + 4 * EXCERPT)
        if not len(find_lines(series[:, head], [slice(0, 4 * EXCERPT)], position[head])[0]):
            return none
    size = 2 * next_fast_len(_FINE * longest // 2)
    level = LEVEL / len(series) / longest / _FINE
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
    height = peaks.max(axis=0)
    witness = peaks.argmax(axis=0)

    found: list[float] = []
    for peak in np.argsort(-height, kind="stable")[: 4 * _MOST_CYCLES]:
        if height[peak] < threshold or len(found) == _MOST_CYCLES:
            break
        frequency = _summit(power[witness[peak]], peak) / size
        is_new = all(abs(frequency - other) * longest > 1.5 for other in found)
        found += [frequency] * is_new
    # A resonance also makes a peak, but subtracting it spoils the forecast or leaves it as it was.
    for group in (found, *([frequency] for frequency in found[:3] if len(found) > 1)):
        has = ratio[:, [round(frequency * size) for frequency in group]] > threshold / 2
        some = series[has.any(axis=1)]
        before, after = (
            innovations(s, position, 8)  # lags enough for any resonance
            for s in (some, remove_cycles(some, parts, waves(group, np.arange(len(position)))))
        )
        # It can gain up to half as much again as chance does, which many trials make significant.
        dof = 2 * len(group) * len(parts)
        if len(some) and gain(before, after).max() > max(chdtri(dof, level), 1.5 * dof):
            return np.array(group), has
    return none


def may_share_a_line(series: Floats) -> bool:
    """A quick look for one frequency at which two series stand far above their background."""
    if series.shape[1] < 16 * _AROUND:
        return True
    head = series[:, : 4 * EXCERPT]
    height = np.abs(rfft(_tapered(head / magnitude(head)), next_fast_len(head.shape[1], real=True)))
    lowest = height[:, None, 3 : 3 + _AROUND]
    rest = height[:, height.shape[1] % _AROUND :]
    blocks = np.hstack([lowest, rest.reshape(len(series), -1, _AROUND)])
    stands_out = (blocks > 3.5 * np.sort(blocks)[..., _AROUND // 2, None]).reshape(len(series), -1)
    return bool(np.any(stands_out.sum(axis=0) > 1))


def are_dynamics(series: Floats, without: Floats, cycles: Floats, position: Ints) -> bool:
    """Whether nonlinear terms forecast better with the cycles in it, as for a chaotic map."""
    rows, position = excerpt(position)
    clock = cycles[:, rows]
    kept, subtracted = (
        innovations(s[:, rows], position, ORDER, True, clock) for s in (series, without)
    )
    # Where the dynamics are linear the two are equal, and subtracting spares the regressors.
    return bool(gain(subtracted, kept).sum() > chdtri(3 * len(series), LEVEL))


def waves(frequencies: Floats | list[float], times: np.ndarray) -> Floats:
    """A cosine and a sine of each frequency, which may have its own row of ``times``."""
    angles = 2 * np.pi * np.reshape(frequencies, (-1, 1)) * times
    return np.vstack([np.cos(angles), np.sin(angles)])


def fit_waves(series: Floats, cycles: Floats) -> Floats:
    """Each series' weights of some `waves`, beside a level and a line."""
    n = series.shape[1]
    has_gaps = np.isnan(series).any(axis=1)
    design = np.vstack([cycles, np.ones(n), np.linspace(-1, 1, n)])
    # Nearly taking differences keeps drift from leaking into the estimates.
    steps, regressors = (x - 0.9 * np.roll(x, 1, axis=1) for x in (series, design))
    steps[:, 0] = 0.45 * series[:, 0]
    regressors[:, 0] = 0.45 * design[:, 0]
    weights = np.empty((len(series), len(design)))
    for rows in (np.flatnonzero(~has_gaps), *np.flatnonzero(has_gaps)[:, None]):
        seen = regressors * ~np.isnan(steps[rows]).any(axis=0)
        inverse = np.linalg.pinv(seen @ seen.T, 1e-10, hermitian=True)
        weights[rows] = known(steps[rows]) @ seen.T @ inverse
    return weights[:, :-2]


def remove_cycles(series: Floats, parts: Sequence[slice], cycles: Floats) -> Floats:
    """Subtract `waves`, with their own size and phase in each trial."""
    rest = series.copy()
    for part in parts if len(cycles) else ():
        rest[:, part] -= fit_waves(rest[:, part], cycles[:, part]) @ cycles[:, part]
    return rest


def _background(power: Floats) -> Floats:
    padded = np.pad(power[:, ::_FINE], [(0, 0), (_AROUND, _AROUND)], "reflect")
    medians = median_filter(padded.ravel(), _AROUND)  # SciPy has a fast filter only for 1-D
    return np.repeat(medians.reshape(padded.shape)[:, _AROUND:], _FINE, axis=1)[:, : power.shape[1]]


def _tapered(series: Floats) -> Floats:
    return known(series - mean_known(series)[:, None]) * _taper(series.shape[1])


@lru_cache(maxsize=2)
def _taper(n: int) -> Floats:
    return np.hanning(n + 2)[1:-1]


def _summit(power: Floats, peak: int) -> float:
    """Where a parabola through the log of the three highest points has its top."""
    if peak == len(power) - 1:
        return float(peak)
    left, middle, right = np.log(power[peak - 1 : peak + 2])
    return peak + (left - right) / (2 * (left - 2 * middle + right) - 1e-12)
