"""How well each measure recovers networks, beside a VAR F-test and PCMCI. Needs tigramite."""

from functools import partial

import numpy as np
import rivals
from common import f1, false_share, parse_options, read_file, repeat, report
from families import CONFOUNDED, HENON, NETWORKS, ONE_WAY
from scoreboard import WRONG_WAY, backwards
from sklearn.metrics import roc_auc_score
from systems import autoregressive, linear_network
from unlinked import UNLINKED
from unseen import UNSEEN

from causal_rank import (
    Detrender,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
)
from causal_rank.datasets import make_coupled_henon, make_random_network

OURS = {
    "Forecast": ForecastPTEEstimator(),
    "PTERV": PTERVEstimator(),
    "PSTE": PSTEEstimator(),
    "PTE": PTEEstimator(),
}
PEERS = {
    "VAR": lambda X, lags, groups: rivals.var_ftest(X, 20 if groups is None else lags, groups),
    "PCMCI": lambda X, lags, groups: rivals.pcmci(X, lags, False, groups),
    "Robust PCMCI": lambda X, lags, groups: rivals.pcmci(X, lags, True, groups),
}
# With the lags that PCMCI is given.
FILES = {"var3": 4, "lorenz96": 4, "finance": 4, "hydropeaking": 8, "dream3_ecoli1": 2}


def detect(X, estimator, seed=0, groups=None, **settings):
    return NetworkCausalityDetector(estimator, random_state=seed, **settings).fit(X, groups=groups)


def recover(seed, make, methods):
    """The F1 and the false share of each method."""
    X, truth = make(np.random.default_rng(seed))
    networks = [
        detect(X, OURS[name], seed).adjacency_matrix_
        if name in OURS
        else PEERS[name](X, 4, None)[0]
        for name in methods
    ]
    return [(f1(found, truth), false_share(found, truth)) for found in networks]


def compare(options, name, systems, methods=(*OURS, *PEERS), n_runs=40):
    rows, means = [], []
    for case, make in systems.items():
        is_wide = len(make(np.random.default_rng(0))[1]) >= 20
        results = repeat(recover, 10 if is_wide else n_runs, options, make, methods)
        means.append(results.mean(axis=0))
        rows.append(
            [case, len(results), *(f"{score:.2f}; {share:.2f}" for score, share in means[-1])]
        )
    if name != "henon":
        rows.append(
            ["**mean F1**", "", *(f"**{mean:.3f}**" for mean in np.mean(means, axis=0)[:, 0])]
        )
    report(options, f"networks-{name}", ["System", "Runs", *methods], rows)


def files(options):
    rows = []
    for name, lags in FILES.items() if options.data else ():
        X, truth, groups = read_file(options, name)
        fits = [detect(X, estimator, groups=groups, n_jobs=-1) for estimator in OURS.values()]
        results = [(fit.adjacency_matrix_, fit.effect_) for fit in fits]
        results += [peer(X, lags, groups) for peer in PEERS.values()]
        pairs = ~np.eye(len(truth), dtype=bool)
        cells = (
            f"{f1(found, truth):.2f}; {roc_auc_score(truth[pairs], score[pairs]):.3f}"
            for found, score in results
        )
        rows.append([f"`{name}`", *cells])
    report(options, "networks-files", ["File", *OURS, *PEERS], rows)


def rivers(options):
    rows = []
    for name, delays in {"delaware_river": 1, "hydropeaking": 8}.items() if options.data else ():
        X, truth, _ = read_file(options, name)
        for label, estimator, time_reversal in [
            ("Forecast", OURS["Forecast"], False),
            ("Forecast, time reversal", OURS["Forecast"], True),
            ("PTERV", PTERVEstimator(delay=range(delays)), False),
            ("PTE", PTEEstimator(delay=range(delays)), False),
        ]:
            fit = detect(X, estimator, time_reversal=time_reversal, n_jobs=-1)
            found = fit.adjacency_matrix_
            lags = ", ".join(map(str, fit.delay_[truth & found] + 1))
            counts = (
                f"{np.sum(found & truth)} of {truth.sum()}",
                lags,
                np.triu(found, 2).sum(),
                np.tril(found).sum(),
            )
            rows.append([f"`{name}`", label, *counts])
    header = ["River", "Measure", "To the next gauge", "Their lags", "Further down", "Upstream"]
    report(options, "networks-rivers", header, rows)


def any_link(seed, make):
    X, groups = make(np.random.default_rng(seed))
    ours = [detect(X, OURS[name], seed, groups).adjacency_matrix_ for name in ("Forecast", "PTERV")]
    return [found.any() for found in [*ours, rivals.var_ftest(X, 4, groups)[0]]]


def unlinked(options):
    rows = []
    for case, make in UNLINKED.items():
        results = repeat(any_link, 400, options, make)
        rows.append([case, len(results), *(f"{100 * rate:.1f}" for rate in results.mean(axis=0))])
    report(options, "networks-unlinked", ["Series", "Runs", "Forecast", "PTERV", "VAR"], rows)


def both_ways(seed, make, measure):
    found = detect(make(seed), OURS[measure], seed).adjacency_matrix_
    return found[0, 1], found[1, 0]


def direction(options):
    def cell(make, measure):
        results = repeat(both_ways, 100, options, make, measure)
        return "; ".join(f"{100 * rate:.0f}" for rate in results.mean(axis=0))

    def seeded(make):
        return lambda seed: make(np.random.default_rng(seed))[0]

    systems = {case: seeded(make) for case, make in ONE_WAY.items()}
    systems |= {case: backwards(make) for case, make in WRONG_WAY.items()}
    rows = [
        [case, *(cell(make, measure) for measure in ("Forecast", "PTERV", "PTE"))]
        for case, make in systems.items()
    ]
    report(options, "networks-direction", ["System", "Forecast", "PTERV", "PTE"], rows)


def count_links(seed, make):
    X, truth = make(np.random.default_rng(seed))
    fits = (
        detect(X, OURS[name], seed, time_reversal=flag)
        for name in ("Forecast", "PTERV")
        for flag in (False, True)
    )
    return [[np.sum(fit.adjacency_matrix_ & kind) for kind in (truth, ~truth)] for fit in fits]


def reversal(options):
    rows = []
    for case, make in (
        CONFOUNDED | {name: NETWORKS[name] for name in ("linear 500", "baccala")}
    ).items():
        cells = (
            f"{true:.1f}; {false:.1f}"
            for true, false in repeat(count_links, 100, options, make).mean(axis=0)
        )
        rows.append([case, make(np.random.default_rng(0))[1].sum(), *cells])
    header = ["System", "Links", "Forecast", "with reversal", "PTERV", "with reversal"]
    report(options, "networks-reversal", header, rows)


def differenced(seed):
    X, truth = make_coupled_henon(1024, 25, drift=1, random_state=seed)
    return Detrender("difference").fit_transform(X), truth


def unrelated(seed):
    return autoregressive(seed, 0.7, 1000, 30), np.zeros((30, 30), dtype=bool)


def rate_network(seed, make, estimator):
    X, truth = make(seed)
    found = detect(X, estimator, seed).adjacency_matrix_
    return np.all(found[truth]), f1(found, truth), false_share(found, truth)


def settings(options):
    scan = PTERVEstimator(delay=range(10))
    cases = {
        "12 nonlinear series with drift and outliers": (
            lambda s: make_random_network(drift=1, outliers=0.01, random_state=s),
            40,
            OURS["PTERV"],
            OURS["Forecast"],
        ),
        "25 Hénon maps with drift, differenced": (differenced, 10, OURS["PTE"]),
        "a chain with lags of 3 and 5": (
            partial(
                linear_network, links={(0, 1, 3): 0.8, (1, 2, 5): 0.8}, n_times=2000, n_series=3
            ),
            100,
            scan,
        ),
        "a chain with lags of 20 and 30": (
            partial(
                linear_network, links={(0, 1, 20): 0.3, (1, 2, 30): 0.3}, n_times=1000, n_series=6
            ),
            100,
            OURS["Forecast"],
        ),
        "one link among 40 series": (
            partial(linear_network, links={(0, 1, 1): 0.8}, n_times=1000, n_series=40),
            40,
            OURS["PTERV"],
        ),
        "no link among 30 series": (unrelated, 100, OURS["PTERV"]),
    }
    rows = []
    for case, (make, n_runs, *estimators) in cases.items():
        for estimator in estimators:
            results = repeat(rate_network, n_runs, options, make, estimator)
            rows.append(
                [
                    case,
                    f"`{estimator!r}`",
                    len(results),
                    *(f"{mean:.2f}" for mean in results.mean(axis=0)),
                ]
            )
    header = ["System", "Estimator", "Runs", "All links found", "F1", "False share"]
    report(options, "networks-settings", header, rows)


SECTIONS = {
    "standard": partial(compare, name="standard", systems=NETWORKS),
    "henon": partial(compare, name="henon", systems=HENON),
    "unseen": partial(compare, name="unseen", systems=UNSEEN, n_runs=20),
    **{
        section.__name__: section
        for section in (files, rivers, unlinked, direction, reversal, settings)
    },
}

if __name__ == "__main__":
    options = parse_options(__doc__, list(SECTIONS))
    for section in options.only:
        SECTIONS[section](options)
