"""What one run on many subjects measures.

The estimators are looked up late, since the scorecard also imports releases that lack them.
"""

import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from systems.subjects import alike, draw, simulate

import causal_rank

_LEAST_MEAN = 0.6  # SDs of the true slopes. A sample's mean strays less from 0 by chance
_VALENCE = {"cheerful": 1, "satisfied": 1, "happy": 1, "insecure": -1, "fearful": -1, "sad": -1}


def _fit(make, rng):
    X, groups, slopes = make(rng)
    return causal_rank.MultilevelNetwork().fit(X, groups=groups), slopes


def any_typical(make, rng):
    return {"false link": len(_fit(make, rng)[0].edges_) > 0}


def equal_slopes(make, rng):
    fit, slopes = _fit(make, rng)
    truth = slopes[0]
    edges = fit.edges_[truth[fit.edges_.source, fit.edges_.target] != 0]
    true = truth[edges.source, edges.target]
    return {
        "false link": len(fit.varying_) > 0,
        "found": len(edges) / np.count_nonzero(truth),
        "false share": 1 - len(edges) / len(fit.edges_) if len(fit.edges_) else 0,
        "bias": np.mean((edges.slope - true) * np.sign(true)),
        "covered": np.mean((edges.low <= true) & (true <= edges.high)),
    }


def unequal_slopes(make, rng):
    fit, slopes = _fit(make, rng)
    varies = slopes.std(axis=0) > 1e-9
    is_typical = np.abs(slopes.mean(axis=0)) > _LEAST_MEAN * slopes.std(axis=0) + 1e-9
    shares = fit.varying_.set_index(["source", "target"])["share"]
    found = np.array([shares.get(tuple(pair), np.nan) for pair in np.argwhere(varies).tolist()])
    errors = (fit.slopes_ - slopes)[:, ~np.eye(len(varies), dtype=bool)]
    return {
        "found": fit.adjacency_matrix_[is_typical].all() and not np.isnan(found).any(),
        "own slopes' error": np.sqrt(np.mean(errors**2)),
        "right": np.all(np.abs(found - np.mean(slopes != 0, axis=0)[varies]) < 0.15),
    }


def diary(folder, _):
    table = pd.read_csv(folder / "studies" / "diary.csv")
    table = table.sort_values(["subjnr", "dayno", "beepno"], ignore_index=True)
    start = time.process_time()
    fit = causal_rank.MultilevelNetwork().fit(table[[*_VALENCE]], groups=table[["subjnr", "dayno"]])
    seconds = time.process_time() - start
    expected = fit.edges_.source.map(_VALENCE) * fit.edges_.target.map(_VALENCE)
    is_right = np.sign(fit.edges_.slope) == expected
    return {"links": len(fit.edges_), "right": is_right.mean(), "seconds": seconds}


def cpu_time(n_subjects, rng):
    slopes = draw(rng, n_subjects, 10, {(s, s + 1): (0.2, 0.1) for s in range(9)})
    X, groups, _ = simulate(rng, slopes, 100)
    start = time.process_time()
    causal_rank.MultilevelNetwork().fit(X, groups=groups)
    return {"seconds": time.process_time() - start}


def mirrored(rng):
    """Two groups of 30, with a chain that runs one way or the other."""
    y = np.arange(60) % 2
    slopes = draw(rng, 60, 3, {(0, 1): (0.3, 0), (1, 2): (0.3, 0)})
    slopes[y == 1] = slopes[y == 1].swapaxes(1, 2)
    return list(simulate(rng, slopes, 200)[0].reshape(60, 200, 3)), y


def unequal_lengths(rng):
    y = np.arange(60) % 2
    return [alike(rng, 1, 1000 if group else 150)[0] for group in y], y


def accuracy(make, features, rng):
    """Of a logistic regression and of a random forest, in five folds."""
    recordings, y = make(rng)
    if features == "Correlations":
        recordings = [np.corrcoef(x.T)[np.triu_indices(x.shape[1], 1)] for x in recordings]
    first = [causal_rank.LinkFeatures()] if features == "LinkFeatures" else []
    classifiers = {"right": LogisticRegression(), "found": RandomForestClassifier(random_state=0)}
    return {
        name: cross_val_score(make_pipeline(*first, StandardScaler(), each), recordings, y).mean()
        for name, each in classifiers.items()
    }
