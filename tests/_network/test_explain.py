"""Each reason that a pair is or is not a link, on a system that was made to have it."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import ESTIMATORS, aggregated_chain, detect, driven, lagged, noise
from sklearn.exceptions import NotFittedError

from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector

pytestmark = pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
FORECAST = ForecastPTEEstimator()
LINEAR = ForecastPTEEstimator(model="linear")


def frame(values):
    return pd.DataFrame(values, columns=list("abcdefgh"[: values.shape[1]]))


def chain(seed=0):
    """a -> b -> c, and d apart."""
    return frame(driven(seed, [(0, 1, 1), (1, 2, 1)], 1000, 4))


def why(detector, source, target):
    (row,) = detector.explain(source, target).itertuples()
    return row


def numbers(sentence):
    return [float(text.replace(",", "")) for text in re.findall(r"\d[\d,.]*(?:e-\d+)?", sentence)]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_every_measure_explains_every_pair_of_a_chain(estimator):
    detector = detect(chain(), estimator)
    table = detector.explain()
    assert table.columns.tolist() == [
        *("source", "target", "link", "reason", "detail"),
        *("effect", "raw_pvalue", "pvalue", "qvalue", "n_samples_used", "confidence"),
    ]
    pairs = ~np.eye(4, dtype=bool)
    assert table.link.tolist() == detector.adjacency_matrix_[pairs].tolist()
    assert table.link.equals(table.reason == "link")
    for name in "effect", "pvalue", "qvalue", "n_samples_used", "confidence":
        assert table[name].tolist() == getattr(detector, f"{name}_")[pairs].tolist()
    assert (table.raw_pvalue <= table.pvalue).all()
    for row in table.itertuples():
        assert repr(row.source) in row.detail
        assert repr(row.target) in row.detail
        assert ". " not in row.detail
    assert why(detector, "a", "b").detail.startswith("'a' raises 'b', most of all after 1 step")
    assert why(detector, "a", "c").reason == "explained by others"
    assert "above all 'b'," in why(detector, "a", "c").detail
    assert why(detector, "d", "c").reason == "not significant"


@pytest.mark.parametrize("estimator", [FORECAST, LINEAR], ids=repr)
def test_two_mediators_are_both_named_and_the_effect_alone_is_the_closed_form(estimator):
    X = noise(0, 20_000, 5)
    X[:, 1] += lagged(X[:, 0])
    X[:, 2] += lagged(X[:, 0])
    X[:, 3] += lagged(X[:, 1] + X[:, 2] + X[:, 4])
    detail = why(detect(frame(X), estimator), "a", "d").detail
    assert re.search("above all ('b' and 'c'|'c' and 'b'),", detail)
    effect, percent = numbers(detail)[:2]
    assert effect == pytest.approx(np.log(2) / 2, abs=0.02)  # a explains 4 of a variance of 8
    assert percent >= 97


def test_the_effect_that_the_rows_could_have_shown_is_found_four_times_in_five():
    effect = numbers(why(detect(frame(noise(0, 800, 4)), FORECAST), "a", "b").detail)[-1]
    found = []
    for seed in range(100):
        X = noise(seed, 800, 4)
        X[:, 1] += np.sqrt(np.expm1(2 * effect)) * lagged(X[:, 0])
        found.append(detect(X, FORECAST).adjacency_matrix_[0, 1])
    assert 0.68 <= np.mean(found) <= 0.92


def near_copies(weight):
    X = noise(0, 2000, 3)
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    X[:, 2] += weight * lagged(X[:, 0])
    return frame(X)


@pytest.mark.parametrize(("weight", "is_strong"), [(0.2, False), (1.0, True)])
def test_interchangeable_sources_name_each_other_and_only_strong_ones_warn(weight, is_strong):
    with warnings.catch_warnings(record=True, action="always") as seen:
        detector = detect(near_copies(weight), FORECAST)
    assert any("stand in for the other" in str(each.message) for each in seen) == is_strong
    for source, other in "ab", "ba":
        row = why(detector, source, "c")
        assert row.reason == "interchangeable"
        assert f"is interchangeable with {other!r}:" in row.detail
    assert why(detect(near_copies(weight).drop(columns="b"), FORECAST), "a", "c").link


def test_a_hidden_driver_takes_the_pairs_that_it_would_have_linked():
    X = noise(0, 2000, 7)
    X = frame(X[:, 1:] + lfilter([1], [1, -0.7], X[:, :1], axis=0))
    assert detect(X, FORECAST, n_factors=0).adjacency_matrix_.sum() > 10
    table = detect(X, FORECAST).explain()
    assert (table.reason == "hidden factor").mean() > 0.9
    assert table.detail.str.contains("hidden factor").mean() > 0.9


@pytest.mark.parametrize("contemporaneous", [False, True])
def test_correlated_shocks_are_related_with_no_direction(contemporaneous):
    rows = []
    for seed in range(10):
        X = noise(seed, 1000, 3)
        X[:, 1] += X[:, 0]
        detector = detect(frame(X), FORECAST, contemporaneous=contemporaneous)
        if not detector.adjacency_matrix_.any():
            rows += [why(detector, "a", "b"), why(detector, "b", "a")]
    assert len(rows) >= 16  # a false link is allowed for in one run of twenty
    for row in rows:
        assert row.reason == "same step"
        assert numbers(row.detail)[0] == pytest.approx(np.sqrt(0.5), abs=0.06)
        assert ("contemporaneous=True" in row.detail) != contemporaneous


def test_a_slowly_sampled_chain_loses_its_shortcut_and_its_reverse_links_on_record():
    detector = detect(frame(aggregated_chain(0, n=10_000)), FORECAST, contemporaneous=True)
    assert why(detector, "a", "b").link
    shortcut = why(detector, "a", "c")
    assert shortcut.reason == "route"
    assert "through 'b'" in shortcut.detail
    reverse = why(detector, "b", "a")
    assert reverse.reason == "reverse link"
    assert "the stronger link 'a' -> 'b'" in reverse.detail
    for row in shortcut, reverse:
        assert row.raw_pvalue < 0.001 < row.pvalue


def test_time_reversal_says_what_it_removed():
    X = noise(0, 3000, 3)
    X = frame(X[:, 1:] + lfilter([1], [1, -0.8], X[:, :1], axis=0))
    assert detect(X, FORECAST).explain().link.all()
    table = detect(X, FORECAST, time_reversal=True).explain()
    assert table.reason.tolist() == ["time reversal"] * 2
    assert (table.raw_pvalue < 1e-10).all()


def test_a_link_beyond_the_lags_of_a_measure_points_to_the_forecast():
    row = why(detect(frame(driven(0, [(0, 1, 12)]))), "a", "b")
    assert row.reason == "missed by the measure"
    assert "ForecastPTEEstimator" in row.detail


def test_what_the_user_or_the_data_rule_out():
    X = chain().assign(e=1.0, f=np.arange(1000.0), g=np.nan, h=noise(1, 1000, 1))
    X.loc[:14, "g"] = noise(2, 15, 1)[:, 0]
    settings = {"forbidden": [("a", "b")], "exogenous": ["h"], "min_effect": 5.0}
    detector = detect(X, ForecastPTEEstimator(missing="drop"), **settings)
    detector.set_params(forbidden=(), min_effect=0.0)  # the record is of the fit
    for pair, reason, words in [
        ("ab", "ruled out", "by forbidden"),
        ("ah", "ruled out", "'h' is listed in exogenous"),
        ("ea", "degenerate", "'e' is constant"),
        ("af", "degenerate", "'f' is strictly increasing"),
        ("ag", "too few rows", "a test needs 20"),
        ("bc", "under min_effect", "min_effect=5"),
    ]:
        row = why(detector, *pair)
        assert row.reason == reason
        assert words in row.detail


def test_pairs_are_chosen_by_name_position_or_list_and_survive_storage():
    detector = detect(chain(), FORECAST)
    whole = detector.explain()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(detector)).explain(), whole)
    for chosen, query in [
        ({"source": 1}, "source == 'b'"),
        ({"target": "c"}, "target == 'c'"),
        ({"source": ["a", "b"], "target": ["b"]}, "source == 'a' and target == 'b'"),
    ]:
        expected = whole.query(query).reset_index(drop=True)
        pd.testing.assert_frame_equal(detector.explain(**chosen), expected)


def test_integer_labels_can_be_passed_back():
    detector = detect(chain().set_axis([1, 2, 3, 4], axis=1), FORECAST)
    assert why(detector, 1, 2)[1:4] == (1, 2, True)


def test_a_sentence_admits_what_was_not_looked_at():
    X = frame(noise(0, 1000, 3))
    assert "at lags 1 to 7 " in why(detect(X, ForecastPTEEstimator(max_lag=7)), "a", "b").detail
    assert "at lags 1 to 3 " in why(detect(X), "a", "b").detail
    assert "could at best" in why(detect(X), "a", "b").detail
    assert "same step" not in why(detect(X, FORECAST), "a", "b").detail
    assert "same step was not looked at" in why(detect(X, FORECAST, targets="b"), "a", "b").detail


def test_a_significant_effect_of_ranks_below_0_is_put_down_to_the_rows():
    tables = [detect(chain(seed)[:300], conditioning="all").explain() for seed in range(20)]
    lost = pd.concat(tables).query("reason == 'under min_effect'")
    assert len(lost)
    assert (lost.effect < 0).all()
    assert lost.detail.str.contains("too few for the measure").all()


def test_bad_requests():
    with pytest.raises(NotFittedError):
        NetworkCausalityDetector().explain()
    detector = detect(chain(), FORECAST)
    with pytest.raises(ValueError, match="target='z' is not a column"):
        detector.explain(target="z")
    with pytest.raises(ValueError, match="source='a' and target=0 leave no pair"):
        detector.explain("a", 0)
