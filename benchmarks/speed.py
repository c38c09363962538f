"""Time whole warm fits beside the peers, on equal threads. Needs requirements.txt and Java."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import peers
from common import parse_options, report, timed
from joblib import parallel_config
from sklearn.metrics import f1_score

from causal_rank import NetworkCausalityDetector, PTEEstimator, PTERVEstimator
from causal_rank.datasets import make_coupled_henon

FIRST_FIT = """
import time
from causal_rank import *
from causal_rank.datasets import make_coupled_henon
X, _ = make_coupled_henon(random_state=0)
start = time.perf_counter()
NetworkCausalityDetector({}).fit(X)
print(time.perf_counter() - start)
"""


def best_times(functions, rounds):
    """Each function's last result and best seconds. Taking turns evens out a noisy machine."""
    results, seconds = [None] * len(functions), np.full(len(functions), np.inf)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            until = time.perf_counter() + 0.3
            while time.perf_counter() < until:
                results[i], elapsed = timed(function)
                seconds[i] = min(seconds[i], elapsed)
    return results, seconds


def three_digits(value):
    return np.format_float_positional(value, 3, fractional=False, trim="-")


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


def detect(X, estimator=None, n_jobs=2, backend="threading", **settings):
    detector = NetworkCausalityDetector(estimator, n_jobs=n_jobs, random_state=0, **settings)

    def fit():
        with parallel_config(backend=backend):
            return detector.fit_predict(X)

    return fit


def networks(options):
    (X5, truth), (X25, _) = (
        make_coupled_henon(1024, K, random_state=options.seed) for K in (5, 25)
    )
    one_pair = partial(peers.jidt_ksg, *vectors(X5, 2), np.arange(0, 1010, 10), 2)
    ours = [detect(X5), detect(X5, PTEEstimator()), detect(X25), detect(X25, PTEEstimator())]
    (_, found, *_), seconds = best_times([*ours, one_pair, partial(peers.pcmci, X25, 2)], 2)
    rival, idtxl_seconds = timed(partial(peers.idtxl, X5, 2, 2))
    f1 = [f1_score(truth.ravel(), network.ravel()) for network in (found, rival)]
    cases = [
        ("PTERV, K=5", "one pair in JIDT KSG, 100 shifts", seconds[4]),
        (f"PTE, K=5 (F1 {f1[0]:.2f})", f"IDTxl `MultivariateTE` (F1 {f1[1]:.2f})", idtxl_seconds),
        ("PTERV, K=25", "PCMCI with `ParCorr`", seconds[5]),
        ("PTE, K=25", "PCMCI with `ParCorr`", seconds[5]),
    ]
    rows = [
        [case, peer, *(three_digits(value) for value in (t, theirs, theirs / t))]
        for (case, peer, theirs), t in zip(cases, seconds, strict=False)
    ]
    report(options, "speed-networks", ["Detector", "Peer", "Ours, s", "Peer, s", "Ratio"], rows)


def threads(options):
    ranks = PTERVEstimator(test="shift", n_surrogates=999)
    cases = [
        ("PTE, 400 shifts, all conditions", 1024, 5, PTEEstimator(n_surrogates=400), "all"),
        ("PTE, defaults", 1024, 10, PTEEstimator(), "auto"),
        ("PTERV, 999 shifts, all conditions", 16384, 5, ranks, "all"),
        ("PTERV, defaults", 16384, 5, None, "auto"),
        ("PTERV, defaults", 1024, 5, None, "auto"),
        ("PTERV, defaults", 2000, 50, None, "auto"),
    ]
    rows, workers = [], [(1, "threading"), (2, "threading"), (2, "loky")]
    for case, N, K, estimator, conditioning in cases:
        X, _ = make_coupled_henon(N, K, random_state=options.seed)
        fits = [detect(X, estimator, *way, conditioning=conditioning) for way in workers]
        one, *others = best_times(fits, 6)[1]
        rows.append([case, N, K, f"{one:.3g}", *(f"{one / two:.2f}" for two in others)])
    header = ["Detector", "N", "K", "1 thread, s", "Gain, 2 threads", "Gain, 2 processes"]
    report(options, "speed-threads", header, rows)


def first_fit(options):
    rows = []
    for name, estimator in ("default", ""), ("PTE", "PTEEstimator()"):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", FIRST_FIT.format(estimator)]
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = [float(subprocess.check_output(command, env=env)) for _ in range(2)]
        rows.append([name, *(f"{t:.2f}" for t in seconds)])
    report(options, "speed-first-fit", ["Detector", "Compiling, s", "From the cache, s"], rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (pairs, threads, first_fit, networks)}
    options = parse_options(__doc__, list(sections))
    for name in options.only:
        sections[name](options)
