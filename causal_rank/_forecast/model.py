"""Least squares on some terms of a pool, with forward and backward selection."""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import add_scaled, dot
from .constants import MOST_TERMS, ROUNDING
from .pool import Pool, gram_row, weighted_sum


class Model(NamedTuple):
    """A Cholesky factor of the chosen terms, extended over the whole pool.

    So the gain of any term is known at once. ``left[0]`` is the sum of squared errors.
    """

    chosen: Ints
    size: Ints  # one number
    factor: Floats  # row k: each term's part along the k-th chosen one, given those before
    left: Floats  # each term's sum of squares, given the chosen ones
    cross: Floats  # and its sum of products with the errors
    uses: Ints  # for each series, the chosen terms that involve it; the last entry is spare


@kernel(inner=True)
def new_model(pool: Pool) -> Model:
    """Room for a model. `restart` or `copy_into` fills it."""
    most, room = pool.rules.n_forced + MOST_TERMS, len(pool.terms)
    chosen, size = np.zeros(most, np.int64), np.zeros(1, np.int64)
    uses = np.zeros(pool.rules.n_series + 1, np.int64)
    return Model(chosen, size, np.empty((most, room)), np.empty(room), np.empty(room), uses)


@kernel(inner=True)
def _copy(source: np.ndarray, destination: np.ndarray, count: int) -> None:
    for i in range(uint64(count)):
        destination[i] = source[i]


@kernel(inner=True)
def copy_into(pool: Pool, model: Model, copy: Model) -> None:
    """Make ``copy`` equal to ``model``."""
    copy.size[0] = model.size[0]
    _copy(model.chosen, copy.chosen, model.size[0])
    _copy(model.uses, copy.uses, len(model.uses))
    _copy(model.left, copy.left, pool.sizes[0])
    _copy(model.cross, copy.cross, pool.sizes[0])
    for k in range(model.size[0]):
        _copy(model.factor[k], copy.factor[k], pool.sizes[0])


@kernel(inner=True)
def restart(pool: Pool, model: Model, terms: Ints) -> None:
    """Fit ``terms`` afresh, as is needed after the pool has grown."""
    model.size[0] = 0
    model.uses.fill(0)
    _copy(pool.norm, model.left, pool.sizes[0])
    _copy(gram_row(pool, np.int64(0)), model.cross, pool.sizes[0])
    for term in terms:
        if is_new(pool, model, term):
            enter(pool, model, term)


@kernel(inner=True)
def is_new(pool: Pool, model: Model, term: int) -> bool:
    """Whether the chosen terms leave more of this one than rounding does."""
    return model.left[term] > ROUNDING * pool.norm[term] + 1e-12


@kernel(inner=True)
def _account(pool: Pool, model: Model, row: Floats, term: int, sign: int) -> None:
    left = model.left
    for i in range(uint64(len(row))):
        left[i] -= sign * row[i] * row[i]
    add_scaled(model.cross[: len(row)], -sign * row[0], row)
    model.uses[pool.owners[term, 0]] += sign
    model.uses[pool.owners[term, 1]] += sign
    model.size[0] += sign


@kernel(inner=True)
def enter(pool: Pool, model: Model, term: int) -> None:
    """Add a term to the model."""
    size, scale = model.size[0], 1 / math.sqrt(model.left[term])
    row = model.factor[size, : pool.sizes[0]]
    row.fill(0.0)
    add_scaled(row, scale, gram_row(pool, term))
    for k in range(size):
        add_scaled(row, -scale * model.factor[k, term], model.factor[k])
    model.chosen[size] = term
    _account(pool, model, row, term, np.int64(1))
    model.left[term] = 0.0


@kernel(inner=True)
def leave(pool: Pool, model: Model, place: int) -> None:
    """Remove the term at a place. Rotations move its direction to the last row of the factor."""
    term, last, n_terms = model.chosen[place], model.size[0] - 1, uint64(pool.sizes[0])
    for k in range(place, last):
        model.chosen[k] = model.chosen[k + 1]
        upper, lower = model.factor[k], model.factor[k + 1]
        a, b = upper[model.chosen[k]], lower[model.chosen[k]]
        cosine, sine = a / math.hypot(a, b), b / math.hypot(a, b)
        for i in range(n_terms):
            a, b = upper[i], lower[i]
            upper[i], lower[i] = cosine * a + sine * b, cosine * b - sine * a
    _account(pool, model, model.factor[last, : pool.sizes[0]], term, np.int64(-1))


@kernel(inner=True)
def squared_error(pool: Pool, model: Model) -> float:
    """The sum of squared errors, and no less than rounding can tell from 0."""
    return max(model.left[0], 0.0) + ROUNDING * pool.norm[0] + 1e-300


@kernel(inner=True)
def contributions(model: Model) -> Floats:
    """For each chosen term, what its removal would add to the squared error."""
    size = model.size[0]
    # Row k of the inverse of the triangle, and the weights in its last column, from the bottom up.
    inverse, losses = np.zeros((size, size + 1)), np.empty(size)
    for k in range(size - 1, -1, -1):
        row, upper = inverse[k], model.factor[k]
        row[k], row[size] = 1.0, upper[0]
        for j in range(k + 1, size):
            overlap = upper[model.chosen[j]]
            for i in range(uint64(j), uint64(size + 1)):
                row[i] -= overlap * inverse[j, i]
        losses[k], pivot = row[size] ** 2 / dot(row[:size], row), upper[model.chosen[k]]
        for i in range(uint64(k), uint64(size + 1)):
            row[i] /= pivot
    return losses


@kernel(inner=True)
def residual(pool: Pool, model: Model, terms: Ints, weights: Floats) -> Floats:
    """What the model leaves unexplained of a weighted sum of terms. Term 0 gives the errors."""
    size, chosen, factor = model.size[0], model.chosen, model.factor
    together, along = np.empty(size + len(terms), np.int64), np.zeros(size + len(terms))
    for i in range(len(terms)):
        together[size + i], along[size + i] = terms[i], weights[i]
        for k in range(size):
            along[k] -= weights[i] * factor[k, terms[i]]
    for place in range(size - 1, -1, -1):
        together[place] = term = chosen[place]
        along[place] /= factor[place, term]
        for k in range(place):
            along[k] -= along[place] * factor[k, term]
    return weighted_sum(pool, together, along)


@kernel(inner=True)
def errors(pool: Pool, model: Model) -> Floats:
    """The forecast errors, and 0 on the steps that are not forecast."""
    return residual(pool, model, np.zeros(1, np.int64), np.ones(1))


@kernel(inner=True)
def involves(pool: Pool, term: int, source: int) -> bool:
    """Whether a term depends on a source."""
    return pool.owners[term, 0] == source or pool.owners[term, 1] == source


@kernel(inner=True)
def _count_sources(owners: Ints, uses: Ints, term: int, count: int) -> int:
    """How many of a term's sources are in exactly ``count`` chosen terms."""
    first, second = owners[term, 0], owners[term, 1]
    return (first >= 0 and uses[first] == count) + (second >= 0 and uses[second] == count)


@kernel(inner=True)
def n_sources(model: Model) -> int:
    """The number of sources in the model."""
    count = 0
    for source in range(len(model.uses) - 1):
        count += model.uses[source] > 0
    return count


@kernel(inner=True)
def criterion(pool: Pool, model: Model) -> float:
    """What selection lowers: the deviance, and the costs of the terms and the sources."""
    total = pool.rules.freedom * math.log(squared_error(pool, model))
    for place in range(model.size[0]):
        total += pool.cost[model.chosen[place]]
    return total + pool.rules.source_cost * n_sources(model)


@kernel(inner=True)
def prune(pool: Pool, model: Model, n_forced: int) -> None:
    """Remove terms that do not earn their cost, the worst first, sparing the forced ones."""
    while True:
        error, losses = squared_error(pool, model), contributions(model)
        worst, lowest = int64(-1), 0.0
        for place in range(model.size[0]):
            term = model.chosen[place]
            cost = pool.cost[term] + pool.rules.source_cost * _count_sources(
                pool.owners, model.uses, term, np.int64(1)
            )
            profit = pool.rules.freedom * math.log1p(losses[place] / error) - cost
            if term > n_forced and profit < lowest:
                worst, lowest = place, profit
        if worst < 0:
            return
        leave(pool, model, worst)


@kernel(inner=True)
def select(pool: Pool, model: Model, banned: int) -> None:
    """Add the best term and prune, for as long as one pays. No term of ``banned`` may enter."""
    rules, costs, norm, left, cross = pool.rules, pool.cost, pool.norm, model.left, model.cross
    most = min(len(model.chosen), rules.n_forced + int(rules.freedom) // 6)
    for _ in range(2 * MOST_TERMS):
        error, room = squared_error(pool, model), rules.most_sources - n_sources(model)
        best, highest = int64(-1), 1e-6
        for term in range(1, pool.sizes[0]):
            # Nearly all terms fail this first look, which takes no call, division or log.
            cost, rest = costs[term], left[term]
            is_promising = (rules.freedom + cost) * cross[term] ** 2 > cost * error * rest
            if is_promising and rest > ROUNDING * norm[term] + 1e-12:
                gain = min(cross[term] ** 2 / rest, left[0])
                if rules.freedom * gain < (highest + cost) * (error - gain):
                    continue
                n_new = _count_sources(pool.owners, model.uses, term, np.int64(0))
                cost += rules.source_cost * n_new
                profit = -rules.freedom * math.log1p(-gain / error) - cost
                if profit > highest and n_new <= room and not involves(pool, term, banned):
                    best, highest = term, profit
        if best < 0 or model.size[0] >= most:
            return
        enter(pool, model, best)
        prune(pool, model, rules.n_forced)
