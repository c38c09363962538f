"""Size, power and wrong-way rate of each measure and test, in percent rejected at 0.05."""

import numpy as np
from common import parse_options, repeat, report
from systems import autoregressive, linear_network, one_way

from causal_rank import PSTEEstimator, PTEEstimator, PTERVEstimator
from causal_rank.datasets import (
    add_drift,
    make_common_driver,
    make_coupled_henon,
    make_coupled_lorenz,
)

RANK_TESTS = ("conditional_shift", "shift", "gamma_centered", "gamma1", "gamma2", "gaussian")
# For each measure: its tests, and its surrogates. For PTE, 99 is enough to reach 0.01.
MEASURES = {
    "PTERV": (PTERVEstimator, RANK_TESTS, "auto"),
    "PSTE": (PSTEEstimator, RANK_TESTS, "auto"),
    "PTE": (PTEEstimator, RANK_TESTS[:2], 99),
}


def dataset(make, **settings):
    return lambda seed: make(random_state=seed, **settings)[0]


def backwards(make):
    return lambda seed: (X := make(seed))[:, [1, 0, *range(2, X.shape[1])]]


def feedback(weight):
    return lambda seed: linear_network(seed, {(0, 1, 1): weight, (1, 0, 1): weight}, 2000, 2)[0]


def drifting(drift):
    return lambda seed: add_drift(one_way(seed), drift, random_state=seed)


# Each case gives data in which the link from column 0 to column 1 is tested.
NO_LINK = {
    "white noise": lambda seed: autoregressive(seed, 0),
    "AR(0.95)": lambda seed: autoregressive(seed, 0.95),
    "common driver": dataset(make_common_driver),
    "uncoupled Hénon with drift": dataset(make_coupled_henon, coupling=0, drift=1),
    "uncoupled Lorenz": dataset(make_coupled_lorenz, n_times=1024, coupling=0, sampling_time=0.05),
    "Poisson counts": lambda seed: np.random.default_rng(seed).poisson(2, (1024, 3)),
    "white noise, N=200": lambda seed: autoregressive(seed, 0, 200),
}
TRUE_LINK = {
    "common driver, c=1": dataset(make_common_driver, c=1),
    "Hénon": dataset(make_coupled_henon),
    "Hénon with drift": dataset(make_coupled_henon, drift=1),
    "feedback 0.45, one way": feedback(0.45),
    "feedback 0.45, the other": backwards(feedback(0.45)),
    "feedback 0.3": feedback(0.3),
    "Lorenz, step 0.05, N=4096": dataset(make_coupled_lorenz, sampling_time=0.05),
}
WRONG_WAY = {
    "linear": backwards(one_way),
    "tanh": backwards(lambda seed: one_way(seed, lambda x: 2 * np.tanh(2 * x))),
    "square": backwards(lambda seed: one_way(seed, np.square)),
    "exponentiated": backwards(lambda seed: np.exp(one_way(seed))),
    "Hénon, C=0.5": backwards(dataset(make_coupled_henon, coupling=0.5)),
    "linear with drift 0.5": backwards(drifting(0.5)),
    "Hénon, N=16384": backwards(dataset(make_coupled_henon, n_times=16384)),
}


def pvalues(seed, make, measure):
    estimator, tests, n_surrogates = MEASURES[measure]
    X, settings = make(seed), {"n_surrogates": n_surrogates, "random_state": seed}
    return [estimator(test=test, **settings).fit(X).pvalue_ for test in tests]


def score(options, measure):
    rows = []
    for kind, cases in {"no link": NO_LINK, "true link": TRUE_LINK, "wrong way": WRONG_WAY}.items():
        n_runs, levels = (400, (0.05, 0.01)) if cases is NO_LINK else (100, (0.05,))
        for case, make in cases.items():
            found = repeat(pvalues, n_runs, options, make, measure)
            cells = [
                "; ".join(f"{100 * np.mean(p <= level):.3g}" for level in levels) for p in found.T
            ]
            rows.append([f"{kind}: {case}", len(found), *cells])
    report(options, f"scoreboard-{measure}", [measure, "Runs", *MEASURES[measure][1]], rows)


if __name__ == "__main__":
    options = parse_options(__doc__, list(MEASURES))
    for measure in options.only:
        score(options, measure)
