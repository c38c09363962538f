"""A hidden Markov chain of regimes, which leaves each for any other with the same small chance.

``rates`` holds that chance for the step into each row.
"""

import numpy as np

from .._tools.jit import kernel
from .._typing import Floats, Ints


def filter_regimes(log_likelihoods: Floats, rates: Floats) -> tuple[Floats, float]:
    """Each regime's probability given the rows so far, and the log likelihood of all rows."""
    best = log_likelihoods.max(axis=1, keepdims=True)
    filtered = np.exp(log_likelihoods - best)
    return filtered, float(_filter(filtered, rates) + best.sum())


def smooth_regimes(filtered: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Each regime's probability given all rows, and that of a switch into each row."""
    smoothed = filtered.copy()
    switches = np.zeros(len(rates))
    _smooth(smoothed, rates, switches, np.empty(filtered.shape[1]))
    return smoothed, switches


def likeliest_path(log_likelihoods: Floats, rates: Floats) -> Ints:
    """Viterbi's sequence of regimes."""
    n_others = log_likelihoods.shape[1] - 1
    costs = np.log((1 - rates) * n_others / rates).clip(0)
    path = np.empty(len(rates), dtype=np.int64)
    _viterbi(log_likelihoods.copy(), costs, path)
    return path


@kernel
def _filter(chances: Floats, rates: Floats) -> float:
    """Turn likelihoods into probabilities, in place."""
    n, k = chances.shape
    log_likelihood = 0.0
    for i in range(n):
        total = 0.0
        for j in range(k):
            last = chances[i - 1, j] if i else 1 / k
            chances[i, j] *= last * (1 - rates[i]) + (1 - last) * rates[i] / (k - 1)
            total += chances[i, j]
        for j in range(k):
            chances[i, j] /= total
        log_likelihood += np.log(total)
    return log_likelihood


@kernel
def _smooth(chances: Floats, rates: Floats, switches: Floats, ratios: Floats) -> None:
    """Turn filtered probabilities into smoothed ones, in place."""
    n, k = chances.shape
    for i in range(n - 1, 0, -1):
        stay = 1 - rates[i]
        move = rates[i] / (k - 1)
        total = 0.0
        for j in range(k):
            last = chances[i - 1, j]
            ratios[j] = chances[i, j] / (last * stay + (1 - last) * move)
            total += ratios[j]
        for j in range(k):
            moved = chances[i - 1, j] * move * (total - ratios[j])
            switches[i] += moved
            chances[i - 1, j] = chances[i - 1, j] * stay * ratios[j] + moved


@kernel
def _viterbi(totals: Floats, costs: Floats, path: Ints) -> None:
    """``totals`` begin as log likelihoods, and become those of the best paths into each cell."""
    n, k = totals.shape
    for i in range(n):
        path[i] = 0
        for j in range(k):
            if i:
                totals[i, j] += max(totals[i - 1, j], totals[i - 1, path[i - 1]] - costs[i])
            if totals[i, j] > totals[i, path[i]]:
                path[i] = j
    for i in range(n - 1, 0, -1):
        if totals[i - 1, path[i]] >= totals[i - 1, path[i - 1]] - costs[i]:
            path[i - 1] = path[i]
