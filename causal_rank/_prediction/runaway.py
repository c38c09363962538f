"""Whether a forecast runs away because its system explodes."""

import numpy as np

from .._cleaning.series import location_and_scale
from .._data.recording import Recording
from .._typing import Floats
from .ensemble import Ensemble
from .response import LONG_RUN

_STILL_GROWING = 1.5  # times as far out when the time doubles. A straight line gets twice as far
_OVERFLOW = 1e100  # SDs, beyond which a forecast may have hit a cap


def runs_away(ensemble: Ensemble, whole: Recording, guess: int, mean: Floats) -> bool:
    """``mean`` is the forecast of the last rows of ``whole``, by series and step."""
    steps = np.arange(mean.shape[1])
    spread = np.nan_to_num(location_and_scale(whole.series)[1], posinf=0)
    spread += ensemble.members[0].scales.scale
    distance = np.abs(mean - mean[:, :1]) / spread
    if (distance < 10 * np.sqrt(steps + 1) + len(steps) / 10).all():
        return False
    return _keeps_growing(ensemble, whole, guess, len(steps))


def _keeps_growing(ensemble: Ensemble, whole: Recording, guess: int, n_steps: int) -> bool:
    """A stable system also moves far after an extreme value, known or past, but then it settles."""
    origin = len(whole.trial) - n_steps
    half = n_steps + LONG_RUN
    rows = np.arange(origin + 2 * half)
    series = np.pad(whole.series, [(0, 0), (0, 2 * half - n_steps)], constant_values=np.nan)
    longer = Recording(series, whole.names, 0 * rows, rows)
    scales = ensemble.members[0].scales
    sizes = np.abs(ensemble.forecast(longer, guess, origin, ())[:, 0] - scales.mean) / scales.scale
    early = sizes[:, :half].max()
    late = sizes[:, half:].max()
    return not (early < _OVERFLOW and late <= _STILL_GROWING * early)
