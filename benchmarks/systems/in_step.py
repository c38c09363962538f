"""Correlations inside a step that invite a false arrow, or hide a link. Each returns (X, truth)."""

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


def mood_items(rng, n=2400):
    """Six series with correlated Gaussian shocks, in two opposed clusters."""
    moods = rng.multivariate_normal([0, 0], [[0.8, -0.35], [-0.35, 0.35]], n)
    return remember(np.repeat(moods, 3, axis=1) + rng.normal(size=(n, 6)), 0.2), _truth(6)


def three_alike(rng, n=2800):
    """Log volatilities: a skewed shock that all share, and a slow level of each one's own."""
    skewed = (rng.gamma(8, size=(n, 4)) - 8) / 8**0.5
    slow = remember(0.1 * rng.normal(size=(n, 3)), 0.99)
    return 0.45 * skewed[:, :1] + 0.7 * skewed[:, 1:] + slow, _truth(3)


def skewed_hub(n_spokes, n=3000):
    def make(rng):
        X = rng.exponential(size=(n, n_spokes + 1))
        X[:, 1:] += 0.7 * X[:, :1]
        return X, _truth(n_spokes + 1, [0] * n_spokes, range(1, n_spokes + 1))

    return make


def link_beside_a_route(rng, n=3300):
    """Evaporation foretells rain, and lowers a well's head a little, which rain raises."""
    evaporation = remember(rng.normal(size=n), 0.4)
    last = np.r_[0, evaporation[:-1]]
    rain = rng.exponential(5, n) * (rng.normal(size=n) > 0.2 * evaporation + 0.8 * last)
    push = rain + 3 * np.r_[0, rain[:-1]] - 2 * last
    head = remember(push + 15 * rng.normal(size=n), 0.99)
    return np.c_[evaporation, rain, head], _truth(3, [0, 0, 1], [1, 2, 2])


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
    "six items with correlated Gaussian shocks": mood_items,
    "three alike, with a skewed shock and slow levels": three_alike,
    **{f"a skewed hub with {k} spokes": skewed_hub(k) for k in (6, 12)},
    "a weak link beside a slow route": link_beside_a_route,
    **{
        f"a shared shock, {name}, loadings {a} and {b}": shared_shock(draw, (a, b))
        for a, b in [(1, 1), (1.5, 0.7)]
        for name, draw in _NOISES.items()
    },
}
