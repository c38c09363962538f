"""Small systems for the statistical tests."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.base import clone

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
)

ESTIMATORS = [
    ForecastPTEEstimator(),
    ForecastPTEEstimator(model="linear"),
    PTERVEstimator(),
    PSTEEstimator(),
    PTEEstimator(),
]


def noise(seed, n_times=600, n_series=3, memory=0.0):
    return lfilter(
        [1], [1, -memory], np.random.default_rng(seed).normal(size=(n_times, n_series)), 0
    )


def lagged(x, steps=1):
    return np.r_[np.zeros(steps), x[:-steps]]


def driven(seed, links, n_times=1500, n_series=2, shape=lambda x: x):
    """White noise, to which each link (source, target, steps) adds in turn, with some memory."""
    X = noise(seed, n_times, n_series)
    for source, target, steps in links:
        inflow = lagged(shape(X[:, source]), steps)
        X[:, target] = lfilter([1], [1, -0.5], inflow + 0.6 * X[:, target])
    return X


def panel(seed, slopes, n_rows, memory=0.3, lag=1, bend=np.positive, shared=0.0):
    """People with their own levels, and their labels. ``slopes`` is [person, source, target]."""
    rng = np.random.default_rng(seed)
    n, k, _ = slopes.shape
    X = rng.normal(size=(30 + n_rows, n, 1, k)) + shared * rng.normal(size=(30 + n_rows, n, 1, 1))
    for t in range(lag, len(X)):
        X[t] += memory * X[t - 1] + bend(X[t - lag]) @ slopes
    X = X[30:] + rng.normal(size=(n, 1, k)) + rng.normal(size=(n, 1, 1))
    return X.swapaxes(0, 1).reshape(-1, k), np.arange(n).repeat(n_rows)


def slopes_of(n_people, n_series, links):
    slopes = np.zeros((n_people, n_series, n_series))
    for (source, target), slope in links.items():
        slopes[:, source, target] = slope
    return slopes


# Stored pipelines name the next four.


def tie(X):
    return X.assign(d=X.d + 0.8 * X.b)


def share_noise(X):
    return X + noise(7, len(X), 1)


def add_clock(X):
    time = X.index.to_numpy()[:, None]
    return X + 3 * np.sin(time * np.pi / 12 + np.arange(4)) + 8 * np.sin(time / 300 + np.arange(4))


def add_dates(X):
    days = pd.bdate_range("2020", periods=X.index.max() + 1)[X.index]
    return (X + 2.0 * (days.day_of_week == 4)[:, None]).set_axis(days)


def detect(X, estimator=None, groups=None, **settings):
    return NetworkCausalityDetector(estimator, random_state=0, **settings).fit(X, groups=groups)


def links(detector):
    return set(zip(detector.edges_.source, detector.edges_.target, strict=True))


def rate(estimator, make, n_runs, level=0.05, **fit_params):
    """The share of seeds on whose data the estimator rejects."""
    estimator = clone(estimator)
    fits = (estimator.set_params(random_state=s).fit(make(s), **fit_params) for s in range(n_runs))
    return np.mean([fit.pvalue_ <= level for fit in fits])


def aggregated_chain(seed, back=0.0, n=4000):
    """Skewed shocks run down a chain, and noisy sensors report the mean of three steps."""
    rng, weights = np.random.default_rng(seed), 0.6 * np.eye(5) + 0.3 * np.eye(5, k=1)
    x, weights[2, 1] = rng.exponential(size=(3 * n, 5)) - 1, back
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ weights
    x = x.reshape(n, 3, 5).mean(axis=1)
    return x / x.std(axis=0) + 0.3 * rng.normal(size=x.shape)
