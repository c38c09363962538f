"""Sources that predict how large the target's residuals are, as in volatility."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from .._cleaning.series import solve
from .._constants import CLIP
from .._typing import Floats
from .basis import Basis
from .selected import SelectedModel
from .terms import DIP, LINEAR, SHOCK, SQUARE

_TRIED = LINEAR, DIP  # one odd and one even
_OWN = LINEAR, SQUARE, DIP, SHOCK
_MOST_SOURCES = 3
_LEVEL = 0.01  # over all series, at which a source is allowed for in the tests of the others


def size_evidence(
    basis: Basis, forecast: SelectedModel, lags: Sequence[int]
) -> tuple[Floats, Floats]:
    """For each series, a p-value and an effect in nats, given the target's past and its drivers.

    The strongest sources are allowed for in turn, so that their relatives do not stand in.
    """
    features = basis.features
    n_series = len(basis.present)
    pvalue = np.ones(n_series)
    effect = np.zeros(n_series)
    is_forecast = ~np.isnan(forecast.residuals)
    steps = basis.steps[is_forecast]
    residuals = forecast.residuals[is_forecast]
    if basis.is_count[forecast.target] or not residuals.any():  # a count's size is its mean
        return pvalue, effect

    def shapes(series: int, which: Sequence[int], at: Sequence[int]) -> list[Floats]:
        return [features[k, series].take(steps - lag) for k in which for lag in at]

    known = [np.ones(len(steps))]
    known += shapes(forecast.target, _OWN, range(1, min(basis.lags.near, 3) + 1))
    level = _LEVEL / len(forecast.series)
    for driver in forecast.drivers[:_MOST_SOURCES]:
        if forecast.pvalue[driver] < level / 100:  # it needs no second look
            known += shapes(driver, _OWN, [forecast.lag[driver]])
    sizes = np.minimum(np.abs(residuals) / np.abs(residuals).mean(), CLIP)
    others = [series for series in forecast.series if series != forecast.target]
    for _ in range(_MOST_SOURCES):
        if not others:
            break
        chi2 = _best_chi2(basis, others, lags, steps, _unexplained(sizes, np.array(known)))
        pvalue[others] = np.minimum(2 * len(_TRIED) * len(lags) * ndtr(-np.sqrt(chi2)), 1)
        effect[others] = chi2 / (2 * len(steps))
        strongest = others.pop(chi2.argmax())
        if pvalue[strongest] > level:
            break
        known += shapes(strongest, _OWN, lags[: basis.lags.near])
    return pvalue, effect


def _unexplained(values: Floats, known: Floats) -> Floats:
    return values - solve(known @ known.T, known @ values) @ known


def _best_chi2(
    basis: Basis, series: list[int], lags: Sequence[int], steps: np.ndarray, rest: Floats
) -> Floats:
    vector = np.zeros((1, len(basis.settled)))
    span = range(lags[0], lags[-1] + 1)
    vector[0, steps] = rest
    scores = [basis.scores(vector, range(shape, shape + 1), series, span) for shape in _TRIED]
    return np.max(np.hstack(scores)[:, :, 0, np.subtract(lags, lags[0])] ** 2, axis=(1, 2))
