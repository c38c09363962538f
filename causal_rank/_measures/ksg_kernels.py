"""Compiled loops of the nearest-neighbour measure, for 16 sources at a time.

Under the maximum norm, a point that counts in any of the spaces lies within the same distance in
the conditioning space. So each row walks outward through its neighbours in that space, which no
source changes, until it passes the k-th joint distance of every source. The walk starts with a
short sorted list, goes on in shells, and has a source in each lane.

A source with an outlier in this row would drag all the others through most of the data. So once few
sources are left, each goes on alone, by a scan that has a neighbour in each lane.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from .._tools.jit import kernel
from .._typing import Floats, Ints
from . import lanes
from .lanes import WIDTH, count_bits, distance, less_bits, load, maximum, spread, store

Positions = NDArray[np.uint32]

# These change the time, and never a value.
_GROWTH = 4  # the volume within a shell, over that within the one before
_WALK_PER_SCAN = 32  # the neighbours to walk past, for each source that is then left to a scan


class Space(NamedTuple):
    """The rows, ordered so that each leaf of 16 lies close together in the conditioning space."""

    order: Ints  # the original position of each row
    leaves: Floats  # (n_leaves, n_dimensions, 16): the target's past and the conditions
    boxes: Floats  # (n_leaves / 16, n_dimensions, 2, 16): each leaf's lower and upper corner
    future: Floats  # (n_leaves, T, 16)
    times: Floats  # (n_leaves, 16)
    neighbours: Positions  # (n_rows, n_listed), nearest first
    distances: Floats  # to those neighbours
    digamma: Floats  # of each count plus one
    k: int
    theiler: int


class Packed(NamedTuple):
    """16 sources with their rows in the order of the space, laid out twice."""

    by_row: Floats  # (row, component, source)
    by_leaf: Floats  # (source, leaf, component, row of the leaf)
    used: int  # a bit for each lane that holds a source of its own


@kernel(inner=True, allocates=True)
def _aligned(n_slots: int) -> Floats:
    """Room for vectors, none of which straddles a cache line."""
    room = np.empty(n_slots * WIDTH + 8)
    skip = -(np.int64(room.ctypes.data) // 8) % 8
    return room[skip : skip + n_slots * WIDTH]


@kernel(allocates=True)
def pack_lanes(moving: Floats, fixed: Floats, sources: Ints, shifts: Ints, order: Ints) -> Packed:
    """Shift and interleave up to 16 sources. The last one fills the lanes that are left."""
    _, m, n = moving.shape
    n_leaves = -(-n // WIDTH)
    by_row = _aligned(n * m)
    by_leaf = _aligned(WIDTH * n_leaves * m)
    by_leaf[:] = 0  # the last leaf may have empty seats
    for position in range(n):
        row = order[position]
        leaf = position // WIDTH
        seat = position % WIDTH
        for lane in range(WIDTH):
            used = min(lane, len(sources) - 1)
            moved = row + shifts[used]
            moved -= n if moved >= n else 0
            for i in range(m):
                value = moving[uint64(sources[used]), i, uint64(moved)]
                if len(fixed):
                    value += fixed[uint64(sources[used]), i, uint64(row)]
                by_row[uint64((position * m + i) * WIDTH + lane)] = value
                by_leaf[uint64(((lane * n_leaves + leaf) * m + i) * WIDTH + seat)] = value
    return Packed(by_row, by_leaf, (1 << len(sources)) - 1)


@kernel(allocates=True)
def local_terms(space: Space, packed: Packed, terms: Floats, start: int, stop: int) -> None:
    """Write some rows' terms of KSG algorithm 1 into ``terms``, of shape (16, n_rows)."""
    # For each row: how far its neighbours were searched; and for each source, the least k-th joint
    # distance so far, and the counts within it in the three spaces.
    reaches = np.empty(stop - start)
    radii = np.empty((stop - start, WIDTH))
    counts = np.empty((stop - start, 3, WIDTH))
    digamma = space.digamma
    _walk(space, packed, start, reaches, radii, counts)
    _scan(space, packed, start, reaches, radii, counts)
    for i in range(stop - start):
        for lane in range(WIDTH):
            terms[lane, start + i] = (
                digamma[space.k - 1]
                + digamma[uint64(counts[i, 0, lane])]
                - digamma[uint64(counts[i, 1, lane])]
                - digamma[uint64(counts[i, 2, lane])]
            )


@kernel(inline=True)
def _measure_boxes(boxes: Floats, leaves: Floats, row: int, box_gaps: Floats) -> None:
    """Write the least distance from ``row`` to each leaf."""
    n_dimensions = leaves.shape[1]
    for group in range(len(boxes)):
        gap = spread(0.0)
        for axis in range(n_dimensions):
            point = spread(leaves[uint64(row // WIDTH), axis, uint64(row % WIDTH)])
            slot = 2 * (group * n_dimensions + axis)
            gap = maximum(gap, lanes.subtract(load(boxes, slot), point))
            gap = maximum(gap, lanes.subtract(point, load(boxes, slot + 1)))
        store(box_gaps, group, gap)


@kernel(inline=True)
def _list_between(gaps: Floats, low: float, high: float, listed: Positions, size: int) -> int:
    """Append the positions of the gaps from ``low`` to below ``high``, and give the new size."""
    for slot in range(len(gaps) // WIDTH):
        gap = load(gaps, slot)
        between = less_bits(gap, spread(high)) & ~less_bits(gap, spread(low))
        size = lanes.append_bits(listed, size, between, slot * WIDTH)
    return size


@kernel(inline=True)
def _widen(gaps: lanes.LanesType, leaves: Floats, leaf: int, row: int) -> lanes.LanesType:
    """The distances from ``row`` to the rows of a leaf, or ``gaps`` where those are larger."""
    for axis in range(leaves.shape[1]):
        own = spread(leaves[uint64(row // WIDTH), uint64(axis), uint64(row % WIDTH)])
        gaps = maximum(gaps, distance(load(leaves, leaf * leaves.shape[1] + axis), own))
    return gaps


@kernel(inner=True, allocates=True)
def _walk(
    space: Space, packed: Packed, start: int, reaches: Floats, radii: Floats, counts: Floats
) -> None:
    """Search for all sources side by side. Those with a radius beyond the reach are unfinished."""
    order, leaves, boxes, future, times, neighbours, distances, _, k, theiler = space
    n = len(order)
    times = times.ravel()
    sources = packed.by_row
    used = packed.used
    m = len(sources) // (n * WIDTH)
    growth = _GROWTH ** (1 / leaves.shape[1])
    nearest = _aligned(k)
    box_gaps = _aligned(len(boxes))
    apart = _aligned(len(leaves))
    near = np.empty(n + WIDTH, np.uint32)
    found = np.empty(n + WIDTH, np.uint32)
    # The distances, in each space, that were short enough to count when they were met.
    in_state = np.empty(n)
    with_future = np.empty(n)
    with_source = _aligned(n)
    for row in range(start, start + len(reaches)):
        radius = spread(np.inf)
        bound = np.inf
        n_seen = n_future = n_source = 0
        for rank in range(k):
            store(nearest, rank, radius)
        reach = distances[row, -1]  # the list is complete below this distance
        size = 0
        while distances[row, size] < reach:
            found[size] = neighbours[row, size]
            apart[found[size]] = distances[row, size]
            size += 1
        _measure_boxes(boxes, leaves, row, box_gaps)
        home = uint64(row // WIDTH)
        seat = uint64(row % WIDTH)
        while True:
            for i in range(size):
                other = found[uint64(i)]
                gap = apart[other]
                if other == row or (theiler and abs(times[other] - times[row]) <= theiler):
                    continue
                joint = spread(gap)
                for j in range(m):
                    step = distance(load(sources, row * m + j), load(sources, other * m + j))
                    joint = maximum(joint, step)
                store(with_source, n_source, joint)
                n_source += less_bits(joint, radius) != 0
                in_state[uint64(n_seen)] = gap
                n_seen += 1
                for j in range(uint64(future.shape[1])):
                    ahead = future[uint64(other // WIDTH), j, uint64(other % WIDTH)]
                    gap = max(gap, abs(future[home, j, seat] - ahead))
                with_future[uint64(n_future)] = gap
                n_future += gap < bound
                joint = maximum(joint, spread(gap))
                if less_bits(joint, radius):
                    for rank in range(k):  # insert into each lane's sorted k nearest
                        held = load(nearest, rank)
                        radius = lanes.minimum(held, joint)
                        joint = maximum(held, joint)
                        store(nearest, rank, radius)
            bound = lanes.largest(radius)
            n_left = count_bits(less_bits(spread(reach), radius) & used)
            if n_left <= min(WIDTH // 2, n_seen // _WALK_PER_SCAN):
                break
            low = reach
            reach = min(bound, reach * growth + 1e-3)
            size = 0
            n_near = _list_between(box_gaps, 0.0, reach, near, np.int64(0))
            for i in range(n_near):
                leaf = np.int64(near[uint64(i)])
                gaps = _widen(spread(0.0), leaves, leaf, row)
                store(apart, leaf, gaps)
                in_shell = less_bits(gaps, spread(reach)) & ~less_bits(gaps, spread(low))
                size = lanes.append_bits(found, size, in_shell, leaf * WIDTH)
        state_count = future_count = source_count = spread(0.0)
        for i in range(uint64(n_seen)):
            state_count = lanes.count_less(state_count, spread(in_state[i]), radius)
        for i in range(uint64(n_future)):
            future_count = lanes.count_less(future_count, spread(with_future[i]), radius)
        for i in range(n_source):
            source_count = lanes.count_less(source_count, load(with_source, i), radius)
        reaches[row - start] = reach
        store(radii, row - start, radius)
        store(counts, 3 * (row - start), state_count)
        store(counts, 3 * (row - start) + 1, future_count)
        store(counts, 3 * (row - start) + 2, source_count)


@kernel(inner=True, allocates=True)
def _scan(
    space: Space, packed: Packed, start: int, reaches: Floats, radii: Floats, counts: Floats
) -> None:
    """Count again for each unfinished source, over whole leaves, shell by shell."""
    _, leaves, boxes, future, times, _, _, _, k, theiler = space
    n_leaves = len(leaves)
    growth = _GROWTH ** (1 / leaves.shape[1])
    by_leaf = packed.by_leaf.reshape(WIDTH * n_leaves, -1, WIDTH)
    used = packed.used
    nearest = _aligned(k)
    box_gaps = _aligned(len(boxes))
    joints = _aligned(np.int64(1))
    near = np.empty(n_leaves + WIDTH, np.uint32)
    # The distances to the rows of each near leaf; those with a source, once for each lane.
    in_state = _aligned(n_leaves)
    with_future = _aligned(n_leaves)
    with_source = _aligned(WIDTH * n_leaves)
    for row in range(start, start + len(reaches)):
        reach = reaches[row - start]
        radius = load(radii, row - start)
        low = 0.0
        n_near = np.int64(0)
        unfinished = less_bits(spread(reach), radius) & used
        if unfinished:
            _measure_boxes(boxes, leaves, row, box_gaps)
            for rank in range(k):  # the true k-th distance is no larger
                store(nearest, rank, radius)
        while unfinished:
            reach = min(lanes.largest(load(nearest, k - 1)), reach * growth + 1e-3)
            n_old = n_near
            n_near = _list_between(box_gaps, low, reach, near, n_near)
            for i in range(n_old, n_near):
                leaf = np.int64(near[uint64(i)])
                # The row itself, and those in its Theiler window, are put infinitely far away.
                steps = distance(load(times, leaf), spread(times[row // WIDTH, row % WIDTH]))
                gaps = lanes.where_less(spread(theiler), steps, spread(0.0), spread(np.inf))
                gaps = _widen(gaps, leaves, leaf, row)
                store(in_state, i, gaps)
                store(with_future, i, _widen(gaps, future, leaf, row))
            low = reach
            waiting = unfinished
            while waiting:
                lane = lanes.lowest_bit(waiting)
                waiting &= waiting - 1
                first = lane * n_leaves
                limit = nearest[uint64((k - 1) * WIDTH + lane)]
                for i in range(n_old, n_near):
                    leaf = first + np.int64(near[uint64(i)])
                    gaps = _widen(load(in_state, i), by_leaf, leaf, first * WIDTH + row)
                    store(with_source, first + i, gaps)
                    joint = maximum(gaps, load(with_future, i))
                    store(joints, 0, joint)
                    closer = less_bits(joint, spread(limit))
                    while closer:
                        gap = joints[uint64(lanes.lowest_bit(closer))]
                        closer &= closer - 1
                        for rank in range(k):
                            held = nearest[uint64(rank * WIDTH + lane)]
                            limit = min(held, gap)
                            gap = max(held, gap)
                            nearest[uint64(rank * WIDTH + lane)] = limit
                if limit <= reach:
                    unfinished &= ~(1 << lane)
                    counts[row - start, 0, lane] = _count_below(in_state, 0, n_near, limit)
                    counts[row - start, 1, lane] = _count_below(with_future, 0, n_near, limit)
                    counts[row - start, 2, lane] = _count_below(with_source, first, n_near, limit)


@kernel(inline=True)
def _count_below(gaps: Floats, first: int, n_slots: int, limit: float) -> int:
    count = 0
    for slot in range(first, first + n_slots):
        count += count_bits(less_bits(load(gaps, slot), spread(limit)))
    return count
