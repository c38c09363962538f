"""Ties inside a step that tempt a method to draw a false arrow. Each returns (X, truth)."""

import numpy as np

from .recordings import remember


def _truth(k, sources=(), targets=()):
    truth = np.zeros((k, k), dtype=bool)
    truth[list(sources), list(targets)] = True
    return truth


def alarm(rng, n=1000):
    """A temperature sets an alarm, which starts a fan."""
    temperature = remember(rng.normal(size=n), 0.6)
    (doubt, draught) = rng.normal(size=(2, n))
    is_on = temperature + doubt > 0.5
    return np.c_[temperature, is_on, remember(is_on + draught)], _truth(3, [0, 1], [1, 2])


def calls(rng, n=1000):
    rate = remember(rng.normal(size=n), 0.6)
    return np.c_[rate, rng.poisson(np.exp(rate / 2)), rng.normal(size=n)], _truth(3, [0], [1])


def returns(rng, n=1000):
    """A multivariate t: the series are correlated, and large on the same days."""
    normal = 0.6**0.5 * rng.normal(size=(n, 1)) + 0.4**0.5 * rng.normal(size=(n, 3))
    return normal * np.sqrt(4 / rng.chisquare(4, (n, 1))), _truth(3)


def latencies(rng, n=1000):
    """Each service takes its own lognormal time, plus that of the services that it calls."""
    truth = _truth(5, [0, 1, 2, 3], [2, 3, 4, 4])
    own = np.exp(remember(rng.normal(0, 0.5, (n, 5)), 0.6))
    return own @ np.linalg.inv(np.eye(5) - truth), truth


def shared_shock(draw, loadings, n=1000):
    def make(rng):
        shocks = draw(rng, (n, 4))
        return remember(shocks[:, :3] + shocks[:, 3:] * [*loadings, 0]), _truth(3)

    return make


_NOISES = {
    "Laplace": lambda rng, size: rng.laplace(size=size),
    "t": lambda rng, size: rng.standard_t(4, size),
    "exponential": lambda rng, size: rng.exponential(size=size),
}
IN_STEP = {
    "a temperature sets an alarm": alarm,
    "a rate sets a count": calls,
    "returns with fat tails": returns,
    "latencies that add": latencies,
    **{
        f"a shared shock, {name}, loadings {a} and {b}": shared_shock(draw, (a, b))
        for a, b in [(1, 1), (1.5, 0.7)]
        for name, draw in _NOISES.items()
    },
}
