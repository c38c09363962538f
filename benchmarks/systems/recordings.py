"""Ordinary recordings that tempt the cleaning to eat a link, or to leave a false one."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def remember(x, memory=0.5):
    return lfilter([1], [1, -memory], x, axis=0)


def lagged(x, steps=1):
    return np.r_[np.zeros(steps), x[:-steps]]


def linked(rng, n, k=3, weight=0.5, memory=0.5):
    """Autoregressions, of which the first drives the second. So it is in every case below."""
    X = remember(rng.normal(size=(n + 50, k)), memory)
    X[:, 1] += remember(weight * lagged(X[:, 0]), memory)
    return X[50:]


def monthly(X):
    return pd.DataFrame(X, pd.date_range("2015", periods=len(X), freq="MS"))


def bystander(rng):
    X = linked(rng, 1000, 5, weight=0.1, memory=0.9)
    walk = np.convolve(rng.normal(0, 3, 1099).cumsum(), np.ones(100) / 100, "valid")
    X[:, 4] = rng.normal(size=1000) + walk
    return X


def late_answer(rng):
    events = 12.0 * (rng.random(2000) < 0.01)
    return rng.normal(size=(2000, 2)) + np.c_[events, lagged(events, 8)]


def policy(rng):
    step = 1.0 * (np.arange(200) >= 100)
    noise = rng.normal(size=(200, 2))
    return np.c_[step, remember(3 * lagged(step) + noise[:, 0]), remember(noise[:, 1])]


def few_spikes(rng):
    X = rng.random((5000, 4)) < 0.01
    X[3:, 1] |= X[:-3, 0] & (rng.random(4997) < 0.2)
    return X.astype(int)


def multiplicative(rng):
    X = linked(rng, 72)
    months = np.arange(72)
    seasons = rng.uniform(0.8, 1.2, (12, 3))[months % 12]
    return monthly(100 * np.exp(0.008 * months[:, None] + 0.03 * X) * seasons)


def seasonal(rng):
    return monthly(linked(rng, 60) + 3 * np.sin(np.pi * (np.arange(60)[:, None] - [0, 1, 3]) / 6))


def breaks(times, size):
    def make(rng):
        X = linked(rng, 1000, 4)
        for time in times:
            X[time:] += size(rng)
        return X

    return make


RECORDINGS = {
    "a weak, slow link beside a drifting bystander": bystander,
    "rare events, answered after 8 steps": late_answer,
    "one step in a policy, 200 rows": policy,
    "50 spikes, a fifth of them answered": few_spikes,
    "six years of months, multiplicative seasons": multiplicative,
    "five years of months, additive seasons": seasonal,
    "a shared break of 5 SDs of the noise": breaks([500], lambda rng: 5),
    "three such breaks": breaks([250, 500, 750], lambda rng: rng.choice([-5, 5])),
    "two shared breaks of unequal size": breaks([300, 650], lambda rng: rng.normal(0, 3, 4)),
}
