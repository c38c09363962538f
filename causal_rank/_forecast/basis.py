"""The regressors that all targets share: each cleaned series in several shapes."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._typing import Bools, Floats, Ints
from .cleaning import Cleaned
from .constants import (
    CLEANING_LAGS,
    FAR,
    FLOOR,
    FLOOR_WHEN_SMOOTH,
    KNOTS,
    N_SHAPES,
    NEAR,
    OWN,
    SHAPES,
)
from .own_past import known, mean_known, memory, own_errors


class Lags(NamedTuple):
    """How far back the forecast looks."""

    near: int
    far: int
    own: int


class Basis(NamedTuple):
    """Features on a time axis that has `pad` empty steps before each trial, so no lag crosses.

    Row 0 holds ones, row ``1 + N_SHAPES * s + k`` is series s in shape k, and rhythms follow. A
    term (row, lag, row, lag) is a product of two features; a plain one has the ones as its second.
    """

    features: Floats
    variances: Floats  # of each feature
    present: Bools  # for each series and step
    pad: int
    steps: Ints  # the step of each row of the recording
    settled: Bools  # for each step, whether it lies past the near and own lags of its trial
    lags: Lags
    n_removed: int
    memory: Floats  # each series' correlation with its last sample
    noise: Floats  # for each series, the SD below which an error means nothing


def choose_lags(trial: Ints, max_lag: int | None, at_least: int = 0) -> Lags:
    """Lags that a typical trial can afford. With ``max_lag=None`` they reach ``at_least``."""
    length = int(np.median(np.bincount(trial)[trial]))
    near = max(min(NEAR, length // 12, len(trial) // 32), 1)
    far = max(min(FAR, length // 4), near, at_least) if max_lag is None else max_lag
    own = max(min(OWN, length // 12, len(trial) // 40), min(near, far))
    return Lags(min(near, far), far, own)


def build_basis(cleaned: Cleaned, trial: Ints, position: Ints, lags: Lags) -> Basis:
    """Lay the cleaned series out in all their shapes."""
    series, pad = np.ascontiguousarray(cleaned.series), max(lags)
    steps = np.arange(len(trial)) + pad * (trial + 1)
    n_steps, n_rows = steps[-1] + 1, 1 + N_SHAPES * len(series)
    memories = memory(series, position)
    news = own_errors(series, position, min(CLEANING_LAGS, lags.near))
    step, surprise = np.sqrt(np.clip(2 - 2 * memories, 0, 1)), np.sqrt(mean_known(news**2))
    noise = np.minimum(FLOOR * step, FLOOR_WHEN_SMOOTH * surprise)
    news = known(news) / (surprise[:, None] + 1e-9)
    features = np.zeros((n_rows + len(cleaned.rhythms), n_steps))
    features[0], features[n_rows:, steps] = 1, cleaned.rhythms
    _write_shapes(series, news, memories, steps, features)
    present, settled = np.zeros((len(series), n_steps), dtype=bool), np.zeros(n_steps, dtype=bool)
    present[:, steps], settled[steps] = ~np.isnan(series), position >= lags.own
    squares = np.einsum("ij,ij->i", features, features)
    variances = np.maximum(squares / len(steps) - (features.sum(axis=1) / len(steps)) ** 2, 0)
    return Basis(
        features, variances, present, pad, steps, settled, lags, cleaned.n_removed, memories, noise
    )


@kernel
def _write_shapes(series: Floats, news: Floats, memory: Floats, steps: Ints, out: Floats) -> None:
    """A gap is filled with a forecast, since anything better would let the future leak in."""
    for s in range(len(series)):
        shapes, x = out[1 + N_SHAPES * s :], 0.0
        for t in range(len(steps)):
            x = memory[s] * x if np.isnan(series[s, t]) else series[s, t]
            at, bell = steps[t], np.exp(-x * x / 2)
            shapes[0, at], shapes[1, at], shapes[2, at] = x, news[s, t], x * x - 1
            shapes[3, at], shapes[4, at] = 0.7 - bell, x * bell
            shapes[5, at] = abs(news[s, t]) - 0.8
            for k in range(len(KNOTS)):
                beyond = x - KNOTS[k]
                shapes[len(SHAPES) + k, at] = max(beyond, 0) if KNOTS[k] >= 0 else min(beyond, 0)
