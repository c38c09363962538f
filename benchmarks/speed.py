"""Time warm fits by the clock: beside the last release and peers, on two workers, and as data grow.

Nothing else should run meanwhile. The section "pairs" needs the peers and Java.
"""

import os
import resource
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest import mock

import numpy as np
import outside
import peers
from common import RELEASE, ROOT, best_times, checkout, f1, parse_options, report, timed
from systems import rhythms
from systems.structure import structural

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
)
from causal_rank.datasets import make_common_driver, make_coupled_henon, make_random_network


def main_call(n_jobs=1):
    return NetworkCausalityDetector(ForecastPTEEstimator(), contemporaneous=True, n_jobs=n_jobs)


def recordings(options):
    """Measured ones if they are at hand, and two simulations."""
    names = ["delaware8", "danube", "servers 1", "servers 2", "air"] if options.data else []
    rng = np.random.default_rng(options.seed)
    return {name: outside.read(options.data / outside.MEASURED[name]) for name in names} | {
        "simulated, K=10": structural(rng)[0],
        "simulated, K=25": structural(rng, 25, 1000)[0],
    }


def fit_warm(estimator, X):
    """Any links, the best seconds of up to five fits, and this process's peak memory in MB."""
    warnings.simplefilter("ignore")
    estimator.fit(make_random_network(1200, 5, random_state=0)[0])
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 4:
        seconds.append(timed(partial(estimator.fit, X))[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return getattr(estimator, "adjacency_matrix_", None), min(seconds), megabytes


def fit_apart(estimator, X, package=ROOT):
    """`fit_warm` in a new process, which inherits the path that it imports the package from."""
    with (
        mock.patch.object(sys, "path", [str(package), *sys.path]),
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        return pool.submit(fit_warm, estimator, X).result()


def share_of_warnings(X):
    """The share of a fit's time in the checks before it, and in those after it."""
    from causal_rank._links import base
    from causal_rank._network import caveats, sensitivity

    spent = []

    def watch(module, name):
        function = getattr(module, name)

        def watched(*args):
            result, seconds = timed(partial(function, *args))
            spent.append(seconds)
            return result

        return mock.patch.object(module, name, watched)

    with (
        watch(base, "diagnose"),
        watch(sensitivity, "review"),
        watch(caveats, "as_strong_backwards"),
    ):
        seconds = timed(partial(main_call().fit, X))[1]
    return sum(spent) / seconds


def networks(options):
    rows = []
    with checkout(RELEASE) as released:
        for name, X in recordings(options).items():
            then, now = (fit_apart(main_call(), X, at)[1] for at in (released, ROOT))
            one, two = best_times([partial(main_call(n).fit, X) for n in (1, 2)], 2)[1]
            times = [f"{then:.2g}", f"{now:.2g}", f"{then / now:.1f}", f"{one / two:.2f}"]
            lingam = timed(partial(peers.varlingam, np.asarray(X)))[1] if X.shape[1] <= 10 else None
            size = "{:,} x {}".format(*X.shape)
            share = f"{share_of_warnings(X):.0%}"
            rows.append([name, size, *times, share, f"{lingam:.2g}" if lingam else ""])
    header = [
        "Data",
        "Size",
        "0.4.0, s",
        "Now, s",
        "Ratio",
        "Two workers",
        "Warnings",
        "VARLiNGAM, s",
    ]
    report(options, "speed-networks", header, rows)


def analyses(options):
    """Each beside one fit of the detector that it builds on."""
    from causal_rank import NetworkComparison, link_spectra  # the release imports this file too

    detector = NetworkCausalityDetector(ForecastPTEEstimator())
    rng = np.random.default_rng(0)
    X, subjects = rhythms.simulate(*rhythms.wide(rng, 20), rng, 500, 40)
    compare = NetworkComparison().fit
    cases = {"Comparison: 40 subjects, 500 x 20": (X, subjects, partial(compare, y=subjects % 2))}
    if options.data:
        X = outside.read(options.data / outside.MEASURED["ecog"])
        cases["Comparison: `ecog`"] = X, None, partial(compare, y=np.arange(len(X)) >= 1000)
    X, trials = rhythms.simulate(*rhythms.wide(rng), rng, 500, 100)
    cases["Spectra: 100 trials, 500 x 64"] = (
        X,
        trials,
        lambda X, groups: link_spectra(detector, X, groups=groups),
    )
    detector.fit(X[:1000, :5])
    rows = []
    for name, (X, groups, analyse) in cases.items():
        fit, then = (timed(partial(each, X, groups=groups))[1] for each in (detector.fit, analyse))
        rows.append([name, f"{then:.2g}", f"{then / fit:.1f}"])
    report(options, "speed-analyses", ["", "Seconds", "Over one fit"], rows)


def wide(options):
    rows = []
    for n_series in 100, 400, 1000:
        X, truth = make_random_network(2000, n_series, random_state=options.seed)
        with checkout(RELEASE) as released:
            _, then, then_peak = fit_apart(main_call(), X, released)
        found, now, peak = fit_apart(main_call(), X)
        two = fit_apart(main_call(n_jobs=2), X)[1]
        times = [f"{then:.2g}", f"{now:.2g}", f"{now / two:.2f}"]
        rows.append(
            [n_series, *times, f"{then_peak:.0f}", f"{peak:.0f}", f"{f1(found, truth):.2f}"]
        )
    header = ["Series", "0.4.0, s", "Now, s", "Two workers", "0.4.0, peak MB", "Now, peak MB", "F1"]
    report(options, "speed-wide", header, rows)


def long(options):
    rows = []
    for name, (estimator, n_rows) in {
        "Forecast": (ForecastPTEEstimator(), 100_000),
        "PTERV": (PTERVEstimator(random_state=0), 100_000),
        "PSTE, 100 shifts": (PSTEEstimator(test="shift", n_surrogates=100), 100_000),
        "PTE, 32 shifts": (PTEEstimator(n_surrogates=32, n_jobs=2), 5_000),
    }.items():
        (_, short, _), (_, longer, peak) = (
            fit_apart(estimator, make_common_driver(n, c=1, random_state=options.seed)[0])
            for n in (n_rows, 10 * n_rows)
        )
        rows.append([name, f"{n_rows:,}", f"{short:.2g}", f"{longer / short:.1f}", f"{peak:.0f}"])
    header = ["Pair test", "Rows", "Seconds", "Ratio at ten times the rows", "Peak MB there"]
    report(options, "speed-long", header, rows)


def first_fit(options):
    rows = []
    for name, call in {"Main call": "main_call()", "PTERV": "NetworkCausalityDetector()"}.items():
        code = (
            "from speed import *; X, _ = make_coupled_henon(random_state=0); "
            f"print(timed(lambda: {call}.fit(X))[1])"
        )
        with checkout(RELEASE) as released, tempfile.TemporaryDirectory() as cache:
            seconds = []
            for package in released, ROOT, ROOT:
                env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(package)}
                command = sys.executable, "-c", code
                seconds.append(subprocess.check_output(command, cwd=ROOT / "benchmarks", env=env))
        rows.append([name, *(f"{float(each):.2g}" for each in seconds)])
    header = ["First fit", "0.4.0, s", "Now, s", "In a later program, s"]
    report(options, "speed-first-fit", header, rows)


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
    import pair_peers

    X, _ = make_coupled_henon(4096, random_state=options.seed)
    rivals = {
        "NumPy `bincount`": pair_peers.numpy_bincount,
        "JIDT discrete": pair_peers.jidt_discrete,
        "tigramite `CMIsymb`": pair_peers.tigramite_cmisymb,
    }
    ranks = PTERVEstimator(test="shift", n_surrogates=999)
    rows = race("PTERV, N=4096, K=3, m=3, 999 shifts, 1 thread", ranks, X, symbols(X, 3), rivals, 5)
    all_rivals = {
        "JIDT KSG": pair_peers.jidt_ksg,
        "tigramite `CMIknn`": pair_peers.tigramite_cmiknn,
        "SciPy k-d tree": pair_peers.scipy_kdtree,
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
    sections = {each.__name__: each for each in (networks, analyses, wide, long, first_fit, pairs)}
    options = parse_options(__doc__, list(sections))
    for name in options.only:
        sections[name](options)
