"""Families on which no constant was chosen. Each takes a generator, and returns (X, truth).

Keep it so: a family that a change is tuned on moves to networks.py. The forecast's kinds of term
and test were designed knowing that spike trains, Ricker populations and spread-out links are here.
"""

import numpy as np
from scipy.special import expit

K = 6
BURN_IN = 200


def wiring(rng, k=K):
    """Weights of ±1 on k random links, as [source, target], with no cycles."""
    weights = np.zeros((k, k))
    pairs = np.argwhere(np.triu(np.ones((k, k)), 1))
    weights[tuple(rng.permutation(pairs)[:k].T)] = rng.choice([-1, 1], k)
    order = rng.permutation(k)
    return weights[np.ix_(order, order)]


def family(n_times, start=0.0):
    """Make a system from ``step(past, weights, rng)``, where ``past[-1]`` is the last row."""

    def decorate(step):
        def make(rng):
            weights = wiring(rng)
            x = start + rng.uniform(0, 0.2, (n_times + BURN_IN, K))
            for t in range(30, len(x)):
                x[t] = step(x[:t], weights, rng)
            return x[BURN_IN:], weights != 0

        return make

    return decorate


@family(600)
def thresholds(x, weights, rng):
    memory = np.where(x[-1] > 0, 0.6, -0.3)
    return memory * x[-1] + 0.7 * (x[-2] > 0.5) @ weights + rng.normal(size=K)


@family(800)
def counts(x, weights, rng):
    return rng.poisson(np.exp(0.4 + 0.3 * np.log1p(x[-1]) + 0.3 * np.log1p(x[-1]) @ weights))


@family(2000)
def spike_trains(x, weights, rng):
    return rng.random(K) < expit(-2 - 2 * x[-1] + (x[-2] + 0.6 * x[-3]) @ weights)


@family(300, start=0.5)
def populations(x, weights, rng):
    growth = 2.2 * (1 - x[-1]) + 0.2 * np.tanh(x[-1]) @ weights
    return x[-1] * np.exp(growth + 0.15 * rng.normal(size=K))


@family(1000, start=0.8)
def mackey_glass(x, weights, rng):
    inflow = 0.4 * x[-9] / (1 + x[-9] ** 10) + 0.05 * (x[-2] - 0.9) @ weights
    return 0.8 * x[-1] + inflow + 0.02 * rng.normal(size=K)


@family(1500)
def volatile_returns(x, weights, rng):
    scale = np.sqrt(0.2 + 0.75 * np.mean(x[-10:] ** 2, axis=0))
    return 0.12 * x[-1] @ weights + scale * rng.standard_t(6, K) / 1.225


@family(1000)
def spread_out_links(x, weights, rng):
    return 0.5 * x[-1] + 0.4 * x[-16:-8].mean(axis=0) @ weights + rng.normal(size=K)


@family(500)
def saturating_rates(x, weights, rng):
    return 0.7 * x[-1] + 0.5 * np.tanh(2 * x[-1] @ weights) + 0.5 * rng.exponential(size=K) - 0.5


def moving_averages(rng, n_times=500):
    weights = wiring(rng)
    shocks = rng.normal(size=(n_times + 2, K))
    return shocks[2:] + 0.7 * shocks[1:-1] + 0.4 * shocks[:-2] @ weights, weights != 0


def oscillators(rng, n_times=1000):
    weights = np.abs(wiring(rng))
    pace = rng.uniform(0.5, 1.5, K)
    phase = rng.uniform(0, 2 * np.pi, (n_times, K))
    for t in range(1, n_times):
        pull = np.sum(weights * np.sin(phase[t - 1, :, None] - phase[t - 1]), axis=0)
        phase[t] = phase[t - 1] + pace + 0.15 * pull + 0.2 * rng.normal(size=K)
    return np.sin(phase) + 0.05 * rng.normal(size=phase.shape), weights != 0


UNSEEN = {
    "threshold autoregressions": thresholds,
    "Poisson counts": counts,
    "spike trains": spike_trains,
    "Ricker populations": populations,
    "Mackey-Glass": mackey_glass,
    "volatile returns": volatile_returns,
    "links spread over lags 9 to 16": spread_out_links,
    "saturating rates": saturating_rates,
    "moving averages": moving_averages,
    "phase oscillators": oscillators,
}
