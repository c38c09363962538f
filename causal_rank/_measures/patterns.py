"""Rank patterns as dense labels, so that memory follows the rows and codes never overflow."""

from math import factorial
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .rank_kernels import encode, relabel


class Symbols(NamedTuple):
    """A label from 0 to ``size - 1`` for each row. Every label occurs."""

    labels: Ints
    size: int

    def counts(self) -> Ints:
        """How often each label occurs."""
        return np.bincount(self.labels)


def label(codes: Ints, n_possible: int) -> Symbols:
    """Turn ``codes``, in place, into labels."""
    n_slots = 2 << min(len(codes), n_possible).bit_length()
    return Symbols(codes, relabel(codes, np.zeros((n_slots, 2), dtype=np.int64)))


def join(first: Symbols, second: Symbols) -> Symbols:
    """One label for each pairing that occurs."""
    return label(first.labels * second.size + second.labels, first.size * second.size)


def pattern_codes(sources: Floats) -> Ints:
    """Codes below m!, of shape (n_sources, n_rows), for vectors of shape (n_sources, m, n_rows)."""
    codes = np.zeros((len(sources), sources.shape[2]), dtype=np.int64)
    encode(np.ascontiguousarray(sources), codes)
    return codes


def rank_patterns(vectors: Floats) -> Symbols:
    """The rank pattern of each of the vectors, which have shape (m, n_rows)."""
    return label(pattern_codes(vectors[None])[0], factorial(len(vectors)))


def quantile_bins(values: Floats, n_bins: int) -> Symbols:
    """Which of ``n_bins`` equally full bins each value falls in."""
    edges = np.sort(values)[len(values) * np.arange(1, n_bins) // n_bins]
    return label(np.sum(values >= edges[:, None], axis=0, dtype=np.int64), n_bins)


def future_ranks(past: Floats, future: Floats) -> Symbols:
    """The ranks of the future samples within the past and the future together."""
    samples = np.concatenate([past, future])
    # The rank of each sample among those before it maps one to one to the final ranks.
    symbols, *later = (
        label(np.sum(samples[:i] <= samples[i], axis=0, dtype=np.int64), i + 1)
        for i in range(len(past), len(samples))
    )
    for digit in later:
        symbols = join(symbols, digit)
    return symbols
