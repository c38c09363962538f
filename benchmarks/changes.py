"""When a link is active, how sure it is, and ties within one step."""

import numpy as np
import pandas as pd
from common import parse_options, repeat, report, timed
from scipy.signal import lfilter

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
    SlidingWindowDetector,
    link_stability,
)

MEASURES = {
    "forecast": ForecastPTEEstimator(),
    "linear": ForecastPTEEstimator(model="linear"),
    "PTERV": PTERVEstimator(),
    "PSTE": PSTEEstimator(),
    "PTE": PTEEstimator(),
}
# Trials, their steps, the steps in which the link is on, and the window.
CHANGES = {
    "middle third of 6,000 rows": (1, 6000, (2000, 4000), 1000),
    "50 of 150 steps in 60 trials": (60, 150, (50, 100), 30),
}
# The measure, the trials, their steps and the link's weight.
INTERVALS = [
    ("forecast", 1, 1000, 0.5),
    ("forecast", 1, 1000, 0.15),
    ("forecast", 20, 50, 0.5),
    ("linear", 1, 1000, 0.5),
    ("linear", 1, 1000, 0.15),
    ("PTERV", 1, 1000, 0.8),
    ("PTE", 1, 1000, 0.5),
]


def simulate(seed, n_trials, n_steps, weight, n_series=3, tie=0.0):
    """Series 0 is white, and adds to series 1 a step later. So its effect is log(1 + weight²) / 2.

    ``weight`` may change with the step. ``tie`` adds series 0 to series 1 in the same step.
    """
    X = np.random.default_rng(seed).normal(size=(n_trials, n_steps, n_series))
    X[:, 1:, 1] += np.broadcast_to(weight, n_steps)[1:] * X[:, :-1, 0]
    X[..., 1] += tie * X[..., 0]
    X[..., 1:] = lfilter([1], [1, -0.5], X[..., 1:], axis=1)
    groups = np.repeat(np.arange(n_trials), n_steps) if n_trials > 1 else None
    return X.reshape(-1, n_series), groups


def follow(seed, measure, change, weight):
    """The share of the windows inside the change that show the link, and whether any link shows."""
    n_trials, n_steps, (on, off), window = CHANGES[change]
    steps = np.arange(n_steps)
    X, groups = simulate(seed, n_trials, n_steps, weight * ((on <= steps) & (steps < off)))
    detector = NetworkCausalityDetector(MEASURES[measure], random_state=seed)
    fit = SlidingWindowDetector(detector, window=window).fit(X, groups=groups)
    inside = (fit.windows_.start >= on) & (fit.windows_.stop < off)
    return fit.adjacency_matrix_[inside, 0, 1].mean(), fit.adjacency_matrix_.any()


def windows(options):
    rows = []
    for change in CHANGES:
        for measure in MEASURES:
            found = repeat(follow, 100, options, measure, change, 0.8)[:, 0].mean()
            false = repeat(follow, 100, options, measure, change, 0.0)[:, 1].mean()
            rows.append((change, measure, f"{found:.0%}", f"{false:.0%}"))
    header = [
        "The link is on for",
        "Measure",
        "Windows inside that show it",
        "Unlinked runs with a link",
    ]
    report(options, "changes-windows", header, rows)


def one_pair(measure, seed=0):
    return NetworkCausalityDetector(MEASURES[measure], sources=[0], targets=[1], random_state=seed)


def interval(seed, measure, n_trials, n_steps, weight):
    X, groups = simulate(seed, n_trials, n_steps, weight, n_series=2)
    table = link_stability(one_pair(measure, seed), X, groups, n_resamples=20, random_state=seed)
    return table.iloc[0, 2:].to_numpy(float) if len(table) else np.full(3, np.nan)


def intervals(options):
    rows = []
    for measure, n_trials, n_steps, weight in INTERVALS:
        truth = np.log1p(weight**2) / 2
        if measure not in ("forecast", "linear"):  # these have no closed form
            truth = one_pair(measure).fit(simulate(0, 1, 50_000, weight, 2)[0]).effect_[0, 1]
        runs = repeat(interval, 100, options, measure, n_trials, n_steps, weight)
        frequency, low, high = runs[~np.isnan(runs[:, 0])].T
        covered = np.mean((low <= truth) & (truth <= high))
        data = f"{n_steps:,} rows" if n_trials == 1 else f"{n_trials} trials of {n_steps}"
        figures = f"{covered:.0%}", f"{np.mean(high - low):.3f}", f"{frequency.mean():.2f}"
        rows.append((measure, data, f"{truth:.3f}", *figures))
    header = ["Measure", "Data", "Effect", "90% intervals that cover it", "Width", "Frequency"]
    report(options, "changes-intervals", header, rows)


def listed(seed, measure, weight, tie):
    """Whether series 0 and 1 are listed as a tie, and whether any pair is."""
    X, _ = simulate(seed, 1, 500, weight, n_series=5, tie=tie)
    ties = NetworkCausalityDetector(MEASURES[measure], random_state=seed).fit(X).same_step_
    return ((ties["first"] == 0) & (ties["second"] == 1)).any(), len(ties) > 0


def same_step(options):
    rows = []
    for measure in ("forecast", "linear", "PTERV"):  # PSTE and PTE use the same errors as PTERV
        tied = repeat(listed, 200, options, measure, 0.0, 0.3)[:, 0].mean()
        lagged, anywhere = repeat(listed, 200, options, measure, 0.8, 0.0).mean(axis=0)
        rows.append((measure, f"{tied:.1%}", f"{lagged:.1%}", f"{anywhere:.1%}"))
    header = [
        "Measure",
        "Same-step link listed",
        "Lagged link listed",
        "Any pair listed in those runs",
    ]
    report(options, "changes-same-step", header, rows)


def ecog(options):
    if options.data is None:
        print("\necog is skipped: --data names the folder that holds ecog.csv.gz")
        return
    X = pd.read_csv(options.data / "ecog.csv.gz")
    detector = NetworkCausalityDetector(ForecastPTEEstimator())
    sliding = SlidingWindowDetector(detector, window=500, step=250, n_jobs=2)
    detector.fit(X.iloc[:500, :3])  # compiles
    fit, seconds = timed(lambda: sliding.fit(X))
    counts = fit.adjacency_matrix_.sum(axis=(1, 2))
    row = X.shape[1], len(counts), f"{seconds:.1f}", f"{counts.min()} to {counts.max()}"
    report(options, "changes-ecog", ["Channels", "Windows", "Seconds", "Links in a window"], [row])


SECTIONS = {"windows": windows, "intervals": intervals, "same-step": same_step, "ecog": ecog}

if __name__ == "__main__":
    options = parse_options(__doc__, list(SECTIONS))
    for section in options.only:
        SECTIONS[section](options)
