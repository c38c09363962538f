"""`NetworkForecaster` as an estimator: its inputs, its index and its errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from forecast_cases import FORECAST, RIVER, fit_forecaster
from simulate import lagged, noise
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.api import VAR

from causal_rank import (
    CausalRankWarning,
    ForecastPTEEstimator,
    LaggedDrivers,
    NetworkCausalityDetector,
    NetworkForecaster,
)


@pytest.fixture(scope="module")
def daily():
    e = noise(0)
    e[:, 1] = 2 * lagged(e[:, 0], 24) + 0.5 * e[:, 1]
    return pd.DataFrame(e, pd.date_range("2022", periods=600, freq="h"), list("abc"))


def test_new_rows_take_the_fitted_ones_as_their_past(daily):
    fit = fit_forecaster(daily[:-24])
    pd.testing.assert_frame_equal(fit.predict(daily[-24:]), fit.predict(daily)[-24:], atol=1e-3)
    model = make_pipeline(LaggedDrivers(target="b"), HistGradientBoostingRegressor(max_iter=40))
    assert cross_val_score(model, daily, daily.b, cv=TimeSeriesSplit(2, test_size=24)).min() > 0.8


def test_other_short_inputs_are_told_the_rows_needed(daily):
    fit, short = fit_forecaster(daily[:-100]), daily[-10:]
    for call in (
        fit.predict,
        lambda X: fit.forecast(X, 5),
        LaggedDrivers(target="b").fit(daily).transform,
    ):
        with pytest.warns(CausalRankWarning, match="10 successive rows.* reach back 24"):
            call(short)


def test_a_few_rows_of_many_series_are_not_transposed():
    X = noise(0, 300, 25)
    assert fit_forecaster(X).forecast(X[-10:], 2).shape == (2, 25)


@pytest.mark.parametrize("order", [1, 3])
def test_the_linear_model_with_every_link_is_the_var_of_statsmodels(order):
    X = noise(0, 400)
    for t in range(1, len(X)):
        X[t] += X[t - 1] @ [[0.4, 0.3, -0.3], [-0.3, 0.2, 0.3], [0.3, -0.3, 0.3]]
    X = X * [1, 50, 0.1] + 3
    linear = ForecastPTEEstimator(model="linear", max_lag=order)
    forecaster = NetworkForecaster(NetworkCausalityDetector(linear))
    var, close = VAR(X).fit(order), {"rtol": 1e-9, "atol": 1e-9}
    predicted = forecaster.fit(X).predict(X)
    assert np.isnan(predicted[:order]).all()
    np.testing.assert_allclose(predicted[order:], var.fittedvalues, **close)
    np.testing.assert_allclose(forecaster.forecast(X, 12), var.forecast(X[-order:], 12), **close)
    for size, scale in (2.5, 2.5), (None, np.sqrt(var.sigma_u[1, 1])):
        response = forecaster.impulse_response(1, 10, size).response.to_numpy().reshape(11, 3)
        np.testing.assert_allclose(response, scale * var.irf(10).irfs[:, :, 1], **close)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(7, 1000),
        pd.date_range("2001", periods=303, freq="MS", name="month"),
        pd.DatetimeIndex(pd.bdate_range("2001", periods=303).to_numpy()),
        pd.period_range("1900Q1", periods=303, freq="Q"),
        pd.to_timedelta(np.arange(303) * 5, "s"),
        pd.Index(np.arange(303) / 4),
    ],
    ids=lambda index: type(index).__name__,
)
def test_the_index_is_carried_on(index):
    X = RIVER[:300].set_axis(index[:300])
    forecaster = NetworkForecaster().fit(X)
    pd.testing.assert_index_equal(forecaster.forecast(X, 3).index, index[300:303], exact=False)
    pd.testing.assert_index_equal(forecaster.predict(X).index, X.index)


def test_a_search_over_time_series_splits():
    grid = {"detector__estimator__max_lag": [1, 4]}
    search = GridSearchCV(NetworkForecaster(), grid, cv=TimeSeriesSplit(2), error_score="raise")
    assert search.fit(RIVER).best_params_ == {"detector__estimator__max_lag": 4}
    stored = pickle.loads(pickle.dumps(search.best_estimator_))
    assert stored.score(RIVER) == search.score(RIVER) == pytest.approx(0.8 / 3, abs=0.03)


def test_wrong_calls_are_named():
    with pytest.raises(NotFittedError):
        NetworkForecaster().impulse_response(0)
    with pytest.raises(ValueError, match=r"detector=Forecast.*goes inside"):
        NetworkForecaster(FORECAST).fit(RIVER)
    forecaster = NetworkForecaster().fit(RIVER)
    for call, message in [
        (lambda: forecaster.forecast(RIVER, 0), "steps=0"),
        (lambda: forecaster.forecast(RIVER[:3], 1), "3 rows"),
        (lambda: forecaster.impulse_response("snow"), "source='snow'"),
        (lambda: forecaster.impulse_response("rain", size="big"), "size='big'"),
        (lambda: LaggedDrivers(target="snow").fit(RIVER), "target='snow'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
