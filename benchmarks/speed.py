"""Time warm tests of one pair beside the peers, on equal threads. Needs the peers and Java."""

from functools import partial

import numpy as np
import peers
from common import best_times, parse_options, report

from causal_rank import PTEEstimator, PTERVEstimator
from causal_rank.datasets import make_coupled_henon


def vectors(X, m):
    """The future, source and state of the link 0 -> 1, one row for each time step."""
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    past = np.stack([Z[m - 1 - lag : -1 - lag] for lag in range(m)], axis=2)
    return Z[m:, 1:2], past[:, 0], past[:, 1:].reshape(len(past), -1)


def symbols(X, m):
    def number(rows):
        return np.unique(rows, axis=0, return_inverse=True)[1].ravel()

    future, source, state = vectors(X, m)
    patterns = state.reshape(len(state), -1, m).argsort(axis=2).reshape(len(state), -1)
    return (state[:, :m] <= future).sum(axis=1), number(source.argsort(axis=1)), number(patterns)


def race(case, estimator, X, arrays, rivals, rounds):
    shifts = np.r_[0, np.random.default_rng(0).integers(50, len(X) - 50, estimator.n_surrogates)]
    estimator.fit(X)
    calls = [partial(rival, *arrays, shifts) for rival in rivals.values()]
    (fit, *values), (ours, *theirs) = best_times([partial(estimator.fit, X), *calls], rounds)
    return [
        [
            case,
            name,
            f"{ours:.3g}",
            f"{t:.3g}",
            f"{t / ours:.0f}",
            f"{abs(v[0] - fit.statistic_):.0e}",
        ]
        for name, v, t in zip(rivals, values, theirs, strict=True)
    ]


def pairs(options):
    X, _ = make_coupled_henon(4096, random_state=options.seed)
    rivals = {
        "NumPy `bincount`": peers.numpy_bincount,
        "JIDT discrete": peers.jidt_discrete,
        "tigramite `CMIsymb`": peers.tigramite_cmisymb,
    }
    ranks = PTERVEstimator(test="shift", n_surrogates=999)
    rows = race("PTERV, N=4096, K=3, m=3, 999 shifts, 1 thread", ranks, X, symbols(X, 3), rivals, 5)
    all_rivals = {
        "JIDT KSG": peers.jidt_ksg,
        "tigramite `CMIknn`": peers.tigramite_cmiknn,
        "SciPy k-d tree": peers.scipy_kdtree,
    }
    for N, K, m, threads in (1024, 5, 2, 1), (1024, 5, 2, 2), (4096, 3, 3, 2):
        X, _ = make_coupled_henon(N, K, random_state=options.seed)
        names = list(all_rivals)[: 3 if N == 1024 else 1]
        rivals = {name: partial(all_rivals[name], threads=threads) for name in names}
        case = f"PTE, N={N}, K={K}, m={m}, 100 shifts, {threads} thread{'s' * (threads > 1)}"
        pte = PTEEstimator(m=m, n_surrogates=100, n_jobs=threads)
        rows += race(case, pte, X, vectors(X, m), rivals, 1)
    header = ["Case", "Peer", "Ours, s", "Peer, s", "Ratio", "Difference, nats"]
    report(options, "speed-pairs", header, rows)


if __name__ == "__main__":
    pairs(parse_options(__doc__))
