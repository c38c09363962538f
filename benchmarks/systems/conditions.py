"""A linear network under several conditions. Each system gives the arguments of a comparison."""

from functools import partial

import numpy as np

K = 6
LINKS = {(0, 1, 1): 0.3, (1, 2, 2): -0.35, (0, 3, 1): 0.3, (3, 4, 3): 0.35, (2, 5, 1): 0.3}
CHANGED = 0, 1, 1  # source, target and lag
_WARM_UP = 30


def simulate(rng, n, links=LINKS, noise=None, bend=None, memory=0.5):
    """A weight may be an array with one for each row, and ``bend`` shapes the changed link."""
    noise = rng.normal(size=(n, K)) if noise is None else noise
    X = np.vstack([rng.normal(size=(_WARM_UP, K)), noise])
    weights = {link: np.broadcast_to(weight, n) for link, weight in links.items()}
    for row, t in enumerate(range(_WARM_UP, len(X))):
        X[t] += memory * X[t - 1]
        for (source, target, lag), weight in weights.items():
            x = X[t - lag, source]
            X[t, target] += weight[row] * (bend(x, row) if bend and target == CHANGED[1] else x)
    return X[_WARM_UP:]


def stretches(rng, lengths=(1000, 1000), change=0.0, disturb=None, add=None):
    """``disturb`` changes the noise of the second stretch, and ``add`` gives what it gains."""
    y = np.repeat([0, 1], lengths)
    noise = rng.normal(size=(sum(lengths), K))
    if disturb:
        noise[y == 1] = disturb(rng, noise[y == 1])
    X = simulate(rng, len(y), LINKS | {CHANGED: LINKS[CHANGED] + change * y}, noise)
    if add:
        X[y == 1] += add(rng, np.arange(lengths[1])[:, None])
    return {"X": X, "y": y}


def states(rng):
    """They switch every ten rows or so, and differ in their levels and noise."""
    y = (rng.random(2000) < 0.1).cumsum() % 2
    noise = rng.normal(size=(len(y), K)) * (1 + y[:, None]) + y[:, None] * rng.normal(size=K)
    return {"X": simulate(rng, len(y), noise=noise), "y": y}


def epochs(rng):
    """Short trials, and longer ones with a response to a stimulus."""
    y = rng.permutation(np.repeat([0, 1], [60, 30]))
    response = 3 * np.sin(np.arange(120)[:, None] / rng.uniform(5, 10, K))
    trials = [simulate(rng, 120) + response if c else simulate(rng, 40) for c in y]
    return _stacked(trials, y)


def subjects(rng, change=0.0, is_paired=False, sizes=(10, 16), n=300):
    """Each has its own weights, memory and levels."""

    def draw():
        return {link: weight + rng.normal(0, 0.08) for link, weight in LINKS.items()}

    own = [draw() for _ in range(sum(sizes))]
    y = np.repeat([0, 1], sizes)
    who = np.arange(sum(sizes))
    if is_paired:
        y = np.tile([0, 1], sizes[1])
        who = np.arange(sizes[1]).repeat(2)
    trials = []
    for c, i in zip(y, who, strict=True):
        links = own[i] | {CHANGED: own[i][CHANGED] + change * c}
        trials.append(simulate(rng, n, links, memory=rng.normal(0.5, 0.05)) + rng.normal(size=K))
    return _stacked(trials, y) | {"subjects": who.repeat(n)}


def _stacked(trials, y):
    lengths = [len(trial) for trial in trials]
    return {
        "X": np.vstack(trials),
        "y": y.repeat(lengths),
        "groups": np.arange(len(y)).repeat(lengths),
    }


def reshaped(rng, links=None, bend=None):
    """The changed link has another form in the second of two stretches."""
    y = np.repeat([0, 1], 1000)
    links = LINKS | {link: np.array(weights)[y] for link, weights in (links or {}).items()}
    return {"X": simulate(rng, len(y), links, bend=bend), "y": y}


def _drift(rng, t):
    return 0.15 * rng.normal(size=(len(t), K)).cumsum(axis=0)


EQUAL = {
    "nothing": stretches,
    "the target's noise, 3 to 1": partial(stretches, disturb=lambda _, e: e * [1, 3, 1, 1, 3, 1]),
    "the source's power, 9 to 1": partial(stretches, disturb=lambda _, e: e * [3, 1, 1, 1, 1, 1]),
    "the length, 6 to 1": partial(stretches, lengths=(1800, 300)),
    "the levels": partial(stretches, add=lambda rng, t: rng.normal(0, 4, K)),
    "a trend": partial(stretches, add=lambda rng, t: rng.normal(0, 0.006, K) * t),
    "drift": partial(stretches, add=_drift),
    "a cycle": partial(stretches, add=lambda rng, t: 2 * np.sin(t / 3.8 + rng.uniform(0, 7, K))),
    "the tails": partial(stretches, disturb=lambda rng, e: rng.standard_t(3, e.shape)),
    "levels and noise, in states of about ten rows": states,
    "length and response, in 90 trials": epochs,
    "the subjects, 10 and 16": subjects,
    "nothing, in 16 paired subjects": partial(subjects, is_paired=True),
}
ONE_WEIGHT = {
    "two stretches": partial(stretches, change=0.12),
    "two groups": partial(subjects, change=0.13),
    "paired subjects": partial(subjects, change=0.07, is_paired=True),
}
RESHAPED = {
    "its sign": partial(reshaped, links={CHANGED: (0.3, -0.3)}),
    "its lag, from 1 to 3": partial(reshaped, links={CHANGED: (0.3, 0), (0, 1, 3): (0, 0.3)}),
    "from straight to curved": partial(reshaped, bend=lambda x, row: x + (row >= 1000) * x * x / 2),
}
