"""Factor analysis of a correlation matrix, and whether a factor beats direct links."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from .._cleaning.series import known, standardise
from .._constants import CLEAR, OUTLIER
from .._regression.selection import Penalties, select
from .._typing import Floats

FEWEST_LOADERS = 4  # three series fit one factor whatever correlates them
_MOST_FACTORS = 8
_LEAST_UNIQUENESS = 0.01
_CONVERGED = 1e-3  # the largest change of a loading
_CLEAR_SAVING = 0.3  # of the parameters that one factor could save over a complete graph


def correlate(residuals: Floats) -> tuple[Floats, Floats]:
    """Correlations over the rows that each pair has, and the numbers of those rows."""
    scores = _winsorised(residuals)
    present = ~np.isnan(scores)
    scores = known(scores)
    if (present == present[:1]).all():
        counts = np.full((len(scores),) * 2, float(present[:1].sum()))
        squares = counts
    else:
        counts = present @ present.T.astype(float)
        squares = scores**2 @ present.T.astype(float)
    correlation = scores @ scores.T / np.sqrt(squares * squares.T).clip(1)
    np.fill_diagonal(correlation, 1)
    if squares is not counts:  # pairs on different rows need not agree with each other
        spreads, axes = np.linalg.eigh(correlation)
        correlation += (axes * np.maximum(abs(min(spreads[0], 0)) - spreads, 0)) @ axes.T
    return correlation, counts


def joint_kurtosis(residuals: Floats, correlation: Floats, counts: Floats) -> float:
    """By how much residuals that are large together inflate the variance of their correlations.

    It is 1 for Gaussian ones. Dividing the rows by it is the correction of Satorra and Bentler.
    """
    squares = known(_winsorised(residuals)) ** 2
    ratios = squares @ squares.T / counts.clip(1) / (1 + 2 * correlation**2)
    return max(float(ratios[np.triu_indices(len(ratios), 1)].mean()), 1.0)


def _winsorised(residuals: Floats) -> Floats:
    """Standard scores within limits, since one shared outlier is no dependence."""
    return standardise(standardise(residuals).clip(-OUTLIER, OUTLIER))


def fit_loadings(correlation: Floats, n_factors: int, start: Floats | None = None) -> Floats:
    """Maximum likelihood by EM, from principal components or from a nearby solution."""
    if start is None:
        spreads, axes = np.linalg.eigh(correlation)
        start = 0.8 * (axes * np.sqrt(spreads.clip(0)))[:, ::-1][:, :n_factors]
    loadings = start
    identity = np.eye(n_factors)
    for _ in range(200 * bool(n_factors)):
        # The two steps of EM in one, by Woodbury's identity.
        scaled = loadings / _uniqueness(loadings)[:, None]
        precision = identity + loadings.T @ scaled
        moments = correlation @ scaled
        last = loadings
        loadings = moments @ np.linalg.solve(precision + scaled.T @ moments, precision)
        if np.abs(loadings - last).max() < _CONVERGED:
            break
    return loadings


def _implied(loadings: Floats) -> Floats:
    """The correlation matrix that some factors imply."""
    return loadings @ loadings.T + np.diag(_uniqueness(loadings))


def score_weights(loadings: Floats) -> Floats:
    """The regression of the factors on the series, of shape (n_series, n_factors)."""
    scaled = loadings / _uniqueness(loadings)[:, None]
    precision = np.eye(loadings.shape[1]) + loadings.T @ scaled
    return np.linalg.solve(precision, scaled.T).T.astype(float)


def surprises(loadings: Floats, scores: Floats) -> Floats:
    """Each series' standard ``scores``, less their regression on those of all the others."""
    precision = np.linalg.inv(_implied(loadings))
    return precision @ scores / precision.diagonal()[:, None]


def find_local_factors(correlation: Floats, n: float, n_wide: int) -> Floats:
    """Those that only two or three series share, beside a given number of hidden drivers."""
    every = np.hstack(find_loadings(correlation, n))
    return split_local(every, n)[1][:, : max(len(every.T) - n_wide, 0)]


def find_loadings(correlation: Floats, n: float, strict: bool = False) -> tuple[Floats, Floats]:
    """As many factors as BIC allows: the hidden drivers, and those that direct links explain.

    If ``strict``, there are no hidden drivers unless one of them beats direct links clearly. Where
    the two fit about equally well, a few rows would decide.
    """
    clear = CLEAR / np.sqrt(n)
    best = np.empty((len(correlation), 0))
    if np.sum(np.sum(np.abs(correlation) > clear, axis=1) >= FEWEST_LOADERS) < FEWEST_LOADERS:
        return best, best
    for count in range(1, min(len(correlation) // 2, _MOST_FACTORS) + 1):
        loadings = _varimax(fit_loadings(correlation, count))
        if _bic(correlation, loadings, n) >= _bic(correlation, best, n):
            break
        best = loadings
    if best.size and _is_noisy_chain(correlation, best, n):
        return best[:, :0], best
    wide, local = split_local(best, n)
    wide = _varimax(wide)
    savings = np.zeros(len(wide.T))
    for i, factor in enumerate(wide.T):
        top = np.argsort(-np.abs(factor), kind="stable")[: 2 * FEWEST_LOADERS]
        top = top[np.abs(factor[top]) > clear]
        others = np.hstack([np.delete(wide, i, axis=1), local])[top]
        rest = correlation[np.ix_(top, top)] - others @ others.T
        rest /= np.sqrt(np.outer(rest.diagonal(), rest.diagonal()).clip(1e-12))
        if len(top) >= FEWEST_LOADERS:
            savings[i] = _saving_over_direct_links(rest, n)
    kept = (savings > 0) & (savings.max(initial=0) > strict * _CLEAR_SAVING)
    return wide[:, kept], np.hstack([wide[:, ~kept], local])


def split_local(loadings: Floats, n: float, n_wide: int | None = None) -> tuple[Floats, Floats]:
    """Rotate out the factors that only two or three series share, or all but ``n_wide``.

    Such a factor is a link inside the step, and left in the others it would distort them.
    """
    local = loadings[:, :0]
    while loadings.shape[1] > (n_wide or 0):
        hat = loadings @ np.linalg.pinv(loadings)
        options = []
        for row in np.argsort(-hat.diagonal(), kind="stable")[: 2 * _MOST_FACTORS]:
            rest = loadings[np.argsort(-np.abs(hat[row]), kind="stable")[FEWEST_LOADERS - 1 :]]
            axes = np.linalg.eigh(rest.T @ rest)[1]
            options.append((np.abs(rest @ axes[:, 0]).max(), axes))
        elsewhere, axes = min(options, key=lambda option: option[0])
        if n_wide is None and elsewhere > CLEAR / np.sqrt(n):
            break
        loadings, local = loadings @ axes[:, 1:], np.hstack([local, loadings @ axes[:, :1]])
    return loadings, local


def _uniqueness(loadings: Floats) -> Floats:
    return np.maximum(1 - np.einsum("ij,ij->i", loadings, loadings), _LEAST_UNIQUENESS)


def _bic(correlation: Floats, loadings: Floats, n: float) -> float:
    """Only loadings that stand out count, so that a factor of a few among many can be found."""
    unique = _uniqueness(loadings)
    weights = score_weights(loadings)
    scaled = loadings / unique[:, None]
    size = np.log(unique).sum() + np.linalg.slogdet(np.eye(len(scaled.T)) + loadings.T @ scaled)[1]
    misfit = np.sum(1 / unique) - np.sum(scaled * (correlation @ weights))
    return float(n * (size + misfit) + np.minimum(n * loadings**2, np.log(n)).sum())


def _saving_over_direct_links(correlation: Floats, n: float) -> float:
    """By how much one factor, with any extra links, beats a sparse graph such as a hub in BIC.

    It is 1 if the factor fits perfectly, and the graph needs an edge for every pair.
    """
    k = len(correlation)
    penalty = np.log(n)
    loadings = fit_loadings(correlation, 1)
    inverse = np.linalg.inv(_implied(loadings))
    misfit = (inverse @ correlation @ inverse - inverse) ** 2 / np.outer(*[inverse.diagonal()] * 2)
    by_factor = _bic(correlation, loadings, n) - np.triu(n * misfit - 2 * penalty, 1).clip(0).sum()

    # Each series in turn, that with the fewest neighbours first, is regressed on those still left.
    by_graph = n * k
    left = list(range(k))
    while len(left) > 1:
        fits = []
        for last in left:
            order = [last, *(i for i in left if i != last)]
            penalties = Penalties.flat(len(left), penalty, n)
            fit = select(correlation[np.ix_(order, order)], penalties, np.arange(1, len(left)))
            fits.append((len(fit.chosen), fit.criterion, last))
        _, criterion, last = min(fits)
        by_graph += criterion
        left.remove(last)
    return float((by_graph - by_factor) / (penalty * k * (k - 3) / 2))


def _is_noisy_chain(correlation: Floats, loadings: Floats, n: float) -> bool:
    """Whether a tree of links, seen through noise, fits the factors' series better than they do.

    A tree with a hub does not count, since a noisy hub is a factor.
    """
    members = np.flatnonzero(np.abs(loadings).max(axis=1) > CLEAR / np.sqrt(n))
    correlation = correlation[np.ix_(members, members)]
    k = len(members)
    sizes = np.abs(correlation).clip(1e-6, 1)
    tree = minimum_spanning_tree(2 - sizes).toarray() > 0
    if k < FEWEST_LOADERS or np.max((tree | tree.T).sum(axis=0)) >= FEWEST_LOADERS:
        return False
    steps = shortest_path(tree, directed=False, unweighted=True)
    products = np.exp(-shortest_path(tree * -np.log(sizes), directed=False))

    def bic(reliability: float) -> float:
        implied = np.sign(correlation) * products / reliability ** (steps - 1).clip(0)
        if np.linalg.eigvalsh(implied)[0] <= 0:
            return np.inf
        misfit = np.trace(np.linalg.solve(implied, correlation))
        return n * (np.linalg.slogdet(implied)[1] + misfit) + (k + 2) * np.log(n)

    by_factors = _bic(correlation, loadings[members], n)
    # Each link must lose something, or the chain would be one signal, and so a factor.
    least = max(sizes[tree].max(), np.median(sizes[tree]) / 0.8)
    return min(map(bic, np.geomspace(least, 2, 40))) < by_factors


def _varimax(loadings: Floats) -> Floats:
    """Rotate so that each factor has as few series as it can."""
    rotated = loadings
    for _ in range(20 * (loadings.shape[1] > 1)):
        left, _, right = np.linalg.svd(loadings.T @ (rotated**3 - rotated * (rotated**2).mean(0)))
        rotated, last = loadings @ left @ right, rotated
        if np.abs(rotated - last).max() < _CONVERGED:
            break
    return rotated
