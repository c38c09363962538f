"""Conditional mutual information by k nearest neighbours: the core of PTE."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import digamma
from sklearn.neighbors import NearestNeighbors

from .._typing import Floats, Ints
from .base import Measure, Sources, Vectors
from .ksg_kernels import Space, local_terms, pack_lanes
from .lanes import WIDTH

_BLOCK = 256  # rows between chances for Ctrl-C; fixed, so that sums ignore the thread count


class KSGMeasure(Measure):
    """I(future; source | past, conditions) by algorithm 1 of Kraskov, Stögbauer and Grassberger."""

    def __init__(self, vectors: Vectors, k: int, theiler: int, n_threads: int = 1) -> None:
        state = np.concatenate([vectors.past, *vectors.conditions])
        self._order = KDTree(state.T, leafsize=WIDTH).indices
        self._state = np.ascontiguousarray(state[:, self._order])
        self._future = np.ascontiguousarray(vectors.future.T[self._order])
        self._times = vectors.times[self._order]
        self._k, self._theiler, self._n_threads = k, theiler, n_threads

    @property
    def support(self) -> float:
        # As if each dimension were cut in two, with two rows needed in each box.
        n_dimensions, n_rows = self._state.shape
        return n_rows * 0.5 ** (n_dimensions + 1)

    def values(self, sources: Sources) -> Floats:
        shape = len(sources.moving), len(sources.shifts)
        which, shift = np.indices(shape).reshape(2, -1)
        space = self._space

        def total(packed: Floats, start: int, stop: int) -> Floats:
            return local_terms(space, packed, start, stop).sum(axis=0)

        values = np.empty(len(which))
        for first in range(0, len(which), WIDTH):
            lanes = slice(first, first + WIDTH)
            packed = self._pack(sources, which[lanes], sources.shifts[shift[lanes]])
            totals = sum(self._map_blocks(partial(total, packed)))
            values[lanes] = totals[: len(which[lanes])] / len(self._order)
        return values.reshape(shape)

    def local_values(self, source: Floats) -> Floats:
        zero = np.zeros(1, dtype=np.int64)
        packed = self._pack(Sources(source[None]), zero, zero)
        blocks = self._map_blocks(partial(local_terms, self._space, packed))
        local = np.empty(len(self._order))
        local[self._order] = np.concatenate([block[:, 0] for block in blocks])
        return local

    def _pack(self, sources: Sources, which: Ints, shifts: Ints) -> Floats:
        fixed = np.empty((0, 0, 0)) if sources.fixed is None else sources.fixed
        return pack_lanes(sources.moving, fixed, which, shifts, self._order)

    @cached_property
    def _space(self) -> Space:
        points = np.ascontiguousarray(self._state.T)
        n = len(points)
        n_listed = min(n, 3 * self._k)
        search = NearestNeighbors(
            n_neighbors=n_listed, metric="chebyshev", algorithm="kd_tree", n_jobs=1
        )
        search.fit(points)
        neighbours, distances = np.empty((n, n_listed), dtype=np.uint32), np.empty((n, n_listed))

        def query(start: int, stop: int) -> None:
            distances[start:stop], neighbours[start:stop] = search.kneighbors(points[start:stop])

        self._map_blocks(query)
        psi = digamma(np.arange(1.0, n + 2))
        leaves = _in_lanes(self._state)
        corners = np.stack([np.fmin.reduce(leaves, axis=2).T, np.fmax.reduce(leaves, axis=2).T], 1)
        leaves[np.isnan(leaves)] = np.inf
        return Space(
            leaves,
            np.nan_to_num(_in_lanes(corners), nan=np.inf),
            self._future,
            self._times,
            neighbours,
            distances,
            psi,
            self._k,
            self._theiler,
        )

    def _map_blocks(self, work: Callable[[int, int], Any]) -> list[Any]:
        starts = range(0, len(self._order), _BLOCK)
        stops = [*starts[1:], len(self._order)]
        if self._n_threads == 1:
            return list(map(work, starts, stops))
        with ThreadPoolExecutor(self._n_threads) as pool:
            return list(pool.map(work, starts, stops))


def _in_lanes(array: Floats) -> Floats:
    """Cut the last axis into runs of 16, padded with NaN, and put the runs first."""
    padding = np.full((*array.shape[:-1], -array.shape[-1] % WIDTH), np.nan)
    runs = np.concatenate([array, padding], axis=-1).reshape(*array.shape[:-1], -1, WIDTH)
    return np.ascontiguousarray(np.moveaxis(runs, -2, 0))
