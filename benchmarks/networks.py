"""How well the detector recovers networks, beside PCMCI. Needs requirements.txt."""

from functools import partial

import numpy as np
from common import parse_options, repeat, report
from peers import pcmci
from systems import autoregressive, linear_network

from causal_rank import Detrender, NetworkCausalityDetector, PTEEstimator, PTERVEstimator
from causal_rank.datasets import make_coupled_henon, make_random_network

PTERV, PTE = PTERVEstimator(), PTEEstimator()
STRICT_PTE = PTEEstimator(test="conditional_shift")


def henon(seed, n_series, drift=0):
    return make_coupled_henon(1024, n_series, drift=drift, random_state=seed)


def differenced(seed):
    X, truth = henon(seed, 25, drift=1)
    return Detrender("difference").fit_transform(X), truth


def disturbed(seed):
    return make_random_network(drift=1, outliers=0.01, random_state=seed)


def independent(seed, n_series):
    return autoregressive(seed, 0.7, 1000, n_series), np.zeros((n_series, n_series), dtype=bool)


def lone_link(seed):
    return linear_network(seed, {(0, 1, 1): 0.8}, 1000, 40)


def slow_chain(seed):
    return linear_network(seed, {(0, 1, 3): 0.8, (1, 2, 5): 0.8}, 2000, 3)


def f1(found, truth):
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def any_link(found, truth):
    return found.any()


def all_found(found, truth):
    return found[truth].all()


def no_shortcut(found, truth):
    return found[truth].all() and not found[0, 2]


FIGURES = {f1: "F1", any_link: "any link", all_found: "found", no_shortcut: "both, no shortcut"}
SCAN = PTERVEstimator(delay=range(4))
# Each case: the data, our estimators, the figure, our runs, and PCMCI's runs and longest lag.
SECTIONS = {
    "recovery": {
        "Hénon, K=5": (partial(henon, n_series=5), [PTERV, PTE], f1, 40, 40, 2),
        "Hénon, K=5, drift": (partial(henon, n_series=5, drift=1), [PTERV], f1, 40, 40, 2),
        "Hénon, K=25": (partial(henon, n_series=25), [PTERV, PTE, STRICT_PTE], f1, 10, 6, 2),
        "Hénon, K=25, drift, differenced": (differenced, [PTE], f1, 10, 6, 2),
        "random, K=12, drift, outliers": (disturbed, [PTERV], f1, 40, 20, 2),
        "chain, 3 and 5 steps, delays 0-9": (
            slow_chain,
            [PTERVEstimator(delay=range(10))],
            no_shortcut,
            100,
            20,
            10,
        ),
    },
    "errors": {
        "AR(0.7), K=8": (partial(independent, n_series=8), [PTERV], any_link, 200, 20, 2),
        "AR(0.7), K=8, delays 0-3": (
            partial(independent, n_series=8),
            [SCAN],
            any_link,
            200,
            20,
            4,
        ),
        "AR(0.7), K=30": (partial(independent, n_series=30), [PTERV], any_link, 200, 6, 2),
        "AR(0.7), K=30, delays 0-3": (
            partial(independent, n_series=30),
            [SCAN],
            any_link,
            200,
            6,
            4,
        ),
        "one link, K=40": (lone_link, [PTERV], all_found, 40, 6, 2),
    },
}


def run(seed, make, method, figure):
    """The figure, and the share of false links. ``method`` is an estimator or PCMCI's lag."""
    X, truth = make(seed)
    if isinstance(method, int):
        found, at_right_delay = pcmci(X, method), True
    else:
        detector = NetworkCausalityDetector(method, random_state=seed).fit(X)
        found = detector.adjacency_matrix_
        at_right_delay = make is not slow_chain or detector.delay_[truth].tolist() == [2, 4]
    return figure(found, truth) * at_right_delay, (found & ~truth).sum() / max(found.sum(), 1)


def summary(options, n_runs, *case):
    results = repeat(run, n_runs, options, *case)
    return [len(results), *(f"{mean:.3f}" for mean in results.mean(axis=0))]


if __name__ == "__main__":
    options = parse_options(__doc__, list(SECTIONS))
    for section in options.only:
        rows = []
        for case, (make, estimators, figure, n_runs, peer_runs, lag) in SECTIONS[section].items():
            theirs = summary(options, peer_runs, make, lag, figure)
            for estimator in estimators:
                name = type(estimator).__name__.removesuffix("Estimator")
                name += ", conditional shift" if estimator is STRICT_PTE else ""
                ours = summary(options, n_runs, make, estimator, figure)
                rows.append([case, name, FIGURES[figure], *ours, *theirs])
        columns = ["Runs", "Ours", "False share", "PCMCI runs", "PCMCI", "False share"]
        report(options, f"networks-{section}", ["Case", "Measure", "Figure", *columns], rows)
