"""Rerun the tables and sweeps of Kugiumtzis (2013). Each cell is ours, then the paper's."""

from functools import partial

import numpy as np
from common import parse_options, repeat, report

from causal_rank import (
    Detrender,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
)
from causal_rank.datasets import make_coupled_henon, make_coupled_lorenz

RUNS = 100
MEASURES = {"PTERV": PTERVEstimator, "PSTE": PSTEEstimator, "PTE": PTEEstimator}
SHIFTS = [(measure, "shift") for measure in MEASURES]
FIVE = [("PTERV", "gamma1"), SHIFTS[0], ("PSTE", "gamma1"), *SHIFTS[1:]]
SEVEN = [("PTERV", "gaussian"), *FIVE[:2], ("PSTE", "gaussian"), *FIVE[2:]]

# The paper's rejections in 100 runs. A row is "source target: one count for each column".
HENON = {
    3: """1 2: 94 81 94 32 6 7 100; 2 1: 1 0 3 1 0 0 2; 1 3: 0 0 2 0 0 1 6; 3 1: 1 0 3 1 0 0 1;
        2 3: 0 0 2 0 0 1 5; 3 2: 94 77 90 34 8 7 100""",
    5: """1 2: 100 40 77 95 9 30 69; 2 1: 13 0 2 13 0 1 3; 1 3: 59 0 3 80 0 1 2;
        3 1: 14 0 4 8 0 2 4; 1 4: 59 0 0 72 0 2 0; 4 1: 14 0 0 9 0 0 1; 1 5: 20 0 1 11 0 1 3;
        5 1: 10 0 2 9 0 2 0; 2 3: 97 46 51 100 52 33 69; 3 2: 98 32 39 98 32 23 67;
        2 4: 70 12 6 90 15 4 2; 4 2: 66 10 3 85 13 3 2; 2 5: 12 0 2 8 0 1 4;
        5 2: 54 0 0 67 1 0 3; 3 4: 98 28 39 100 32 18 68; 4 3: 96 48 52 99 46 35 67;
        3 5: 11 0 5 10 0 5 1; 5 3: 68 0 3 79 0 1 5; 4 5: 17 0 6 7 0 4 3;
        5 4: 100 50 69 98 13 21 69""",
}
LORENZ = {
    4096: """1 2: 0 11 0 9 100; 2 1: 0 0 0 0 3; 1 3: 0 1 0 1 6; 3 1: 0 0 0 0 2;
        2 3: 0 3 0 2 100; 3 2: 0 1 0 1 2""",
    16384: """1 2: 0 99 0 92 100; 2 1: 0 0 0 0 9; 1 3: 0 2 0 3 43; 3 1: 0 1 0 1 8;
        2 3: 0 90 0 77 100; 3 2: 0 30 0 29 7""",
}
DRIFT = {
    "drift": """1 2: 56 67 8 13 1; 2 1: 3 2 5 3 4; 1 3: 2 3 3 4 0; 3 1: 4 3 5 5 2;
        2 3: 1 3 0 3 2; 3 2: 56 67 14 13 3""",
    "detrended": """1 2: 81 89 8 13 100; 2 1: 0 1 0 0 16; 1 3: 1 3 1 2 9; 3 1: 0 2 1 2 6;
        2 3: 0 3 0 2 18; 3 2: 76 89 8 14 100""",
}


def networks(X, m, columns, seed):
    """The paper's procedure: all conditions, 100 surrogates, Benjamini-Hochberg at 0.05."""
    return [
        NetworkCausalityDetector(
            MEASURES[measure](m=m, test=test, n_surrogates=100),
            conditioning="all",
            random_state=seed,
        ).fit_predict(X)
        for measure, test in columns
    ]


def henon_run(seed, n_series):
    return networks(make_coupled_henon(1024, n_series, random_state=seed)[0], 2, SEVEN, seed)


def drift_run(seed, case):
    X, _ = make_coupled_henon(drift=1, random_state=seed)
    return networks(Detrender().fit_transform(X) if case == "detrended" else X, 2, FIVE, seed)


def lorenz_run(seed, n_times, step, columns):
    X, _ = make_coupled_lorenz(n_times, sampling_time=step, random_state=seed)
    return networks(X, 4, columns, seed)


def beside_paper(case, found, printed, is_true, part=slice(None)):
    rates = 100 * found.mean(axis=0)
    rows = []
    for entry in printed.split(";"):
        source, target, *counts = map(int, entry.replace(":", "").split())
        link = f"{source} → {target}"
        ours = rates[:, source - 1, target - 1]
        cells = [f"{rate:.0f} ({count})" for rate, count in zip(ours, counts[part], strict=True)]
        rows.append([case, f"**{link}**" if is_true[source - 1, target - 1] else link, *cells])
    return rows


def header(columns):
    return ["Case", "Link", *(f"{measure} {test}" for measure, test in columns)]


def henon(options):
    rows = []
    for K, printed in HENON.items():
        found = repeat(henon_run, RUNS, options, K)
        truth = make_coupled_henon(1, K)[1]
        rows += beside_paper(f"K={K}", found, printed, truth)
    report(options, "paper-henon", header(SEVEN), rows)


def drift(options):
    rows = []
    for case, printed in DRIFT.items():
        found = repeat(drift_run, RUNS, options, case)
        rows += beside_paper(case, found, printed, make_coupled_henon(1)[1])
    report(options, "paper-drift", header(FIVE), rows)


def lorenz(options, name, part):
    rows = []
    for step in (0.01, 0.05):
        for n_times, printed in LORENZ.items():
            found = repeat(lorenz_run, RUNS, options, n_times, step, FIVE[part])
            case = f"N={n_times}, step {step}, {len(found)} runs"
            rows += beside_paper(case, found, printed, np.eye(3, k=1), part)
    report(options, name, header(FIVE[part]), rows)


def lorenz_ranks(options):
    lorenz(options, "paper-lorenz-ranks", slice(4))


def lorenz_pte(options):
    lorenz(options, "paper-lorenz-pte", slice(4, 5))


def detrended(order, seed):
    X, _ = make_coupled_henon(drift=0.6, random_state=seed)
    return Detrender("moving_average", window=order).fit_transform(X) if order else X


# For each sweep: its parameter and values, the data, m, and the links to show.
SWEEPS = {
    "henon_coupling": (
        "C",
        (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6),
        lambda C, seed: make_coupled_henon(coupling=C, random_state=seed)[0],
        2,
        [(0, 1), (1, 0)],
    ),
    "lorenz_coupling": (
        "C",
        (0, 1, 2, 4, 6),
        lambda C, seed: make_coupled_lorenz(coupling=C, random_state=seed)[0],
        4,
        [(0, 1), (1, 2), (0, 2), (1, 0)],
    ),
    "detrending": ("Order", (0, 5, 10, 25, 50, 100, 150, 250), detrended, 2, [(0, 1), (1, 0)]),
}


def sweep_run(seed, make, value, m, links):
    X = make(value, seed)
    settings = {"m": m, "test": "shift", "n_surrogates": 100}
    fits = [
        measure(source=source, target=target, random_state=seed, **settings).fit(X)
        for source, target in links
        for measure in MEASURES.values()
    ]
    return [(fit.statistic_, fit.pvalue_ <= 0.05) for fit in fits]


def sweep(options, name):
    parameter, values, make, m, links = SWEEPS[name]
    rows = []
    for value in values:
        fits = repeat(sweep_run, RUNS, options, make, value, m, links)
        cells = [f"{nats:.3f}; {100 * rate:.0f}" for nats, rate in fits.mean(axis=0)]
        rows.append([value, len(fits), *cells])
    columns = [f"{i + 1} → {j + 1} {measure}" for i, j in links for measure in MEASURES]
    report(options, f"paper-{name}", [parameter, "Runs", *columns], rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (henon, drift, lorenz_ranks, lorenz_pte)}
    sections |= {name: partial(sweep, name=name) for name in SWEEPS}
    options = parse_options(__doc__, list(sections))
    for name in options.only:
        sections[name](options)
