"""Links inside one step and hidden drivers, beside PCMCI+ and VARLiNGAM."""

from functools import partial

import numpy as np
import rivals
from common import best_times, f1, false_share, parse_options, repeat, report
from hidden import FRESH, HIDDEN, SAME_STEP, structural
from unlinked import UNLINKED

from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector
from causal_rank.datasets import make_random_network


def detector(**settings):
    return NetworkCausalityDetector(ForecastPTEEstimator(), **settings)


def ours(X, **settings):
    fit = detector(**settings).fit(X)
    return fit.adjacency_matrix_, fit.contemporaneous_matrix_


METHODS = {
    "`contemporaneous=True`": partial(ours, contemporaneous=True),
    "PCMCI+": rivals.pcmci_plus,
    "VARLiNGAM": rivals.varlingam,
    "No option set": ours,
    "`n_factors=0`": partial(ours, n_factors=0),
}


def recover(seed, make, method):
    X, lagged, same = make(np.random.default_rng(seed))
    (found, arrows), truth = METHODS[method](X), lagged | same
    counts = (arrows & same).sum(), same.sum(), arrows.sum()
    return f1(found, truth), false_share(found, truth), *counts


def compare(options, name, systems, methods):
    rows = []
    for case, make in systems.items():
        rows.append([case])
        for method in methods:
            score, share, right, true, drawn = repeat(recover, 40, options, make, method).mean(0)
            cell = f"{score:.2f}; {share:.2f}"
            if true and drawn:
                cell += f"; {right / true:.0%}, {right / drawn:.0%}"
            elif method in list(METHODS)[:3]:
                cell += f"; {drawn:.2f} arrows"
            rows[-1].append(cell)
    report(options, f"structure-{name}", ["System", *methods], rows)


def any_link(seed, make):
    X, groups = make(np.random.default_rng(seed))
    return detector(contemporaneous=True).fit_predict(X, groups=groups).any()


def unlinked(options):
    rows = [
        [case, f"{repeat(any_link, 400, options, make).mean():.1%}"]
        for case, make in UNLINKED.items()
    ]
    report(options, "structure-unlinked", ["Series", "Runs with a link"], rows)


def speed(options):
    small = [structural(np.random.default_rng(options.seed + run))[0] for run in range(4)]
    wide, same = (
        make_random_network(2000, 100, random_state=options.seed)[0],
        detector(contemporaneous=True),
    )
    wide[:, 1:40:2] += 0.5 * wide[:, :40:2]
    calls = [lambda: list(map(same.fit, small)), lambda: list(map(rivals.run_pcmci_plus, small))]
    calls += [partial(same.fit, wide), partial(detector().fit, wide)]
    seconds = best_times(calls, 1)[1] / [len(small), len(small), 1, 1]
    cases = ("K=10, N=500", "PCMCI+"), ("K=100, N=2000, 20 links inside the step", "the lagged fit")
    rows = [
        [case, f"{t:.3g}", other, f"{theirs:.3g}", f"{theirs / t:.3g}"]
        for (case, other), (t, theirs) in zip(cases, seconds.reshape(2, 2), strict=True)
    ]
    report(options, "structure-speed", ["Data", "Seconds", "Beside", "Seconds", "Ratio"], rows)


ALL = list(METHODS)
SECTIONS = {
    "same-step": partial(compare, name="same-step", systems=SAME_STEP, methods=ALL[:3]),
    "hidden": partial(compare, name="hidden", systems=HIDDEN, methods=[ALL[3], ALL[0], ALL[4]]),
    "fresh": partial(compare, name="fresh", systems=FRESH, methods=[ALL[0], ALL[2]]),
    "unlinked": unlinked,
    "speed": speed,
}

if __name__ == "__main__":
    options = parse_options(__doc__, list(SECTIONS))
    for section in options.only:
        SECTIONS[section](options)
