"""Rank patterns as dense labels, so that memory follows the rows and codes never overflow."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .rank_kernels import Labels, encode, relabel


class Symbols(NamedTuple):
    """A label from 0 to ``size - 1`` for each row. Every label occurs."""

    labels: Labels
    size: int

    def frequencies(self) -> Ints:
        """For each row, the number of rows that share its label."""
        return np.bincount(self.labels)[self.labels]


def label(codes: Ints) -> Symbols:
    """Give equal codes equal labels."""
    labels = np.empty(len(codes), dtype=np.uint32)
    return Symbols(labels, relabel(codes, labels))


def join(first: Symbols, second: Symbols) -> Symbols:
    """One label for each pairing that occurs."""
    return label(first.labels.astype(np.int64) * second.size + second.labels)


def rank_patterns(vectors: Floats) -> Symbols:
    """The rank pattern of each of the vectors, which have shape (m, n_rows)."""
    codes = np.empty(vectors.shape[1], dtype=np.int64)
    encode(vectors, np.empty((0, 0)), 0, codes)
    return label(codes)


def future_ranks(past: Floats, future: Floats) -> Symbols:
    """The ranks of the future samples within the past and the future together."""
    samples = np.concatenate([past, future])
    # Where each sample falls among those before it settles the final ranks, and conversely.
    symbols, *later = (
        label(np.sum(samples[:i] <= samples[i], axis=0, dtype=np.int64))
        for i in range(len(past), len(samples))
    )
    for digit in later:
        symbols = join(symbols, digit)
    return symbols
