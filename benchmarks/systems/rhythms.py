"""Vector autoregressions with known spectra. Weights are by lag, target and source."""

import numpy as np
from scipy.signal import firwin


def simulate(weights, variances, rng, n_rows=500, n_trials=1):
    """The stacked trials, and their labels."""
    order, k = weights.shape[:2]
    X = rng.normal(size=(n_rows + 200, n_trials, k)) * np.sqrt(variances)
    for t in range(order, len(X)):
        X[t] += np.einsum("lts,lis->it", weights, X[t - order : t][::-1])
    return X[200:].swapaxes(0, 1).reshape(-1, k), np.arange(n_trials).repeat(n_rows)


def dhamala():
    """The chain y, z, x of Dhamala, Rangarajan and Ding (2008), at 200 Hz."""
    first = [[0.8, 0, 0.4], [0, 0.53, 0], [0, 0.5, 0.5]]
    second = np.diag([-0.5, -0.8, -0.2])
    return np.array([first, second]), np.array([0.25, 1, 0.25])


def stokes_and_purdon():
    """Their chain of three resonators (2017), at 120 Hz."""
    radius = np.array([0.9, 0.7, 0.8])
    frequency = np.array([40, 10, 50])
    weights = np.zeros((3, 3, 3))
    weights[:2] = np.diag(2 * radius * np.cos(2 * np.pi * frequency / 120)), np.diag(-(radius**2))
    weights[:, 1, 0] = [-0.356, 0.7136, -0.356]
    weights[:, 2, 1] = [-0.3098, 0.5, -0.3098]
    return weights, np.ones(3)


def low_pass():
    """A white source of which nothing passes above 0.35 cycles a step."""
    weights = np.zeros((9, 2, 2))
    weights[0, 1, 1] = 0.4
    weights[:, 1, 0] = 1.5 * firwin(9, 0.25)
    return weights, np.ones(2)


def wide(rng, k=64):
    """Resonators, each driven by one of those before it."""
    radius = rng.uniform(0.6, 0.9, k)
    turn = rng.uniform(0.2, 2, k)
    weights = np.zeros((2, k, k))
    weights[:] = np.diag(2 * radius * np.cos(turn)), np.diag(-(radius**2))
    for target in range(1, k):
        weights[rng.integers(2), target, rng.integers(target)] = 0.15
    return weights, np.ones(k)
