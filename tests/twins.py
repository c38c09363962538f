"""Slow, obvious versions of the fast code, written from the definitions."""

from collections import Counter

import numpy as np
from causal_rank._forecast.constants import N_SHAPES
from scipy.special import digamma, xlogy
from scipy.stats import hypergeom


def embed(X, *, m, m_target, tau, T, delay, groups, pste=False):
    """Rows of the link from column 0 to column 1 given the others: t, future, source, known."""
    rows = []
    for t in range(len(X)):
        past = [t - tau * i for i in range(m_target)]
        future = [time + T for time in past] if pste else [t + 1 + i for i in range(T)]
        lagged = [t - tau * i for i in range(m)]
        source = [time - delay for time in lagged]
        first, last = min(past + source), t + T
        if first < 0 or last >= len(X) or len(set(groups[first : last + 1])) > 1:
            continue
        known = [X[past, 1], *(X[lagged, column] for column in range(2, X.shape[1]))]
        if not np.isnan(np.concatenate([X[future, 1], X[source, 0], *known])).any():
            rows.append((t, X[future, 1], X[source, 0], known))
    return rows


def ranks(vector):
    return tuple(np.argsort(np.argsort(vector, kind="stable"), kind="stable").tolist())


def symbolise(rows, pste=False):
    """(future, source, state) for each row."""
    return [
        (
            ranks(future) if pste else ranks(np.r_[known[0], future])[len(known[0]) :],
            ranks(source),
            tuple(map(ranks, known)),
        )
        for _, future, source, known in rows
    ]


def tallies(symbols):
    """The counts of (f, x, s), (x, s), (f, s) and s."""
    return (
        Counter(symbols),
        Counter((x, s) for _, x, s in symbols),
        Counter((f, s) for f, _, s in symbols),
        Counter(s for _, _, s in symbols),
    )


def rank_local_values(symbols):
    joint, xs, fs, state = tallies(symbols)
    return np.array(
        [np.log(joint[f, x, s] * state[s] / xs[x, s] / fs[f, s]) for f, x, s in symbols]
    )


def rank_effect(symbols):
    joint, xs, fs, state = tallies(symbols)
    total = sum(xlogy(count, count) for count in joint.values())
    for (_, s), marked in fs.items():
        for drawn in (count for (_, other), count in xs.items() if other == s):
            counts = np.arange(min(marked, drawn) + 1)
            total -= hypergeom.pmf(counts, state[s], marked, drawn) @ xlogy(counts, counts)
    return total / len(symbols)


def paper_bias(symbols):
    n, bias = len(symbols), 0
    for sign, tally in zip((-1, 1, 1, -1), tallies(symbols), strict=True):
        size, reciprocals = len(tally), sum(1 / count for count in tally.values())
        bias += sign * (-(size - 1) / (2 * n) - (3 * size - 2) / (6 * n**2) + reciprocals / (6 * n))
    return bias


def paper_variance(symbols):
    n, (joint, xs, fs, state) = len(symbols), tallies(symbols)
    value = rank_local_values(symbols).mean()
    return sum(
        (value - np.log(c * state[s] / xs[x, s] / fs[f, s])) ** 2 * c / n * (1 - c / n) / n
        for (f, x, s), c in joint.items()
    )


def ksg_local_values(future, source, state, k, excluded):
    """Each array has one row a point, and ``excluded[i, j]`` bars j as a neighbour of i."""

    def distances(*spaces):
        points = np.hstack(spaces)
        return np.where(excluded, np.inf, np.abs(points[:, None] - points).max(axis=2))

    radius = np.sort(distances(future, source, state), axis=1)[:, [k - 1]]

    def psi(*spaces):
        return digamma((distances(*spaces) < radius).sum(axis=1) + 1)

    return digamma(k) + psi(state) - psi(source, state) - psi(future, state)


def squared_error(basis, target, terms, rows):
    """Of the regression of a target on a constant and on terms (feature, lag, feature, lag)."""
    features, steps = basis.features, basis.steps[rows]
    columns = [features[a, steps - i] * features[b, steps - j] for a, i, b, j in terms]
    design = np.column_stack([np.ones(len(steps)), *columns])
    values = features[1 + N_SHAPES * target, steps]
    return np.sum((values - design @ np.linalg.lstsq(design, values, rcond=None)[0]) ** 2)


def own_errors(x, position, n_lags, curved, clock):
    times, rows = [], []
    for t in np.flatnonzero(position >= n_lags):
        past = x[t - n_lags : t][::-1]
        a, b = past[0], past[min(1, n_lags - 1)]
        if not np.isnan([x[t], *past]).any():
            times.append(t)
            rows.append([1, *past, *clock[:, t], *[a * a, b * b, a * b] * curved])
    errors = np.full(len(x), np.nan)
    errors[times] = x[times] - np.array(rows) @ np.linalg.lstsq(rows, x[times], rcond=None)[0]
    return errors
