"""Fill the pool: near lags at once, and far lags, products and hinges where the errors ask."""

import numpy as np
from numba import int64

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import dot, largest
from .constants import (
    ANCHORS,
    FAR_SHAPES,
    FAR_WEIGHT,
    N_SHAPES,
    PRODUCT_WEIGHT,
    SHAPE_WEIGHTS,
    SHAPES,
    TERM_COST,
)
from .model import Model, contributions
from .pool import Pool, append, feature
from .sums import scan

_PROPOSED = 8  # of each kind in one round


@kernel(inner=True)
def lag_share(lag: int, near: int) -> float:
    """A lag's share of the weight of the near lags."""
    total = 0.0
    for other in range(1, near + 1):
        total += 1 / other
    return 1 / lag / total


@kernel(inner=True, inline=True)
def propose_near(pool: Pool, n_own: int) -> None:
    """The target, the forced terms, and then every shape of every series at the near lags."""
    rules, none = pool.rules, np.int64(0)
    own = 1 + N_SHAPES * rules.target
    append(pool, own, none, none, none, rules.best_weight)
    append(pool, none, none, none, none, rules.best_weight)
    for lag in range(1, n_own + 1):
        append(pool, own, lag, none, none, rules.best_weight)
    for rhythm in range(1 + N_SHAPES * rules.n_series, len(pool.features)):
        append(pool, rhythm, none, none, none, rules.best_weight)
    for series in pool.allowed:
        for shape in range(len(SHAPES)):
            for lag in range(1, rules.near + 1):
                weight = SHAPE_WEIGHTS[shape] * lag_share(lag, rules.near)
                append(pool, 1 + N_SHAPES * series + shape, lag, none, none, weight)


@kernel(inner=True)
def _offer(pool: Pool, row: int, lag: int, other: int, other_lag: int, weight: float) -> None:
    """Add a term unless the pool has it."""
    if (other, other_lag) > (row, lag):
        row, lag, other, other_lag = other, other_lag, row, lag
    for i in range(pool.sizes[0]):
        term = pool.terms[i]
        if term[0] == row and term[1] == lag and term[2] == other and term[3] == other_lag:
            return
    append(pool, row, lag, other, other_lag, weight)


@kernel(inner=True)
def _grid(series: Ints, n_shapes: int, first_lag: int, last_lag: int) -> Ints:
    terms, i = np.zeros((len(series) * n_shapes * (last_lag + 1 - first_lag), 4), np.int64), 0
    for one in series:
        for shape in range(n_shapes):
            for lag in range(first_lag, last_lag + 1):
                terms[i, 0], terms[i, 1] = 1 + N_SHAPES * one + shape, lag
                i += 1
    return terms


@kernel(inner=True)
def _offer_closest(
    pool: Pool, vector: Floats, terms: Ints, row: int, lag: int, weight: float
) -> None:
    """Offer the terms that correlate most with ``vector``, each times one more feature."""
    sums = np.empty(len(terms))
    scan(pool.features, pool.rules.pad, vector, terms, sums)
    for i in range(len(terms)):
        sums[i] = sums[i] ** 2 / (2 if (terms[i, 0] - 1) % N_SHAPES == 2 else 1)  # var(x²) is 2
    least = TERM_COST * dot(vector, vector)
    for _ in range(_PROPOSED):
        best = largest(sums)
        if sums[best] <= least:
            return
        _offer(pool, terms[best, 0], terms[best, 1], row, lag, weight)
        sums[best] = 0.0


@kernel(inner=True, inline=True)
def propose_far(pool: Pool, missed: Floats) -> None:
    """Far lags that correlate with the errors."""
    near, far, none = pool.rules.near, pool.rules.far, np.int64(0)
    if far > near:
        terms = _grid(pool.allowed, np.int64(FAR_SHAPES), near + 1, far)
        weight = FAR_WEIGHT / (FAR_SHAPES * (far - near))
        _offer_closest(pool, missed, terms, none, none, weight)


@kernel(inner=True, inline=True)
def _anchors(pool: Pool, model: Model) -> list[tuple[int, int]]:
    """The target's last sample, and the series and lags that contribute most."""
    found, losses = [(1 + N_SHAPES * pool.rules.target, int64(1))], contributions(model)
    for _ in range(model.size[0]):
        place = largest(losses)
        if losses[place] * pool.rules.freedom < TERM_COST * model.left[0]:
            break
        losses[place], term = -1.0, pool.terms[model.chosen[place]]
        for side in (0, 2):
            row, lag = term[side] - (term[side] - 1) % N_SHAPES, term[side + 1]
            if lag and len(found) < ANCHORS and (row, lag) not in found:
                found.append((row, lag))
    return found


@kernel(inner=True, inline=True)
def _sets_size(pool: Pool, missed: Floats, variables: Ints) -> int:
    """The variable whose square clearly goes with the size of the errors, or -1.

    That is the only trace of a product whose factors tell nothing alone.
    """
    sizes, squares = np.empty(len(missed)), variables.copy()
    mean = 0.0
    for t in range(len(missed)):
        mean += abs(missed[t]) / pool.rules.freedom
    for t in range(len(missed)):
        sizes[t] = (abs(missed[t]) - mean) * pool.mask[t]
    for i in range(len(squares)):
        squares[i, 0] += 2
    sums = np.empty(len(squares))
    scan(pool.features, pool.rules.pad, sizes, squares, sums)
    best = largest(sums)
    least = 2 * dot(sizes, sizes) * (2 * TERM_COST + pool.rules.source_cost)
    return best if sums[best] > 0 and sums[best] ** 2 > least else -1


@kernel(inner=True, inline=True)
def propose_refinements(pool: Pool, model: Model, missed: Floats) -> None:
    """For each anchor: its curves, its products with other anchors, and promising products."""
    near, none, anchors = pool.rules.near, np.int64(0), _anchors(pool, model)
    weight = PRODUCT_WEIGHT / (ANCHORS * near)
    partners = _grid(pool.allowed, np.int64(1), np.int64(1), near)
    hidden = _sets_size(pool, missed, partners)
    if hidden >= 0:
        anchors.append((partners[hidden, 0], partners[hidden, 1]))
    for i, (row, lag) in enumerate(anchors):
        for shape in range(N_SHAPES):
            _offer(pool, row + shape, lag, none, none, weight)
        _offer(pool, row + 2, lag, row, lag, weight)  # a cube
        for other, other_lag in anchors[:i]:
            _offer(pool, row, lag, other, other_lag, weight)
        _offer_closest(pool, missed * feature(pool, row, lag), partners, row, lag, weight)
        # A far link may be spread over several lags.
        for beside in range(max(lag - 1, near + 1), min(lag + 1, pool.rules.far) + 1):
            _offer(pool, row, beside, none, none, weight)
