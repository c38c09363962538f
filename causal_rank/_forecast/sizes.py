"""Sources that foretell how large the target's errors are, as in volatility."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from .._typing import Floats
from .basis import Basis
from .constants import CLEANING_LEVEL, N_SHAPES, SHAPES
from .forecast import Forecast

_TRIED = [SHAPES.index(shape) for shape in ("straight", "dip")]  # one odd and one even
_OWN = [SHAPES.index(shape) for shape in ("straight", "square", "dip", "shock")]
_MOST_SOURCES = 3
_LARGEST = 3.0  # times the mean size; an outlier counts for no more


def size_evidence(basis: Basis, forecast: Forecast, lags: Sequence[int]) -> tuple[Floats, Floats]:
    """For each series, a p-value and an effect in nats, given the target's past and its drivers.

    The strongest sources are allowed for in turn, so that their relatives do not stand in.
    """
    features, n_series = basis.features, len(basis.present)
    pvalue, effect = np.ones(n_series), np.zeros(n_series)
    is_forecast = ~np.isnan(forecast.errors)
    steps, errors = basis.steps[is_forecast], forecast.errors[is_forecast]
    if not errors.any():
        return pvalue, effect

    def shapes(series: int, which: Sequence[int], at: Sequence[int]) -> list[Floats]:
        return [features[1 + N_SHAPES * series + k].take(steps - lag) for k in which for lag in at]

    known = [np.ones(len(steps))]
    known += shapes(forecast.target, _OWN, range(1, min(basis.lags.near, 3) + 1))
    level = CLEANING_LEVEL / len(forecast.series)
    for driver in forecast.drivers[:_MOST_SOURCES]:
        if forecast.pvalue[driver] < level / 100:  # it needs no second clue
            known += shapes(driver, _OWN, [forecast.lag[driver]])
    sizes = np.minimum(np.abs(errors) / np.abs(errors).mean(), _LARGEST)
    others = [series for series in forecast.series.tolist() if series != forecast.target]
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
    gram = known @ known.T
    ridge = np.diag(1e-9 * gram.diagonal() + 1e-12)
    return values - np.linalg.solve(gram + ridge, known @ values) @ known


def _best_chi2(
    basis: Basis, series: list[int], lags: Sequence[int], steps: np.ndarray, rest: Floats
) -> Floats:
    first, stop = series[0], series[-1] + 1
    moved = np.zeros((len(lags), basis.features.shape[1]))
    for row, lag in zip(moved, lags, strict=True):
        row[steps - lag] = rest
    chi2 = np.zeros(stop - first)
    for shape in _TRIED:
        rows = slice(1 + N_SHAPES * first + shape, 1 + N_SHAPES * stop, N_SHAPES)
        sums = np.abs(basis.features[rows] @ moved.T).max(axis=1)
        chi2 = np.maximum(chi2, sums**2 / (basis.variances[rows] * (rest @ rest) + 1e-9))
    return chi2[np.subtract(series, first)]
