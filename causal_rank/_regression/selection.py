"""Stepwise least squares on a Gram matrix, whose first row and column are the target's."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from .._jit import kernel
from .._typing import Floats, Ints

ROUNDING = 1e-10  # of a sum of squares; what the normal equations cannot resolve


class Prices(NamedTuple):
    """What terms must earn, as chi-squares. -inf forces a term in, and inf keeps it out."""

    term: Floats
    owners: Ints  # each term's two owners, such as its sources. Owner 0 stands for none
    owner: Floats  # charged once for each owner that has a term
    dof: float
    most_terms: int
    most_sources: int = 2**31
    n_sources: int = 0  # owners 1 to this count as sources
    floor: float = 0.0  # added to every sum of squared residuals


class Selection(NamedTuple):
    """Some terms, and their regression."""

    chosen: Ints
    weights: Floats
    losses: Floats  # what leaving each term out would add to `squares`
    whitener: Floats  # the inverse of the upper Cholesky factor of their Gram matrix
    squares: float  # of the residuals, and no less than rounding can tell from 0
    criterion: float  # the deviance, and the prices of the terms and their owners


def select(gram: Floats, prices: Prices, start: Ints) -> Selection:
    """From ``start``, drop the worst term that does not pay, or else add the best that does."""
    start = start[prices.term[start] < np.inf]
    room = max(prices.most_terms, len(start)) + 1
    chosen, uses = np.zeros(room, dtype=np.int64), np.zeros(len(prices.owner), dtype=np.int64)
    chosen[: len(start)] = start
    factor, inverse = np.empty((room + 2, len(gram))), np.zeros((room + 2, room))
    size, squares, criterion = _stepwise(
        gram, *prices[:3], float(prices.dof), *prices[4:7], float(prices.floor),
        chosen, len(start), uses, factor, inverse,
    )  # fmt: skip
    weights, losses = inverse[room:, :size]
    return Selection(chosen[:size], weights, losses, inverse[:size, :size], squares, criterion)


@kernel
def _stepwise(
    gram: Floats,
    price: Floats,
    owners: Ints,
    owner_price: Floats,
    dof: float,
    most_terms: int,
    most_sources: int,
    n_sources: int,
    floor: float,
    chosen: Ints,
    size: int,
    uses: Ints,
    factor: Floats,
    inverse: Floats,
) -> tuple[int, float, float]:
    """The Cholesky factor of the chosen terms extends over all, so every gain is known at once."""
    n, room, valid = uint64(len(gram)), len(chosen), 0
    left, cross = factor[room], factor[room + 1]  # of each term, given the chosen ones
    weights, losses = inverse[room], inverse[room + 1]
    for moves in range(8 * room, -1, -1):
        kept = valid
        for place in range(valid, size):
            term = chosen[place]
            for i in range(n):
                factor[kept, i] = gram[term, i]
            for k in range(kept):
                overlap = factor[k, term]
                for i in range(n):
                    factor[kept, i] -= overlap * factor[k, i]
            if factor[kept, term] > ROUNDING * gram[term, term] + 1e-12:
                scale = 1 / math.sqrt(factor[kept, term])
                for i in range(n):
                    factor[kept, i] *= scale
                chosen[kept] = term
                kept += 1
        valid = size = kept

        for i in range(n):
            left[i], cross[i] = gram[i, i], gram[0, i]
        for owner in range(len(uses)):
            uses[owner] = 0
        paid = 0.0
        for k in range(size - 1, -1, -1):
            term, along = chosen[k], factor[k, 0]
            for i in range(n):
                left[i] -= factor[k, i] * factor[k, i]
                cross[i] -= along * factor[k, i]
            for j in range(size):
                inverse[k, j] = 1.0 if j == k else 0.0
            for above in range(k + 1, size):
                overlap = factor[k, chosen[above]]
                for i in range(uint64(above), uint64(size)):
                    inverse[k, i] -= overlap * inverse[above, i]
            weight = variance = 0.0
            for j in range(k, size):
                inverse[k, j] /= factor[k, term]
                weight += inverse[k, j] * factor[j, 0]
                variance += inverse[k, j] * inverse[k, j]
            weights[k], losses[k] = weight, weight * weight / variance
            uses[owners[term, 0]] += 1
            uses[owners[term, 1]] += 1
            paid += price[term] if price[term] > 0 else 0.0
        spare = most_sources
        for owner in range(1, len(uses)):
            if uses[owner]:
                paid += owner_price[owner]
                spare -= owner <= n_sources
        unexplained = left[0] if left[0] > 0 else 0.0
        squares = unexplained + ROUNDING * gram[0, 0] + floor + 1e-300
        if moves == 0:
            break

        worst, lowest = -1, 0.0
        for k in range(size):
            term = chosen[k]
            profit = dof * math.log1p(losses[k] / squares) - price[term]
            for side in range(2):
                profit -= owner_price[owners[term, side]] * (uses[owners[term, side]] == 1)
            if profit < lowest:
                worst, lowest = k, profit
        if worst >= 0:
            for k in range(worst, size - 1):  # rotations move its direction to the last row
                chosen[k] = chosen[k + 1]
                a, b = factor[k, chosen[k]], factor[k + 1, chosen[k]]
                cosine, sine = a / math.sqrt(a * a + b * b), b / math.sqrt(a * a + b * b)
                upper, lower = factor[k], factor[k + 1]
                for i in range(n):
                    a, b = upper[i], lower[i]
                    upper[i], lower[i] = cosine * a + sine * b, cosine * b - sine * a
            size = valid = size - 1
            continue

        best, highest = -1, 1e-6
        for term in range(1, len(gram) if size < most_terms else 1):
            if left[term] > ROUNDING * gram[term, term] + 1e-12:
                gain = cross[term] * cross[term] / left[term]
                gain = gain if gain < unexplained else unexplained
                # Nearly all terms fail this first look, which takes no log.
                if dof * gain > (price[term] + highest) * (squares - gain):
                    profit, n_new = -dof * math.log1p(-gain / squares) - price[term], 0
                    for side in range(2):
                        new = owners[term, side]
                        if new and not uses[new]:
                            profit -= owner_price[new]
                            n_new += new <= n_sources
                    if profit > highest and n_new <= spare:
                        best, highest = term, profit
        if best < 0:
            break
        chosen[size] = best
        size += 1
    return size, squares, dof * math.log(squares) + paid
