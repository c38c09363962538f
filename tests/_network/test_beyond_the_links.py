"""What the user knows beforehand, pairs within one step, and links that a measure misses."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control
from simulate import ESTIMATORS, detect, driven, links, noise

from causal_rank import ForecastPTEEstimator, PTEEstimator, PTERVEstimator

pytestmark = pytest.mark.filterwarnings("error")
each_measure = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
CHAIN = pd.DataFrame(driven(0, [(0, 1, 1), (1, 2, 1)], 1500, 4), columns=list("abcd"))


@each_measure
def test_pairs_that_are_ruled_out_are_not_tested_and_not_counted(estimator):
    known = {"sources": ["a", "b"], "targets": ["b", "c", "d"], "forbidden": [("a", "b")]}
    detector, tested = detect(CHAIN, estimator, **known), np.zeros((4, 4), dtype=bool)
    tested[[0, 0, 1, 1], [2, 3, 2, 3]] = True
    assert links(detector) == {("b", "c")}
    np.testing.assert_array_equal(detector.n_samples_used_ > 0, tested)
    assert np.all(detector.qvalue_[~tested] == 1)
    expected = false_discovery_control(detector.pvalue_[tested])
    np.testing.assert_allclose(detector.qvalue_[tested], expected)
    assert np.isnan(detector.edges_.net_effect[0])


@each_measure
def test_a_series_that_is_neither_source_nor_target_is_still_a_condition(estimator):
    detector = detect(CHAIN, estimator, sources=["a"], targets="c")
    assert not links(detector)
    assert "b" in detector.conditions_[0, 2]
    assert links(detect(CHAIN[["a", "c"]], estimator, sources=["a"])) == {("a", "c")}


def test_only_the_chosen_targets_cost_time():
    seen = set()

    class Spy(PTERVEstimator):
        def build_measure(self, vectors):
            seen.add(vectors.future[0, -1])
            return super().build_measure(vectors)

    detect(CHAIN, Spy(), targets=["c"], conditioning="select")
    assert seen == {CHAIN.c.iloc[-1]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sources": ["z"]}, "sources='z'"),
        ({"targets": [9]}, "targets=9"),
        ({"forbidden": ("a", "b")}, r"forbidden=\('a', 'b'\) is not valid.*pairs"),
        ({"forbidden": [("a", "z")]}, "forbidden='z'"),
        ({"sources": ["a"], "targets": ["a"]}, "leave no pair"),
        ({"time_reversal": "yes"}, "time_reversal='yes'"),
    ],
)
def test_wrong_knowledge_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        detect(CHAIN, **settings)


@each_measure
def test_a_same_step_pair_is_listed_and_an_indirect_or_lagged_one_is_not(estimator):
    X = pd.DataFrame(driven(0, [(3, 4, 1)], 1000, 5), columns=list("abcde"))
    X["b"] += 0.8 * X.a
    X["c"] -= 0.4 * X.b
    detector = detect(X, estimator, alpha=0.01)
    assert list(detector.same_step_) == ["first", "second", "correlation", "qvalue"]
    assert detector.same_step_.iloc[:, :2].values.tolist() == [["a", "b"], ["b", "c"]]
    expected = 0.8 / np.sqrt(1.64 * 1.16), -0.4 / np.sqrt(1.16)
    np.testing.assert_allclose(detector.same_step_.correlation, expected, atol=0.06)
    assert links(detector) == {("d", "e")}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("n_times", "n_series", "n_runs"), [(400, 6, 100), (60, 50, 20)])
def test_same_step_pairs_are_rarely_listed_by_chance(n_times, n_series, n_runs):
    systems = (driven(seed, [(0, 1, 1)], n_times, n_series) for seed in range(n_runs))
    assert np.mean([len(detect(X, ForecastPTEEstimator()).same_step_) > 0 for X in systems]) <= 0.1


def test_widespread_shared_noise_warns_unless_time_is_reversed():
    X = noise(0, 1000, 3, memory=0.6) + 1.5 * noise(1, 1000, 1)  # too few series for a factor
    with pytest.warns(UserWarning, match="3 of 3 series.*Shared noise.*time_reversal=True"):
        n_false = len(links(detect(X, ForecastPTEEstimator())))
    assert len(links(detect(X, ForecastPTEEstimator(), time_reversal=True))) < n_false / 3


@pytest.mark.parametrize("measure", [PTERVEstimator, PTEEstimator])
def test_a_link_beyond_the_lags_gets_a_warning_whose_remedies_work(measure):
    X = driven(0, [(0, 1, 12)], 1000, 3)
    message = r"shows 1 link .* 0 -> 1.*ForecastPTEEstimator.*delay=range\(12\)"
    with pytest.warns(UserWarning, match=message) as caught:
        assert not links(detect(X, measure()))
    assert len(caught) == 1
    assert links(detect(X, measure(delay=range(12)))) == {(0, 1)}
    assert links(detect(X, ForecastPTEEstimator())) == {(0, 1)}


def test_links_that_ranks_miss_get_a_warning():
    X = noise(0, 1000, 6)  # these links move the level so slowly that no rank shows it
    X[:, ::2] = noise(1, 1000, 3, memory=0.995)
    X[1:, 1::2] += 0.1 * X[:-1, ::2]
    with pytest.warns(UserWarning, match=r"shows \d links? .*ForecastPTEEstimator\(\)\)\.$"):
        assert len(links(detect(X))) < 3
