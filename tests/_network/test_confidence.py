"""The confidence: what it says of true and false links, and where it is shown and used."""

import warnings

import numpy as np
import pandas as pd
import pytest
from simulate import ESTIMATORS, aggregated_chain, detect, driven, links, noise
from sklearn.metrics import roc_auc_score

from causal_rank import (
    CausalRankWarning,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkComparison,
    SlidingWindowDetector,
    link_stability,
)
from causal_rank._network import decision
from causal_rank._network.confidence import _strongest_routes, _unselected_effects
from causal_rank._regression.terms import INNOVATION, LINEAR
from causal_rank.datasets import make_random_network

FORECAST = ForecastPTEEstimator()
CHAIN = [(0, 1, 1), (1, 2, 2)]


def with_a_faint_link(seed=0):
    """0 -> 1 is strong, and 0 -> 2 is faint beside it."""
    X = noise(seed, 3000)
    X[1:, 2] += 0.12 * X[:-1, 0]
    X[1:, 1] += 3 * X[:-1, 0]
    return X


@pytest.mark.parametrize("estimator", [None, *ESTIMATORS], ids=repr)
def test_true_links_are_firm_and_other_pairs_are_not(estimator):
    detector = detect(driven(0, CHAIN, 1000, 4), estimator)
    is_true = np.eye(4, k=1, dtype=bool) & (np.arange(4) < 3)
    assert detector.confidence_[is_true].min() > 0.85
    assert detector.confidence_[~is_true].max() < 0.5
    assert not detector.confidence_.diagonal().any()
    edges = detector.edges_
    assert edges.confidence.tolist() == detector.confidence_[edges.source, edges.target].tolist()


def test_it_ranks_all_pairs_of_short_records():
    systems = [make_random_network(100, 8, random_state=seed) for seed in range(10)]
    confidence = np.array([detect(X, FORECAST).confidence_ for X, _ in systems])
    truth = np.array([truth for _, truth in systems])
    pairs = ~np.eye(8, dtype=bool)
    assert roc_auc_score(truth[:, pairs].ravel(), confidence[:, pairs].ravel()) > 0.9
    assert truth[confidence > 0.8].mean() > 0.9


def test_links_that_aggregation_makes_are_tentative_whatever_their_q_value():
    with warnings.catch_warnings(action="ignore", category=CausalRankWarning):
        edges = pd.concat(detect(aggregated_chain(seed), FORECAST).edges_ for seed in range(4))
    is_true = edges.target == edges.source + 1
    assert edges.qvalue[~is_true].min() < 1e-6
    assert edges.confidence[~is_true].max() < 0.8 < edges.confidence[is_true].min()


def test_an_unrelated_strong_pair_takes_nothing_from_a_weak_link():
    X = noise(0, 2000, 4)
    X[1:, 1] += 0.2 * X[:-1, 0]
    alone = detect(X, FORECAST).confidence_[0, 1]
    X[1:, 3] += 10 * X[:-1, 2]
    assert detect(X, FORECAST).confidence_[0, 1] == pytest.approx(alone, abs=0.01)


def test_units_signs_and_the_order_of_the_columns_do_not_matter():
    X = aggregated_chain(0, n=1000)
    order = [3, 0, 4, 2, 1]
    turned = detect((X * [1, -50, 1, 1e-3, -1] + 7)[:, order], FORECAST, contemporaneous=True)
    expected = detect(X, FORECAST, contemporaneous=True).confidence_[np.ix_(order, order)]
    np.testing.assert_allclose(turned.confidence_, expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["trials", "short trials", "gaps", "half missing"])
def test_trials_and_gaps_cost_a_clear_link_little(kind):
    X = driven(0, CHAIN, 1200, 4)
    groups = np.arange(1200) // {"trials": 100, "short trials": 10}.get(kind, 1200)
    if kind == "gaps":
        X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    if kind == "half missing":
        X[:600, 1] = np.nan
    confidence = detect(X, ForecastPTEEstimator(missing="drop"), groups).confidence_
    assert confidence[[0, 1], [1, 2]].min() > 0.9
    assert np.sum(confidence > 0.5) == 2


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.parametrize("shape", [(12, 3), (25, 2), (30, 40), (100, 10), (200, 5)], ids=str)
def test_the_luckiest_pair_of_short_noise_is_seldom_firm(shape):
    highest = [detect(noise(seed, *shape), FORECAST).confidence_.max() for seed in range(20)]
    assert np.median(highest) < 0.5
    assert np.sum(np.array(highest) > 0.8) <= 2


def test_a_pair_that_cannot_be_a_link_has_none():
    X = np.c_[driven(0, CHAIN, 500, 3), np.ones(500)]
    with pytest.warns(CausalRankWarning, match="constant"):
        confidence = detect(X, FORECAST, forbidden=[(0, 1)]).confidence_
    assert confidence[0, 1] == confidence[3].max() == confidence[:, 3].max() == 0
    assert confidence[1, 2] > 0.9


def test_switched_off_it_is_nan_and_changes_nothing_else():
    X = with_a_faint_link()
    on, off = (detect(X, FORECAST, confidence=flag) for flag in (True, False))
    assert np.isnan(off.confidence_).all()
    pd.testing.assert_frame_equal(off.edges_, on.edges_.assign(confidence=np.nan))
    assert "confidence" not in off._result_html() + " ".join(off.explain().detail)


def test_min_confidence_drops_the_tentative_links_and_explain_says_so():
    X = with_a_faint_link()
    every = detect(X, FORECAST)
    assert links(every) == {(0, 1), (0, 2)}
    assert "the link is firm" in every.explain(0, 1).detail.item()
    assert "the link is tentative" in every.explain(0, 2).detail.item()
    assert "2 links among 3 series, 1 of them firm" in every._result_html()

    firm = detect(X, FORECAST, min_confidence=0.8)
    assert links(firm) == {(0, 1)}
    np.testing.assert_array_equal(firm.confidence_, every.confidence_)
    row = firm.explain(0, 2).iloc[0]
    assert row.reason == "under min_confidence"
    assert row.confidence == every.confidence_[0, 2]
    assert "under min_confidence=0.8" in row.detail


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"min_confidence": 80}, "min_confidence=80"),
        ({"confidence": "yes"}, "confidence='yes'"),
        ({"min_confidence": 0.5, "confidence": False}, "Use confidence=True"),
    ],
)
def test_bad_parameters(settings, message):
    with pytest.raises(ValueError, match=message):
        detect(noise(0), **settings)


def test_wrappers_do_without_it(monkeypatch):
    monkeypatch.delattr(decision, "gather_evidence")
    X = driven(0, CHAIN[:1], 600)
    detector = NetworkCausalityDetector(FORECAST)
    assert SlidingWindowDetector(detector, window=300).fit(X).adjacency_matrix_[:, 0, 1].all()
    assert link_stability(detector, X, n_resamples=2, random_state=0).frequency[0] == 1
    assert len(NetworkComparison(detector).fit(X, np.arange(600) // 300).edges_) == 2


def test_but_they_keep_to_min_confidence():
    X = np.vstack([with_a_faint_link(), with_a_faint_link(1)])
    found = [
        SlidingWindowDetector(
            NetworkCausalityDetector(FORECAST, min_confidence=least), window=3000, step=3000
        ).fit_predict(X)
        for least in (0, 0.8)
    ]
    assert found[0][:, 0, 2].all()
    assert found[1].sum() == found[1][:, 0, 1].sum() == 2


@pytest.mark.parametrize("owner", [[0, 1, 2], [0, 1, 0]])
def test_the_unselected_effects_are_those_of_plain_regressions(owner):
    X = driven(0, CHAIN, 400, 3)
    basis = detect(X, FORECAST)._tester_for(X, None).regression.view().basis
    rows = np.flatnonzero(basis.settled)
    order = basis.lags.near

    def log_rss(target, sources):
        lags = [basis.features[LINEAR, s, rows - lag - 1] for s in sources for lag in range(order)]
        design = np.column_stack([np.ones(len(rows)), *lags])
        return np.log(np.linalg.lstsq(design, basis.features[INNOVATION, target, rows])[1].item())

    effects = _unselected_effects(basis, np.arange(3), np.array(owner))
    for source, target in np.argwhere(~np.eye(3, dtype=bool)):
        others = [one for one in range(3) if owner[one] != owner[source]]
        by_chance = order * (3 - len(others)) / (2 * (len(rows) - 3 * order - 1))
        plain = (log_rss(target, others) - log_rss(target, range(3))) / 2
        assert effects[source, target] == pytest.approx(plain - by_chance, abs=1e-3)


def test_a_route_is_as_strong_as_its_weaker_step():
    effect = np.array([[0, 5, 1], [5, 0, 3], [1, 3, 0]], dtype=float)
    assert _strongest_routes(effect)[[0, 0, 1], [2, 1, 2]].tolist() == [3, 1, 1]
