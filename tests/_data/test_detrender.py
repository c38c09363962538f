import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from simulate import noise, rate
from sklearn import clone

from causal_rank import Detrender, PTERVEstimator

METHODS = ["polynomial", "moving_average", "difference", "seasonal"]


def test_each_method_against_its_definition():
    x = noise(0, 200, 1).cumsum(axis=0)
    t = np.arange(200)
    trends = {
        "polynomial": np.polynomial.Polynomial.fit(t, x[:, 0], 4)(t),
        "moving_average": [x[max(i - 5, 0) : i + 6].mean() for i in t],
        "difference": np.r_[x[0], x[:-1, 0]],
    }
    for method, trend in trends.items():
        detrended = Detrender(method, degree=4, window=11).fit_transform(x)
        np.testing.assert_allclose(detrended[:, 0], x[:, 0] - trend, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_frames_gaps_and_constants_are_kept(method):
    index = pd.date_range("2020", periods=600)
    frame = pd.DataFrame(noise(0), index, list("abc")).assign(c=0.1)
    frame.iloc[50, 0] = np.nan
    before = frame.copy()
    detrended = Detrender(method, period=7).fit_transform(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert detrended.index.equals(index)
    assert detrended.isna().sum().to_dict() == {"a": 1 + (method == "difference"), "b": 0, "c": 0}
    assert (detrended.c == 0).all()
    assert Detrender(method, period=7).fit_transform(
        pl.DataFrame({"a": noise(0)[:, 0]})
    ).columns == ["a"]


@pytest.mark.parametrize("method", METHODS)
def test_each_trial_has_its_own_trend(method):
    X = noise(0)
    step = Detrender(method, period=7)
    apart = np.vstack([step.fit_transform(X[:250]), step.fit_transform(X[250:])])
    np.testing.assert_array_equal(step.fit_transform(X, groups=np.arange(600) >= 250), apart)


def test_a_short_stretch_loses_only_the_fitted_mean():
    X = noise(0) + 5
    with pytest.warns(UserWarning, match="20 rows is too short.*needs 32"):
        np.testing.assert_allclose(Detrender().fit(X).transform(X[:20]), X[:20] - X.mean(axis=0))


@pytest.mark.parametrize("mistake", [{"method": "linear"}, {"degree": -1}, {"window": 1}])
def test_wrong_parameters_are_named(mistake):
    with pytest.raises(ValueError, match=f"{next(iter(mistake))}="):
        Detrender(**mistake).fit(noise(0))


def test_a_whole_period_takes_out_the_mean_of_each_phase():
    t = np.arange(2400)
    shape = 50 * (t % 24 == 8) + 20 * (t % 168 >= 120)
    X = pd.DataFrame(noise(0, 2400, 2) + shape[:, None])
    X.iloc[100:300, 0] = np.nan
    expected = X - X.groupby(t % 168).transform("mean")
    removed = Detrender("seasonal", period=(24, 168)).fit_transform(X)
    # They differ only in that the trend, which is nil here, is fitted along with the cycles.
    np.testing.assert_allclose(removed - removed.mean(), expected, atol=0.05)


@pytest.mark.parametrize("period", [250 / 50.02, 7.5, 52.18, 365.25])
def test_periods_need_not_be_whole(period):
    X = noise(0, 12_000, 1)
    angle = 2 * np.pi * np.arange(12_000)[:, None] / period
    removed = Detrender("seasonal", period=period).fit_transform(X + 10 * np.exp(np.sin(angle)))
    assert np.std(removed - X) < 0.2


def test_a_trend_is_not_taken_for_a_cycle():
    line = np.linspace(-100, 100, 240)[:, None]
    np.testing.assert_allclose(Detrender("seasonal", period=24).fit_transform(line), line)


def test_a_shared_cycle_makes_no_link_once_removed():
    t = np.arange(1500)[:, None]

    def weekly(seed):
        return noise(seed, 1500, 2) + 3 * ((t + np.arange(2)) % 7 >= 5)

    step = Detrender("seasonal", period=7)
    assert rate(PTERVEstimator(), lambda seed: step.fit_transform(weekly(seed)), 40) <= 0.15


@pytest.mark.parametrize("period", [None, 1, "24", [], [24, 0], np.inf, True])
def test_a_wrong_period_is_named(period):
    with pytest.raises(ValueError, match="period="):
        Detrender("seasonal", period=period).fit(noise(0))


def test_a_step_that_was_stored_without_a_period():
    step = Detrender().fit(noise(0))
    del step.period
    restored = pickle.loads(pickle.dumps(step))
    np.testing.assert_array_equal(
        restored.transform(noise(0)), clone(restored).fit_transform(noise(0))
    )
