"""Logs of series whose innovations grow with their level.

The data choose the origin of a log, so no change of units or of zero point matters.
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
    rests_on_floor,
)

_LEAST_GAIN = 0.02  # nats a row; below it a log is nearly straight, or only spoils exact laws
_DEPTHS = np.arange(1.5, -4, -0.5)  # of the origin below the least value, in log10 of SDs


def choose_origins(series: Floats, position: Ints, clock: Floats) -> Floats:
    """For standardised series, the origin of the likeliest log, or NaN if none is likelier.

    ``clock`` holds regressors, such as seasons, that may become additive under a log.
    """
    least, (rows, position) = np.fmin.reduce(series, axis=1), excerpt(position)
    heights, clock = series[:, rows] - least[:, None], clock[:, rows]
    order = ORDER if len(rows) > 30 * ORDER else 1
    plain = innovations(heights, position, order, True, clock)

    def evidence(which: Ints, depth: Floats | float) -> Floats:
        logs = np.log(heights[which] + 10.0 ** np.reshape(depth, (-1, 1)))
        mean, scale = location_and_scale(logs)
        curved = innovations((logs - mean) / scale, position, order, True, clock)
        jacobian = known(-logs - np.log(scale.clip(max=1e300)) + 0 * curved).sum(axis=1)
        return gain(plain[which], curved) + 2 * jacobian

    # Bend each series further for as long as that helps.
    profile = np.full((len(series), len(_DEPTHS) + 2), -np.inf)
    rising, profile[:, 0] = np.flatnonzero(~rests_on_floor(series)), 0.0
    for step, depth in enumerate(_DEPTHS, 1):
        if len(rising):
            profile[rising, step] = evidence(rising, depth)
            rising = rising[profile[rising, step] > profile[rising, step - 1]]
    needed = chdtri(1, LEVEL) + 2 * _LEAST_GAIN * count_known(plain)
    origins = np.full(len(series), np.nan)
    for s in np.flatnonzero(profile.max(axis=1) > needed):
        depths = _DEPTHS[profile[s].argmax() - 1] + np.linspace(-0.4, 0.4, 9)
        origins[s] = least[s] - 10 ** depths[evidence(np.full(9, s), depths).argmax()]
    return origins


def take_logs(series: Floats, origins: Floats) -> Floats:
    """The series, with logs where there is an origin."""
    logged, result = ~np.isnan(origins), series.copy()
    result[logged] = np.log(series[logged] - origins[logged, None])
    return result
