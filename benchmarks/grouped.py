"""What one run on nodes of several columns measures."""

import time

import numpy as np
import outside
import pandas as pd
from sklearn.metrics import f1_score

from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector

N_SERIES = range(4, 32)  # of the public files that are grouped
_N_FILES = 6  # of each set
_N_GROUPINGS = 4  # of each file
_WIDEST = 3  # columns in a node
_FIRM = 0.8  # the package's own is private, and the release that this runs against may lack it


def _fit(X, groups=None, **parameters):
    return NetworkCausalityDetector(ForecastPTEEstimator(), **parameters).fit(X, groups=groups)


def _judge(found, true):
    return {"found": found >= true, "right": found == true}


def as_nodes(make, rng):
    X, links, nodes, angles = make(rng)
    edges = _fit(X, nodes=nodes, angles=angles).edges_
    return _judge(set(zip(edges.source, edges.target, strict=True)), links)


def as_columns(make, rng):
    X, links, nodes, _ = make(rng)
    owner = {column: name for name, columns in (nodes or {}).items() for column in columns}
    ends = _fit(X.astype(float)).edges_[["source", "target"]].to_numpy()
    found = {(owner.get(source, source), owner.get(target, target)) for source, target in ends}
    return _judge({(source, target) for source, target in found if source != target}, links)


def unlinked(make, rng):
    X, _, nodes, angles = make(rng)
    fit = _fit(X, nodes=nodes, angles=angles)
    effect = (fit.effect_[1, 2] + fit.effect_[2, 1]) / 2
    return {"false link": fit.adjacency_matrix_.any(), "effect": 1000 * effect}


def _merge_linked(truth, rng):
    """Each column's node, when linked ones merge at random until about half as many are left."""
    owner = np.arange(len(truth))
    for ends in rng.permutation(np.argwhere(truth)):
        merged = np.isin(owner, owner[ends])
        if len(set(owner)) > max(3, len(truth) // 2) and merged.sum() <= _WIDEST:
            owner[merged] = owner[ends[0]]
    return np.unique(owner, return_inverse=True)[1]


def _between_nodes(values, owner):
    """The largest among their columns."""
    return pd.DataFrame(values).groupby(owner).max().T.groupby(owner).max().T.to_numpy()


def on_public_set(sets, with_nodes, number, rng):
    """Two nodes are truly linked if any two of their columns are."""
    pairs = []
    for path in sets[number][:_N_FILES]:
        X, truth, scored, groups = outside.labelled(path)
        if len(truth) not in N_SERIES:
            continue
        fit = None if with_nodes else _fit(X, groups, contemporaneous=True)
        for _ in range(_N_GROUPINGS):
            owner = _merge_linked(truth, rng)
            if with_nodes:
                nodes = {f"n{i}": np.flatnonzero(owner == i).tolist() for i in pd.unique(owner)}
                fit = _fit(X, groups, contemporaneous=True, nodes=nodes)
            confidence = fit.confidence_ * fit.adjacency_matrix_
            found = _between_nodes(confidence, pd.unique(owner) if with_nodes else owner)
            is_true = _between_nodes(truth, owner)
            is_known = is_true | ~_between_nodes(~scored, owner)
            np.fill_diagonal(is_known, False)
            pairs.append((is_true[is_known], found[is_known]))
    is_true, found = map(np.concatenate, zip(*pairs, strict=True))
    if not is_true.any():  # each known link lies inside a node
        return {}
    firm = is_true[found > _FIRM]
    return {"F1": f1_score(is_true, found > 0), "right": firm.mean() if len(firm) else np.nan}


def cpu_time(make, rng):
    X, _, nodes, _ = make(rng)
    seconds = []
    for each in nodes, None:
        start = time.process_time()
        _fit(X, nodes=each)
        seconds.append(time.process_time() - start)
    return {"seconds": seconds[0], "fits": seconds[0] / seconds[1]}
