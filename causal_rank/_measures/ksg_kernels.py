"""Compiled loops of the nearest-neighbour measure, for 16 sources side by side.

Under the maximum norm, a point that counts in any of the spaces lies within the same distance in
the conditioning space. So each row walks outward through its neighbours in that space, which no
source changes, until it passes the k-th joint distance of every lane. The walk starts with a short
sorted list, and goes on in shells.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from .._jit import kernel
from .._typing import Floats, Ints
from . import lanes
from .lanes import WIDTH, distance, less_bits, load, maximum, spread, store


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
                if len(fixed):
                    value += fixed[uint64(sources[used]), i, uint64(row)]
                packed[uint64((position * m + i) * WIDTH + lane)] = value
    return packed


@kernel
def _measure_boxes(boxes: Floats, centre: Floats, box_gaps: Floats) -> None:
    """Write the least distance from ``centre`` to each leaf."""
    for group in range(len(boxes)):
        gap = spread(0.0)
        for axis in range(len(centre)):
            point, slot = spread(centre[axis]), 2 * (group * len(centre) + axis)
            gap = maximum(gap, lanes.subtract(load(boxes, slot), point))
            gap = maximum(gap, lanes.subtract(point, load(boxes, slot + 1)))
        store(box_gaps, group, gap)


@kernel
def _list_shell(
    leaves: Floats,
    box_gaps: Floats,
    centre: Floats,
    radii: tuple[float, float],
    found: NDArray[np.uint32],
    apart: Floats,
) -> int:
    """Count and list the rows between two radii, and note their distances by row in ``apart``."""
    low, high, count = spread(radii[0]), spread(radii[1]), uint64(0)
    for group in range(len(box_gaps) // WIDTH):
        near = less_bits(load(box_gaps, group), high)
        while near:
            leaf = group * WIDTH + lanes.lowest_bit(near)
            near &= near - 1
            gap = spread(0.0)
            for axis in range(len(centre)):
                points = load(leaves, leaf * len(centre) + axis)
                gap = maximum(gap, distance(points, spread(centre[axis])))
            store(apart, leaf, gap)
            inside = less_bits(gap, high) & ~less_bits(gap, low)
            while inside:
                found[count] = leaf * WIDTH + lanes.lowest_bit(inside)
                inside &= inside - 1
                count += uint64(1)
    return int64(count)


@kernel
def local_terms(space: Space, packed: Floats, terms: Floats, start: int, stop: int) -> None:
    """Write some rows' terms of KSG algorithm 1 into ``terms``, of shape (16, n_rows)."""
    _, leaves, boxes, future, times, neighbours, distances, digamma, k, theiler = space
    n, n_dimensions = len(times), leaves.shape[1]
    m = len(packed) // (n * WIDTH)
    growth = 4 ** (1 / n_dimensions)  # each shell holds a few times the rows within it
    nearest, counts = _aligned(k), _aligned(np.int64(3))
    box_gaps, centre = _aligned(len(boxes)), np.empty(n_dimensions)
    found, apart = np.empty(n, np.uint32), _aligned(len(leaves))
    # The distances, in each space, that were short enough to count when they were met.
    in_state, with_future, with_source = np.empty(n), np.empty(n), _aligned(n)
    for row in range(start, stop):
        radius, bound = spread(np.inf), np.inf
        n_seen = n_future = n_source = 0
        for rank in range(k):
            store(nearest, rank, radius)
        reach, size = distances[row, -1], 0  # the list is complete below this distance
        while distances[row, size] < reach:
            found[size] = neighbours[row, size]
            apart[found[size]] = distances[row, size]
            size += 1
        for axis in range(n_dimensions):
            centre[axis] = leaves[row // WIDTH, axis, row % WIDTH]
        _measure_boxes(boxes, centre, box_gaps)
        while True:
            for i in range(size):
                other = found[uint64(i)]
                gap = apart[other]
                if other == row or (theiler and abs(times[other] - times[row]) <= theiler):
                    continue
                joint = spread(gap)
                for j in range(m):
                    step = distance(load(packed, row * m + j), load(packed, other * m + j))
                    joint = maximum(joint, step)
                store(with_source, n_source, joint)
                n_source += less_bits(joint, radius) != 0
                in_state[uint64(n_seen)] = gap
                n_seen += 1
                for j in range(uint64(future.shape[1])):
                    gap = max(gap, abs(future[uint64(row), j] - future[other, j]))
                with_future[uint64(n_future)] = gap
                n_future += gap < bound
                joint = maximum(joint, spread(gap))
                if less_bits(joint, radius):
                    for rank in range(k):  # insert into each lane's sorted k nearest
                        held = load(nearest, rank)
                        radius, joint = lanes.minimum(held, joint), maximum(held, joint)
                        store(nearest, rank, radius)
            bound = lanes.largest(radius)
            if bound <= reach:
                break
            further = min(bound, reach * growth + 1e-3)
            size = _list_shell(leaves, box_gaps, centre, (reach, further), found, apart)
            reach = further
        state_count = future_count = source_count = spread(0.0)
        for i in range(uint64(n_seen)):
            state_count = lanes.count_less(state_count, spread(in_state[i]), radius)
        for i in range(uint64(n_future)):
            future_count = lanes.count_less(future_count, spread(with_future[i]), radius)
        for i in range(n_source):
            source_count = lanes.count_less(source_count, load(with_source, i), radius)
        store(counts, 0, state_count)
        store(counts, 1, future_count)
        store(counts, 2, source_count)
        for lane in range(WIDTH):
            terms[lane, row] = (
                digamma[k - 1]
                + digamma[uint64(counts[lane])]
                - digamma[uint64(counts[WIDTH + lane])]
                - digamma[uint64(counts[2 * WIDTH + lane])]
            )
