"""Slow, obvious versions of the fast code, written from the definitions."""

from collections import Counter
from itertools import permutations, product

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.special import digamma, xlogy
from scipy.stats import f as fisher
from scipy.stats import hypergeom

from causal_rank._regression.terms import BREAK, CLOCK, LINEAR, NONE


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


def term_values(basis, terms, rows):
    """Of terms (series, shape, lag, other series, its lag), on some rows of the recording."""
    steps, values = basis.steps[rows], []
    for series, shape, lag, other, other_lag in terms:
        if series == BREAK:
            values.append(1.0 * (steps >= lag))
            continue
        feature = basis.clock[shape] if series == CLOCK else basis.features[shape, series]
        factor = 1 if other == NONE else basis.features[LINEAR, other, steps - other_lag]
        values.append(feature[steps - lag] * factor)
    return np.reshape(values, (len(terms), len(steps)))


def residual_squares(target, regressors):
    return np.sum((target - np.linalg.lstsq(regressors.T, target, rcond=None)[0] @ regressors) ** 2)


def squared_error(basis, target, terms, rows):
    values = basis.features[LINEAR, target, basis.steps[rows]]
    return residual_squares(values, term_values(basis, terms, rows))


def f_test(basis, target, given, added, rows):
    before, after = (squared_error(basis, target, terms, rows) for terms in (given, given + added))
    dof = rows.sum() - len(given) - len(added)
    return fisher.sf((before / after - 1) * dof / len(added), len(added), dof)


def weighted_simes(pvalues, priors):
    pvalues = np.array(pvalues)
    return min(p / priors[pvalues <= p].sum() for p in pvalues)


def stepwise(values, penalties, start):
    """Drop the worst term that does not pay, or else add the best that does, by refitting."""

    def owners(terms):
        return set(penalties.owners[terms].ravel()) - {0}

    def criterion(terms):
        total = penalties.term[terms].clip(0).sum() + sum(penalties.owner[o] for o in owners(terms))
        return penalties.dof * np.log(residual_squares(values[0], values[terms])) + total

    chosen = [term for term in start.tolist() if penalties.term[term] < np.inf]
    while True:
        fewer = [[t for t in chosen if t != out] for out in chosen if penalties.term[out] > -np.inf]
        more = [[*chosen, new] for new in range(1, len(values)) if new not in chosen]
        allowed = max(penalties.most_sources, 0)
        more = [m for m in more if len(owners(m)) <= allowed and len(m) <= penalties.most_terms]
        for options in fewer, more:
            if (
                options
                and criterion(best := min(options, key=criterion)) < criterion(chosen) - 1e-6
            ):
                chosen = best
                break
        else:
            return chosen, criterion(chosen)


def mantel(future, scores, state):
    """The chi-square and its rank, from every order of the rows within the states."""
    groups = [np.flatnonzero(state == one) for one in np.unique(state)]
    rows = np.concatenate(groups)
    orders = product(*map(permutations, groups))
    sums = np.array([scores[:, rows] @ future[np.concatenate(order)] for order in orders])
    covariance, excess = np.cov(sums.T, ddof=0), scores @ future - sums.mean(axis=0)
    rank = np.linalg.matrix_rank(covariance, tol=1e-8)
    return excess @ np.linalg.pinv(covariance, 1e-9) @ excess * (rank > 0), rank


def innovations(x, position, n_lags, curved, clock):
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


def geweke_by_state_space(weights, covariance, target, frequencies):
    """Half of Geweke's measure from series 0, by frequency and in time (Barnett and Seth 2015)."""
    order, k = weights.shape[:2]
    system, gain = np.eye(order * k, k=-k), np.eye(order * k, k)
    system[:k] = np.hstack(weights)
    seen, across, at = system[1:k], gain @ covariance[:, 1:], target - 1
    noise = gain @ covariance @ gain.T
    state = solve_discrete_are(system.T, seen.T, noise, covariance[1:, 1:], s=across)
    reduced = seen @ state @ seen.T + covariance[1:, 1:]
    kalman, values = (system @ state @ seen.T + across) @ np.linalg.inv(reduced), []
    for frequency in frequencies:
        turn = np.exp(2j * np.pi * frequency) * np.eye(len(system))
        whole = np.eye(k) + system[:k] @ np.linalg.solve(turn - system, gain)
        whitener = np.eye(k - 1) - seen @ np.linalg.solve(turn - system + kalman @ seen, kalman)
        own = abs(whitener[at] @ whole[1:] @ covariance[target]) ** 2 / covariance[target, target]
        values.append(np.log(reduced[at, at] / own) / 2)
    return values, np.log(reduced[at, at] / covariance[target, target]) / 2


def regime_paths(log_likelihoods, rates):
    """Every path of a hidden Markov chain, and its joint probability with the rows."""
    n, k = log_likelihoods.shape
    paths = np.array(list(product(range(k), repeat=n)))
    steps = np.where(np.diff(paths) == 0, 1 - rates[1:], rates[1:] / (k - 1))
    return paths, np.exp(log_likelihoods[range(n), paths].sum(axis=1)) * steps.prod(axis=1) / k
