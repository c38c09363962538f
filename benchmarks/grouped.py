"""What one run on nodes of several columns measures."""

import time

from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector


def _fit(X, **parameters):
    return NetworkCausalityDetector(ForecastPTEEstimator(), **parameters).fit(X)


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


def cpu_time(make, rng):
    X, _, nodes, _ = make(rng)
    seconds = []
    for each in nodes, None:
        start = time.process_time()
        _fit(X, nodes=each)
        seconds.append(time.process_time() - start)
    return {"seconds": seconds[0], "fits": seconds[0] / seconds[1]}
