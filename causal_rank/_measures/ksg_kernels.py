"""Compiled loops of the nearest-neighbour measure, for 16 sources side by side.

Under the maximum norm, a point that counts in any of the spaces lies within the same distance in
the conditioning space. So each row walks outward through its neighbours in that space, which no
source changes, until it passes the k-th joint distance of every lane.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from .._jit import kernel
from .._typing import Floats, Ints
from .lanes import (
    WIDTH,
    count_less,
    distance,
    largest,
    less_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    spread,
    store,
    subtract,
)


class Space(NamedTuple):
    """The rows, ordered so that each leaf of 16 lies close together in the conditioning space."""

    order: Ints  # the original position of each row
    leaves: Floats  # (n_leaves, n_dimensions, 16): the target's past and the conditions
    boxes: Floats  # (n_leaves / 16, n_dimensions, 2, 16): each leaf's lower and upper corner
    future: Floats  # (n_rows, T)
    times: Ints
    neighbours: NDArray[np.uint32]  # (n_rows, n_listed), nearest first
    distances: Floats  # to those neighbours
    digamma: Floats  # of each count plus one
    k: int
    theiler: int


@kernel
def _aligned(n_slots: int) -> Floats:
    """Room for vectors, none of which straddles a cache line."""
    room = np.empty(n_slots * WIDTH + 8)
    skip = -(np.int64(room.ctypes.data) // 8) % 8
    return room[skip : skip + n_slots * WIDTH]


@kernel
def pack_lanes(moving: Floats, fixed: Floats, sources: Ints, shifts: Ints, order: Ints) -> Floats:
    """Interleave up to 16 shifted sources as (row in ``order``, component, lane)."""
    _, m, n = moving.shape
    packed = _aligned(n * m)
    for position in range(n):
        row = order[position]
        for lane in range(WIDTH):
            used = min(lane, len(sources) - 1)
            moved = row + shifts[used]
            moved -= n if moved >= n else 0
            for i in range(m):
                value = moving[uint64(sources[used]), i, uint64(moved)]
                if fixed.shape[1]:
                    value += fixed[uint64(sources[used]), i, uint64(row)]
                packed[uint64((position * m + i) * WIDTH + lane)] = value
    return packed


@kernel
def _shell(
    leaves: Floats, boxes: Floats, row: int, low: float, high: float, found: NDArray, apart: Floats
) -> int:
    """List the rows from ``low`` to below ``high`` away, unsorted, and return their number."""
    n_dimensions, count = leaves.shape[1], uint64(0)
    home, lane = uint64(row // WIDTH), uint64(row % WIDTH)
    for group in range(len(boxes)):
        gap = spread(0.0)
        for axis in range(n_dimensions):
            centre, slot = spread(leaves[home, axis, lane]), 2 * (group * n_dimensions + axis)
            gap = maximum(gap, subtract(load(boxes, slot), centre))
            gap = maximum(gap, subtract(centre, load(boxes, slot + 1)))
        near = less_bits(gap, spread(high))
        while near:
            leaf = group * WIDTH + lowest_bit(near)
            near &= near - 1
            gap = spread(0.0)
            for axis in range(n_dimensions):
                centre = spread(leaves[home, axis, lane])
                gap = maximum(gap, distance(load(leaves, leaf * n_dimensions + axis), centre))
            store(apart, leaf, gap)
            inside = less_bits(gap, spread(high)) & ~less_bits(gap, spread(low))
            while inside:
                found[count] = leaf * WIDTH + lowest_bit(inside)
                inside &= inside - 1
                count += uint64(1)
    return np.int64(count)


@kernel
def local_terms(space: Space, packed: Floats, terms: Floats, start: int, stop: int) -> None:
    """Write some rows' terms of KSG algorithm 1 into ``terms``, of shape (16, n_rows)."""
    _, leaves, boxes, future, times, neighbours, distances, digamma, k, theiler = space
    n = len(times)
    m = len(packed) // (n * WIDTH)
    growth = 4 ** (1 / leaves.shape[1])  # each shell holds a few times the rows within it
    nearest, counts, with_source, apart = (
        _aligned(k),
        _aligned(3),
        _aligned(n),
        _aligned(len(leaves)),
    )
    in_state, with_future, found = np.empty(n), np.empty(n), np.empty(n, np.uint32)
    for row in range(start, stop):
        radius, bound, seen = spread(np.inf), np.inf, uint64(0)
        for rank in range(k):
            store(nearest, rank, radius)
        reach, size = distances[row, -1], 0  # the list is complete below this distance
        while distances[row, size] < reach:
            found[size] = neighbours[row, size]
            apart[found[size]] = distances[row, size]
            size += 1
        while True:
            for i in range(uint64(size)):
                other = found[i]
                gap = apart[other]
                if gap >= bound or abs(times[other] - times[uint64(row)]) <= theiler:
                    continue
                joint = spread(gap)
                for j in range(m):
                    step = distance(load(packed, row * m + j), load(packed, other * m + j))
                    joint = maximum(joint, step)
                store(with_source, seen, joint)
                in_state[seen] = gap
                for j in range(uint64(future.shape[1])):
                    gap = max(gap, abs(future[uint64(row), j] - future[other, j]))
                with_future[seen] = gap
                seen += uint64(1)
                joint = maximum(joint, spread(gap))
                if less_bits(joint, radius):
                    for rank in range(k):  # insert into each lane's sorted k nearest
                        held = load(nearest, rank)
                        radius, joint = minimum(held, joint), maximum(held, joint)
                        store(nearest, rank, radius)
                    bound = largest(radius)
            if bound <= reach:
                break
            further = min(bound, reach * growth + 1e-3)
            size, reach = _shell(leaves, boxes, row, reach, further, found, apart), further
        n_state = n_source = n_future = spread(0.0)
        for i in range(seen):
            n_state = count_less(n_state, spread(in_state[i]), radius)
            n_source = count_less(n_source, load(with_source, i), radius)
            n_future = count_less(n_future, spread(with_future[i]), radius)
        store(counts, 0, n_state)
        store(counts, 1, n_source)
        store(counts, 2, n_future)
        for lane in range(WIDTH):
            terms[lane, row] = (
                digamma[k - 1]
                + digamma[uint64(counts[lane])]
                - digamma[uint64(counts[WIDTH + lane])]
                - digamma[uint64(counts[2 * WIDTH + lane])]
            )
