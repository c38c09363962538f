"""Time whole warm fits of the detector: beside the last release and peers, and on two threads."""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from common import DOCS, best_times, f1, false_share, parse_options, report, timed

import causal_rank
from causal_rank.datasets import make_coupled_henon, make_random_network

RELEASE = "e284a06"  # version 0.2.0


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


@contextmanager
def released():
    """A checkout of the last release."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "causal_rank"], cwd=DOCS.parent
        )
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        yield old


def release(options):
    rows = []
    with released() as old:
        for measure, n_times, n_series, n_jobs in [
            ("ForecastPTE", 1000, 5, 1),
            ("ForecastPTE", 2000, 100, 1),
            ("ForecastPTE", 2000, 100, 2),
            ("PTERV", 1000, 5, 1),
            ("PTERV", 2000, 100, 2),
            ("PTE", 2000, 10, 2),
        ]:
            X, truth = make_random_network(n_times, n_series, random_state=options.seed)
            case = measure, n_jobs, X, None, 30 if n_series == 5 else 2
            (_, then, _), (_, now, _) = both = [fit_apart(at, *case) for at in (old, DOCS.parent)]
            scores = " → ".join(f"{f1(found, truth):.2f}" for found, _, _ in both)
            times = f"{then:.3g}", f"{now:.3g}", f"{then / now:.2f}"
            rows.append([f"{measure}, K={n_series}, N={n_times}", n_jobs, *times, scores])
    header = ["Detector", "Threads", "Version 0.2.0, s", "Now, s", "Ratio", "F1"]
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
    def seconds(measure, checkout, n_fits):
        code = (
            "import time, detectors; X, _ = detectors.make_coupled_henon(random_state=0); "
            f"print(detectors.timed(lambda: detectors.detector({measure!r}, 1).fit(X))[1])"
        )
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
            run = partial(subprocess.check_output, cwd=Path(__file__).parent, env=env)
            return [float(run([sys.executable, "-c", code])) for _ in range(n_fits)]

    rows = []
    with released() as old:
        for measure in "ForecastPTE", "PTERV":
            times = seconds(measure, old, 1) + seconds(measure, DOCS.parent, 2)
            rows.append([measure, *(f"{t:.2g}" for t in times), f"{times[0] / times[1]:.1f}"])
    header = ["Measure", "Version 0.2.0, s", "Compiling, s", "From the cache, s", "Ratio"]
    report(options, "detectors-first-fit", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    if sys.argv[1:] == ["--child"]:
        pickle.dump(fit_here(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    else:
        sections = {f.__name__: f for f in (release, rivals, threads, thousand, first_fit)}
        options = parse_options(__doc__, list(sections))
        for name in options.only:
            sections[name](options)
