"""Isolated spikes, which are faults of the sensor unless they are a cause or an effect."""

import numpy as np
from scipy.special import ndtri

from .._constants import CLIP, OUTLIER
from .._typing import Bools, Floats, Ints
from .series import LEVEL, TOLERANCE, autocorrelation, count_known, known, standardise

_MOST_SPIKES = 0.03  # of the rows; more are the signal itself, as in rain


def find_spikes(series: Floats, position: Ints, reach: int, simultaneous: Bools) -> Bools:
    """Mark the samples that lie far from their neighbours, and that no other series explains.

    Links act within ``reach`` steps, and those of ``simultaneous`` series also in the same step.
    """
    n = series.shape[1]
    deviation, spread = np.full((2, *series.shape), np.nan)
    if n > 4:
        a, b, c, d = (series[:, first : n - 4 + first] for first in (0, 1, 3, 4))
        low = np.fmax(np.fmin(a, b), np.fmin(c, d))
        high = np.fmin(np.fmax(a, b), np.fmax(c, d))
        spread[:, 2:-2] = np.abs(high - low)  # of the middle two, so another spike does no harm
        deviation[:, 2:-2] = np.where(position[4:] >= 4, series[:, 2:-2] - (low + high) / 2, np.nan)
    # Counts often lie exactly at a limit. With this margin, rounding does not decide those.
    size = np.abs(deviation) - TOLERANCE
    counts = count_known(deviation)
    ordered = np.sort(size, axis=1)
    scale = np.take_along_axis(ordered, (0.75 * counts).astype(int)[:, None], 1) / ndtri(0.875)
    spikes = (size > OUTLIER * scale) & (scale > 0)
    spikes[spikes.sum(axis=1) > _MOST_SPIKES * counts] = False
    spikes &= size > OUTLIER / 2 * spread
    if not spikes.any():
        return spikes
    signs = np.sign(known(deviation)) * spikes
    return spikes & ~_are_events(series, signs, position, reach, simultaneous)


def _are_events(
    series: Floats, signs: Floats, position: Ints, reach: int, simultaneous: Bools
) -> Bools:
    """All spikes of a series that another follows, and single ones that follow another."""
    spiky = np.flatnonzero(signs.any(axis=1))
    lags = np.arange(-reach, reach + 1)
    calm = np.where(signs, np.nan, series)  # or each spike would rebound in the next innovation
    expected = autocorrelation(standardise(calm), position)[:, None] * calm[:, :-1]
    innovation = known(standardise(series[:, 1:] - expected)).clip(-CLIP, CLIP)
    innovation /= innovation.std(axis=1, keepdims=True).clip(1 / CLIP)
    innovation = np.pad(innovation, [(0, 0), (reach + 1, reach)])
    threshold = -ndtri(LEVEL / (2 * len(lags) * len(spiky) * len(series)))
    events = np.zeros(signs.shape, dtype=bool)
    for s in spiky:
        times = np.flatnonzero(signs[s])
        around = innovation[:, times[:, None] + lags + reach] * signs[s, times, None]
        linked = np.abs(around.sum(axis=1)) > threshold * np.sqrt(len(times))
        linked[:, reach] &= simultaneous | simultaneous[s]
        linked[s] = False
        events[s] |= linked[:, reach:].any()
        for other, lag in np.argwhere(linked):
            events[s, times[np.abs(around[other, :, lag]) >= CLIP - 1]] = True
    return events
