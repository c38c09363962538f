"""Test systems that the package does not ship. Each takes a seed first."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(seed, memory, n_times=1024, n_series=3):
    """Independent AR(1) series."""
    noise = np.random.default_rng(seed).normal(size=(200 + n_times, n_series))
    return lfilter([1], [1, -memory], noise, axis=0)[200:]


def one_way(seed, shape=lambda x: x, n_times=2000):
    """White x, and y(t) = 0.6 y(t-1) + shape(x(t-1)) + 0.3 e."""
    x, noise = np.random.default_rng(seed).normal(size=(2, n_times))
    return np.column_stack([x, lfilter([1], [1, -0.6], np.r_[0, shape(x[:-1])] + 0.3 * noise)])


def linear_network(seed, links, n_times, n_series, memory=0.4):
    """AR(1) series joined by ``links``, a mapping of (source, target, steps) to weight."""
    X = np.random.default_rng(seed).normal(size=(200 + n_times, n_series))
    for t in range(max(steps for _, _, steps in links), len(X)):
        X[t] += memory * X[t - 1]
        for (source, target, steps), weight in links.items():
            X[t, target] += weight * X[t - steps, source]
    truth = np.zeros((n_series, n_series), dtype=bool)
    for source, target, _ in links:
        truth[source, target] = True
    return X[200:], truth
