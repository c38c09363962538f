"""Signs, slopes, the bands of responses, and held-out forecasts beside a VAR."""

import numpy as np
import statsmodels.api as sm
from common import best_times, parse_options, read_file, repeat, report
from families import NETWORKS
from statsmodels.tsa.api import VAR, AutoReg
from statsmodels.tsa.ar_model import ar_select_order
from suite import MACRO
from systems import linear_network

from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector, NetworkForecaster
from causal_rank.datasets import make_random_network

SHAPES = {
    "x": (lambda x: x, 1),
    "-tanh 2x": (lambda x: -np.tanh(2 * x), -1),
    "a step": (lambda x: 1.5 * (x > 0.5), 1),
    "-exp(x / 2)": (lambda x: -np.exp(x / 2), -1),
    "x³ / 3": (lambda x: x**3 / 3, 1),
    "x²": (np.square, 0),
}
# Monotone throughout, and stationary enough for least squares on the true links to give the signs.
MONOTONE = "linear 200", "linear 500", "linear 2000", "baccala", "schelter"
CHAIN = {(0, 1, 1): 0.5, (1, 2, 2): -0.5}


def detect(X):
    return NetworkCausalityDetector(ForecastPTEEstimator()).fit(X)


def one_link(seed, name):
    rng, (shape, sign) = np.random.default_rng(seed), SHAPES[name]
    X, units = rng.normal(size=(1000, 3)), 10 ** rng.uniform(-3, 3, 3)
    X[2:, 1] += 0.6 * shape(X[:-2, 0])
    link = detect(X * units + 50 * units).edges_.query("source == 0 and target == 1").iloc[0]
    return link.sign == sign, abs(link.slope * units[0] / units[1] / 0.6 - 1)


def right_signs(seed, name):
    X, truth = NETWORKS[name](np.random.default_rng(seed))
    edges, right = detect(X).edges_, []
    for target in np.flatnonzero(truth.any(axis=0)):
        columns = [*np.flatnonzero(truth[:, target]), target]
        design = np.stack([X[4 - lag : -lag, columns] for lag in range(1, 5)], axis=2)
        fit = sm.OLS(X[4:, target], sm.add_constant(design.reshape(len(design), -1))).fit()
        tvalues = fit.tvalues[1:].reshape(-1, 4)
        signs = {s: np.sign(t[np.abs(t).argmax()]) for s, t in zip(columns, tvalues, strict=True)}
        found = edges[(edges.target == target) & edges.source.isin(columns)]
        right += list(found.sign == found.source.map(signs))
    return sum(right), len(right)


def signs(options):
    rows = []
    for name in SHAPES:
        right, error = repeat(one_link, 100, options, name).T
        rows.append([name, f"{right.mean():.0%}", f"{np.median(error):.1%}" * (name == "x")])
    right, total = np.sum([repeat(right_signs, 20, options, n).sum(axis=0) for n in MONOTONE], 0)
    rows.append([f"{total} links of the linear standard systems", f"{right / total:.1%}", ""])
    report(options, "predictions-signs", ["Link", "Right sign", "Median error of the slope"], rows)


def covers(seed, n_times):
    truth = np.zeros((13, 3))
    truth[2, 0] = 1
    for t in range(3, len(truth)):
        truth[t] = 0.7 * truth[t - 1] + [0, 0.5 * truth[t - 1, 0], -0.5 * truth[t - 2, 1]]
    X = linear_network(seed, CHAIN, n_times, 3, memory=0.7)[0]
    table = NetworkForecaster().fit(X).impulse_response(0, steps=10, size=1)
    low, high = (table[end].to_numpy().reshape(11, 3) for end in ("low", "high"))
    inside = (low <= truth[2:]) & (truth[2:] <= high)
    return inside[[1, 5, 10, 5, 10], [1, 1, 1, 2, 2]]


def bands(options):
    rows = [
        [n, *(f"{share:.0%}" for share in repeat(covers, 200, options, n).mean(axis=0))]
        for n in (300, 2000)
    ]
    header = ["Rows", "One link: step 1", "step 5", "step 10", "Two links: step 5", "step 10"]
    report(options, "predictions-bands", header, rows)


def held_out(X):
    """The root mean squared errors of ours and of each series' own past, over the VAR's."""
    cut, k = 3 * len(X) // 4, X.shape[1]
    var = VAR(X[:cut]).fit(max(VAR(X[:cut]).select_order(min(20, cut // (4 * k))).aic, 1))
    lagged = np.stack([X[cut - lag : -lag] for lag in range(1, var.k_ar + 1)])
    by_var = var.intercept + np.einsum("lij,ltj->ti", var.coefs, lagged)
    alone = []
    for x in X.T:
        lags = ar_select_order(x[:cut], 20, "aic").ar_lags or [1]
        alone.append(AutoReg(x[:cut], lags).fit().apply(x).predict(cut, len(x) - 1))
    ours = NetworkForecaster().fit(X[:cut]).predict(X)[cut:]
    errors = [
        np.sqrt(np.mean((p - X[cut:]) ** 2, axis=0)) for p in (ours, np.transpose(alone), by_var)
    ]
    return np.mean(errors[0] / errors[2]), np.mean(errors[1] / errors[2])


def simulated(seed, name):
    return held_out(NETWORKS[name](np.random.default_rng(seed))[0])


def errors(options):
    results = {
        name: repeat(simulated, 4 if name == "lorenz96" else 20, options, name).mean(axis=0)
        for name in NETWORKS
    }
    results["**mean**"] = np.mean(list(results.values()), axis=0)
    for name in ("delaware_river", "hydropeaking") if options.data else ():
        results[f"`{name}`"] = held_out(read_file(options, name)[0])
    results["`macrodata`"] = held_out(sm.datasets.macrodata.load_pandas().data[MACRO].to_numpy())
    rows = [[name, *(f"{ratio:.3f}" for ratio in ratios)] for name, ratios in results.items()]
    report(options, "predictions-errors", ["Data", "`NetworkForecaster`", "Own past alone"], rows)


def speed(options):
    X, forecaster = (
        make_random_network(2000, 100, random_state=options.seed)[0],
        NetworkForecaster(),
    )
    fit, predict = best_times([lambda: forecaster.fit(X), lambda: forecaster.predict(X)], 2)[1]
    row = f"{fit:.2f}", f"{predict:.3f}", f"{predict / fit:.1%}"
    report(options, "predictions-speed", ["Fit, s", "Predict, s", "Share"], [row])


if __name__ == "__main__":
    sections = {section.__name__: section for section in (signs, bands, errors, speed)}
    options = parse_options(__doc__, list(sections))
    for name in options.only:
        sections[name](options)
