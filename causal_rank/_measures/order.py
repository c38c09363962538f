"""Mantel's (1963) stratified test, which uses the order of ranks that a table of patterns ignores.

Within each state, ranks are centred and their products summed. Permuting the rows within the
states gives that sum an exact covariance, and so a chi-square with few degrees of freedom.
"""

import numpy as np

from .._cleaning.series import group_means
from .._typing import Floats
from .patterns import Symbols

_RANK_TOLERANCE = 1e-9  # of the largest eigenvalue. Smaller ones add no degree of freedom


def midranks(samples: Floats, among: Floats) -> Floats:
    """Twice the centred rank of each of ``samples`` in ``among``. Ties share their ranks."""
    ranks = np.zeros(samples.shape, dtype=np.int16)
    for other in among:
        ranks += samples > other
        ranks -= samples < other
    return ranks.astype(float)


def mantel_test(future: Floats, scores: Floats, state: Symbols) -> tuple[float, int]:
    """The chi-square for an association of ``future`` with any of ``scores``, and its rank.

    For a single score, the chi-square has the sign of the association.
    """
    labels = state.labels
    sizes = state.counts()
    future = future - group_means(future, labels)
    scores = scores - group_means(scores, labels)
    variance = (np.bincount(labels, future**2) / np.maximum(sizes - 1, 1))[labels]
    spreads, axes = np.linalg.eigh((scores * variance) @ scores.T)
    is_free = spreads > _RANK_TOLERANCE * max(spreads[-1], 1)
    sums = scores @ future @ axes[:, is_free]
    sign = np.sign(scores[0] @ future) if len(scores) == 1 else 1
    return float(sign * np.sum(sums**2 / spreads[is_free])), int(is_free.sum())
