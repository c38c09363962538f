"""Panels of people. Each system gives X, groups, and the slopes as [subject, source, target]."""

from functools import partial

import numpy as np

_WARM_UP = 30


def simulate(rng, slopes, rows, days=1, missed=0.0, loadings=0.0, lag=1, bend=None, memory=0.3):
    """``rows`` a day, which may differ among people. ``loadings`` are on one shared shock."""
    n, k, _ = slopes.shape
    longest = np.max(rows)
    X = rng.normal(size=(_WARM_UP + longest, n, days, k)) * np.sqrt(1 - np.square(loadings))
    X += rng.normal(size=(*X.shape[:3], 1)) * loadings
    for t in range(lag, len(X)):
        X[t] += memory * X[t - 1] + (bend or np.positive)(X[t - lag]) @ slopes
    X = np.moveaxis(X[_WARM_UP:], 0, 2)
    X += rng.normal(size=(n, 1, 1, k)) + rng.normal(size=(n, 1, 1, 1))
    X[rng.random(X.shape[:3]) < missed] = np.nan
    person, day, prompt = np.indices(X.shape[:3])
    is_kept = prompt < np.broadcast_to(rows, n)[person]
    return X[is_kept], np.column_stack([person[is_kept], day[is_kept]]), slopes


def draw(rng, n, k, links):
    """``links`` has the mean and the SD of each pair's slopes."""
    slopes = np.zeros((n, k, k))
    for pair, (mean, spread) in links.items():
        slopes[(slice(None), *pair)] = rng.normal(mean, spread, n)
    return slopes


def scattered(rng, n=25, rows=300):
    links = {(s, t): (0, 0.1) for s in range(4) for t in range(4) if s != t}
    return simulate(rng, draw(rng, n, 4, links), rows)


def alike(rng, n=40, rows=100, link=0.25, **settings):
    return simulate(rng, draw(rng, n, 4, {(0, 1): (link, 0), (1, 2): (-link, 0)}), rows, **settings)


def in_own_units(rng):
    X, groups, slopes = alike(rng)
    return X * np.exp(rng.normal(size=40))[groups[:, 0], None], groups, slopes


def drifting(rng):
    X, groups, slopes = alike(rng, 20, 300)
    return X + 0.2 * rng.normal(size=(20, 300, 4)).cumsum(axis=1).reshape(-1, 4), groups, slopes


def mood_diary(rng):
    valence = np.array([1, 1, 1, 0, 0, -1])
    slopes = np.tile(0.1 * np.outer(valence, valence) * (1 - np.eye(6)), (100, 1, 1))
    loadings = np.array([0.67, 0.67, 0.67, -0.26, -0.2, -0.5])
    return simulate(rng, slopes, 10, 7, 0.35, loadings, memory=0.15)


def people_who_differ(rng, **settings):
    links = {(0, 1): (0.25, 0.15), (1, 2): (-0.2, 0), (2, 3): (0, 0.3)}
    return simulate(rng, draw(rng, 40, 5, links), 100, **settings)


def in_a_third(rng):
    slopes = draw(rng, 30, 4, {(0, 1): (0.3, 0)})
    slopes[:10, 2, 3] = 0.45
    return simulate(rng, slopes, 200)


def few_waves(rng, **settings):
    return simulate(rng, draw(rng, 400, 3, {(0, 1): (0.3, 0)}), 5, **settings)


NO_TYPICAL = {
    "25 subjects": scattered,
    "8 subjects": partial(scattered, n=8),
    "lengths of 40 to 400": lambda rng: scattered(rng, rows=np.geomspace(40, 400, 25).astype(int)),
    "500 subjects of 12 rows, shared shocks": partial(alike, n=500, rows=12, link=0, loadings=0.7),
    "a memory of 0.9, shared shocks": partial(alike, rows=30, link=0, loadings=0.7, memory=0.9),
}
ALIKE = {
    "40 subjects of 100 rows": alike,
    "8 subjects": partial(alike, n=8),
    "each in units of their own": in_own_units,
    "drift": drifting,
    "a mood diary": mood_diary,
    "400 subjects of 5 rows": few_waves,
    "the same with shared shocks": partial(few_waves, loadings=0.7),
}
DIFFERENT = {
    "people who differ": people_who_differ,
    "the same at lag 3": partial(people_who_differ, lag=3),
    "a link in a third": in_a_third,
}
