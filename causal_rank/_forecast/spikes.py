"""Isolated spikes, which are faults of the sensor unless another series answers them."""

import numpy as np
from scipy.special import ndtri

from .._typing import Bools, Floats, Ints
from .constants import CLEANING_LEVEL, MOST_SPIKES, NEAR, SPIKE
from .own_past import count_known, known, own_errors, standardise


def find_spikes(series: Floats, position: Ints) -> Bools:
    """Mark the samples that lie far from their neighbours, in series where few do."""
    n = series.shape[1]
    deviation, spread = np.full((2, *series.shape), np.nan)
    if n > 4:
        a, b, c, d = (series[:, first : n - 4 + first] for first in (0, 1, 3, 4))
        low, high = np.fmax(np.fmin(a, b), np.fmin(c, d)), np.fmin(np.fmax(a, b), np.fmax(c, d))
        spread[:, 2:-2] = np.abs(high - low)  # of the middle two, so another spike does no harm
        deviation[:, 2:-2] = np.where(position[4:] >= 4, series[:, 2:-2] - (low + high) / 2, np.nan)
    size, counts = np.abs(deviation), count_known(deviation)
    ordered = np.sort(size, axis=1)
    scale = np.take_along_axis(ordered, (0.75 * counts).astype(int)[:, None], 1) / ndtri(0.875)
    spikes = (size > SPIKE * scale) & (scale > 0)
    spikes[spikes.sum(axis=1) > MOST_SPIKES * counts] = False
    spikes &= size > SPIKE / 2 * spread
    if spikes.any():
        spikes[_answered(series, np.sign(known(deviation)) * spikes, position)] = False
    return spikes


def _answered(series: Floats, signs: Floats, position: Ints) -> Bools:
    """The series whose spikes another one follows, and those that follow."""
    spiky = np.flatnonzero(signs.any(axis=1))
    # Clipping keeps a few chance coincidences from looking significant.
    news = np.clip(known(standardise(own_errors(series, position, 1))), -3, 3)
    threshold = -ndtri(CLEANING_LEVEL / (2 * NEAR * len(spiky) * len(series)))
    answered = np.zeros(len(series), dtype=bool)
    for source in spiky:
        times = np.flatnonzero(signs[source, :-NEAR])
        answers = signs[source, times] @ news[:, times[:, None] + np.arange(1, NEAR + 1)]
        follows = np.abs(answers).max(axis=1) > threshold * np.sqrt(len(times))
        follows[source] = False
        answered |= follows
        answered[source] |= follows.any()
    return answered
