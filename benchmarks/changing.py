"""What one run of the search for regimes measures.

The estimator is looked up late, since the scorecard also imports releases that lack it.
"""

import time

import numpy as np
import outside
import pandas as pd
from scipy.optimize import linear_sum_assignment
from systems.regimes import THRESHOLD, simulate

import causal_rank

ARENA = {"redrawn": (333, 666), "links_pause": (92, 444, 556, 908)}
_NEAR = 30  # rows
_MOST_ROWS_FOR_PEER = 2000  # beyond which its default search would take hours
_SHORT_SEARCH = {"max_anneal": 1, "num_iterations": 6}


def _fit(X, groups=None, **parameters):
    return causal_rank.RegimeDetector(**parameters).fit(X, groups=groups)


def _detector():
    return causal_rank.NetworkCausalityDetector(causal_rank.ForecastPTEEstimator(missing="drop"))


def _agreement(true, found):
    """The share of the rows that are right, under the best numbering of the regimes."""
    table = pd.crosstab(true, found).to_numpy()
    return table[linear_sum_assignment(-table)].sum() / len(true)


def _pairs(table):
    return set(zip(table.source, table.target, strict=True))


def _pairs_of(is_pair):
    return {(s, t) for s, t in np.argwhere(is_pair).tolist() if s != t}


def any_regimes(make, rng):
    return {"false link": _fit(*make(rng)).n_regimes_ > 1}


def regimes(make, rng):
    X, regime, weights, by = make(rng)
    fit = _fit(X, by=by)
    if by is None:
        true = np.flatnonzero(np.diff(regime)) + 1
        points = fit.change_points_
        covers = [np.any((one.low <= true) & (true <= one.high)) for one in points.itertuples()]
    else:
        covers = np.abs(fit.thresholds_ - THRESHOLD) < 0.15
    return {
        "found": fit.n_regimes_ == len(weights),
        "rows": _agreement(regime, fit.labels_),
        "predicted": _agreement(regime, fit.predict(X)),
        "right": _pairs(fit.changes_) == _pairs_of(np.ptp(weights, axis=0).any(axis=0)),
        "covered": np.mean(covers) if len(covers) else np.nan,
    }


def networks(make, rng):
    """The F1 of the regime that matches each true one, and of a detector on the true one's rows."""
    X, regime, weights, by = make(rng)
    fit = _fit(X, by=by)
    ours, told = [], []
    for number, own in enumerate(weights):
        truth = _pairs_of(own.any(axis=0))
        rows = np.flatnonzero(regime == number)
        found = _pairs(fit.edges_[fit.edges_.regime == np.bincount(fit.labels_[rows]).argmax()])
        ours.append(2 * len(found & truth) / (len(found) + len(truth)))
        if by is None:  # or else spells are too short to be trials
            spell = np.cumsum(np.diff(rows, prepend=0) > 1)
            found = _pairs(_detector().fit(X[rows], groups=spell).edges_)
            told.append(2 * len(found & truth) / (len(found) + len(truth)))
    return {"F1": np.mean(ours)} | ({"F1 if told": np.mean(told)} if told else {})


def ours_timed(make, rng):
    """Told nothing, unlike `rpcmci`."""
    X, regime, *_ = make(rng)
    start = time.process_time()
    labels = _fit(X).labels_
    return {"rows": _agreement(regime, labels), "seconds": time.process_time() - start}


def rpcmci(make, rng):
    """Told the regimes' number, the switches' number and the longest lag."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.rpcmci import RPCMCI

    X, regime, weights, _ = make(rng)
    start = time.process_time()
    peer = RPCMCI(DataFrame(X), cond_ind_test=ParCorr(), seed=int(rng.integers(1000)))
    effort = _SHORT_SEARCH if len(X) > _MOST_ROWS_FOR_PEER else {}
    n_switches = np.count_nonzero(np.diff(regime))
    found = peer.run_rpcmci(len(weights), n_switches, tau_max=2, n_jobs=1, **effort)
    labels = found["regimes"].argmax(axis=0) if found else np.zeros(len(X))
    return {"rows": _agreement(regime, labels), "seconds": time.process_time() - start}


def cpu_time(n, rng):
    """Seconds for a chain of ten in which two links change halfway, and their ratio to one fit."""
    chain = {(s, s + 1, 1 + s % 3): 0.4 for s in range(9)}
    later = chain | {(0, 1, 1): -0.4, (2, 7, 1): 0.4}
    X = simulate(rng.normal(size=(n, 10)), np.arange(n) * 2 // n, [chain, later]).X
    seconds = []
    for estimator in causal_rank.RegimeDetector(), _detector():
        start = time.process_time()
        estimator.fit(X)
        seconds.append(time.process_time() - start)
    return {"seconds": seconds[0], "fits": seconds[0] / seconds[1]}


def _distances(true, fit):
    rows = fit.change_points_.row.to_numpy()
    return np.abs(np.subtract.outer(true, rows))


def in_arena(folder, name, _):
    """The true changes that have a found one near them, and the found ones that have a true one."""
    paths = outside.sets(folder / "arena")[name]
    near = [_distances(ARENA[name], _fit(outside.read(path))) <= _NEAR for path in paths]
    return {
        "found": np.mean([each.any(axis=1) for each in near]),
        "right": np.concatenate([each.any(axis=0) for each in near]).mean(),
    }


def swapped_gauge(folder, share, rng):
    """Whether a change lies within a day of the swap, and whether the gauge's links are named."""
    X = outside.read(folder / "hydropeaking.csv").to_numpy().copy()
    length = int(share * len(X))
    first = len(X) - length
    gauge, start = rng.integers(X.shape[1]), rng.integers(first - 200)
    X[first:, gauge] = X[start : start + length, gauge].copy()
    fit = _fit(X)
    is_named = any(gauge in pair for pair in _pairs(fit.changes_))
    return {"found": np.any(_distances([first], fit) <= 96), "right": is_named}
