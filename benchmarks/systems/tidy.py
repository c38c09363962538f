"""Data with nothing wrong, which tempt the checks to warn. Each maps a generator to X."""

import numpy as np
from scipy.signal import lfilter


def noise(rng, memory=None):
    """From 100 to 5,000 rows of 2 to 10 series, which share some of their shocks."""
    n = round(10 ** rng.uniform(2, 3.7))
    k = rng.integers(2, 11)
    shocks = rng.normal(size=(n, k)) + rng.uniform(0, 1.5) * rng.normal(size=(n, 1))
    X = lfilter([1], [1, -(rng.uniform(0, 0.95) if memory is None else memory)], shocks, axis=0)
    return X / shocks.std()


def rounded(X, rng):
    unit = 10 ** rng.uniform(-2, 0.5)
    return np.round(X / unit) * unit


def prices(rng):
    return np.round(10 ** rng.uniform(0.3, 2.5) * np.exp(0.01 * noise(rng, 1)), 2)


def counts(rng, low, high):
    return rng.poisson(10 ** rng.uniform(low, high) * np.exp(0.3 * noise(rng)))


def rain(rng):
    """Gauges with the same dry spells, read to a tenth."""
    weather = noise(rng)
    wet = weather[:, :1] > np.quantile(weather[:, 0], rng.uniform(0.2, 0.9))
    return np.round(wet * rng.gamma(rng.uniform(0.5, 2), 5, weather.shape), 1)


def volatile(rng):
    X = noise(rng, 0)
    return X * np.exp(lfilter([0.2], [1, -0.98], rng.normal(size=(len(X), 1)), axis=0))


def flights(rng):
    """Spending that is held for some weeks or is zero, and the sales that follow it."""
    X = noise(rng)[:156, :3]
    spend = np.repeat((rng.random(52) < 0.35) * rng.lognormal(0, 0.4, 52), 3)[: len(X)]
    X[1:, 0] += 2 * spend[:-1]
    return np.c_[spend, X]


TIDY = {
    "noise": noise,
    "heavy tails": lambda rng: rng.standard_t(1.5, noise(rng).shape),
    "shared volatility": volatile,
    "rounded noise": lambda rng: rounded(noise(rng), rng),
    "clipped noise": lambda rng: np.clip(noise(rng), -1, 2),
    "random walks": lambda rng: noise(rng, 1),
    "rounded random walks": lambda rng: rounded(noise(rng, 1), rng),
    "prices in cents": prices,
    "their returns": lambda rng: np.diff(np.log(prices(rng)), axis=0),
    "counts": lambda rng: counts(rng, 0, 2.5),
    "their logarithms": lambda rng: np.log1p(counts(rng, 0, 2.5)),
    "sparse counts": lambda rng: counts(rng, -1.3, 0),
    "rain": rain,
    "advertising": flights,
}
