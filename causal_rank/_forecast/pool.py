"""The terms that may enter one target's forecast, and their sums of products."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import dot, dot3
from .constants import N_SHAPES, SURPRISE, TERM_COST

_BLOCK = 2048  # steps that stay in the processor's cache while all terms use them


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
def accumulate(pool: Pool, term: int, scale: float, total: Floats) -> None:
    """Add a multiple of a term to ``total``, on the steps that are forecast."""
    row, lag, other, other_lag = pool.terms[term]
    first, second, mask = feature(pool, row, lag), feature(pool, other, other_lag), pool.mask
    for t in range(uint64(len(total))):
        total[t] += scale * first[t] * second[t] * mask[t]


@kernel(inner=True)
def column(pool: Pool, term: int) -> Floats:
    """A term's values, and 0 on the steps that are not forecast."""
    values = np.zeros(len(pool.mask))
    accumulate(pool, term, 1.0, values)
    return values


@kernel(inner=True)
def scan(pool: Pool, vector: Floats, terms: Ints, out: Floats) -> None:
    """Write the sum of products of ``vector`` with each of ``terms``."""
    features, pad = pool.features, pool.rules.pad
    for i in range(len(terms)):
        out[i] = 0.0
    for start in range(0, len(vector), _BLOCK):
        part, i = vector[start : start + _BLOCK], 0
        while i < len(terms):
            row, lag, other = terms[i, 0], terms[i, 1], terms[i, 2]
            first = pad + start - lag
            if other:
                out[i] += dot3(
                    part, features[row, first:], features[other, pad + start - terms[i, 3] :]
                )
            elif i + 4 < len(terms) and _is_run(terms, i):
                _five_lags(part, features[row, first - 4 :], out[i:])
                i += 4
            else:
                out[i] += dot(part, features[row, first:])
            i += 1


@kernel(inner=True)
def _is_run(terms: Ints, first: int) -> bool:
    for i in range(1, 5):
        next_term = first + i
        if (
            terms[next_term, 0] != terms[first, 0]
            or terms[next_term, 1] != terms[first, 1] + i
            or terms[next_term, 2]
        ):
            return False
    return True


@kernel(inner=True, reassociate=True)
def _five_lags(vector: Floats, oldest: Floats, out: Floats) -> None:
    """Five successive lags of one feature share their reads of ``vector``."""
    a = b = c = d = e = 0.0
    for t in range(uint64(len(vector))):
        value = vector[t]
        a += value * oldest[t + uint64(4)]
        b += value * oldest[t + uint64(3)]
        c += value * oldest[t + uint64(2)]
        d += value * oldest[t + uint64(1)]
        e += value * oldest[t]
    out[0] += a
    out[1] += b
    out[2] += c
    out[3] += d
    out[4] += e


@kernel(inner=True, reassociate=True)
def _norm(first: Floats, second: Floats, mask: Floats) -> float:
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
        scan(pool, column(pool, term), pool.terms[known:size], pool.gram[slot, known:])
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
        pool.cost[i] = TERM_COST + SURPRISE * math.log(rules.best_weight / weight)
        pool.norm[i] = _norm(feature(pool, row, lag), feature(pool, other, other_lag), pool.mask)
        pool.sizes[0] += 1
