import numpy as np
import pandas as pd
import polars as pl
import pytest
from simulate import noise

from causal_rank import Detrender

METHODS = ["polynomial", "moving_average", "difference"]


def test_each_method_against_its_definition():
    x, t = noise(0, 200, 1).cumsum(axis=0), np.arange(200)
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
    before, detrended = frame.copy(), Detrender(method).fit_transform(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert detrended.index.equals(index)
    assert detrended.isna().sum().to_dict() == {"a": 1 + (method == "difference"), "b": 0, "c": 0}
    assert (detrended.c == 0).all()
    assert Detrender(method).fit_transform(pl.DataFrame({"a": noise(0)[:, 0]})).columns == ["a"]


@pytest.mark.parametrize("method", METHODS)
def test_each_trial_has_its_own_trend(method):
    X, step = noise(0), Detrender(method)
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
