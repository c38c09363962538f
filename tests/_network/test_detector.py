"""The network: corrections, conditions, delays and results."""

import json
import pickle
from importlib.resources import files

import networkx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control
from simulate import ESTIMATORS, detect, driven, links, noise
from sklearn import config_context

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
)
from causal_rank.datasets import make_coupled_henon

MEASURES = [PTERVEstimator, PSTEEstimator, PTEEstimator]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("conditioning", "conditions"), [("all", "all"), ("none", [])])
def test_each_entry_is_that_of_the_pair_estimator(measure, conditioning, conditions, henon):
    estimator = measure(tau=2, n_surrogates=19, conditions=conditions, random_state=0)
    detector = detect(henon, estimator, conditioning=conditioning, correction=None)
    for i, j in (0, 1), (2, 0):
        pair = estimator.set_params(source=i, target=j).fit(henon)
        for name in "statistic_", "effect_", "pvalue_", "n_samples_used_":
            assert getattr(detector, name)[i, j] == getattr(pair, name)


@pytest.mark.parametrize("correction", ["bh", "by", "none"])
def test_corrections_run_over_all_pairs(correction, henon):
    detector, pairs = detect(henon, correction=correction), ~np.eye(3, dtype=bool)
    expected = detector.pvalue_[pairs]
    if correction != "none":
        expected = false_discovery_control(expected, method=correction)
    np.testing.assert_array_equal(detector.qvalue_[pairs], expected)
    np.testing.assert_array_equal(detector.adjacency_matrix_, detector.qvalue_ <= 0.05)


def test_edges_score_and_min_effect(henon):
    detector = detect(henon)
    edges = detector.edges_
    assert links(detector) == {("a", "b"), ("c", "b")}
    assert edges.effect.is_monotonic_decreasing
    net = edges.set_index("source").net_effect["a"]
    assert net == detector.effect_[0, 1] - detector.effect_[1, 0]
    assert detector.conditions_[0, 1] == {"c": 0}
    assert detector.score(henon) == pytest.approx(edges.effect.sum())
    assert abs(detector.score(pd.DataFrame(noise(0, 2000), columns=henon.columns))) < 0.04
    assert len(detect(henon, min_effect=edges.effect.mean()).edges_) == 1


def test_too_few_surrogates_names_the_number_needed(henon):
    with pytest.warns(UserWarning, match="n_surrogates=20 .* n_surrogates=120 or more"):
        detect(henon, PTERVEstimator(n_surrogates=20), alpha=0.0499)


@pytest.mark.parametrize("estimator", [PTERVEstimator(), PTEEstimator()])
def test_selection_recovers_five_maps(estimator):
    errors = 0
    for seed in range(3):
        X, truth = make_coupled_henon(1024, 5, random_state=seed)
        detector = detect(X, estimator)
        assert detector.conditioning_ == "select"
        errors += np.sum(detector.adjacency_matrix_ != truth)
    assert errors <= 2


@pytest.mark.parametrize("measure", MEASURES)
def test_selection_explains_a_shortcut_away(measure):
    X = driven(0, [(0, 1, 1), (1, 2, 1)], 2000, 5)
    detector = detect(X, measure(), conditioning="select")
    assert {(0, 1), (1, 2)} <= links(detector)
    assert (0, 2) not in links(detector)
    assert 1 in detector.conditions_[0, 2]
    assert (0, 2) in links(detect(X, measure(), max_conditions=0))


def test_a_noisy_copy_of_the_target_does_not_drive_it_under_pte():
    n_stopped = 0
    for seed in range(10):
        driver, target, _ = make_coupled_henon(600, random_state=seed)[0].T
        X = np.column_stack([driver, target, target + 0.03 * noise(seed, 600)[:, 0]])
        detector = detect(X, PTEEstimator(n_surrogates=199), conditioning="select")
        assert not detector.adjacency_matrix_[2, 1]
        assert not detector.adjacency_matrix_[detector.statistic_ <= 0].any()
        conditions = list(detector.conditions_[2, 1])
        copy = PTEEstimator(source=2, target=1, conditions=conditions, n_surrogates=199).fit(X)
        n_stopped += copy.pvalue_ <= 0.05 < detector.pvalue_[2, 1]
    assert n_stopped >= 1


def test_pte_under_selection_holds_its_level():
    fits = [detect(noise(s, 300, 5, 0.7), PTEEstimator(), conditioning="select") for s in range(10)]
    pvalues = np.array([fit.pvalue_[~np.eye(5, dtype=bool)] for fit in fits])
    assert 0 < np.mean(pvalues <= 0.05) <= 0.07


def test_a_common_driver_that_ranks_barely_see_makes_no_link():
    shortcuts = []
    for seed in range(10):
        X = driven(seed, [(0, 1, 1), (0, 2, 2)], 1000, 5, np.cos)
        detector = detect(X, conditioning="select")
        conditions = list(detector.conditions_[1, 2])
        assert 0 in {*conditions, *detector.covariates_[1, 2]}
        alone = PTERVEstimator(source=1, target=2, conditions=conditions, random_state=0).fit(X)
        shortcuts.append([detector.pvalue_[1, 2] <= 0.01, alone.pvalue_ <= 0.01])
    with_covariates, without = np.sum(shortcuts, axis=0)
    assert with_covariates <= 1
    assert without >= 8


@pytest.mark.parametrize("conditioning", ["all", "none"])
def test_the_papers_conditioning_has_no_covariates(conditioning, henon):
    assert any(detect(henon, conditioning="select").covariates_.flat)
    assert not any(detect(henon, conditioning=conditioning).covariates_.flat)


def test_unrelated_series_rarely_become_covariates():
    fits = [detect(noise(seed, 500, 5, 0.7), conditioning="select") for seed in range(20)]
    sizes = [len(names) for fit in fits for names in fit.covariates_[~np.eye(5, dtype=bool)]]
    assert np.mean(sizes) / 3 <= 0.05  # of the three other series


@pytest.mark.parametrize("measure", MEASURES)
def test_the_order_of_the_columns_changes_no_choice(measure):
    X = pd.DataFrame(driven(0, [(0, 1, 1), (1, 2, 1)], 1500, 4), columns=list("abcd"))
    X["d"] = (X.d > 1.5) * 1.0  # few patterns, so some tests have fuller states than others
    first, second = (detect(X[list(order)], measure(m=2)) for order in ("abcd", "dcba"))
    assert first.conditioning_ == second.conditioning_
    assert first.conditions_.tolist() == second.conditions_[::-1, ::-1].tolist()


@pytest.mark.parametrize("measure", MEASURES)
def test_max_conditions_caps_each_test(measure):
    X, _ = make_coupled_henon(600, 5, random_state=0)
    detector = detect(X, measure(), max_conditions=1)
    tests = zip(detector.conditions_.flat, detector.covariates_.flat, strict=True)
    assert max(len(conditions) + len(covariates) for conditions, covariates in tests) == 1


@pytest.mark.parametrize("conditioning", ["all", "select"])
def test_a_slow_chain_has_no_shortcut(conditioning):
    X = driven(0, [(0, 1, 3), (1, 2, 5)], 2000, 3)
    detector = detect(X, PTERVEstimator(delay=range(10)), conditioning=conditioning)
    assert detector.edges_[["source", "target", "delay"]].sort_values("source").values.tolist() == [
        [0, 1, 2],
        [1, 2, 4],
    ]
    assert detector.conditions_[0, 2] == {1: 4}
    assert detector.score(X) == pytest.approx(detector.edges_.effect.sum())


@pytest.mark.parametrize("delay", [0, range(3)])
def test_independent_series_rarely_give_any_link(delay):
    fits = [detect(noise(seed, 500, 5, 0.7), PTERVEstimator(delay=delay)) for seed in range(60)]
    assert np.mean([fit.adjacency_matrix_.any() for fit in fits]) <= 0.1


def test_a_lone_link_is_resolved_past_the_distinct_shifts():
    detector = detect(driven(0, [(3, 7, 1)], 500, 20))
    assert (3, 7) in links(detector)
    assert 0 < detector.pvalue_[3, 7] < 0.05 / 380 < 1 / 500


def test_forced_conditions_warn_of_thin_states():
    with pytest.warns(UserWarning, match="too thin.*conditioning='select'"):
        detector = detect(noise(0, 500, 40), conditioning="all")
    assert not detector.adjacency_matrix_.any()
    assert np.isfinite(detector.statistic_).all()


def test_rain_drives_the_river_and_not_the_reverse():
    path = files("spotpy") / "examples/cmf_data/fulda_climate.csv"
    record = pd.read_csv(path, comment="#")[["Prec", "Q"]]
    assert links(detect(record)) == {("Prec", "Q")}
    assert ("Q", "Prec") in links(detect(record, PTERVEstimator(test="shift"), conditioning="all"))


def test_a_river_does_not_drive_the_size_of_the_rain():
    path = files("spotpy") / "examples/hymod_python/hymod_input.csv"
    record = (
        pd.read_csv(path, sep=";").iloc[:, 1:].set_axis(["rain", "evaporation", "flow"], axis=1)
    )
    assert links(detect(record.dropna())) == {("rain", "flow")}


def test_graph_and_notebook_display(henon):
    assert "links among" not in NetworkCausalityDetector()._repr_html_()
    detector = detect(henon.rename(columns={"a": "<b>$a$"}).assign(alone=noise(0, 1024)[:, 0]))
    graph = detector.to_networkx()
    assert list(graph) == ["<b>$a$", "b", "c", "alone"]
    assert graph.edges["c", "b"].items() >= {"effect": detector.effect_[2, 1], "delay": 0}.items()
    assert graph.edges["c", "b"]["pvalue"] == detector.pvalue_[2, 1]
    html = detector._repr_mimebundle_()["text/html"]
    assert "links among 4 series" in html
    assert "&lt;b&gt;$a$" in html
    assert "<b>$a$" not in html
    with config_context(display="text"):
        assert list(detector._repr_mimebundle_()) == ["text/plain"]
        assert not hasattr(detector, "_repr_html_")


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_an_empty_table_keeps_the_type_of_the_names(estimator, henon):
    edges = detect(henon, estimator, min_effect=9).edges_
    assert sorted(edges.source + " -> " + edges.target) == []


@pytest.mark.parametrize(
    "labels", [pd.date_range("2020", periods=3), pd.array([5, 6, 7], "Int64"), [1, "b", (2, 3)]]
)
@pytest.mark.parametrize("estimator", ESTIMATORS[:3:2], ids=repr)
def test_a_graph_can_be_written_as_json(estimator, labels, henon):
    graph = detect(henon.set_axis(labels, axis=1), estimator).to_networkx()
    assert graph.has_edge(labels[0], labels[1])
    assert len(json.loads(json.dumps(networkx.adjacency_data(graph)))["nodes"]) == 3


@pytest.mark.parametrize("form", ["graphml", "gexf"])
@pytest.mark.parametrize(
    "derive",
    [lambda graph: graph, lambda graph: graph.subgraph("ab").copy(), networkx.Graph],
    ids=["whole", "part", "undirected"],
)
def test_the_graph_can_be_written(form, derive, tmp_path):
    X = pd.DataFrame(driven(0, [(0, 1, 2)]), columns=["a", "b"])
    graph = pickle.loads(pickle.dumps(derive(detect(X, ForecastPTEEstimator()).to_networkx())))
    getattr(networkx, f"write_{form}")(graph, tmp_path / "network")
    assert type(graph) in (networkx.DiGraph, networkx.Graph)
    assert graph.edges["a", "b"]["lags"] == dict(graph.edges["a", "b"].items())["lags"] == (2,)
    read = getattr(networkx, f"read_{form}")(tmp_path / "network").edges["a", "b"]
    assert (read["lags"], read["lag"], read["effect"]) == ("(2,)", 2, graph["a"]["b"]["effect"])
