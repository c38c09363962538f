"""The networks that other methods find. Each returns the links, and a score that ranks the pairs.

Each gets the data as they come, and trials in the way that it offers, if it has one.
"""

import numpy as np
from scipy.stats import f, false_discovery_control


def discoveries(pvalues):
    """Benjamini-Hochberg at 0.05 over all pairs, and over any lags on a third axis."""
    pairs = ~np.eye(len(pvalues), dtype=bool)
    qvalues = false_discovery_control(pvalues[pairs].ravel()).reshape(pairs.sum(), -1)
    found = np.zeros_like(pairs)
    found[pairs] = (qvalues <= 0.05).any(axis=1)
    return found


def var_ftest(X, groups=None, max_lag=6):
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
    freedom = len(errors) - len(weights)
    ratios = np.zeros((k, k))
    for source in range(k):
        own = 1 + source + k * np.arange(order)
        gain = np.sum(weights[own] * (np.linalg.pinv(inverse[np.ix_(own, own)]) @ weights[own]), 0)
        ratios[source] = gain / order / (np.sum(errors**2, axis=0) / freedom)
    return discoveries(f.sf(ratios, order, freedom)), ratios


def pcmci_plus(X, groups=None, max_lag=3):
    """tigramite's PCMCI+ with ``ParCorr`` at its default ``pc_alpha`` of 0.01."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    if groups is None:
        data = DataFrame(X)
    else:
        trials = {trial: X[groups == trial] for trial in np.unique(groups)}
        data = DataFrame(trials, analysis_mode="multiple")
    result = PCMCI(data, ParCorr()).run_pcmciplus(tau_min=0, tau_max=max_lag, pc_alpha=0.01)
    found = (result["graph"] == "-->").any(axis=2) & ~np.eye(X.shape[1], dtype=bool)
    return found, np.abs(result["val_matrix"]).max(axis=2)


def varlingam(X, groups=None, max_lag=3):
    """VARLiNGAM at its defaults, which choose the order by BIC and prune by the adaptive lasso."""
    from lingam import VARLiNGAM

    weights = np.abs(VARLiNGAM(lags=max_lag).fit(X).adjacency_matrices_).max(axis=0).T
    spread = X.std(axis=0)
    return (weights > 0) & ~np.eye(X.shape[1], dtype=bool), weights * spread[:, None] / spread
