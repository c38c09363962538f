"""Five series whose links change, and five whose links only seem to."""

from typing import NamedTuple

import numpy as np

K = 5
MEMORY = 0.4
THRESHOLD = 0.5
CHAIN = {(0, 1, 1): 0.5, (1, 2, 2): 0.4, (3, 4, 1): -0.4}  # by source, target and lag


class Switching(NamedTuple):
    X: np.ndarray
    regime: np.ndarray
    weights: np.ndarray  # by regime, lag less 1, source and target
    by: int | None = None


def simulate(noise, regime, networks, by=None):
    """With ``by``, the regime is whether that series' last value was above `THRESHOLD`."""
    weights = np.zeros((len(networks), 3, *[noise.shape[1]] * 2))
    weights[:, 0] = MEMORY * np.eye(noise.shape[1])
    for own, network in zip(weights, networks, strict=True):
        for (source, target, lag), weight in network.items():
            own[lag - 1, source, target] = weight
    X = np.vstack([np.zeros((3, noise.shape[1])), noise])
    for row in range(len(noise)):
        past = X[row : row + 3][::-1]
        if by is not None:
            regime[row] = past[0, by] > THRESHOLD
        X[row + 3] += np.tensordot(past, weights[regime[row]])
    return Switching(X[3:], regime, weights, by)


def _in_turn(rng, lengths, networks):
    regime = np.repeat(range(len(lengths)), lengths)
    return simulate(rng.normal(size=(len(regime), K)), regime, networks)


def _alternating(rng, n, mean_spell):
    return np.cumsum(rng.random(n) < 1 / mean_spell) % 2


def three_epochs(rng):
    turned = {(1, 0, 1): 0.5}
    second = turned | {(1, 2, 2): 0.4, (3, 4, 1): -0.4}
    return _in_turn(rng, [450, 675, 375], [CHAIN, second, turned | {(2, 4, 3): 0.5}])


def one_spell(rng):
    regime = np.repeat([0, 1, 0], [640, 120, 740])
    return simulate(rng.normal(size=(len(regime), K)), regime, [CHAIN, CHAIN | {(0, 1, 1): -0.5}])


def two_seasons(rng):
    day = np.tile(np.arange(365), 4)
    summer = {(0, 1, 1): -0.5, (1, 2, 2): 0.4}
    return simulate(rng.normal(size=(len(day), K)), 1 * ((day > 90) & (day < 240)), [CHAIN, summer])


def hidden_switching(rng, n=3000):
    other = {(1, 0, 1): 0.5, (1, 2, 2): -0.4, (3, 4, 1): -0.4}
    return simulate(rng.normal(size=(n, K)), _alternating(rng, n, 60), [CHAIN, other])


def above_a_threshold(rng, n=2000):
    networks = [CHAIN, CHAIN | {(0, 3, 1): 0.6}]
    return simulate(rng.normal(size=(n, K)), np.zeros(n, dtype=int), networks, by=2)


CHANGING = {
    "a link appears": lambda rng: _in_turn(rng, [720, 480], [CHAIN, CHAIN | {(0, 3, 1): 0.35}]),
    "a link flips": lambda rng: _in_turn(rng, [500, 500], [CHAIN, CHAIN | {(3, 4, 1): 0.4}]),
    "it flips for 120 rows of 1,500": one_spell,
    "three epochs": three_epochs,
    "two seasons": two_seasons,
    "hidden switching": hidden_switching,
    "above a threshold": above_a_threshold,
}

N = 1500
_TIME = np.arange(N)[:, None]


def _steady(noise):
    return simulate(noise, np.zeros(len(noise), dtype=int), [CHAIN]).X


def _with_added(added):
    return lambda rng: (_steady(rng.normal(size=(N, K))) + added(rng), None)


def louder_later(rng):
    loudness = np.where(_TIME < N // 2, 1, [3, 1, 1, 1, 3])
    return _steady(loudness * rng.normal(size=(N, K))), None


def volatile_spells(rng):
    loudness = np.where(_alternating(rng, N, 80), 3, 1)[:, None]
    return _steady(loudness * rng.standard_t(5, (N, K))), None


def wandering_along_a_curve(rng):
    X = _steady(rng.normal(size=(N, K)))
    X[:, 3] += np.linspace(-2.5, 2.5, N)
    X[:, 4] = rng.normal(size=N)
    X[1:, 4] += 1.5 * np.tanh(X[:-1, 3])
    return X, None


STEADY = {
    "steady links": _with_added(lambda _: 0),
    "louder later": louder_later,
    "spells of volatility": volatile_spells,
    "levels that shift": _with_added(lambda rng: 4 * (rng.integers(200, N - 200, K) < _TIME)),
    "a source that wanders along a curve": wandering_along_a_curve,
    "steady links under random walks": _with_added(
        lambda rng: rng.normal(0, 0.15, (N, K)).cumsum(0)
    ),
    "steady links under cycles": _with_added(
        lambda rng: (
            2 * np.sin(2 * np.pi * (_TIME / 24 + rng.random(K)))
            + 2 * np.sin(2 * np.pi * (_TIME / 365 + rng.random(K)))
        )
    ),
}
UNLINKED_TOO = (
    "drift",
    "cycles",
    "heavy tails",
    "sparse counts",
    "trials with levels and a response",
)
