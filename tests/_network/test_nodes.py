"""Regions, categories and angles as single nodes."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter
from simulate import lagged, links, noise
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from statsmodels.tsa.api import VAR

from causal_rank import (
    CausalRankWarning,
    ForecastPTEEstimator,
    LaggedDrivers,
    LinkFeatures,
    MultilevelNetwork,
    NetworkCausalityDetector,
    NetworkComparison,
    NetworkForecaster,
    PTERVEstimator,
    RegimeDetector,
    SlidingWindowDetector,
    link_spectra,
    link_stability,
)
from causal_rank.plot import plot_link, plot_matrix, plot_network

REGIONS = {name: [f"{name}{i}" for i in range(4)] for name in "abc"}
CHAIN = {("a", "b"), ("b", "c")}
FORK = {("driver", "x"), ("driver", "y")}


def detector(model="auto", **settings):
    return NetworkCausalityDetector(ForecastPTEEstimator(model=model, missing="drop"), **settings)


def regions(seed=0, n=1500):
    rng = np.random.default_rng(seed)
    signal, columns = np.zeros(n), {}
    for names in REGIONS.values():
        signal = lfilter([1], [1, -0.6], rng.normal(size=n) + 0.4 * lagged(signal, 2))
        columns |= {name: rng.choice([-1, 1]) * signal + rng.normal(0, 0.5, n) for name in names}
    return pd.DataFrame(columns)


def fork(driver, push, seed=0):
    errors = 0.7 * noise(seed, len(push), 2)
    return pd.DataFrame(errors + np.c_[lagged(push), lagged(push, 3)], columns=["x", "y"]).assign(
        driver=driver
    )


def states(k=10, seed=0, n=1000):
    rng = np.random.default_rng(seed)
    state = rng.integers(k, size=n)[np.cumsum(rng.random(n) < 0.5)]
    return fork(pd.Categorical(state), rng.normal(size=k)[state], seed + 100)


def wind():
    degrees = 25 * noise(1, 1200, 1, memory=1)[:, 0] % 360
    return fork(degrees, 2 * np.cos(np.radians(degrees)))


@pytest.mark.parametrize(
    "settings", [{}, {"contemporaneous": True}, {"time_reversal": True}, {"model": "linear"}]
)
def test_regions_give_the_links_between_them(settings):
    X = regions()
    fit = detector(nodes=REGIONS, **settings).fit(X)
    assert links(fit) == CHAIN
    assert fit.series_names_ == [*"abc"]
    assert fit.feature_names_in_.tolist() == [*X]
    assert fit.adjacency_matrix_.shape == fit.confidence_.shape == (3, 3)
    assert fit.factors_.shape == (3, 0)
    assert fit.edges_.lag.tolist() == [2, 2]
    assert fit.edges_.confidence.min() > 0.8
    assert not fit.edges_.sign.any()
    assert fit.edges_[["slope", "gain", "slope_low"]].isna().all(axis=None)


def test_reports_and_roles_use_the_names_of_nodes():
    X = regions()
    fit = pickle.loads(pickle.dumps(detector(nodes=REGIONS, forbidden=[("c", "a")]).fit(X)))
    reasons = fit.explain().set_index(["source", "target"]).reason
    assert reasons["a", "c"] == "explained by others"
    assert "above all 'b'" in fit.explain("a", "c").detail[0]
    assert reasons["c", "a"] == "ruled out"
    assert "a: a0, a1, a2, a3." in str(fit.summary())
    assert set(fit.to_networkx().edges) == CHAIN
    assert {*"abc"} <= {text.get_text() for text in plot_network(fit).texts}
    assert [each.get_text() for each in plot_matrix(fit).get_xticklabels()] == [*"abc"]
    assert fit.score(regions(1)) == pytest.approx(fit.edges_.effect.sum(), rel=0.25)
    assert abs(fit.score(pd.DataFrame(noise(0, *X.shape), columns=X.columns))) < 0.01
    assert links(detector(nodes=REGIONS, conditioning="none").fit(X)) >= CHAIN | {("a", "c")}


def test_the_linear_model_explains_a_shortcut_and_reports_the_delays_of_conditions():
    fit = detector("linear", nodes=REGIONS).fit(regions())
    assert "above all 'b'" in fit.explain("a", "c").detail[0]
    assert fit.conditions_[0, 2] == {"b": 1}


def test_a_strong_link_between_drifting_regions_does_not_leak_backwards():
    def reverse_links(seed):
        cause, effect = noise(seed, 3000, 2, 0.6).T
        effect += 1.5 * lagged(cause, 2)
        drift = 0.15 * noise(seed + 100, 3000, 4, memory=1)
        X = np.c_[cause, cause, effect, effect] + drift
        found = links(detector(nodes={"p": [0, 1], "q": [2, 3]}).fit(X))
        assert ("p", "q") in found
        return ("q", "p") in found

    assert sum(map(reverse_links, range(10))) <= 1


def test_windows_stability_and_comparisons():
    X = regions()
    regional = detector(nodes=REGIONS)
    windows = SlidingWindowDetector(regional, window=750, step=750).fit(X)
    assert windows.adjacency_matrix_.shape == (2, 3, 3)
    assert links(windows) == CHAIN
    table = link_stability(regional, X, n_resamples=4, random_state=0).query("frequency == 1")
    assert set(zip(table.source, table.target, strict=True)) == CHAIN
    is_late = np.arange(len(X)) >= 750
    X.loc[is_late, REGIONS["c"]] *= -1
    comparison = NetworkComparison(regional).fit(X, is_late)
    assert comparison.differences_[["source", "target"]].values.tolist() == [["b", "c"]]
    assert comparison.edges_.slope.isna().all()


def test_copies_constants_gaps_and_the_order_of_columns_do_no_harm():
    X = regions()
    fit = detector(nodes=REGIONS).fit(X)
    backwards = detector(nodes=REGIONS).fit(X[X.columns[::-1]])
    assert backwards.effect_[::-1, ::-1] == pytest.approx(fit.effect_, abs=1e-6)
    X = X.assign(a3=X.a0 - X.a1, b3=X.b2, c3=1.0)
    assert links(detector(nodes=REGIONS).fit(X)) == CHAIN
    gappy = X.mask(np.random.default_rng(0).random(X.shape) < 0.02)
    assert links(detector(nodes=REGIONS).fit(gappy)) == CHAIN


def test_a_slow_curved_link_between_single_columns():
    X = noise(0, 1500, 8)
    X[:, 6] += 0.4 * lagged(X[:, 1], 12) ** 2
    fit = detector(nodes={"p": [0, 1, 2, 3], "q": [4, 5, 6, 7]}).fit(X)
    assert fit.edges_[["source", "target", "lag"]].values.tolist() == [["p", "q", 12]]


def test_unlinked_nodes_hold_the_level_and_have_no_effect():
    nodes = {"five": [*range(1, 6)], "twelve": [*range(6, 18)]}
    fits = [detector(nodes=nodes).fit(noise(seed, 400, 18, 0.5)) for seed in range(30)]
    assert sum(fit.adjacency_matrix_.any() for fit in fits) <= 3
    assert np.abs(np.mean([fit.effect_ for fit in fits], axis=0)).max() < 0.003


def test_unlinked_categories_with_many_levels_hold_the_level():
    tables = ({k: states(k, 50 * k + seed).driver for k in (8, 25)} for seed in range(20))
    assert sum(len(detector().fit(pd.DataFrame(X)).edges_) > 0 for X in tables) <= 2


def test_the_linear_model_is_statsmodels_test_of_causality():
    X = regions(n=300)[["a0", "a1", "a2", "b0", "c0"]]
    linear = ForecastPTEEstimator(model="linear", max_lag=3)
    fit = NetworkCausalityDetector(linear, nodes={"a": ["a0", "a1", "a2"]}).fit(X)
    var = VAR(X).fit(3)
    for target in 1, 2:
        expected = var.test_causality(fit.series_names_[target], ["a0", "a1", "a2"])
        ratio = np.expm1(2 * fit.statistic_[0, target]) * var.df_resid / 9
        assert ratio == pytest.approx(expected.test_statistic, rel=1e-8)
        assert f"{ratio:.2f} 9, {var.df_resid}" in " ".join(str(fit.summary()).split())
    # statsmodels counts the residuals of all equations in F's second degrees of freedom.
    assert fit.pvalue_[0, 2] == pytest.approx(expected.pvalue, abs=0.01)


@pytest.mark.parametrize("k", [4, 25])
def test_a_category_is_one_node_whatever_its_labels(k):
    X = states(k)
    before = X.copy()
    fit = detector().fit(X)
    pd.testing.assert_frame_equal(X, before)
    assert links(fit) == FORK
    labels = np.random.default_rng(1).permutation(k).astype(str)[X.driver.cat.codes]
    renamed = X.assign(driver=pd.Categorical(labels))
    polars = pl.DataFrame({"x": X.x.values, "y": X.y.values, "driver": labels})
    for other in renamed, polars.cast({"driver": pl.Categorical}):
        assert np.array_equal(detector().fit(other).pvalue_, fit.pvalue_)
    held_out = cross_val_score(detector(), renamed, cv=TimeSeriesSplit(2))
    assert held_out.mean() == pytest.approx(fit.edges_.effect.sum(), rel=0.3)


def test_a_state_that_a_series_drives():
    x, y = noise(0, 1000, 2, 0.5).T
    appeal = np.outer(lagged(x, 2), [0, 1, -1, 0]) + np.random.default_rng(1).gumbel(size=(1000, 4))
    X = pd.DataFrame({"x": x, "y": y, "state": pd.Categorical(appeal.argmax(axis=1))})
    assert detector().fit(X).edges_[["source", "target", "lag"]].values.tolist() == [
        ["x", "state", 2]
    ]


def test_a_state_that_is_set_and_acts_at_once():
    X = states().assign(x=lambda X: X.x.shift(-1, fill_value=0))
    edges = detector(exogenous=["driver"]).fit(X).edges_
    assert dict(zip(edges.target, edges.lag, strict=True)) == {"x": 0, "y": 3}


def test_rare_levels_are_pooled_and_reported():
    X = states(5)
    labels = X.driver.astype(str)
    labels[[10, 200, 300, 500, 700, 900]] = [*"ppqqrr"]
    labels[5] = None
    fit = detector().fit(X.assign(driver=labels.astype("category")))
    assert links(fit) == FORK
    assert "8 levels; for want of rows, p, q, r count as one" in str(fit.summary())


def test_links_between_single_series_keep_their_sizes():
    X = states().assign(z=lambda X: 0.5 * lagged(X.y.to_numpy()) + noise(9, len(X), 1)[:, 0])
    fit = detector().fit(X)
    assert links(fit) >= FORK | {("y", "z")}
    assert fit.edges_.query("source == 'y'").slope.item() == pytest.approx(0.5, abs=0.1)
    assert plot_link(fit, X, "y", "z")[1].get_xlabel() == "y at lag 1"


def test_an_angle_is_one_node_whatever_its_zero_and_units():
    X = wind()
    fit = detector(angles={"driver": 360}).fit(X)
    assert links(fit) == FORK
    turned = X.assign(driver=(X.driver + 123) % 360 / 15)
    assert detector(angles={"driver": 24}).fit(turned).effect_ == pytest.approx(
        fit.effect_, abs=1e-6
    )


@pytest.mark.parametrize("model", ["auto", "linear"])
def test_a_series_that_steers_an_angle(model):
    rudder, swell = noise(0, 1000, 2, 0.5).T
    heading = np.cumsum(10 * lagged(rudder, 2) + 15 * swell) % 360
    X = pd.DataFrame({"rudder": rudder, "heading": heading})
    assert links(detector(model, angles={"heading": 360}).fit(X)) == {("rudder", "heading")}


def test_text_is_told_to_become_a_category():
    X = states().assign(driver=lambda X: "mode " + X.driver.astype(str))
    with pytest.raises(ValueError, match=r"X\.astype\(\{'driver': 'category'\}\)"):
        detector().fit(X)
    assert links(detector().fit(X.astype({"driver": "category"}))) == FORK


def test_a_level_that_one_condition_lacks_and_the_remedy():
    X = states(4, n=2000)
    is_late = np.arange(2000) >= 1000
    X.loc[is_late & (X.driver == 3), "driver"] = np.nan
    with pytest.warns(CausalRankWarning, match="never occurs in the condition True"):
        NetworkComparison().fit(X, is_late)
    X["driver"] = X.driver.cat.remove_categories(3)
    assert NetworkComparison().fit(X, is_late).differences_.empty


USERS = {
    "PTERVEstimator": lambda d, X: clone(d).set_params(estimator=PTERVEstimator()).fit(X),
    "max_conditions=1": lambda d, X: clone(d).set_params(max_conditions=1).fit(X),
    "NetworkForecaster": lambda d, X: NetworkForecaster(d).fit(X),
    "RegimeDetector": lambda d, X: RegimeDetector(d).fit(X),
    "MultilevelNetwork": lambda d, X: MultilevelNetwork(d).fit(X, groups=X.index // 100),
    "LaggedDrivers": lambda d, X: LaggedDrivers(d, target="x").fit(X),
    "LinkFeatures": lambda d, X: LinkFeatures(d).fit_transform([X]),
    "link_spectra": lambda d, X: link_spectra(d.fit(X), X),
    "plot_link": lambda d, X: plot_link(d.fit(X), X, "driver", "x"),
}


@pytest.mark.parametrize("name", USERS)
def test_what_cannot_take_nodes_says_so_and_still_reads_numbered_levels(name):
    with pytest.raises(
        ValueError, match=rf"{name}.* cannot take angles\. NetworkCausalityDetector"
    ):
        USERS[name](detector(angles={"driver": 360}), wind())
    with pytest.warns(CausalRankWarning) as heard:
        USERS[name](detector(), states())
    assert any("reads their labels as numbers" in str(each.message) for each in heard)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nodes": ["a0"]}, "use a dict"),
        ({"nodes": {"a": []}}, r"nodes\['a'\]=\[\] is not valid"),
        ({"nodes": {"a": "a0"}}, "use a list"),
        ({"nodes": {"a": ["a0", "z"]}}, "'z' is not a column"),
        ({"nodes": {"a": ["a0", "a1"], "b": ["a1"]}}, "'a1' in 'a' and again in 'b'"),
        ({"nodes": {"b0": ["a0", "a1"]}}, "a column of that name"),
        ({"nodes": {"all": range(12)}}, "needs two nodes"),
        ({"nodes": REGIONS, "sources": ["a0"]}, "'a0' is not a column.*'a', 'b', 'c'"),
        ({"angles": ["a0"]}, "use a dict"),
        ({"angles": {"a0": 0}}, r"angles\['a0'\]=0"),
        ({"angles": {"z": 360}}, "'z' is not a column"),
    ],
)
def test_bad_nodes(settings, message):
    with pytest.raises(ValueError, match=message):
        detector(**settings).fit(regions(n=100))
