"""Systems with links inside one step, or with drivers that were not recorded.

Each takes a generator and returns (X, lagged, same_step), where [i, j] means that i drives j.
"""

import numpy as np
from scipy.signal import lfilter

from .networks import shared_shocks


def structural(rng, k=10, n=500, uniform=False, curved=False, hidden=0, same_share=0.3):
    """After the design in Runge (2020, arXiv:2003.03685): 1.5 links a series, and strong memory."""
    m = k + hidden
    pairs = np.argwhere(np.triu(np.ones((m, m), bool), 1))
    while True:
        weights = np.zeros((6, m, m))
        weights[1] = np.diag(rng.uniform(0.65, 0.95, m))
        for i, j in pairs[rng.choice(len(pairs), int(1.5 * m), replace=False)]:
            lag = 0 if rng.random() < same_share else rng.integers(1, 6)
            i, j = (j, i) if lag and rng.random() < 0.5 else (i, j)
            weights[lag, i, j] = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)
        companion = np.eye(5 * m, k=-m)
        companion[:m] = np.linalg.solve(
            np.eye(m) - weights[0].T, np.hstack(weights[1:].transpose(0, 2, 1))
        )
        if np.abs(np.linalg.eigvals(companion)).max() < 0.99:
            break
    bent = weights * curved * (rng.random((m, m)) < 0.5) * ~np.eye(m, dtype=bool)
    x = rng.uniform(-(3**0.5), 3**0.5, (n + 200, m)) if uniform else rng.normal(size=(n + 200, m))
    x *= rng.uniform(0.5, 2, m)
    for t in range(5, len(x)):
        for j in range(m):
            past = x[t - 5 : t + 1][::-1]
            x[t, j] += np.sum(
                weights[..., j] * past + bent[..., j] * 5 * past**2 * np.exp(-(past**2) / 20)
            )
    seen = rng.permutation(m)[:k]
    cut = np.ix_(seen, seen)
    off = ~np.eye(k, dtype=bool)
    return x[200:, seen], weights[1:].any(0)[cut] & off, (weights[0] != 0)[cut]


def _sparse(rng, shocks):
    k = shocks.shape[1]
    x = shocks.copy()
    lagged = np.zeros((k, k), bool)
    for j in range(k):
        if j:
            i = rng.integers(j)
            lagged[i, j] = True
            x[:, j] += rng.choice([-0.4, 0.4]) * np.roll(x[:, i], rng.integers(1, 4))
        x[:, j] = lfilter([1], [1, -rng.uniform(0, 0.6)], x[:, j])
    return x, lagged, np.zeros((k, k), bool)


def common_factors(rng, k=30, n=2000):
    """Three unrecorded factors are added to every series, as in returns."""
    x, *truth = _sparse(rng, rng.normal(size=(n, k)))
    return x + rng.normal(size=(n, 3)) @ rng.normal(0.4, 0.7, (3, k)), *truth


def hidden_driver(rng, k=10, n=2000):
    """One slow, unrecorded driver pushes every series, as weather does."""
    driver = lfilter([1], [1, -0.8], rng.normal(size=(n, 1)), axis=0)
    return _sparse(rng, rng.normal(size=(n, k)) + driver * rng.uniform(0.3, 0.9, k))


def hidden_pairs(rng, k=8, n=1000):
    """Three pairs share an unrecorded shock. Neither of a pair drives the other in the step."""
    shocks = rng.normal(size=(n, k))
    for pair in rng.permutation(k)[:6].reshape(3, 2):
        shocks[:, pair] += rng.normal(size=(n, 1))
    return _sparse(rng, shocks)


SAME_STEP = {
    "5 series": lambda rng: structural(rng, 5),
    "10 series": structural,
    "uniform noise": lambda rng: structural(rng, uniform=True),
    "curved": lambda rng: structural(rng, 5, curved=True),
    "two of 12 hidden": lambda rng: structural(rng, hidden=2),
    "none in the step": lambda rng: structural(rng, same_share=0),
}
HIDDEN = {
    "common factors": common_factors,
    "hidden driver": hidden_driver,
    "shared shocks": lambda rng: (*(system := shared_shocks(rng)), system[1] & False),
    "hidden pairs": hidden_pairs,
}


# No constant was chosen on the systems below. Keep it so.


def _dag(rng, k, n_links):
    weights = np.zeros((k, k))
    pairs = rng.permutation(np.argwhere(np.triu(np.ones((k, k)), 1)))[:n_links]
    weights[tuple(pairs.T)] = rng.choice([-1, 1], n_links) * rng.uniform(0.3, 0.7, n_links)
    return weights


def _run(rng, shocks, n_same, n_lagged, bend=np.positive, memory=(0.2, 0.7)):
    k = shocks.shape[1]
    links = _dag(rng, k, n_same + n_lagged)
    x = shocks.copy()
    lag = np.zeros((k, k), int)
    lag[tuple(rng.permutation(np.argwhere(links))[:n_lagged].T)] = rng.integers(1, 4, n_lagged)
    for j in range(k):
        inflow = sum(links[i, j] * bend(np.roll(x[:, i], lag[i, j])) for i in range(j))
        x[:, j] = lfilter([1], [1, -rng.uniform(*memory)], x[:, j] + inflow)
    cut = np.ix_(order := rng.permutation(k), order)
    return x[50:, order], (lag > 0)[cut], ((links != 0) & (lag == 0))[cut]


def _weather(rng, n, k):
    """Two slow drivers, each of which reaches about two thirds of the series."""
    drivers = lfilter([1], [1, -1.1, 0.3], rng.normal(size=(n, 2)), axis=0)
    return drivers @ (rng.uniform(0.3, 0.8, (2, k)) * (rng.random((2, k)) < 0.65))


def _hub(rng, n=1000, k=8):
    x = lfilter([1], [1, -0.5], rng.normal(size=(n, k)), axis=0)
    same = np.zeros((k, k), bool)
    same[0, 1:7] = True
    x[:, 1:7] += x[:, :1] * rng.uniform(0.5, 1, 6)
    return x, same & False, same


FRESH = {
    "skewed noise, little memory": lambda rng: _run(
        rng, rng.exponential(size=(650, 8)), 5, 5, memory=(0, 0.2)
    ),
    "saturating links, heavy tails": lambda rng: _run(
        rng, rng.standard_t(4, (850, 6)), 3, 4, lambda x: 2 * np.tanh(x)
    ),
    "a recorded hub inside the step": _hub,
    "two slow drivers": lambda rng: _run(
        rng, rng.normal(size=(1550, 14)) + _weather(rng, 1550, 14), 0, 12
    ),
    "two slow drivers, and links inside the step": lambda rng: _run(
        rng, rng.normal(size=(1550, 14)) + _weather(rng, 1550, 14), 4, 8
    ),
}
