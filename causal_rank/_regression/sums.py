"""Compiled sums over the rows. Terms are evaluated a stretch at a time, and never stored whole.

Indices are unsigned where speed matters, which spares a test for negative values.
"""

import numpy as np
from numba import uint64

from .._tools.jit import kernel
from .._typing import Bools, Floats, Ints
from .terms import BREAK, CLOCK, LINEAR, NONE

STRETCH = 512  # steps of all terms, which stay in the processor's cache

Five = tuple[float, float, float, float, float]


@kernel(inner=True)
def _evaluate(
    features: Floats, clock: Floats, term: Ints, rows: Bools, first: int, out: Floats
) -> None:
    """Write a term's values from step ``first`` on, and 0 outside the rows."""
    series = term[0]
    shape = term[1]
    lag = term[2]
    other = term[3]
    other_lag = term[4]
    size = uint64(len(out))
    at = uint64(first)
    if series == BREAK:
        for step in range(size):
            out[step] = rows[at + step] and at + step >= lag
        return
    values = clock[shape] if series == CLOCK else features[shape, series]
    start = first - lag
    for step in range(size):
        out[step] = rows[at + step] * values[uint64(start) + step]
    if other != NONE:
        values = features[LINEAR, other]
        start = first - other_lag
        for step in range(size):
            out[step] *= values[uint64(start) + step]


@kernel(reassociate=True, inline=True)
def _add_five(sums: Five, x: float, y: Five) -> Five:
    a, b, c, d, e = sums
    return a + x * y[0], b + x * y[1], c + x * y[2], d + x * y[3], e + x * y[4]


def _dots(
    left: Floats, left_starts: Ints, right: Floats, right_starts: Ints, size: int, out: Floats
) -> None:
    """Add to ``out[i, j]`` the dot product of the ``size`` values from starts i and j.

    BLAS would need a copy for each lag. Four by five products at a time fill the registers.
    """
    m = len(left_starts) - 1
    n = len(right_starts) - 1
    zero = left.dtype.type(0)
    for first in range(0, size, 4 * STRETCH):
        for i in range(0, m + 1, 4):
            a0 = uint64(left_starts[i])
            a1 = uint64(left_starts[min(i + 1, m)])
            a2 = uint64(left_starts[min(i + 2, m)])
            a3 = uint64(left_starts[min(i + 3, m)])
            for j in range(0, n + 1, 5):
                b0 = uint64(right_starts[j])
                b1 = uint64(right_starts[min(j + 1, n)])
                b2 = uint64(right_starts[min(j + 2, n)])
                b3 = uint64(right_starts[min(j + 3, n)])
                b4 = uint64(right_starts[min(j + 4, n)])
                s0 = s1 = s2 = s3 = zero, zero, zero, zero, zero
                for t in range(uint64(first), uint64(min(first + 4 * STRETCH, size))):
                    y = right[b0 + t], right[b1 + t], right[b2 + t], right[b3 + t], right[b4 + t]
                    s0 = _add_five(s0, left[a0 + t], y)
                    s1 = _add_five(s1, left[a1 + t], y)
                    s2 = _add_five(s2, left[a2 + t], y)
                    s3 = _add_five(s3, left[a3 + t], y)
                tile = s0, s1, s2, s3
                for row in range(min(4, m + 1 - i)):
                    for column in range(min(5, n + 1 - j)):
                        out[i + row, j + column] += tile[row][column]


# Python calls the first with single precision, and `add_products` the second with double.
add_dots = kernel(_dots, reassociate=True)
_add_dots = kernel(_dots, reassociate=True, inner=True)


@kernel(reassociate=True)
def add_products(
    features: Floats,
    clock: Floats,
    terms: Ints,
    rows: Bools,
    pad: int,
    room: Floats,
    starts: Ints,
    out: Floats,
    squares: Floats,
) -> None:
    """Add up the products of the last terms with the first ones, and the squares of the last.

    ``out`` sets how many of each. Products of a term with a later one may be left out. ``room``
    holds a stretch of each term, from ``starts`` on.
    """
    n_earlier = len(terms) - len(out)
    for first in range(pad, len(rows) - pad, STRETCH):
        size = min(STRETCH, len(rows) - pad - first)
        for i in range(len(terms)):
            _evaluate(features, clock, terms[i], rows, first, room[starts[i] : starts[i] + size])
        for i in range(0, len(out), 4):
            some = starts[n_earlier + i : n_earlier + i + 4]
            stop = min(n_earlier + i + 4, out.shape[1])
            _add_dots(room, some, room, starts[:stop], size, out[i:])
        for i in range(len(squares)):
            total = 0.0
            start = uint64(starts[n_earlier + i])
            for step in range(start, start + uint64(size)):
                total += room[step] * room[step]
            squares[i] += total


@kernel(reassociate=True)
def add_between(
    features: Floats,
    clock: Floats,
    terms: Ints,
    rows: Bools,
    edges: Ints,
    room: Floats,
    out: Floats,
) -> None:
    """Add to ``out[j, i]`` the values of term i from the step ``edges[j]`` to the next edge."""
    for i in range(len(terms)):
        for j in range(len(out)):
            total = 0.0
            for first in range(edges[j], edges[j + 1], STRETCH):
                size = min(STRETCH, edges[j + 1] - first)
                _evaluate(features, clock, terms[i], rows, first, room[:size])
                for step in range(uint64(size)):
                    total += room[step]
            out[j, i] += total


@kernel
def add_combinations(
    features: Floats,
    clock: Floats,
    terms: Ints,
    rows: Bools,
    pad: int,
    room: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """Add ``weights @`` the values of the terms to ``out``."""
    for first in range(pad, len(rows) - pad, STRETCH):
        size = min(STRETCH, len(rows) - pad - first)
        for i in range(len(terms)):
            _evaluate(features, clock, terms[i], rows, first, room[:size])
            for j in range(len(out)):
                weight = weights[j, i]
                if weight != 0:
                    for step in range(uint64(size)):
                        out[j, uint64(first) + step] += weight * room[step]


@kernel(reassociate=True)
def add_moments(residuals: Floats, added: Floats, out: Floats) -> None:
    """For each row z of ``added``, with e the residuals and u = e - z, add up six sums.

    They are those of z², of z times its last value, of u², of u⁴, of z² e², and of z² u² with each
    u from a fit without its row.
    """
    for i in range(len(added)):
        z = added[i]
        size = 1e-300
        with_last = 0.0
        for step in range(uint64(1), uint64(len(z))):
            size += z[step] * z[step]
            with_last += z[step] * z[step - uint64(1)]
        second = fourth = white = held_out = 0.0
        for step in range(uint64(len(z))):
            square = z[step] * z[step]
            left = (residuals[step] - z[step]) ** 2
            second = second + left
            fourth = fourth + left * left
            white += square * residuals[step] ** 2
            held_out += square * left / max(1 - square / size, 1e-3) ** 2
        out[0, i] += size
        out[1, i] += with_last
        out[2, i] += second
        out[3, i] += fourth
        out[4, i] += white
        out[5, i] += held_out


def aligned(size: int) -> Floats:
    """Room that begins on a line of the cache, so that no load straddles two."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data // 8 % 8 :]
