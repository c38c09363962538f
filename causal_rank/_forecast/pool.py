"""The terms that may enter one target's forecast, and their sums of products."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import add_scaled, dot3
from .constants import N_SHAPES, SURPRISE, TERM_COST
from .sums import scan


class Rules(NamedTuple):
    """The numbers that stay the same during one target's search."""

    target: int
    n_series: int
    pad: int
    near: int
    far: int
    n_forced: int  # terms 1 to this always enter; term 0 is the target itself
    most_sources: int
    n_rows: int
    freedom: float  # the rows, less what cleaning took
    best_weight: float
    source_cost: float
    strictness: float  # a factor on the cost of each term
    noise: float  # the most that tests pretend the target has, as an SD
    memory: float


class Pool(NamedTuple):
    """A list of terms that can grow. A row of their Gram matrix is computed when first needed."""

    rules: Rules
    features: Floats
    mask: Floats  # 1 for each step from `pad` on that is forecast, and 0 for the rest
    allowed: Ints  # the series that may be sources
    terms: Ints
    owners: Ints  # each term's two series, with -1 for the target and the clock
    weight: Floats
    cost: Floats
    norm: Floats
    slot: Ints  # each term's row in `gram`, or -1
    gram: Floats
    filled: Ints  # how much of each row is known
    sizes: Ints  # the number of terms, and of rows of `gram` in use


@kernel(inner=True)
def feature(pool: Pool, row: int, lag: int) -> Floats:
    """A feature as it was ``lag`` steps before each forecast."""
    first = pool.rules.pad - lag
    return pool.features[row, first : first + len(pool.mask)]


@kernel(inner=True, reassociate=True)
def weighted_sum(pool: Pool, terms: Ints, weights: Floats) -> Floats:
    """A weighted sum of terms, and 0 on the steps that are not forecast."""
    features, pad, listed, mask = pool.features, pool.rules.pad, pool.terms, pool.mask
    total = np.zeros(len(mask))
    for i in range(len(terms)):
        term, weight = terms[i], weights[i]
        first = features[listed[term, 0], pad - listed[term, 1] :]
        if listed[term, 2]:
            second = features[listed[term, 2], pad - listed[term, 3] :]
            for t in range(uint64(len(total))):
                total[t] += weight * first[t] * second[t]
        else:
            add_scaled(total, weight, first)
    for t in range(uint64(len(total))):
        total[t] *= mask[t]
    return total


@kernel(inner=True)
def column(pool: Pool, term: int) -> Floats:
    """A term's values, and 0 on the steps that are not forecast."""
    return weighted_sum(pool, np.full(1, term), np.ones(1))


@kernel(inner=True, reassociate=True)
def _norm(features: Floats, pad: int, term: Ints, mask: Floats) -> float:
    first, second = features[term[0], pad - term[1] :], features[term[2], pad - term[3] :]
    if not term[2]:
        return dot3(mask, first, first)
    total = 0.0
    for t in range(uint64(len(mask))):
        value = first[t] * second[t]
        total += value * value * mask[t]
    return total


@kernel(inner=True)
def gram_row(pool: Pool, term: int) -> Floats:
    """A term's sums of products with all terms."""
    if pool.slot[term] < 0:
        free = pool.sizes[1] % len(pool.gram)  # when all are taken, the oldest gives way
        for other in range(pool.sizes[0]):
            if pool.slot[other] == free:
                pool.slot[other] = -1
        pool.slot[term], pool.filled[free] = free, 0
        pool.sizes[1] += 1
    slot, size = pool.slot[term], pool.sizes[0]
    known = pool.filled[slot]
    if known < size:
        values, terms = column(pool, term), pool.terms[known:size]
        scan(pool.features, pool.rules.pad, values, terms, pool.gram[slot, known:])
        pool.filled[slot] = size
    return pool.gram[slot, :size]


@kernel(inner=True)
def owner(rules: Rules, row: int) -> int:
    """The source that a feature belongs to, or -1."""
    series = (row - 1) // N_SHAPES
    return -1 if series == rules.target or series >= rules.n_series else series


@kernel(inner=True)
def append(pool: Pool, row: int, lag: int, other: int, other_lag: int, weight: float) -> None:
    """Add a term, if there is room."""
    i, rules = pool.sizes[0], pool.rules
    if i < len(pool.terms):
        term = pool.terms[i]
        term[0], term[1], term[2], term[3] = row, lag, other, other_lag
        first, second = owner(rules, row), owner(rules, other)
        pool.owners[i, 0], pool.owners[i, 1] = first, -1 if second == first else second
        pool.weight[i], pool.slot[i] = weight, -1
        cost = TERM_COST + SURPRISE * math.log(rules.best_weight / weight)
        pool.cost[i] = rules.strictness * cost
        pool.norm[i] = _norm(pool.features, rules.pad, term, pool.mask)
        pool.sizes[0] += 1
