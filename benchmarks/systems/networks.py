"""Systems with known links, most of them standard in the literature.

Each entry of the dicts takes a NumPy generator and returns (X, truth), where truth[i, j] means
that series i drives series j.
"""

import numpy as np
from scipy.signal import lfilter

from causal_rank import Detrender
from causal_rank.datasets import make_coupled_henon

ROOT2 = np.sqrt(2)


def links(k, pairs):
    truth = np.zeros((k, k), bool)
    for source, target in pairs:
        truth[source, target] = True
    return truth


def add_walk(X, rng, window, scale=1.0):
    """Add a random walk, smoothed over ``window`` steps."""
    steps = rng.normal(size=(len(X) + window - 1, X.shape[1])) * X.std(0) * scale
    box = np.ones(window) / window
    return X + np.stack([np.convolve(walk, box, "valid") for walk in steps.cumsum(0).T], 1)


def sparse(n, rng, k=10, weight=0.25, shapes=(lambda x: x,)):
    """k autoregressions joined by k random links at lag 1 or 2, after Runge et al. (2019)."""
    pairs = [(i, j) for i in range(k) for j in range(k) if i != j]
    while True:
        memory = rng.choice([0, 0.2, 0.4, 0.6, 0.8, 0.9], k)
        edges = [
            (
                *pairs[p],
                rng.integers(1, 3),
                weight * rng.choice([-1, 1]),
                shapes[rng.integers(len(shapes))],
            )
            for p in rng.choice(len(pairs), k, replace=False)
        ]
        x = rng.normal(size=(n + 200, k))
        with np.errstate(all="ignore"):
            for t in range(2, len(x)):
                x[t] += memory * x[t - 1]
                for i, j, lag, c, shape in edges:
                    x[t, j] += c * shape(x[t - lag, i])
        if np.isfinite(x).all() and abs(x).max() < 40:
            return x[200:], links(k, [edge[:2] for edge in edges])


def curved(n, rng):
    def bell(x):
        return np.exp(-x * x / 2)

    shapes = [lambda x: x] * 2 + [
        lambda x: (1 - 4 * bell(x)) * x,
        lambda x: (1 - 4 * x**3 * bell(x)) * x,
    ]
    return sparse(n, rng, 10, 0.3, shapes)


def baccala(n, rng, power=1):
    """Baccalá and Sameshima (2001). With power=2, the variant of Montalto et al. (2014)."""
    x = rng.normal(size=(n + 300, 5))
    for t in range(3, len(x)):
        x[t, 0] += 0.95 * ROOT2 * x[t - 1, 0] - 0.9025 * x[t - 2, 0]
        x[t, 1] += 0.5 * x[t - 2, 0] ** power
        x[t, 2] += -0.4 * x[t - 3, 0]
        x[t, 3] += -0.5 * x[t - 2, 0] ** power + 0.25 * ROOT2 * (x[t - 1, 3] + x[t - 1, 4])
        x[t, 4] += 0.25 * ROOT2 * (x[t - 1, 4] - x[t - 1, 3])
    return x[300:], links(5, [(0, 1), (0, 2), (0, 3), (3, 4), (4, 3)])


def schelter(n, rng):
    """A VAR(4), after Schelter et al. (2006)."""
    x = rng.normal(size=(n + 300, 5))
    for t in range(4, len(x)):
        x[t, 0] += 0.4 * x[t - 1, 0] - 0.5 * x[t - 2, 0] + 0.4 * x[t - 1, 4]
        x[t, 1] += 0.4 * x[t - 1, 1] - 0.3 * x[t - 4, 0] + 0.4 * x[t - 2, 4]
        x[t, 2] += 0.5 * x[t - 1, 2] - 0.7 * x[t - 2, 2] - 0.3 * x[t - 3, 4]
        x[t, 3] += 0.8 * x[t - 3, 3] + 0.4 * x[t - 2, 0] + 0.3 * x[t - 2, 1]
        x[t, 4] += 0.7 * x[t - 1, 4] - 0.5 * x[t - 2, 4] - 0.4 * x[t - 1, 3]
    return x[300:], links(5, [(4, 0), (0, 1), (4, 1), (4, 2), (0, 3), (1, 3), (3, 4)])


def gourevitch(n, rng):
    """Noisy maps with a product and a square, after Gourévitch et al. (2006)."""
    x = 0.4 * rng.normal(size=(n + 300, 3))
    for t in range(1, len(x)):
        a, b, _ = past = x[t - 1]
        x[t] += 3.4 * past * (1 - past**2) * np.exp(-(past**2)) + [
            0,
            0.5 * a * b,
            0.3 * b + 0.5 * a * a,
        ]
    return x[300:], links(3, [(0, 1), (1, 2), (0, 2)])


def logistic(n, rng):
    """A chain of logistic maps, seen through a little noise."""
    x = np.empty((n + 200, 3))
    x[0] = rng.uniform(0.2, 0.8, 3)
    for t in range(1, len(x)):
        a, b, _ = past = x[t - 1]
        x[t] = past * (np.array([3.9, 3.7, 3.75]) * (1 - past) - [0, 0.15 * a, 0.15 * b])
    return x[200:] + 0.01 * rng.normal(size=(n, 3)), links(3, [(0, 1), (1, 2)])


def lorenz96(n, rng, k=20, forcing=10, h=0.02):
    """Sampled every 0.1, so a little influence also reaches past the direct neighbours."""

    def slope(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing

    x = 0.01 * rng.normal(size=k)
    rows = []
    for _ in range(n + 200):
        for _ in range(5):
            a = slope(x)
            b = slope(x + h / 2 * a)
            c = slope(x + h / 2 * b)
            x = x + h / 6 * (a + 2 * b + 2 * c + slope(x + h * c))
        rows.append(x)
    truth = links(k, [((j + d) % k, j) for j in range(k) for d in (1, -1, -2)])
    return np.array(rows)[200:] + 0.1 * rng.normal(size=(n, k)), truth


def seasonal(n, rng):
    X, truth = sparse(n, rng, 6, 0.4)
    angle = 2 * np.pi * np.arange(n)[:, None] / 24
    X = (
        X
        + 2 * X.std(0) * np.sin(angle + rng.uniform(0, 6.3, 6))
        + X.std(0) * np.sin(2 * angle + rng.uniform(0, 6.3, 6))
    )
    return X, truth


def outliers(n, rng):
    X, truth = sparse(n, rng, 8, 0.35)
    return X + (rng.random(X.shape) < 0.01) * rng.normal(size=X.shape) * 30, truth


def drifting(n, rng):
    X, truth = sparse(n, rng, 8, 0.35)
    return add_walk(X, rng, 100), truth


def chain(rng, weights, n, k, memory=0.4):
    """AR(1) series joined by ``weights``, a mapping of (source, target, steps) to a weight."""
    X = rng.normal(size=(200 + n, k))
    for t in range(max(steps for _, _, steps in weights), len(X)):
        X[t] += memory * X[t - 1]
        for (source, target, steps), weight in weights.items():
            X[t, target] += weight * X[t - steps, source]
    return X[200:], links(k, [link[:2] for link in weights])


def neurons(rng, n=120_000, k=100, seen=20, shared=0.04):
    """Spikes of a fifth of a network, whose neurons also share a slowly changing arousal."""
    weights = (rng.random((k, k)) < 0.06) * ~np.eye(k, dtype=bool) * rng.uniform(0.6, 1.4, (k, k))
    weights[: k // 5] *= -2
    arousal = lfilter([shared], [1, -0.995], rng.normal(size=(n, 1)), axis=0)
    threshold = rng.logistic(size=(n, k)) + rng.uniform(3.8, 4.8, k) - arousal
    spikes = np.zeros((n, k), bool)
    current = np.zeros(k)
    for t in range(n):
        fired = spikes[t] = current > threshold[t]
        current = 0.4 * current + weights[fired].sum(axis=0) - 3 * fired
    cut = rng.permutation(k)[:seen]
    return spikes[:, cut] * 1.0, weights[np.ix_(cut, cut)] != 0


def neurons_and_their_rate(rng):
    """The last column is an exponential mean of all spikes, and its links are not scored."""
    X, truth = neurons(rng)
    return np.c_[X, lfilter([0.02], [1, -0.98], X.sum(axis=1))], truth


NETWORKS = {
    "linear 200": lambda rng: sparse(200, rng, weight=0.35),
    "linear 500": lambda rng: sparse(500, rng),
    "linear 2000": lambda rng: sparse(2000, rng),
    "baccala": lambda rng: baccala(512, rng),
    "schelter": lambda rng: schelter(1024, rng),
    "curved": lambda rng: curved(500, rng),
    "montalto": lambda rng: baccala(512, rng, power=2),
    "gourevitch": lambda rng: gourevitch(512, rng),
    "logistic": lambda rng: logistic(500, rng),
    "lorenz96": lambda rng: lorenz96(1000, rng),
    "seasonal": lambda rng: seasonal(2000, rng),
    "outliers": lambda rng: outliers(1000, rng),
    "drifting": lambda rng: drifting(1000, rng),
}


def henon(n, k, drift=0):
    return lambda rng: make_coupled_henon(n, k, drift=drift, random_state=rng)


def less_a_polynomial(rng):
    X, truth = henon(1024, 3, 1)(rng)
    return Detrender("polynomial").fit_transform(X), truth


HENON = {
    "Hénon, K=5, N=256": henon(256, 5),
    "Hénon, K=5": henon(1024, 5),
    "Hénon, K=5, drift": henon(1024, 5, 1),
    "Hénon, K=25": henon(1024, 25),
    "Hénon, K=25, drift": henon(1024, 25, 1),
}


def one_way(response, n=2000):
    """White x, and y = response(x one step earlier, noise)."""

    def make(rng):
        x, noise = rng.normal(size=(2, n))
        return np.c_[x, response(np.roll(x, 1), noise)], links(2, [(0, 1)])

    return make


def rough_drift(window):
    def make(rng):
        X, truth = remembered(np.positive)(rng)
        return add_walk(X, rng, window), truth

    return make


def _times_own_sign(x, noise):
    y = np.ones(len(x))
    for t in range(1, len(x)):
        y[t] = x[t] * np.sign(y[t - 1]) + 0.3 * noise[t]
    return y


def remembered(shape):
    return one_way(lambda x, e: lfilter([1], [1, -0.6], shape(x) + 0.3 * e))


ONE_WAY = {
    "linear": remembered(np.positive),
    "square": remembered(np.square),
    "exponentiated": one_way(lambda x, e: np.exp(lfilter([1], [1, -0.6], x + 0.3 * e))),
    "drift over 10 steps": rough_drift(10),
    "drift over 20 steps": rough_drift(20),
    "sign changes halfway": one_way(
        lambda x, e: np.where(np.arange(len(x)) < len(x) / 2, x, -x) + e
    ),
    "times the target's sign": one_way(_times_own_sign),
    "product of two lags": one_way(lambda x, e: x * np.roll(x, 1) + 0.3 * e),
    "volatility": one_way(lambda x, e: np.exp(0.7 * x) * e),
}


def shared_shocks(rng):
    X, truth = sparse(2000, rng, 8, 0.35)
    return X + 1.5 * rng.normal(size=(2000, 1)) * rng.uniform(0.5, 1.5, 8), truth


def noisy_sensors(rng):
    X, truth = sparse(4000, rng, 8, 0.4)
    return X + X.std(0) * rng.normal(size=X.shape) * rng.uniform(0.2, 1, 8), truth


def mixed_sources(rng):
    sources = np.stack([lfilter([1], [1, -a], rng.normal(size=2000)) for a in (0.9, 0.5, -0.3)], 1)
    return sources @ (np.eye(3) + 0.5 * rng.normal(size=(3, 3))), links(3, [])


# The false links here are truly predictive, so only time reversal can remove them.
CONFOUNDED = {
    "shared shocks": shared_shocks,
    "noisy sensors": noisy_sensors,
    "mixed sources": mixed_sources,
}
