"""Series and forecasters that the tests of prediction share."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from simulate import driven, lagged, noise

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkForecaster,
)
from causal_rank.datasets import add_drift

FORECAST = ForecastPTEEstimator()
LINK = [(0, 1, 2)]
TIME = np.arange(1500)[:, None]
RIVER = pd.DataFrame(driven(0, LINK, 1500, 3), columns=["rain", "flow", "wind"])
SPOILERS = {
    "nothing": lambda X: X,
    "logs": lambda X: np.exp(X / 2),
    "spikes": lambda X: X + 40 * (np.random.default_rng(9).random(X.shape) < 0.01),
    "drift": lambda X: add_drift(X, 1, random_state=0),
    "a line": lambda X: X + 0.02 * TIME,
    "cycles": lambda X: X + 4 * np.sin(2 * np.pi * TIME / 24 + np.arange(3)),
    "a break": lambda X: X + 9 * (TIME >= 500),
    "gaps": lambda X: np.where(np.random.default_rng(9).random(X.shape) < 0.02, np.nan, X),
}


def remember(x, memory):
    return lfilter([1], [1, -memory], x, axis=0)


def pair(seed, n=300):
    """Held one unit higher, a raises b by 1.2; and one shock to a adds 2.4 to the sum of b."""
    e = noise(seed, n, 2)
    a = remember(e[:, 0], 0.5)
    return pd.DataFrame({"a": a, "b": remember(0.6 * lagged(a) + e[:, 1], 0.5)})


def fit_forecaster(X, estimator=FORECAST, **settings):
    return NetworkForecaster(NetworkCausalityDetector(estimator, **settings)).fit(X)


def full_var(X, order=2):
    return fit_forecaster(X, ForecastPTEEstimator(model="linear", max_lag=order), alpha=0.999)
