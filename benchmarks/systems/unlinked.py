"""Series with no link that tempt a test to find one. Each maps a generator to (X, groups)."""

import numpy as np
from scipy.signal import lfilter

K = 5


def remember(noise, memory):
    return lfilter([1], [1, -memory], noise, axis=0)


def shared_volatility(rng, n=1500):
    level = remember(0.15 * rng.normal(size=(n, 1)), 0.98)
    return np.exp(level) * rng.normal(size=(n, K)), None


def cycles(rng, n=1500):
    hour = np.arange(n)[:, None] - rng.uniform(0, 24, K)
    peak = 3 * np.exp(-((hour % 24 - 12) ** 2) / 8)
    return peak + np.sin(2 * np.pi * hour / 168) + 0.5 * remember(
        rng.normal(size=(n, K)), 0.5
    ), None


def trials(rng, n_trials=40, length=30):
    X = remember(rng.normal(size=(length, n_trials, K)), 0.5).swapaxes(0, 1)
    X += 2 * rng.normal(size=(n_trials, 1, 1)) + remember(rng.normal(size=(length, K)), 0.7)
    return X.reshape(-1, K), np.repeat(np.arange(n_trials), length)


def own_trends(rng, n_units=100, length=12):
    trends = rng.normal(size=(n_units, 1, 1)) * np.arange(length)[:, None]
    X = rng.normal(size=(n_units, length, K)) + trends
    return X.reshape(-1, K), np.repeat(np.arange(n_units), length)


def persistent_trials(rng, n_trials=60, length=20):
    X = rng.normal(size=(n_trials, length, K)).cumsum(axis=1)
    return X.reshape(-1, K), np.repeat(np.arange(n_trials), length)


def drift(rng, n=1000):
    walks = remember(0.02 * rng.normal(size=(n, K)), 0.98).cumsum(axis=0)
    return walks + remember(rng.normal(size=(n, K)), 0.5), None


UNLINKED = {
    "white noise": lambda rng: (rng.normal(size=(500, K)), None),
    "AR(0.98), 100 rows": lambda rng: (remember(rng.normal(size=(300, K)), 0.98)[200:], None),
    "AR(0.9), 200 rows": lambda rng: (remember(rng.normal(size=(300, K)), 0.9)[100:], None),
    "random-walk prices": lambda rng: (np.exp(0.02 * rng.normal(size=(1000, K)).cumsum(0)), None),
    "heavy tails": lambda rng: (remember(rng.standard_t(2, (1000, K)), 0.3), None),
    "shared volatility": shared_volatility,
    "sparse counts": lambda rng: (rng.poisson(0.05, (1000, K)), None),
    "flags that are nearly always 1": lambda rng: (1.0 * (rng.random((1000, K)) < 0.98), None),
    "uptimes, 100 less a rare count": lambda rng: (100 - rng.poisson(0.02, (1000, K)), None),
    "drift": drift,
    "cycles": cycles,
    "trials with levels and a response": trials,
    "trials of random walks": persistent_trials,
    "units with their own trends": own_trends,
}
