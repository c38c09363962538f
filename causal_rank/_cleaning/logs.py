"""Logs of series whose innovations grow with their distance from some level.

The data choose the origin of a log, below the least value or above the greatest. So no change of
units, of zero point or of sign matters.
"""

import numpy as np
from scipy.special import chdtri

from .._typing import Floats, Ints
from .series import (
    LEVEL,
    ORDER,
    count_known,
    excerpt,
    gain,
    innovations,
    known,
    location_and_scale,
    rests_on_bound,
)

_DEPTHS = np.arange(1.5, -4, -0.5)  # of the origin below the least value, in log10 of SDs
_LEAST_GAIN = 0.02  # nats a row. With less, a log is nearly linear, or only spoils exact laws


def choose_origins(series: Floats, position: Ints, clock: Floats) -> Floats:
    """For standardised series, the origin of the likeliest log, or NaN if none is likelier.

    ``clock`` holds regressors, such as seasons, that may become additive under a log.
    """
    rows, position = excerpt(position)
    k = len(series)
    order = ORDER if len(rows) > 30 * ORDER else 1
    clock = clock[:, rows]
    plain = innovations(series[:, rows], position, order, True, clock)
    # Each series as it is, and then turned over.
    least = np.r_[np.fmin.reduce(series, axis=1), -np.fmax.reduce(series, axis=1)]
    heights = np.vstack([series[:, rows], -series[:, rows]]) - least[:, None]

    def evidence(which: Ints, depth: Floats | float) -> Floats:
        logs = np.log(heights[which] + 10.0 ** np.reshape(depth, (-1, 1)))
        mean, scale = location_and_scale(logs)
        nonlinear = innovations((logs - mean) / scale, position, order, True, clock)
        jacobian = known(-logs - np.log(scale.clip(max=1e300)) + 0 * nonlinear).sum(axis=1)
        return gain(plain[which % k], nonlinear) + 2 * jacobian

    # Move each origin closer to the data for as long as the likelihood rises.
    profile = np.full((2 * k, len(_DEPTHS) + 2), -np.inf)
    rising = np.flatnonzero(np.tile(~rests_on_bound(series), 2))
    profile[:, 0] = 0.0
    for step, depth in enumerate(_DEPTHS, 1):
        if len(rising):
            profile[rising, step] = evidence(rising, depth)
            rising = rising[profile[rising, step] > profile[rising, step - 1]]
    best = profile.max(axis=1).reshape(2, k)
    origins = np.full(k, np.nan)
    needed = chdtri(1, LEVEL) + 2 * _LEAST_GAIN * count_known(plain)
    for s in np.flatnonzero(best.max(axis=0) > needed):
        side = s + k * best[:, s].argmax()
        depths = _DEPTHS[profile[side].argmax() - 1] + np.linspace(-0.4, 0.4, 9)
        origin = least[side] - 10 ** depths[evidence(np.full(9, side), depths).argmax()]
        origins[s] = origin if side < k else -origin
    return origins


def take_logs(series: Floats, origins: Floats) -> Floats:
    """Standardised series, with logs where there is an origin. Each log rises with its series."""
    logged = ~np.isnan(origins)
    result = series.copy()
    origins = origins[logged, None]
    result[logged] = -np.sign(origins) * np.log(np.abs(series[logged] - origins))
    return result
