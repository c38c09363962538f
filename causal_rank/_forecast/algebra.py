"""Small compiled pieces of least squares."""

import math

import numpy as np
from numba import uint64

from .._jit import kernel
from .._typing import Floats, Ints
from .constants import ROUNDING


@kernel(inner=True, reassociate=True)
def dot(first: Floats, second: Floats) -> float:
    """The sum of products, over the length of ``first``."""
    total = 0.0
    for i in range(uint64(len(first))):
        total += first[i] * second[i]
    return total


@kernel(inner=True, reassociate=True)
def dot3(first: Floats, second: Floats, third: Floats) -> float:
    """The sum of products of three."""
    total = 0.0
    for i in range(uint64(len(first))):
        total += first[i] * second[i] * third[i]
    return total


@kernel(inner=True, reassociate=True)
def add_scaled(total: Floats, scale: float, addend: Floats) -> None:
    """``total += scale * addend``, with no temporary."""
    for i in range(uint64(len(total))):
        total[i] += scale * addend[i]


@kernel
def largest_lagged_sums(matrix: Floats, row: int, rows: Ints, first: int, last: int) -> Floats:
    """For each of ``rows``, its largest sum of products with ``row`` over a range of lags."""
    sums, n = np.zeros(len(rows)), matrix.shape[1]
    for i in range(len(rows)):
        for lag in range(first, last + 1):
            start, stop = min(max(lag, 0), n), max(n + min(lag, 0), 0)
            sums[i] = max(
                sums[i], abs(dot(matrix[row, start:stop], matrix[rows[i], max(-lag, 0) :]))
            )
    return sums


@kernel(inner=True)
def largest(values: Floats) -> int:
    """The position of the largest value."""
    best = 0
    for i in range(len(values)):
        best = i if values[i] > values[best] else best
    return best


@kernel(inner=True)
def solve(gram: Floats, moments: Floats, scales: Floats) -> tuple[Floats, int]:
    """Solve the normal equations, destroying them, and return the weights and the rank.

    A regressor that adds under `ROUNDING` of its scale to those before it gets no weight.
    """
    size, rank = len(moments), 0
    weights = np.zeros(size)
    for i in range(size):
        if gram[i, i] > ROUNDING * scales[i]:
            rank += 1
            for j in range(i + 1, size):
                share = gram[i, j] / gram[i, i]
                add_scaled(gram[j], -share, gram[i])
                moments[j] -= share * moments[i]
    for i in range(size - 1, -1, -1):
        if gram[i, i] > ROUNDING * scales[i]:
            weights[i] = (moments[i] - dot(gram[i], weights)) / gram[i, i]
    return weights, rank


@kernel(inner=True)
def chi2_tail(value: float, freedom: int) -> float:
    """P(chi-square > value), by its finite series."""
    half = max(value, 1e-300) / 2
    order = 0.5 * (freedom % 2)
    tail = math.erfc(math.sqrt(half)) if freedom % 2 else 0.0
    for _ in range(freedom // 2):
        tail += math.exp(order * math.log(half) - half - math.lgamma(order + 1))
        order += 1
    return min(tail, 1.0)
