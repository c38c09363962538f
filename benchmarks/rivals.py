"""The networks that other methods find. Each returns the links, and a score that ranks the pairs.

PCMCI takes seconds to minutes a network. Set BENCHMARK_CACHE to a folder to keep its results.
"""

import os

import numpy as np
from joblib import Memory
from scipy.stats import f, false_discovery_control
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.independence_tests.robust_parcorr import RobustParCorr
from tigramite.pcmci import PCMCI

remembered = Memory(os.environ.get("BENCHMARK_CACHE"), verbose=0).cache


def discoveries(pvalues):
    """Benjamini-Hochberg at 0.05 over all pairs, and over any lags on a third axis."""
    pairs = ~np.eye(len(pvalues), dtype=bool)
    qvalues = false_discovery_control(pvalues[pairs].ravel()).reshape(pairs.sum(), -1)
    found = np.zeros_like(pairs)
    found[pairs] = (qvalues <= 0.05).any(axis=1)
    return found


def var_ftest(X, max_lag=8, groups=None):
    """A least-squares VAR with its order by AIC, and an F-test for each pair."""
    X, k = (X - X.mean(axis=0)) / X.std(axis=0), X.shape[1]
    trial = np.zeros(len(X)) if groups is None else groups

    def fit(order, reach):
        rows = reach + np.flatnonzero(trial[reach:] == trial[:-reach])
        A = np.column_stack([np.ones(len(rows)), *(X[rows - 1 - lag] for lag in range(order))])
        inverse = np.linalg.pinv(A.T @ A, hermitian=True)
        weights = inverse @ (A.T @ X[rows])
        return inverse, weights, X[rows] - A @ weights

    def aic(order):
        errors = fit(order, most)[2]
        return np.linalg.slogdet(errors.T @ errors)[1] + 2 * order * k * k / len(errors)

    most = max(min(max_lag, len(X) // (4 * k)), 1)
    order = min(range(1, most + 1), key=aic)
    inverse, weights, errors = fit(order, order)
    freedom, ratios = len(errors) - len(weights), np.zeros((k, k))
    for source in range(k):
        own = 1 + source + k * np.arange(order)
        gain = np.sum(weights[own] * np.linalg.solve(inverse[np.ix_(own, own)], weights[own]), 0)
        ratios[source] = gain / order / (np.sum(errors**2, axis=0) / freedom)
    return discoveries(f.sf(ratios, order, freedom)), ratios


def run_pcmci(X, max_lag=4, robust=False, groups=None):
    """PCMCI at tigramite's default ``pc_alpha``, with trials as separate data sets."""
    if groups is None:
        data = DataFrame(X)
    else:
        trials = {trial: X[groups == trial] for trial in np.unique(groups)}
        data = DataFrame(trials, analysis_mode="multiple")
    search = PCMCI(data, RobustParCorr() if robust else ParCorr())
    result = search.run_pcmci(tau_min=1, tau_max=max_lag, pc_alpha=0.05)
    strength = np.abs(result["val_matrix"][:, :, 1:]).max(axis=2)
    return discoveries(result["p_matrix"][:, :, 1:]), strength


pcmci = remembered(run_pcmci)


def run_pcmci_plus(X, max_lag=5):
    """PCMCI+ with ``ParCorr`` at ``pc_alpha=0.01``: all directed links, and those inside a step."""
    search = PCMCI(DataFrame(X), ParCorr())
    graph = search.run_pcmciplus(tau_min=0, tau_max=max_lag, pc_alpha=0.01)["graph"] == "-->"
    return graph.any(axis=2) & ~np.eye(X.shape[1], dtype=bool), graph[:, :, 0]


@remembered
def varlingam(X, max_lag=5):
    """VARLiNGAM at its defaults, which prune by the adaptive lasso; in the form of PCMCI+."""
    from lingam import VARLiNGAM

    weights = VARLiNGAM(lags=max_lag).fit((X - X.mean(axis=0)) / X.std(axis=0)).adjacency_matrices_
    links = np.array(weights).transpose(0, 2, 1) != 0
    return links.any(axis=0) & ~np.eye(X.shape[1], dtype=bool), links[0]


pcmci_plus = remembered(run_pcmci_plus)
