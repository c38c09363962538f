"""What one run of a comparison between conditions measures."""

import numpy as np
import outside
from scipy.stats import norm, ttest_ind, ttest_rel
from systems.conditions import CHANGED, LINKS

import causal_rank


def compare(data):
    """Looked up late, since the scorecard also imports releases that lack it."""
    return causal_rank.NetworkComparison().fit(**data)


def any_difference(make, rng):
    """And the share of the true links' intervals that cover their weight."""
    fit = compare(make(rng))
    weights = {link[:2]: weight for link, weight in LINKS.items()}
    rows = (row for row in fit.edges_.itertuples() if (row.source, row.target) in weights)
    covered = np.mean([row.low <= weights[row.source, row.target] <= row.high for row in rows])
    return {"false link": len(fit.differences_) > 0, "covered": covered}


def one_difference(make, rng):
    named = compare(make(rng)).differences_[["source", "target"]].to_numpy()
    found = (named == CHANGED[:2]).all(axis=1).sum()
    return {"found": found, "false link": len(named) > found}


def told_the_link(make, rng):
    """A t-test of the one weight, in the true equation, with Bonferroni's rule over the links."""
    data = make(rng)
    (source, target, lag) = CHANGED
    X = data["X"]
    y = data["y"]
    parts = data.get("groups", y)
    fits = {0: [], 1: []}
    for part in np.unique(parts):
        x = X[parts == part]
        design = np.column_stack([x[:-lag, source], x[lag - 1 : -1, target], np.ones(len(x) - lag)])
        weights, (squares,), *_ = np.linalg.lstsq(design, x[lag:, target])
        variance = np.linalg.inv(design.T @ design)[0, 0] * squares / (len(design) - 3)
        fits[y[parts == part][0]].append((weights[0], variance))
    (first, first_variance), (second, second_variance) = map(np.transpose, fits.values())
    if "subjects" not in data:
        pvalue = 2 * norm.sf(abs(first - second) / np.sqrt(first_variance + second_variance))[0]
    else:
        is_paired = data["subjects"].max() < parts.max()
        pvalue = (ttest_rel if is_paired else ttest_ind)(first, second).pvalue
    return {"found": pvalue <= 0.05 / len(LINKS)}


def arbitrary_labels(folder, name, rng):
    """Up to 3,000 rows of up to eight series, in 10 to 40 blocks whose labels alternate."""
    X = outside.read(folder / outside.MEASURED[name]).to_numpy()
    n = min(len(X) * 9 // 10, 3000)
    X = X[rng.integers(len(X) - n + 1) :][:n, np.sort(rng.permutation(X.shape[1])[:8])]
    y = np.arange(n) * rng.integers(10, 41) // n % 2
    return {"false link": len(compare({"X": X, "y": y}).differences_) > 0}
