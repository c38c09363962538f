"""Known values of the future: where they land, and what is said when they cannot."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import pair
from simulate import lagged, noise

from causal_rank import CausalRankWarning, NetworkForecaster

pytestmark = pytest.mark.filterwarnings("error::causal_rank.CausalRankWarning")

X = pair(0)
DAYS = pd.date_range("2020", periods=310)
NAN = np.nan


@pytest.fixture(scope="module")
def fit():
    return NetworkForecaster().fit(X)


@pytest.fixture(scope="module")
def of_array():
    return NetworkForecaster().fit(X.to_numpy())


def taken(forecast):
    """The known values among the first column's, which are the whole numbers."""
    return [value if value % 1 == 0 else None for value in np.asarray(forecast)[:, 0]]


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize(
    "times",
    [np.arange(304) / 10, 1990 + np.arange(304) / 12, np.arange(304, dtype="f4") / 10],
    ids=["tenths", "months", "single"],
)
def test_labels_may_differ_by_rounding(fit, times, steps):
    known = pd.DataFrame({"a": [5.0, 6, 7, 8]}, times[300:])
    assert taken(fit.forecast(X.set_axis(times[:300]), steps, known)) == [5, 6, 7, 8][:steps]


@pytest.mark.parametrize(
    "labels",
    [
        [DAYS[300], DAYS[301] + pd.Timedelta("1h")],  # between steps
        [DAYS[300], DAYS[299]],  # against X
        [DAYS[300], DAYS[300]],
        [DAYS[300], pd.NaT],
    ],
)
def test_a_value_that_is_left_out_gets_a_warning(fit, labels):
    with pytest.warns(CausalRankWarning, match="leaves out 1 of the values in known"):
        fit.forecast(X.set_axis(DAYS[:300]), 4, pd.DataFrame({"a": [5.0, 6]}, labels))


def test_a_gap_does_not_erase_a_value_with_the_same_label(fit):
    known = pd.DataFrame({"a": [5, NAN], "b": [NAN, 6]}, [300, 300])
    assert fit.forecast(X, 1, known).iloc[0].tolist() == [5, 6]


@pytest.mark.parametrize("first", [0, 250])
@pytest.mark.parametrize("index", [DAYS, pd.RangeIndex(310), pd.Index(np.arange(310) / 10)])
def test_a_plan_may_repeat_the_past_and_outlast_the_forecast(fit, index, first):
    plan = pd.DataFrame({"a": np.r_[X.a, 5:15]}, index)
    assert taken(fit.forecast(X.set_axis(index[:300])[first:], 3, plan)) == [5, 6, 7]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([2, 3], [None, None, 7, 8]),
        ([3, 0], [8, None, None, 7]),
        ([300, 301], [7, 8, None, None]),
        ([301, 303], [None, 7, None, 8]),
    ],
)
def test_row_numbers_count_after_an_array(of_array, labels, expected):
    known = pd.DataFrame({0: [7.0, 8]}, labels)
    assert taken(of_array.forecast(X.to_numpy(), 4, known)) == expected


@pytest.mark.parametrize("labels", [DAYS[:2], [1, 2], [70, 71]])
def test_other_labels_after_an_array_are_taken_in_order_with_a_warning(of_array, labels):
    with pytest.warns(CausalRankWarning, match="known has rows from .* taken in order"):
        assert taken(of_array.forecast(X.to_numpy(), 2, pd.DataFrame([7.0, 8], labels))) == [7, 8]


@pytest.mark.parametrize("known", [X[:0], {}, {"a": []}, np.empty((0, 2)), {"a": [NAN]}])
def test_nothing_may_be_known(fit, known):
    pd.testing.assert_frame_equal(fit.forecast(X, 3, known), fit.forecast(X, 3))


@pytest.mark.parametrize(
    ("known", "fault"),
    [
        ({"a": 5}, "at which steps"),
        ({"a": [5, 6], "b": [1]}, "same length"),
        ({"a": [np.inf]}, "inf in column 'a'"),
        ({"a": ["high"]}, "not numeric"),
        ([5, 6], "2D"),
        (5, "2D"),
    ],
)
def test_what_cannot_be_read_is_named(fit, known, fault):
    with pytest.raises(ValueError, match=f"^known cannot be read.*{fault}.*Give a frame"):
        fit.forecast(X, 3, known)


def test_an_extreme_value_is_no_explosion():
    x, e = noise(0, 700, 2).T
    X = pd.DataFrame({"x": np.exp(x), "y": np.exp(0.8 * lagged(x) + 0.3 * e)})
    fit = NetworkForecaster().fit(X)
    for values in [100.0], [1.0, 1e4], [1e4] * 5:
        fit.forecast(X, 5, {"x": values})
    X = pair(0, 2000)
    fit = NetworkForecaster(links="all").fit(X)
    X.iloc[-1, 0] = 1e4
    fit.forecast(X, 20)


def test_an_explosion_is_told_whatever_is_known():
    X = noise(0, 120, 2, memory=1.04)
    with pytest.warns(CausalRankWarning, match="explodes"):
        NetworkForecaster(links="all").fit(X).forecast(X, 300, X[-1:])
