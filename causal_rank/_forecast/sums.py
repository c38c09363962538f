"""Sums of products of one vector with many lagged features: where the search spends its time."""

import numpy as np
from numba import uint64

from .._jit import kernel
from .._typing import Floats, Ints
from .algebra import dot, dot3

Five = tuple[float, float, float, float, float]

_BLOCK = 2048  # steps that stay in the processor's cache while all terms use them


@kernel(inner=True)
def scan(features: Floats, pad: int, vector: Floats, terms: Ints, out: Floats) -> None:
    """Write the sum of products of ``vector``, which begins at step ``pad``, with each term."""
    runs, n_runs, i = np.empty(len(terms) // 5 + 2, np.int64), 0, 0
    while i < len(terms):
        row, lag, other, other_lag = terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3]
        if _begins_run(terms, i):
            runs[n_runs] = i
            n_runs, i = n_runs + 1, i + 4
        elif other:
            out[i] = dot3(vector, features[row, pad - lag :], features[other, pad - other_lag :])
        else:
            out[i] = dot(vector, features[row, pad - lag :])
        i += 1
    if not n_runs:
        return

    padded, sums = np.zeros(len(vector) + 8), np.zeros((n_runs + 2, 5))
    for t in range(len(vector)):
        padded[4 + t] = vector[t]
    runs[n_runs] = runs[n_runs + 1] = runs[0]  # to fill the last three
    for start in range(0, len(vector) + 4, _BLOCK):
        part, oldest = padded[start : start + _BLOCK + 4], pad + start - 4
        for j in range(0, n_runs, 3):
            a, b, c = runs[j], runs[j + 1], runs[j + 2]
            _three_runs(
                part,
                features[terms[a, 0], oldest - terms[a, 1] :],
                features[terms[b, 0], oldest - terms[b, 1] :],
                features[terms[c, 0], oldest - terms[c, 1] :],
                sums[j:],
            )
    for j in range(n_runs):
        for k in range(5):
            out[runs[j] + k] = sums[j, k]


@kernel(inner=True)
def _begins_run(terms: Ints, first: int) -> bool:
    """Whether five successive lags of one feature follow."""
    is_run = first + 4 < len(terms)
    for i in range(first, first + 5 * is_run):
        is_run &= terms[i, 0] == terms[first, 0] and terms[i, 2] == 0
        is_run &= terms[i, 1] - i == terms[first, 1] - first
    return is_run


@kernel(inner=True, reassociate=True)
def _three_runs(vector: Floats, first: Floats, second: Floats, third: Floats, sums: Floats) -> None:
    """Fifteen sums from eight reads, since reading limits the speed."""
    a = b = c = 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(uint64(len(vector) - 4)):
        ahead = (
            vector[t],
            vector[t + uint64(1)],
            vector[t + uint64(2)],
            vector[t + uint64(3)],
            vector[t + uint64(4)],
        )
        a, b, c = _add(a, first[t], ahead), _add(b, second[t], ahead), _add(c, third[t], ahead)
    for k in range(5):
        sums[0, k] += a[k]
        sums[1, k] += b[k]
        sums[2, k] += c[k]


@kernel(inner=True, inline=True)
def _add(s: Five, x: float, v: Five) -> Five:
    return s[0] + x * v[0], s[1] + x * v[1], s[2] + x * v[2], s[3] + x * v[3], s[4] + x * v[4]
