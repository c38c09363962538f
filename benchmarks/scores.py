"""What one run of the scorecard measures. Each function returns its figures by name."""

import time
import warnings

import numpy as np
from common import ERRORS, f1, false_share
from sklearn.metrics import roc_auc_score
from statsmodels.tsa.api import VAR
from statsmodels.tsa.ar_model import ar_select_order
from systems.networks import chain

from causal_rank import (
    CausalRankWarning,
    NetworkCausalityDetector,
    NetworkForecaster,
    SlidingWindowDetector,
    link_stability,
)

SEED = 0  # of the surrogates; the data differ from run to run
HORIZON = 12


def detector(estimator=None, **settings):
    return NetworkCausalityDetector(estimator, random_state=SEED, **settings)


def ours(estimator=None, **settings):
    """A detector in the form of the peers."""

    def find(X, groups=None):
        fit = detector(estimator, **settings).fit(X, groups=groups)
        return fit.adjacency_matrix_, fit.effect_

    return find


def recovery(make, method, rng):
    """Links inside a step and lagged ones count alike."""
    X, *kinds = make(rng)
    truth = np.any(kinds, axis=0)
    found = method(X)[0][: len(truth), : len(truth)]
    return {"F1": f1(found, truth), "false share": false_share(found, truth)}


def ranking(X, truth, scored, groups, method):
    found, score = method(X, groups)
    found = found & scored
    figures = {"F1": f1(found, truth), "false share": false_share(found, truth)}
    is_mixed = len(set(truth[scored])) > 1
    return figures | ({"AUROC": roc_auc_score(truth[scored], score[scored])} if is_mixed else {})


def overlaps(X, groups, method, rng):
    """The Jaccard index of the links before and after each of some changes that mean nothing."""
    links = method(X, groups)[0]

    def overlap(other):
        either = (links | other).sum()
        return (links & other).sum() / either if either else 1.0

    def on_rows(rows):
        return overlap(method(X[rows], None if groups is None else groups[rows])[0])

    order = rng.permutation(X.shape[1])
    back = np.argsort(order)
    return {
        "columns": overlap(method(X[:, order], groups)[0][np.ix_(back, back)]),
        "rounding": overlap(method(X * (1 + 1e-13 * rng.normal(size=X.shape)), groups)[0]),
        "first row": on_rows(slice(1, None)),
        "last row": on_rows(slice(-1)),
        "first 1%": on_rows(slice(len(X) // 100, None)),
    }


def any_link(make, method, rng):
    return {"false link": method(*make(rng))[0].any()}


def one_link(make, method, rng):
    """The first series drives the second, and no other link is true."""
    found = method(make(rng))[0]
    return {"found": found[0, 1], "false link": found.sum() > found[0, 1]}


def any_false_link(make, method, rng):
    X, truth = make(rng)
    found = method(X)[0]
    return {"F1": f1(found, truth), "false link": (found & ~truth).any()}


def rejects(make, estimator, figure, rng):
    """Whether a pair test of the first series on the second rejects at 0.05."""
    return {figure: estimator.fit(make(rng)).pvalue_ <= 0.05}


def warns(make, method, rng):
    """Of filled gaps, copies, totals or smoothness, whose messages all speak of X."""
    with warnings.catch_warnings(record=True, action="always", category=CausalRankWarning) as seen:
        method(make(rng))
    return {"warning": any(str(each.message).startswith("X ") for each in seen)}


def cpu_time(make, method, rng):
    X = make(rng)
    start = time.process_time()
    method(X)
    return {"seconds": time.process_time() - start}


def _split_off_last_quarter(make, rng):
    """The series that vary, the first held-out row, and 40 rows from which to forecast."""
    X = np.asarray(make(rng), dtype=float)
    cut = 3 * len(X) // 4
    X = X[:, (X[:cut].std(axis=0) > 0) & (X[cut:].std(axis=0) > 0)]
    return X, cut, np.unique(np.linspace(cut, len(X) - HORIZON, 40).astype(int))


def held_out(make, rng):
    """Root mean squared errors over those of a VAR and of each series' AR, both by AIC.

    Each figure is a geometric mean over the series; the worst is over the last value's error.
    """
    X, cut, origins = _split_off_last_quarter(make, rng)
    longest = max(min(12, cut // (4 * X.shape[1])), 1)
    var = VAR(X[:cut]).fit(max(VAR(X[:cut]).select_order(longest).aic, 1))
    own = [ar_select_order(x[:cut], 12, "aic").model.fit() for x in X.T]
    forecaster = NetworkForecaster().fit(X[:cut])
    future = X[origins[:, None] + range(HORIZON)]

    def error(forecast):
        misses = np.array([forecast(X[:origin]) for origin in origins]) - future
        return np.sqrt(np.mean(misses**2, axis=0))[[0, -1]]

    def by_own_past(past):
        each = zip(own, past[-50:].T, strict=True)
        return np.transpose([fit.apply(x).forecast(HORIZON) for fit, x in each])

    errors = error(lambda past: forecaster.forecast(past, HORIZON))
    rivals = error(lambda past: var.forecast(past[-var.k_ar :], HORIZON)), error(by_own_past)
    means = np.exp(np.log(errors / np.array(rivals)).mean(axis=2)).ravel()
    of_last = error(lambda past: past[-1:])  # 0 for a set point that no origin sees change
    worst = (errors[of_last > 0] / of_last[of_last > 0]).max()
    return dict(zip(ERRORS, means, strict=True)) | {"worst error": worst}


def intervals(make, rng):
    """The median over the series of the share of values inside their 90% intervals."""
    X, cut, origins = _split_off_last_quarter(make, rng)
    forecaster = NetworkForecaster().fit(X[:cut])
    inside = []
    for origin in origins:
        table = forecaster.forecast_interval(X[:origin], HORIZON)
        future = X[origin:][:HORIZON]
        inside.append(((table.low <= future.ravel()) & (future.ravel() <= table.high)).to_numpy())
    return {"covered": np.median(np.reshape(inside, (-1, X.shape[1])).mean(axis=0))}


def sign(shape, expected, estimator, rng):
    """One link among three series in random units."""
    X = rng.normal(size=(1000, 3))
    units = 10 ** rng.uniform(-3, 3, 3)
    X[2:, 1] += 0.6 * shape(X[:-2, 0])
    edges = detector(estimator).fit(X * units + 50 * units).edges_
    return {"right": edges.query("source == 0 and target == 1").sign.tolist() == [expected]}


def response_bands(n_rows, is_walk, rng):
    """The share of 20 steps of a linear chain's response that the 90% bands cover."""
    truth = np.zeros((23, 3))
    truth[2, 0] = 1
    for t in range(3, len(truth)):
        truth[t] = 0.7 * truth[t - 1] + [0, 0.5 * truth[t - 1, 0], -0.5 * truth[t - 2, 1]]
    X = chain(rng, {(0, 1, 1): 0.5, (1, 2, 2): -0.5}, n_rows, 3, memory=0.7)[0]
    X, truth = (each.cumsum(axis=0) if is_walk else each for each in (X, truth[2:]))
    table = NetworkForecaster().fit(X).impulse_response(0, steps=20, size=1)
    low, high = (table[end].to_numpy().reshape(21, 3) for end in ("low", "high"))
    return {"right": ((low <= truth) & (truth <= high))[3:, 1:].mean()}


def effect_interval(weight, estimator, rng):
    """Whether the 90% interval of `link_stability` covers the effect of a linear Gaussian link."""
    X = chain(rng, {(0, 1, 1): weight}, 1000, 2, memory=0)[0]
    one_pair = detector(estimator, sources=[0], targets=[1])
    table = link_stability(one_pair, X, n_resamples=20, random_state=SEED)
    truth = np.log1p(weight**2) / 2
    return {"right": ((table.effect_low <= truth) & (truth <= table.effect_high)).any()}


def windows(estimator, rng):
    """A link is on for the middle third of 6,000 rows; and the same series without it."""
    X = rng.normal(size=(6000, 3))
    sliding = SlidingWindowDetector(detector(estimator), window=1000)
    unlinked = sliding.fit_predict(X).any()
    X[2000:4000, 1] += 0.8 * X[1999:3999, 0]
    found = sliding.fit_predict(X)
    inside = (sliding.windows_.start >= 2000) & (sliding.windows_.stop < 4000)
    return {"found": found[inside, 0, 1].mean(), "false link": unlinked}
