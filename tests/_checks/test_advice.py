"""The advice of a warning, followed on the input that raised it, gives the right answer."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, lfilter, sosfiltfilt
from simulate import ESTIMATORS, aggregated_chain, detect, driven, lagged, links, noise
from sklearn.base import clone

from causal_rank import (
    Detrender,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkComparison,
    NetworkForecaster,
    PTERVEstimator,
    link_spectra,
)

FORECAST = ForecastPTEEstimator(missing="drop")
A_TO_B = {("a", "b")}


def heard(call, *args, **keywords):
    """The result of a call, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*args, **keywords)
    return result, "\n".join(str(each.message) for each in caught)


def fit(X, estimator=FORECAST, groups=None, **settings):
    """The links by the main call, and what was said."""
    settings = {"contemporaneous": True, "alpha": 0.01} | settings
    detector, said = heard(detect, X, estimator, groups, **settings)
    return links(detector), said


def follow(pattern, said, **names):
    """Evaluate the call in a warning that matches ``pattern``."""
    return eval(re.search(pattern, said)[0], {"numpy": np, **names})


def linked(seed=0, n_times=1000):
    return pd.DataFrame(driven(seed, [(0, 1, 1)], n_times, 3), columns=list("abc"))


def amounts(seed):
    logs = 0.3 * noise(seed, 500, 5, memory=0.5)
    logs[:, 1] += 0.5 * lagged(logs[:, 0])
    return pd.DataFrame(np.exp(logs + np.array([0, 0, 1, 0, -0.5])), columns=list("abcde"))


def shares(X):
    return X.div(X.sum(axis=1), axis=0)


SHARES = {
    "fractions": shares,
    "rounded percentages": lambda X: (100 * shares(X)).round(),
    "hours beside another series": lambda X: (24 * shares(X)).assign(z=noise(9, 500, 1)),
    "one left out": lambda X: shares(X).drop(columns="e"),
    "one left out, with gaps": lambda X: shares(X).drop(columns="e").mask(noise(9, 500, 4) > 2),
}


@pytest.mark.parametrize("make", SHARES.values(), ids=SHARES)
def test_shares_are_told_to_fit_their_amounts(make):
    said = fit(make(amounts(0)))[1]
    assert re.search("shares of a whole in columns 'a', 'b', 'c', 'd'(, 'e')?:.*amounts", said)
    assert fit(amounts(0)) == (A_TO_B, "")


def test_rates_and_dummies_are_no_shares():
    rng = np.random.default_rng(0)
    dummies = np.eye(4)[rng.integers(4, size=500)]
    for X in rng.beta(4, 16, (500, 4)), dummies, dummies[:, 1:]:
        assert "shares" not in fit(X)[1]


@pytest.mark.parametrize("strongest", [0, 90, 200])
def test_an_angle_is_told_its_sine_and_cosine(strongest):
    degrees = 25 * noise(0, 1500, 1, memory=1)[:, 0] % 360
    push = 2 * np.cos(np.radians(degrees - strongest))
    X = lfilter([1], [1, -0.5], noise(1, 1500, 2) + np.c_[lagged(push), lagged(push, 3)], axis=0)
    X = pd.DataFrame(X, columns=["a", "b"])
    said = fit(X.assign(wind=degrees))[1]
    angles = follow(r"(?<=angles=)\{.*?\}", said)
    assert links(detect(X.assign(wind=degrees), ForecastPTEEstimator(), angles=angles)) == {
        ("wind", "a"),
        ("wind", "b"),
    }
    s = follow(r"numpy\.radians\(s\)", said, s=degrees)
    sine, cosine = follow(r"numpy\.sin\(s\)", said, s=s), follow(r"numpy\.cos\(s\)", said, s=s)
    found, said = fit(X.assign(wind1=sine, wind2=cosine))
    assert {(source[:4], target) for source, target in found} == {("wind", "a"), ("wind", "b")}
    assert not said


MEANS = r"X\.groupby\(.*?\.notna\(\)\]"


def test_a_well_that_is_seldom_read_keeps_its_link_and_its_gain():
    rain = np.random.default_rng(0).exponential(2, 9000)
    head = lfilter([1], [1, -0.99], 0.005 * (rain - 2) + 0.01 * noise(1, 9000, 1)[:, 0])
    X = pd.DataFrame({"a": rain, "b": np.where(np.arange(9000) % 15, np.nan, head)})
    detector = detect(follow(MEANS, fit(X)[1], X=X), FORECAST, contemporaneous=True)
    assert links(detector) == A_TO_B
    assert detector.edges_.gain[0] == pytest.approx(0.5, rel=0.25)


def daily(seed=0):
    days = pd.date_range("2010", "2019-12-31")
    return pd.DataFrame(noise(seed, len(days), 2, memory=0.3), days, ["a", "c"])


@pytest.mark.parametrize("stamp", ["ME", "MS"])
def test_a_monthly_series_keeps_its_daily_driver(stamp):
    X = daily()
    X["b"] = 4 * X.a.resample(stamp).mean().shift(fill_value=0) + noise(1, 120, 1)[:, 0]
    assert fit(follow(MEANS, fit(X)[1], X=X)) == (A_TO_B, "")


def test_a_slower_source_is_told_to_shift():
    X = pd.DataFrame(noise(0, 3000), columns=list("abc"))
    X["a"] = X.a[::10]
    X["b"] += 0.5 * X.a.ffill().shift(fill_value=0)
    said = fit(X)[1]
    assert "put .shift() before the first .notna()" in said
    assert fit(follow(MEANS, said.replace(".notna()", ".shift().notna()", 1), X=X)) == (A_TO_B, "")


def test_the_means_of_a_slower_series_keep_to_their_trials():
    X = pd.DataFrame(noise(2, 6000), columns=list("abc"))
    X["b"] = (X.b + X.a.shift().rolling(5).sum())[::5]
    groups = np.arange(6000) // 200
    said = fit(X, groups=groups)[1]
    fewer = follow(r"groups\[.*?\(\)\]", said, X=X, groups=groups)
    assert fit(follow(MEANS, said, X=X, groups=groups), groups=fewer) == (A_TO_B, "")


def test_dropping_a_slower_series_gives_the_faster_links():
    X = linked(0, 3000)
    X["b"] += 2 * X.c.shift(fill_value=0)
    X["c"] = X.c[::15]
    assert fit(follow(r"X\.drop\(.*?\)", fit(X)[1], X=X)) == (A_TO_B, "")


def diary(days):
    index = pd.MultiIndex.from_product([range(30), days, range(10)], names=["who", "day", "beep"])
    return linked(0, 2100).set_axis(index)


@pytest.mark.parametrize("days", [range(7), pd.date_range("2024", periods=7)], ids=type)
def test_the_steps_of_a_day_are_no_units(days):
    assert fit(diary(days), groups=np.arange(2100) // 10) == (A_TO_B, "")


def test_steps_that_could_be_units_are_told_their_name():
    X = diary(range(7))
    people = np.arange(2100) // 70
    X.index = follow(r"X\.index\.set_names\(.*?\)", fit(X, groups=people)[1], X=X)
    assert fit(X, groups=people) == (A_TO_B, "")


def test_a_falling_index_is_told_to_be_sorted():
    X = linked()[::-1]
    assert fit(follow(r"X\.sort_index\(\)", fit(X)[1], X=X)) == (A_TO_B, "")


def test_repeated_stamps_are_told_to_be_merged():
    X = linked().set_axis(pd.date_range("2020", periods=1000))
    X = pd.concat([X, X[::3]]).sort_index()
    assert fit(follow(r"X\.groupby\(level=0\)\.mean\(\)", fit(X)[1], X=X)) == (A_TO_B, "")


def test_deleted_rows_are_told_to_be_gaps():
    X = linked()[noise(1, 1000)[:, 0] < 1]
    assert "keep them as NaN" in fit(X)[1]
    assert fit(X.reindex(range(1000))) == (A_TO_B, "")


@pytest.mark.parametrize("step", ["MS", "ME", "QS", "QE", "W", "28D"])
def test_missing_months_are_told_a_call_that_inserts_them(step):
    X = linked(0, 400).set_axis(pd.date_range("1920", periods=400, freq=step))
    X = X.drop(X.index[[50, 51, 200]])
    assert fit(follow(r"X\.(asfreq|resample)\S*\)", fit(X)[1], X=X)) == (A_TO_B, "")


@pytest.mark.parametrize("step", ["D", "M", "Q"])
def test_missing_periods_are_told_a_call_that_inserts_them(step):
    X = linked(0, 400).set_axis(pd.period_range("1920", periods=400, freq=step))
    X = X.drop(X.index[[50, 51, 200]])
    assert fit(follow(r"X\.to_timestamp\S*\)", fit(X)[1], X=X)) == (A_TO_B, "")


def test_labels_in_y_are_told_to_be_groups():
    groups = np.arange(1000) // 20
    X = linked() + 3 * noise(1, 50, 1)[groups]
    assert "groups=labels" in heard(NetworkCausalityDetector(FORECAST).fit, X, groups)[1]
    assert fit(X, groups=groups) == (A_TO_B, "")


@pytest.mark.parametrize(
    ("derive", "advice"),
    [(lambda X: 1.8 * X.a + 32, "keep only one"), (lambda X: X.a + X.c, "drop the derived column")],
    ids=["a copy", "a total"],
)
def test_a_derived_column_is_told_to_go(derive, advice):
    assert advice in fit(linked().assign(z=derive))[1]
    assert fit(linked()) == (A_TO_B, "")


def test_a_filter_is_told_to_be_left_out():
    X = linked(0, 2000)
    filtered = sosfiltfilt(butter(6, (8, 12), "band", fs=250, output="sos"), X, axis=0)
    assert "as they were before" in fit(filtered)[1]
    assert fit(X) == (A_TO_B, "")


def test_too_few_surrogates_are_told_a_number_that_finds_the_link():
    found, said = fit(linked(), PTERVEstimator(n_surrogates=20), conditioning="all")
    assert not found
    enough = int(re.search(r"Use n_surrogates=(\d+)", said)[1])
    assert fit(linked(), PTERVEstimator(n_surrogates=enough), conditioning="all") == (A_TO_B, "")


def test_thin_states_are_told_to_select():
    X = driven(0, [(0, 1, 1)], 500, 12)
    assert "Use conditioning='select'" in fit(X, None, conditioning="all")[1]
    assert fit(X, None, conditioning="select") == ({(0, 1)}, "")


def test_pairs_that_never_meet_are_told_to_be_forbidden():
    X = driven(0, [(0, 1, 1)], 1000, 4)
    X[:550, 2] = X[450:, 3] = np.nan
    assert "list them in forbidden=" in fit(X)[1]
    assert fit(X, forbidden=[(2, 3), (3, 2)]) == ({(0, 1)}, "")


def test_slow_sampling_is_told_to_allow_for_links_in_a_step():
    X = aggregated_chain(0)
    assert "contemporaneous=True allows" in fit(X, contemporaneous=False)[1]
    assert fit(X) == ({(0, 1), (1, 2), (2, 3), (3, 4)}, "")


STEPS = np.arange(1200)
CONFOUNDS = {
    "a cycle": (3 * np.sin(STEPS * np.pi / 12)[:, None], None),
    "a locked response": (3 * np.exp(-((STEPS % 40 - 15) ** 2) / 20)[:, None], STEPS // 40),
    "trends of trials": ((STEPS % 40 / 8)[:, None] * noise(1, 30, 1)[STEPS // 40], STEPS // 40),
}


@pytest.mark.parametrize(("shared", "groups"), CONFOUNDS.values(), ids=CONFOUNDS)
def test_a_confounded_test_is_told_the_tests_that_hold(shared, groups):
    def pvalue(X, test):
        return heard(PTERVEstimator(test=test, random_state=0).fit, X + shared, groups=groups)

    said = pvalue(noise(0, 1200, 2), "gamma1")[1]
    tests = re.findall(r"'(\w*shift)'", said)
    assert tests
    for test in tests:
        assert sum(pvalue(noise(s, 1200, 2), test)[0].pvalue_ <= 0.05 for s in range(20)) <= 3
        assert pvalue(driven(0, [(0, 1, 1)], 1200), test)[0].pvalue_ <= 0.05


def test_units_of_known_kinds_are_told_to_be_compared():
    groups = np.arange(4000) // 200
    kinds = groups % 2
    X = pd.DataFrame(noise(0, 4000), columns=list("abc"))
    X["b"] += (kinds - 0.5) * lagged(X.a.to_numpy())
    names = {"NetworkComparison": NetworkComparison, "X": X, "kinds": kinds, "groups": groups}
    comparison = follow(r"NetworkComparison\(\).*?\)", fit(X, groups=groups)[1], **names)
    assert comparison.differences_[["source", "target"]].values.tolist() == [["a", "b"]]


def test_a_short_stretch_is_told_to_be_differenced():
    X = noise(0, 20) + 5 * np.arange(20)[:, None]
    assert "method='difference'" in heard(Detrender().fit_transform, X)[1]
    steps, said = heard(Detrender(method="difference").fit_transform, X)
    assert np.nanstd(steps) < 2
    assert not said


def test_a_short_past_is_told_the_rows_that_the_lags_need():
    X = driven(0, [(0, 1, 6)], 600)
    forecaster = NetworkForecaster().fit(X[:500])
    needed = int(re.search(r"Give (\d+) earlier", heard(forecaster.predict, X[-3:])[1])[1])
    predicted, said = heard(forecaster.predict, X[-3 - needed :])
    np.testing.assert_allclose(predicted[-3:], forecaster.predict(X)[-3:], atol=0.3)  # half an SD
    assert not said


def test_an_explosive_system_is_told_to_fit_growth_rates():
    X = pd.DataFrame(np.exp(np.cumsum(0.03 + 0.02 * noise(0, 150, 2), axis=0)))
    linear = NetworkCausalityDetector(ForecastPTEEstimator(model="linear", max_lag=1))
    assert "growth rates" in heard(NetworkForecaster(linear).fit(X).impulse_response, 0)[1]
    growth = X.pct_change()[1:]
    forecaster = NetworkForecaster(linear).fit(growth)
    assert not heard(forecaster.impulse_response, 0)[1]
    np.testing.assert_allclose(forecaster.forecast(growth, 300)[-1:], 0.03, atol=0.01)


def test_a_nonlinear_link_is_told_the_transform_that_shows_its_spectrum():
    X = pd.DataFrame(driven(0, [(0, 1, 1)], shape=np.square), columns=["a", "b"])
    before, said = heard(link_spectra, detect(X, FORECAST), X)
    assert "squaring" in said
    X["a"] **= 2
    spectra, said = heard(link_spectra, detect(X, FORECAST), X)
    assert spectra.effect.min() > 10 * before.effect.mean()
    assert not said


ROWS = np.arange(3000)
SPARSE = {"every 15th": ROWS % 15 == 0, "late": ROWS >= 2850, "few": noise(1, 3000)[:, 0] > 0.5}


@pytest.mark.parametrize("is_known", SPARSE.values(), ids=SPARSE)
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_sparse_series_leaves_the_complete_ones_their_rows(estimator, is_known):
    X = linked(0, 3000)
    X["c"] = X.c.where(is_known)
    detector = heard(detect, X, clone(estimator).set_params(missing="drop"), alpha=0.01)[0]
    assert links(detector) == A_TO_B
    assert detector.n_samples_used_[0, 1] > 2900


def test_the_linear_model_names_a_sparse_mediator_that_it_leaves_out():
    X = driven(0, [(0, 1, 1), (1, 2, 1)], 2000, 3)
    X[:1500, 1] = np.nan
    linear = ForecastPTEEstimator(model="linear", missing="drop")
    X = pd.DataFrame(X)
    fewer = follow(r"X\.where\(.*axis=0\)", fit(X, linear)[1], X=X)
    assert fit(fewer, linear) == ({(0, 1), (1, 2)}, "")
