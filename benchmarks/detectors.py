"""Time whole warm fits of the detector: beside the first release and peers, and on two threads."""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

from common import DOCS, best_times, f1, false_share, parse_options, read_file, report, timed
from families import NETWORKS
from numpy.random import default_rng

import causal_rank
from causal_rank.datasets import make_coupled_henon, make_random_network

RELEASE = "60e6eb0"


def detector(measure, n_jobs, **settings):
    estimator = getattr(causal_rank, f"{measure}Estimator")(**settings)
    return causal_rank.NetworkCausalityDetector(estimator, n_jobs=n_jobs, random_state=0)


def fit_here(measure, n_jobs, X, groups, rounds):
    """The links, the best seconds of a warm fit, and this process's peak memory in MB."""
    fit = partial(detector(measure, n_jobs).fit_predict, groups=groups)
    # This compiles or loads the kernels, including those that only a true link reaches.
    detector(measure, 1).fit(make_random_network(1200, 5, random_state=0)[0])
    found, seconds = zip(*(timed(partial(fit, X)) for _ in range(rounds)), strict=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return found[0], min(seconds), peak / (2**20 if sys.platform == "darwin" else 2**10)


def fit_apart(checkout, *case):
    """`fit_here`, in a new process that imports the package from ``checkout``."""
    env = os.environ | {"PYTHONPATH": str(checkout)}
    output = subprocess.check_output(
        [sys.executable, __file__, "--child"], input=pickle.dumps(case), env=env
    )
    return pickle.loads(output)


def release(options):
    wide, ten = (make_random_network(2000, k, random_state=options.seed) for k in (100, 10))
    cases = [
        ("Default, K=100, N=2000", "PTERV", *wide, None),
        ("Forecast, beside the released default, K=100, N=2000", "ForecastPTE", *wide, None),
        ("PTE, K=10, N=2000", "PTE", *ten, None),
        ("PTE, linear 2000", "PTE", *NETWORKS["linear 2000"](default_rng(options.seed)), None),
    ]
    if options.data:
        cases.append(("PTE, `delaware_river`", "PTE", *read_file(options, "delaware_river")))
        cases.append(("Default, `dream3_ecoli1`", "PTERV", *read_file(options, "dream3_ecoli1")))
    rows, before = [], {}
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "causal_rank"], cwd=DOCS.parent
        )
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for case, measure, X, truth, groups in cases:
            for n_jobs in 1, 2:
                key = measure.replace("ForecastPTE", "PTERV"), n_jobs, id(X)
                if key not in before:
                    before[key] = fit_apart(old, *key[:2], X, groups, 1)
                both = before[key], fit_apart(DOCS.parent, measure, n_jobs, X, groups, 2)
                (_, then, _), (_, now, _) = both
                scores = " → ".join(f"{f1(found, truth):.2f}" for found, _, _ in both)
                rows.append(
                    [case, n_jobs, f"{then:.3g}", f"{now:.3g}", f"{then / now:.1f}", scores]
                )
    header = ["Detector", "Threads", "Release 0.1.0, s", "Now, s", "Ratio", "F1"]
    report(options, "detectors-release", header, rows)


def rivals(options):
    from rivals import run_pcmci, var_ftest

    maps = make_coupled_henon(1024, 25, random_state=options.seed)[0]
    noisy, wide = (
        make_random_network(*size, random_state=options.seed)[0]
        for size in [(1024, 25), (2000, 200)]
    )
    pcmci, rows = "PCMCI with `ParCorr`, 2 lags", []
    for case, X, peer, call in [
        ("25 Hénon maps, N=1024", maps, pcmci, partial(run_pcmci, max_lag=2)),
        ("random network, K=25, N=1024", noisy, pcmci, partial(run_pcmci, max_lag=2)),
        ("random network, K=200, N=2000", wide, "VAR F-test", var_ftest),
    ]:
        ours = {"forecast": detector("ForecastPTE", 2), "default": detector("PTERV", 2)}
        if call is var_ftest:
            ours['`model="linear"`'] = detector("ForecastPTE", 2, model="linear")
        seconds = best_times([partial(one.fit, X) for one in ours.values()], 2)[1]
        theirs = timed(partial(call, X))[1]
        for name, t in zip(ours, seconds, strict=True):
            rows.append([case, name, f"{t:.3g}", peer, f"{theirs:.3g}", f"{theirs / t:.3g}"])
    report(
        options, "detectors-rivals", ["Data", "Ours", "Seconds", "Peer", "Seconds", "Ratio"], rows
    )


def threads(options):
    rows = []
    for n_times, n_series in (500, 3), (1000, 25), (2000, 50):
        X = make_random_network(n_times, n_series, random_state=options.seed)[0]
        cells = []
        for measure in "ForecastPTE", "PTERV", "PSTE", "PTE":
            fits = [partial(detector(measure, n_jobs).fit, X) for n_jobs in (1, 2)]
            is_slow = measure == "PTE" and n_series > 3
            one, two = best_times(fits, 1 if is_slow else 4)[1]
            cells.append(f"{one:.2g} s; {one / two:.2f}")
        rows.append([n_series, n_times, *cells])
    report(options, "detectors-threads", ["K", "N", "Forecast", "PTERV", "PSTE", "PTE"], rows)


def thousand(options):
    rows = []
    for measure in "ForecastPTE", "PTERV":
        for n_series in 250, 1000:
            X, truth = make_random_network(2000, n_series, random_state=options.seed)
            found, seconds, peak = fit_apart(DOCS.parent, measure, 2, X, None, 1)
            figures = f"{f1(found, truth):.3f}", f"{false_share(found, truth):.3f}"
            rows.append([measure, n_series, f"{seconds:.3g}", f"{peak:.0f}", *figures])
    alone = detector("ForecastPTE", 2).set_params(targets=[0])
    rows.append(
        [
            "ForecastPTE, one target",
            n_series,
            f"{best_times([partial(alone.fit, X)], 2)[1][0]:.3g}",
            *[""] * 3,
        ]
    )
    header = ["Measure", "K", "Seconds", "Peak MB", "F1", "False share"]
    report(options, "detectors-thousand", header, rows)


def first_fit(options):
    rows = []
    for measure in "ForecastPTE", "PTERV", "PTE":
        code = (
            "import time, detectors; X, _ = detectors.make_coupled_henon(random_state=0); "
            f"print(detectors.timed(lambda: detectors.detector({measure!r}, 1).fit(X))[1])"
        )
        with tempfile.TemporaryDirectory() as cache:
            run = partial(
                subprocess.check_output,
                cwd=Path(__file__).parent,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            rows.append(
                [measure, *(f"{float(run([sys.executable, '-c', code])):.2g}" for _ in range(2))]
            )
    report(options, "detectors-first-fit", ["Measure", "Compiling, s", "From the cache, s"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    if sys.argv[1:] == ["--child"]:
        pickle.dump(fit_here(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    else:
        sections = {f.__name__: f for f in (release, rivals, threads, thousand, first_fit)}
        options = parse_options(__doc__, list(sections))
        for name in options.only:
            sections[name](options)
