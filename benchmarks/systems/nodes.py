"""Regions, categories and angles. Each maps a generator to a `Grouped`."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .unlinked import remember


class Grouped(NamedTuple):
    X: pd.DataFrame
    links: set  # by the nodes' names
    nodes: dict | None = None
    angles: dict | None = None


def _later(values, steps):
    return np.r_[np.zeros(steps), values[:-steps]]


def in_nodes(blocks, links):
    """From each node's name to its columns."""
    tables = [pd.DataFrame(values).add_prefix(f"{name} ") for name, values in blocks.items()]
    nodes = {name: list(table) for name, table in zip(blocks, tables, strict=True)}
    return Grouped(pd.concat(tables, axis=1), links, nodes)


def regions(rng, names="abc", width=5, weight=0.4, signs=(1,), shared=1):
    """A chain of hidden signals, each of which is read by several noisy channels."""
    signal = np.zeros(2000)
    blocks = {}
    for name in names:
        signal = remember(rng.normal(size=2000) + weight * _later(signal, 2), 0.7)
        gains = shared * rng.uniform(0.7, 1.3, width) * rng.choice(signs, width)
        blocks[name] = np.outer(signal, gains) + rng.normal(0, 0.5, (2000, width))
    return in_nodes(blocks, set(pairwise(names)))


def one_weak_link(rng):
    first, second = remember(rng.normal(size=(1000, 12)), 0.5).reshape(1000, 2, 6).swapaxes(0, 1)
    second[:, 4] += remember(0.12 * _later(first[:, 1], 1), 0.5)
    return in_nodes({"a": first, "b": second}, {("a", "b")})


def _sticky_states(rng, k, n=1000):
    return rng.integers(k, size=n)[np.cumsum(rng.random(n) < 0.5) % n]


def _driving_two(rng, driver, pushes, memory, noise):
    driven = {
        name: remember(_later(push, lag) + noise * rng.normal(size=len(push)), memory)
        for name, lag, push in zip("ab", (1, 3), pushes, strict=True)
    }
    return pd.DataFrame({"driver": driver} | driven), {("driver", "a"), ("driver", "b")}


def states(rng, k):
    state = _sticky_states(rng, k)
    push = rng.normal(size=k)[state]
    return Grouped(*_driving_two(rng, pd.Categorical(state), [push, push], 0.3, 0.5))


def wind(rng):
    degrees = rng.normal(0, 25, 1500).cumsum() % 360
    pushes = [2 * np.cos(np.radians(degrees - strongest)) for strongest in (0, 40)]
    return Grouped(*_driving_two(rng, degrees, pushes, 0.5, 1), angles={"driver": 360})


def a_driven_state(rng, k=5):
    a, b = remember(rng.normal(size=(1000, 2)), 0.5).T
    appeal = np.outer(_later(a, 2), rng.normal(0, 0.7, k)) + rng.gumbel(size=(1000, k))
    state = [0]
    for each in appeal[1:]:
        state.append(np.argmax(each + 1.5 * (np.arange(k) == state[-1])))
    return Grouped(pd.DataFrame({"a": a, "b": b, "state": pd.Categorical(state)}), {("a", "state")})


def drifting_regions(rng):
    X, links, nodes, _ = regions(rng, width=3, weight=1)
    return Grouped(X + 0.2 * rng.normal(size=X.shape).cumsum(axis=0), links, nodes)


def a_steered_angle(rng):
    a, b = remember(rng.normal(size=(1000, 2)), 0.5).T
    heading = np.cumsum(5 * _later(a, 2) + rng.normal(0, 20, 1000)) % 360
    X = pd.DataFrame({"a": a, "b": b, "heading": heading})
    return Grouped(X, {("a", "heading")}, angles={"heading": 360})


def unlinked_regions(rng, shared):
    def columns(width):
        common = shared * remember(rng.normal(size=(1000, 1)), 0.8)
        return common + remember(rng.normal(size=(1000, width)), 0.5)

    return in_nodes({"a": columns(1), "b": columns(5), "c": columns(20)}, set())


def unlinked_categories(rng):
    columns = {f"of {k}": pd.Categorical(_sticky_states(rng, k)) for k in (3, 10, 30)}
    return Grouped(pd.DataFrame(columns), set())


LINKED = {
    "three regions of five channels": regions,
    "the same with random signs": partial(regions, signs=(-1, 1)),
    "three regions of three channels that drift": drifting_regions,
    "one weak link between two nodes of six": one_weak_link,
    **{f"{k} states drive two series": partial(states, k=k) for k in (4, 12, 30)},
    "a series drives a state": a_driven_state,
    "a wind's direction drives two series": wind,
    "a series steers an angle": a_steered_angle,
}
UNLINKED = {
    "1, 5 and 20 columns": partial(unlinked_regions, shared=0),
    "the same, with a signal inside each": partial(unlinked_regions, shared=1),
    "3, 10 and 30 states": unlinked_categories,
}
WIDE = {
    "a chain of regions": partial(regions, names="abcdefgh", width=8, weight=0.25),
    "pure noise": partial(regions, names="abcdefgh", width=8, shared=0),
}
