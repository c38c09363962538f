"""Fit the weights of the confidence, and score it with each set left out of that fit in turn.

It needs --data. With --write, the weights go into the package and the tables into the docs.
"""

import re
import warnings
import zlib

import numpy as np
import outside
import pandas as pd
import scores
from common import ROOT, best_times, make_parser, report
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from systems import blurred, networks, structure
from systems.unlinked import UNLINKED
from systems.unseen import UNSEEN

from causal_rank import ForecastPTEEstimator
from causal_rank._constants import FIRM
from causal_rank._network.confidence import Evidence
from causal_rank.datasets import make_random_network

CALLS = {
    "Main call": {"estimator": ForecastPTEEstimator(), "contemporaneous": True},
    "Forecast": {"estimator": ForecastPTEEstimator()},
    "PTERV": {},
}
NUMBERS = list(Evidence._fields)
DOUBTFUL = 0.3
SIMULATED_SHARE = 1 / 3  # of the weight of the fit. The rest goes to other people's sets
N_RUNS = 3  # of each simulated family
N_CLEAN_RUNS = 40


def _random_network(n_rows, n_series=8):
    return lambda rng: make_random_network(n_rows, n_series, random_state=rng)


def _without_links(make):
    def with_truth(rng):
        X, groups = make(rng)
        return X, np.zeros((X.shape[1],) * 2, dtype=bool), groups

    return with_truth


def _in_one_trial(make):
    def with_groups(rng):
        X, *kinds = make(rng)
        return X, np.any(kinds, axis=0), None

    return with_groups


_LINKED = {
    **networks.NETWORKS,
    **networks.CONFOUNDED,
    **structure.SAME_STEP,
    **structure.HIDDEN,
    **blurred.BLURRED,
    **{f"random, {n} rows": _random_network(n) for n in (60, 100, 200)},
    "random, 30 series of 100 rows": _random_network(100, 30),
}
FAMILIES = {name: _in_one_trial(make) for name, make in _LINKED.items()}
FAMILIES |= {f"unlinked: {name}": _without_links(make) for name, make in UNLINKED.items()}
FAMILIES |= {
    f"unlinked: noise, {n} by {k}": _without_links(lambda rng, s=(n, k): (rng.normal(size=s), None))
    for n, k in ((60, 5), (100, 10), (200, 5), (500, 20))
}
# None of these is in the fit.
CLEAN = {name: _in_one_trial(make) for name, make in UNSEEN.items()}
CLEAN["random networks, 1,000 rows"] = _in_one_trial(_random_network(1000))


def pairs_of(X, truth, scored, groups, call):
    """A row for each pair that can be scored and tested, with its evidence."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        network = scores.detector(**CALLS[call])._fit(X, None, groups)
    columns = {"true": truth, "link": network.links, "qvalue": network.final.qvalue}
    columns |= {"effect": network.tests.matrix("effect")} | network.evidence._asdict()
    columns["is_open"] = network.confidence > 0
    sources, targets = at = np.nonzero(scored)
    table = pd.DataFrame({name: values[at] for name, values in columns.items()})
    return table.assign(source=sources, target=targets, call=call)


def of_file(name, path, call, rows=slice(None)):
    X, truth, scored, groups = outside.labelled(path)
    table = pairs_of(X[rows], truth, scored, None if groups is None else groups[rows], call)
    return table.assign(set=name, file=path.name)


def of_simulation(name, make, seed, call):
    X, truth, groups = make(np.random.default_rng([seed, zlib.crc32(name.encode())]))
    X = np.asarray(X)[:, : len(truth)]
    table = pairs_of(X, truth, ~np.eye(len(truth), dtype=bool), groups, call)
    return table.assign(set=name, file=str(seed))


def gather(function, tasks):
    tables = Parallel(n_jobs=-1)(delayed(function)(*task) for task in tasks)
    return pd.concat(tables, ignore_index=True)


def alike(pairs, *by):
    """Weights under which each set counts alike."""
    return 1 / pairs.groupby(["set", *by])["true"].transform("size").to_numpy()


def fit(public, simulated):
    """Links count as much as the far more numerous other pairs, within each set and call."""
    public, simulated = (each[each.is_open] for each in (public, simulated))
    of_public, of_simulated = (alike(each, "call", "link") for each in (public, simulated))
    odds = SIMULATED_SHARE / (1 - SIMULATED_SHARE)
    weights = np.r_[of_public, of_simulated * odds * of_public.sum() / of_simulated.sum()]
    pairs = pd.concat([public, simulated])
    model = LogisticRegression(C=np.inf, solver="newton-cholesky")
    return model.fit(pairs[NUMBERS], pairs["true"], sample_weight=weights)


def predict(model, pairs):
    return model.predict_proba(pairs[NUMBERS])[:, 1] * pairs.is_open


def left_out(public, simulated):
    """Each set's confidence, by weights that were fitted without it."""
    confidence = pd.Series(np.nan, public.index)
    for name, pairs in public.groupby("set"):
        confidence[pairs.index] = predict(fit(public[public.set != name], simulated), pairs)
    return confidence


def share(values, pairs, among=slice(None)):
    weights = alike(pairs)[among]
    return f"{np.average(values[among], weights=weights):.0%}" if len(weights) else ""


def of_links(pairs):
    links = pairs[pairs.link]
    weights = alike(links)
    is_firm = (links.confidence > FIRM).to_numpy()
    is_doubtful = (links.confidence < DOUBTFUL).to_numpy()
    return [
        f"{roc_auc_score(links['true'], links.confidence, sample_weight=weights):.2f}",
        f"{roc_auc_score(links['true'], -links.qvalue, sample_weight=weights):.2f}",
        f"{np.average((links.confidence - links['true']) ** 2, weights=weights):.2f}",
        *(
            f"{share(links['true'], links, some)} of {share(some, links)}"
            for some in (is_firm, ~is_firm & ~is_doubtful, is_doubtful)
        ),
    ]


def auroc_of_all(pairs, score):
    """The mean over the sets of that in each file, if it has both kinds of pair."""
    files = [each for _, each in pairs.groupby(["set", "file"]) if each["true"].nunique() > 1]
    areas = pd.Series([roc_auc_score(each["true"], each[score]) for each in files])
    return f"{areas.groupby([each.set.iloc[0] for each in files]).mean().mean():.2f}"


def still_links(pairs, files):
    """The share of the firm links that remain without the first row, and without the last."""
    keys = ["set", "file", "source", "target"]
    firm = pairs[pairs.link & (pairs.confidence > FIRM)][[*keys, "true"]]
    shares = []
    for rows in slice(1, None), slice(-1):
        refitted = gather(of_file, [(*file, "Main call", rows) for file in files])
        both = firm.merge(refitted[[*keys, "link"]])
        shares.append(share(both.link, both))
    return shares


def cost(X, settings):
    fits = [scores.detector(**settings, confidence=flag).fit for flag in (True, False)]
    with_it, without = best_times([lambda fit=fit: fit(X) for fit in fits], rounds=3)[1]
    return f"{with_it / without:.2f}"


def write_weights(model):
    path = ROOT / "causal_rank/_network/confidence.py"
    weights = ", ".join(f"{weight:.2f}" for weight in model.coef_[0])
    lines = f"INTERCEPT = {model.intercept_[0]:.2f}\nWEIGHTS = {weights}"
    path.write_text(
        re.sub(r"INTERCEPT = .*\nWEIGHTS = .*", lines, path.read_text("utf-8")), "utf-8"
    )


def main():
    parser = make_parser(__doc__)
    options = parser.parse_args()
    if options.data is None:
        parser.error("--data is needed, since the weights are fitted to other people's data")
    suite = outside.sets(options.data / "suite")
    others = outside.sets(options.data / "arena")
    others |= {name: [options.data / f"{name}.csv"] for name in outside.SINGLE}
    files = [(name, path) for name, paths in (suite | others).items() for path in paths]
    public = gather(of_file, [(*file, call) for file in files for call in CALLS])
    runs = [(*each, seed) for each in FAMILIES.items() for seed in range(N_RUNS)]
    simulated = gather(of_simulation, [(*run, call) for run in runs for call in CALLS])

    model = fit(public, simulated)
    weights = zip(["1", *NUMBERS], [*model.intercept_, *model.coef_[0]], strict=True)
    print("Weights:", *(f"{name} {weight:.2f}" for name, weight in weights), sep="\n  ")
    if options.write:
        write_weights(model)

    public["confidence"] = left_out(public, simulated)
    in_suite = public.set.isin(suite)
    parts = {
        "the suite": public[in_suite],
        "its measured sets": public[public.set.isin(outside.MEASURED_SETS)],
        "the arena and the single files": public[~in_suite],
    }
    header = ["", "AUROC", "of the q-value", "Brier", "True, over 0.8", "0.3 to 0.8", "under 0.3"]
    cells = [
        (f"{call}, {part}", pairs[pairs.call == call])
        for call in CALLS
        for part, pairs in parts.items()
    ]
    report(options, "confidence", header, [[name, *of_links(pairs)] for name, pairs in cells])
    rows = [
        [call, *(auroc_of_all(pairs, score) for score in ("confidence", "effect"))]
        for call, pairs in public[in_suite].groupby("call", sort=False)
    ]
    report(options, "confidence-all", ["", "`confidence_`", "`effect_`"], rows)

    main_call = public[in_suite & (public.call == "Main call")]
    kept = still_links(main_call, [file for file in files if file[0] in suite])
    print("\nFirm links that remain without the first row, and the last:", *kept)

    seeds = range(1000, 1000 + max(round(N_CLEAN_RUNS * options.scale), 1))
    runs = [(*each, seed, "Main call") for each in CLEAN.items() for seed in seeds]
    clean = gather(of_simulation, runs)
    clean["confidence"] = predict(model, clean)
    medians = clean[clean.link & clean["true"]].groupby("set", sort=False).confidence.median()
    print("\nThe median confidence of the true links found", medians.round(2).to_string(), sep="\n")

    calls = CALLS | {'model="linear"': {"estimator": ForecastPTEEstimator(model="linear")}}
    rows = []
    for n_rows, n_series in (500, 5), (1000, 25), (2000, 100):
        X = make_random_network(n_rows, n_series, random_state=0)[0]
        rows.append([f"K={n_series}, N={n_rows}", *(cost(X, each) for each in calls.values())])
    report(options, "confidence-cost", ["", *calls], rows)


if __name__ == "__main__":
    main()
