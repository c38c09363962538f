"""Reverse leakage: the effect that a strong link causes in the opposite direction.

A source that the target drives is a second record of the target's past. That helps a forecast
wherever the first is imperfect: once its trend or level is removed, or if a slow series has noise.
"""

import numpy as np

from .._cleaning.series import ORDER, autocorrelation, excerpt, standardise
from .._constants import CLEAR
from .._typing import Bools
from .basis import Basis
from .model import Model
from .pool import Pool
from .regression import Regression
from .search import DETRENDED
from .selection import select
from .terms import INNOVATION, LINEAR, SQUARE, term

# The most that leaks, in nats for each share of variance that the link explains.
_DETRENDING_LEAK = 1.5  # times the trend's cutoff; simulated one-way links leak 1.0 to 1.3
_SENSOR_LEAK = 0.08  # times the squared autocorrelation; noisy sensors and rivers leak up to 0.06
_DRIFT_LAG = 32  # steps. What autocorrelation is left by then is taken for drift
_STRICTNESS = 4.0  # times the usual penalties, so that only clear lags count in a link's share


def leakage(regression: Regression, model: Model, source: int, with_sensor_noise: bool) -> float:
    """The effect, in nats, that a stronger link from the model's target could give ``source``."""
    recording = regression.recording
    target = model.target
    exogenous = model.setting.exogenous
    if source in exogenous or model.acts_at_once(source):
        return 0.0
    cleaned, basis = regression.view(model.setting.cleaning)
    slowest = 0.0
    n = len(recording.trial)
    if cleaned.trial_effects:  # taking a trial's level or slope is like taking half a cycle
        has_slope = cleaned.trial_effects["trial_slopes"][target]
        slowest = (recording.unit[-1] + 1) * (1 + has_slope) / (2 * n)
    if DETRENDED in model.setting.cleaning and cleaned.trend[target].any():
        slowest = max(slowest, cleaned.cutoff)
    if with_sensor_noise:
        rows, position = excerpt(recording.position)
        persistence = (
            autocorrelation(standardise(recording.series[target, rows][None]), position)[0] ** 2
        )
    else:  # drift that was too rough to remove acts as measurement error does
        persistence = max(basis.autocorrelation[target], 0) ** _DRIFT_LAG
    leak = _DETRENDING_LEAK * slowest + _SENSOR_LEAK * persistence
    if leak * n < 1:
        return 0.0
    return leak * max(_share(basis, target, source) - _share(basis, source, target), 0)


def relatives(regression: Regression, model: Model, driver: int) -> Bools:
    """The series whose innovations are correlated with a driver within a few steps."""
    basis = regression.view(model.setting.cleaning).basis
    shapes = range(INNOVATION, INNOVATION + 1)
    everyone = list(range(len(basis.present)))
    scores = basis.scores(
        basis.features[LINEAR, driver][None], shapes, everyone, range(-ORDER, ORDER + 1)
    )
    return np.abs(scores[:, 0, 0]).max(axis=1) > CLEAR


def _share(basis: Basis, source: int, target: int) -> float:
    """Roughly the share of one series' innovations that the past of another clearly explains."""
    innovations = basis.features[INNOVATION, target][None]
    lags = range(1, basis.lags.far + 1)
    chi2 = basis.scores(innovations, range(SQUARE + 1), [source], lags)[0, :, 0] ** 2
    chi2[chi2 < CLEAR**2] = 0
    # The innovations at different lags are uncorrelated, so their shares add up.
    by_shapes = max(chi2.max(), chi2[INNOVATION].sum() + chi2[SQUARE].max()) / len(basis.steps)
    # A narrow band spreads a link so thinly over them that only a regression sees it.
    near = range(1, basis.lags.near + 1)
    own, other = ([term(series, LINEAR, lag) for lag in near] for series in (target, source))
    pool = Pool(basis, target, basis.settled, own)
    before = pool.fit_forced()
    pool.add(other)
    after = select(pool.gram, pool.penalties(1, strictness=_STRICTNESS), before.chosen)
    return min(max(by_shapes, 1 - after.squares / before.squares), 1.0)
