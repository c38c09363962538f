"""Conditional mutual information by k nearest neighbours: the core of PTE."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from joblib import parallel_config
from scipy.spatial import KDTree
from scipy.special import digamma
from sklearn.neighbors import NearestNeighbors

from .._tools.lazy import cached_property
from .._typing import Floats
from .base import Measure, Sources, Vectors
from .ksg_kernels import Space, local_terms, pack_lanes
from .lanes import WIDTH

_BLOCK = 512  # rows in one call of a kernel; Ctrl-C acts between calls
_LEAST_LOCAL_SD = 0.1  # nats. A floor on the SD of the local values, by which strengths are scaled


class KSGMeasure(Measure):
    """I(future; source | past, conditions) by algorithm 1 of Kraskov, Stögbauer and Grassberger."""

    def __init__(self, vectors: Vectors, k: int, theiler: int, n_threads: int = 1) -> None:
        self._vectors = vectors
        self._k = k
        self._theiler = theiler
        self._n_threads = n_threads
        self._n_rows = len(vectors.times)

    @property
    def support(self) -> float:
        # As if each dimension were cut in two, with two rows needed in each box.
        n_dimensions = sum(map(len, self._vectors.known))
        return self._n_rows * 0.5 ** (n_dimensions + 1)

    def values(self, sources: Sources) -> Floats:
        means = [terms.mean(axis=1) for terms in self._terms(sources)]
        return np.concatenate(means).reshape(len(sources.moving), -1)

    def local_values(self, source: Floats) -> Floats:
        local = np.empty(self._n_rows)
        local[self._space.order] = next(self._terms(Sources(source[None])))[0]
        return local

    def strengths(self, candidates: Floats) -> Floats:
        # Not centred: the estimate is already near 0 for a source that adds nothing, whereas
        # shifts of a rhythmic source give a baseline that depends on their phase.
        moments = [(t.mean(axis=1), t.std(axis=1)) for t in self._terms(Sources(candidates))]
        values, spreads = np.concatenate(moments, axis=1)
        return values * np.sqrt(self._n_rows) / max(np.median(spreads), _LEAST_LOCAL_SD)

    def _terms(self, sources: Sources) -> Iterator[Floats]:
        """The local terms of up to 16 pairings of source and shift at a time, one to a row."""
        space = self._space
        which, shift = np.indices((len(sources.moving), len(sources.shifts))).reshape(2, -1)
        fixed = np.empty((0, 0, 0)) if sources.fixed is None else sources.fixed
        for first in range(0, len(which), WIDTH):
            lanes = slice(first, first + WIDTH)
            shifts = sources.shifts[shift[lanes]]
            packed = pack_lanes(sources.moving, fixed, which[lanes], shifts, space.order)
            terms = np.empty((WIDTH, self._n_rows))
            self._for_blocks(partial(local_terms, space, packed, terms))
            yield terms[: len(shifts)]

    @cached_property
    def _space(self) -> Space:
        vectors = self._vectors
        n = self._n_rows
        points = np.concatenate(vectors.known).T
        order = KDTree(points, leafsize=WIDTH).indices.astype(np.int64)
        points = np.ascontiguousarray(points[order])

        n_listed = min(n, 2 * self._k)  # enough to bound most walks; the kernel extends the rest
        search = NearestNeighbors(
            n_neighbors=n_listed, metric="chebyshev", leaf_size=WIDTH, n_jobs=1
        ).fit(points)
        neighbours = np.empty((n, n_listed), dtype=np.uint32)
        distances = np.empty((n, n_listed))

        def query(start: int, stop: int) -> None:
            with parallel_config(backend="sequential"):  # Dask's backend ignores n_jobs=1
                found = search.kneighbors(points[start:stop])
            distances[start:stop], neighbours[start:stop] = found

        self._for_blocks(query, 4 * _BLOCK)  # each query spends 0.7 ms on checks that hold the GIL
        leaves = _in_lanes(points.T, padding=np.inf)
        firsts = np.arange(0, n, WIDTH)
        corners = [side.reduceat(points, firsts).T for side in (np.minimum, np.maximum)]
        return Space(
            order=order,
            leaves=leaves,
            boxes=_in_lanes(np.stack(corners, axis=1), padding=np.inf),
            future=_in_lanes(vectors.future[:, order], padding=np.inf),
            times=_in_lanes(vectors.times[order].astype(float), padding=np.inf),
            neighbours=neighbours,
            distances=distances,
            digamma=digamma(np.arange(1.0, n + 2)),
            k=self._k,
            theiler=self._theiler,
        )

    def _for_blocks(self, work: Callable[[int, int], Any], size: int = _BLOCK) -> None:
        starts = range(0, self._n_rows, size)
        stops = [*starts[1:], self._n_rows]
        if self._n_threads == 1:
            for start, stop in zip(starts, stops, strict=True):  # `map` would not heed Ctrl-C
                work(start, stop)
        else:  # joblib would add 10 ms of polling to each of these short calls
            n_threads = min(self._n_threads, os.cpu_count() or 1)  # it may count a whole cluster's
            with ThreadPoolExecutor(n_threads) as pool:
                list(pool.map(work, starts, stops))


def _in_lanes(array: Floats, padding: float) -> Floats:
    """Cut the last axis into runs of 16, and put the runs first."""
    filler = np.full((*array.shape[:-1], -array.shape[-1] % WIDTH), padding)
    runs = np.concatenate([array, filler], axis=-1).reshape(*array.shape[:-1], -1, WIDTH)
    return np.ascontiguousarray(np.moveaxis(runs, -2, 0))
