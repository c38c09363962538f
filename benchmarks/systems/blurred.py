"""Networks that are seen through slow sampling or noisy sensors. Each returns (X, truth)."""

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.stats import gamma

from .structure import _dag


def _seen(rng, x, weights, noise):
    """With noise of some SDs on each sensor, and the columns in a random order."""
    order = rng.permutation(len(weights))
    X = x / x.std(axis=0) + noise * rng.normal(size=x.shape)
    return X[:, order], weights[np.ix_(order, order)] != 0


def bold(rng, k=10, n=3000, every=12, noise=0.5):
    """Regions switch on and off, pass that on at once, and are seen through a slow response."""
    weights = np.abs(_dag(rng, k, k)) * 0.9
    steps = n * every
    lengths = (rng.geometric([0.01, 0.04] * (steps // 2)) for _ in range(k))
    spells = [np.repeat(np.arange(steps) % 2, each) for each in lengths]
    neural = np.array([each[:steps] for each in spells]).T @ np.linalg.inv(np.eye(k) - weights)
    responses = gamma.pdf(np.arange(300)[:, None] / 10, 6, scale=rng.uniform(0.8, 1.0, k))
    return _seen(rng, fftconvolve(neural, responses, axes=0)[300:steps:every], weights, noise)


def _flow(shocks, weights, memory):
    x = shocks.copy()
    step = weights + memory * np.eye(len(weights))
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ step
    return x


def means(rng, k=8, n=2000, every=4):
    """Each row is the mean of several steps of a network with skewed shocks."""
    weights = 0.6 * _dag(rng, k, k)
    x = _flow(rng.exponential(size=(n * every, k)) - 1, weights, 0.6)
    return _seen(rng, x.reshape(n, every, k).mean(axis=1), weights, 0.1)


def sensors(rng, k=8, n=3000):
    """Slow, Gaussian series with lagged links."""
    weights = 0.6 * _dag(rng, k, k)
    return _seen(rng, _flow(rng.normal(size=(n, k)), weights, 0.8), weights, 0.4)


def two_way(rng, n=3000):
    """A chain of five, whose second link runs both ways."""
    weights = 0.3 * np.eye(5, k=1)
    weights[2, 1] = 0.3
    return _seen(rng, _flow(rng.exponential(size=(n, 5)) - 1, weights, 0.6), weights, 0.4)


def rivers(rng, k=12, n=3000):
    """A tree of gauges less than a step apart, under rain that neighbours share."""
    weights = np.zeros((k, k))
    below = [rng.integers(i + 1, min(i + 4, k)) for i in range(k - 1)]
    weights[range(k - 1), below] = 1
    wet = lfilter([1], [1, -0.4], rng.normal(size=(n, 1)), axis=0)
    local = lfilter([0.7], [1, -0.7], rng.normal(size=(n, k)), axis=1)
    flow = lfilter([1], [1, -0.85], np.maximum(0.6 * wet + local - 0.8, 0) ** 1.5, axis=0) + 0.3
    for gauge, to in enumerate(below):
        late = rng.uniform(0.2, 0.8)
        flow[:, to] += lfilter([1 - late, late], [1], flow[:, gauge])
    return _seen(rng, flow * np.exp(0.03 * rng.normal(size=flow.shape)), weights, 0)


def orders(rng, k=6, n=600, every=4):
    """Weekly orders pass up a supply chain, and are reported as noisy monthly totals."""
    weights = 0.5 * np.eye(k, k=1)
    weekly = _flow(rng.standard_t(5, (n * every, k)), weights, 0.4)
    return _seen(rng, weekly.reshape(n, every, k).sum(axis=1), weights, 0.25)


BLURRED = {
    "fMRI, fast and noisy": bold,
    "fMRI, slow": lambda rng: bold(rng, every=30, noise=0.2),
    "means over four steps": means,
    "noisy sensors": sensors,
    "noisy sensors, a two-way link": two_way,
    "rivers": rivers,
    "monthly totals of orders": orders,
}


# No constant was chosen on the systems below. Keep it so.


def calcium(rng, k=8, n=4000, every=3):
    """Spikes beget spikes a bin later. A slow dye shows them, in frames with shot noise."""
    weights = np.abs(_dag(rng, k, k))
    spikes = np.zeros((n * every, k))
    for t in range(1, len(spikes)):
        spikes[t] = rng.poisson(0.03 + spikes[t - 1] @ weights)
    glow = lfilter([1], [1, -0.93], spikes, axis=0).reshape(n, every, k).mean(axis=1)
    return _seen(rng, rng.poisson(40 + 30 * glow), weights, 0)


def rooms(rng, k=7, n=2500, every=10):
    """Air flows from room to room, each with a heater that cycles. Thermometers lag."""
    weights = np.zeros((k, k))
    weights[[rng.integers(max(to - 2, 0), to) for to in range(1, k)], range(1, k)] = 0.08
    heat = (rng.random((n * every, k)) < 0.03).cumsum(axis=0) % 2
    read = lfilter([0.2], [1, -0.8], _flow(1.0 * heat, weights, 0.88), axis=0)
    return _seen(rng, read[200::every], weights, 0.15)


FRESH = {"calcium imaging": calcium, "rooms": rooms}
