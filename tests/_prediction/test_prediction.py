"""Signs, slopes, forecasts, responses and the transformer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import ESTIMATORS, detect, driven, lagged, noise
from sklearn import config_context
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.api import VAR

from causal_rank import (
    ForecastPTEEstimator,
    LaggedDrivers,
    NetworkCausalityDetector,
    NetworkForecaster,
    PTERVEstimator,
    plot,
)
from causal_rank.datasets import add_drift

FORECAST = ForecastPTEEstimator()
LINK = [(0, 1, 2)]
TIME = np.arange(1500)[:, None]
RIVER = pd.DataFrame(driven(0, LINK, 1500, 3), columns=["rain", "flow", "wind"])
SPOILERS = {
    "nothing": lambda X: X,
    "logs": lambda X: np.exp(X / 2),
    "spikes": lambda X: X + 40 * (np.random.default_rng(9).random(X.shape) < 0.01),
    "drift": lambda X: add_drift(X, 1, random_state=0),
    "a line": lambda X: X + 0.02 * TIME,
    "cycles": lambda X: X + 4 * np.sin(2 * np.pi * TIME / 24 + np.arange(3)),
    "a break": lambda X: X + 9 * (TIME >= 500),
    "gaps": lambda X: np.where(np.random.default_rng(9).random(X.shape) < 0.02, np.nan, X),
}
each_spoiler = pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_every_measure_gives_the_sign_and_the_slope_in_the_datas_units(estimator):
    X = driven(0, [(0, 1, 1)], shape=np.negative) * [1e3, 1e-2] + [5, -7]
    link = detect(X, estimator).edges_.iloc[0]
    assert (link.sign, link.slope) == (-1, pytest.approx(-1e-5, rel=0.1))


@pytest.mark.parametrize("name", ["spikes", "drift", "cycles", "a break", "gaps"])
def test_cleaning_leaves_the_slope(name):
    X = SPOILERS[name](RIVER.to_numpy()) * [1, 30, 1]
    link = detect(X, ForecastPTEEstimator(missing="drop")).edges_.iloc[0]
    assert (link.sign, link.slope) == (1, pytest.approx(30, rel=0.15))


def test_the_slope_under_a_log_is_the_mean_slope():
    x, e = noise(0, 3000, 2).T
    X = np.c_[x, np.exp(0.5 * lagged(x) + 0.5 * e)]
    detector = detect(X, FORECAST)
    assert detector.cleaning_.log[1]
    assert detector.edges_.slope[0] == pytest.approx(0.5 * X[:, 1].mean(), rel=0.1)


@pytest.mark.parametrize(
    ("shape", "sign"), [(np.square, 0), (np.cos, 0), (np.sign, 1), (lambda x: -np.exp(x / 2), -1)]
)
def test_the_sign_of_a_curve(shape, sign):
    assert [detect(driven(s, LINK, shape=shape), FORECAST).edges_.sign[0] for s in range(4)] == [
        sign
    ] * 4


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


@each_spoiler
def test_no_prediction_uses_its_own_row_or_a_later_one(spoil):
    X = spoil(RIVER.to_numpy())
    forecaster = NetworkForecaster().fit(X[:1000])
    for rows in X, X[1007:]:
        expected = forecaster.predict(rows)
        for first in 9, 40, 300:
            changed = rows.copy()
            changed[first:] = 50 * noise(1, len(rows) - first) ** 2
            np.testing.assert_allclose(
                forecaster.predict(changed)[: first + 1], expected[: first + 1], 1e-9
            )


@each_spoiler
def test_held_out_rows_are_predicted_nearly_as_well_as_clean_ones(spoil):
    X = spoil(RIVER.to_numpy())
    errors = NetworkForecaster().fit(X[:1000]).predict(X[1007:])[50:, 1] - X[1057:, 1]
    assert np.nanmedian(np.abs(errors)) < 0.6  # the noise alone leaves 0.4, and no driver 0.8


@each_spoiler
def test_the_first_forecast_is_the_next_prediction(spoil):
    X = spoil(RIVER.to_numpy())
    forecaster = NetworkForecaster().fit(X[:1000])
    np.testing.assert_allclose(
        forecaster.forecast(X[:1200], 3)[0], forecaster.predict(X)[1200], 1e-7
    )


def test_a_forecast_carries_cycles_on():
    X = SPOILERS["cycles"](RIVER.to_numpy())
    ahead = NetworkForecaster().fit(X[:1400]).forecast(X[703:1400], 100)
    assert np.abs(ahead - (X - RIVER.to_numpy())[1400:])[10:].max() < 0.7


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


def test_trials_keep_their_levels_and_their_borders():
    groups = np.arange(1500) // 100
    X = RIVER + 5 * noise(1, 15)[groups]
    forecaster = NetworkForecaster().fit(X, groups=groups)
    predicted = forecaster.predict(X, groups=groups)
    assert predicted[np.arange(1500) % 100 == 0].isna().all().all()
    np.testing.assert_allclose(predicted[300:400], forecaster.predict(X[300:400]), atol=1e-9)
    assert (predicted - X).flow.std() < 0.8


def test_a_search_over_time_series_splits():
    grid = {"detector__estimator__max_lag": [1, 4]}
    search = GridSearchCV(NetworkForecaster(), grid, cv=TimeSeriesSplit(2), error_score="raise")
    assert search.fit(RIVER).best_params_ == {"detector__estimator__max_lag": 4}
    stored = pickle.loads(pickle.dumps(search.best_estimator_))
    assert stored.score(RIVER) == search.score(RIVER) == pytest.approx(0.8 / 3, abs=0.03)


def test_the_bands_cover_a_known_response():
    def covers(seed):
        table = NetworkForecaster().fit(driven(seed, [(0, 1, 1)], 600)).impulse_response(0, 5, 1)
        band, truth = table[table.target == 1].iloc[[1, 3, 5]], 0.5 ** np.array([0, 2, 4])
        return (band.low <= truth) & (truth <= band.high)

    assert 0.82 <= np.mean([covers(seed) for seed in range(60)]) <= 0.98


def test_a_link_inside_the_step_carries_a_shock_at_once():
    X = noise(0, 2000, 2, memory=0.7)
    X[:, 1] += lfilter([1], [1, -0.7], 0.8 * X[:, 0])
    forecaster = NetworkForecaster(NetworkCausalityDetector(FORECAST, contemporaneous=True)).fit(X)
    at_once = forecaster.impulse_response(0, 0, size=2).response
    np.testing.assert_allclose(at_once, [2, 1.6], atol=0.1)
    assert forecaster.impulse_response(1, 0, size=2).response[0] == 0


def test_a_response_follows_curves_and_logs():
    x, e = noise(0, 3000, 2).T
    X = np.c_[x, lagged(x) ** 2 + e, np.exp(0.5 * lagged(x) + 0.4 * noise(1, 3000, 1)[:, 0])]
    table = NetworkForecaster().fit(X).impulse_response(0, 1, size=-2)
    expected = [0, 4, X[:, 2].mean() * np.expm1(-1)]
    np.testing.assert_allclose(table.response[3:], expected, rtol=0.25, atol=0.1)


def test_an_explosive_system_gets_a_warning_and_a_random_walk_none():
    linear = NetworkCausalityDetector(ForecastPTEEstimator(model="linear", max_lag=1))
    X = noise(0, 120, 2, memory=1.04)
    forecaster = NetworkForecaster(linear).fit(X)
    with pytest.warns(UserWarning, match="explodes"):
        forecaster.impulse_response(0)
    with pytest.warns(UserWarning, match="explodes"):
        forecaster.forecast(X, 300)
    with np.testing.assert_no_warnings():
        NetworkForecaster().fit(noise(0, 500, 2, memory=1)).impulse_response(0)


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


@pytest.mark.parametrize("detector", [None, NetworkCausalityDetector(PTERVEstimator())], ids=str)
def test_lagged_drivers_are_shifted_columns(detector):
    step, groups = LaggedDrivers(detector, target="flow"), np.arange(1500) // 500
    table = step.fit_transform(RIVER, groups=groups)
    assert list(table) == list(step.get_feature_names_out())
    assert "flow_lag1" in table
    assert step.lags_["rain"] == (2,)
    assert "wind" not in step.lags_
    for column in table:
        name, lag = column.split("_lag")
        np.testing.assert_array_equal(table[column], RIVER[name].groupby(groups).shift(int(lag)))


def test_lagged_drivers_never_hand_over_the_present():
    X = noise(0, 1000, 2, memory=0.7)
    X[:, 1] += lfilter([1], [1, -0.7], X[:, 0])
    step = LaggedDrivers(NetworkCausalityDetector(FORECAST, contemporaneous=True), target=1).fit(X)
    assert step.detector_.lags_[0, 1] == (0,)
    assert step.lags_[0] == (1,)
    assert "x0_lag1" in step.set_output(transform="pandas").transform(X)


def test_lagged_drivers_in_a_pipeline():
    model = make_pipeline(LaggedDrivers(target="flow"), HistGradientBoostingRegressor(max_iter=40))
    assert cross_val_score(model, RIVER, RIVER.flow, cv=TimeSeriesSplit(2)).min() > 0.65
    with config_context(enable_metadata_routing=True):
        groups = np.arange(1500) // 100
        assert (
            model.fit(RIVER, RIVER.flow, groups=groups).score(RIVER, RIVER.flow, groups=groups)
            > 0.7
        )


@pytest.mark.parametrize("estimator", ESTIMATORS[:3], ids=repr)
def test_the_picture_of_a_link(estimator):
    X = RIVER * [1, -10, 1]
    lags, response = plot.plot_link(detect(X, estimator), X, "rain", "flow")
    tallest = max(lags.patches, key=lambda bar: abs(bar.get_height()))
    assert (tallest.get_center()[0], tallest.get_height()) == pytest.approx((2, -10), rel=0.1)
    assert np.polyfit(*response.lines[0].get_data(), 1)[0] == pytest.approx(-10, rel=0.1)
    assert (
        "no link"
        in plot.plot_link(detect(X, estimator), X, "wind", "flow")[0].figure.get_suptitle()
    )


def test_the_picture_of_a_response():
    forecaster = NetworkForecaster().fit(RIVER)
    panels, table = (
        plot.plot_response(forecaster, "rain", steps=6),
        forecaster.impulse_response("rain", 6),
    )
    assert [ax.get_title() for ax in panels] == ["rain", "flow"]
    np.testing.assert_array_equal(
        panels[1].lines[1].get_ydata(), table[table.target == "flow"].response
    )


def test_signs_are_drawn_and_a_chain_runs_from_left_to_right():
    X = driven(0, [(2, 0, 1), (0, 3, 1), (3, 1, 1)], n_series=4) * [1, -1, 1, 1]
    detector = detect(X, FORECAST, alpha=0.001)
    ax = plot.plot_network(detector, sign=True)
    assert ax.collections[0].get_offsets()[:, 0].argsort().tolist() == [2, 0, 3, 1]
    assert len({arrow.get_edgecolor() for arrow in ax.patches}) == 2
    marks = sorted(text.get_text() for text in plot.plot_matrix(detector, sign=True).texts)
    assert marks == ["+", "+", "\N{MINUS SIGN}"]


def test_spikes_are_not_learnt_by_heart():
    for seed in range(6):
        rng, X = np.random.default_rng(seed), noise(seed, 1000, 5, memory=0.5)
        X[1:, 1:] += 0.4 * X[:-1, :-1]
        X += (rng.random(X.shape) < 0.01) * rng.normal(0, 30, X.shape)
        errors = (NetworkForecaster().fit(X[:750]).predict(X) - X)[750:]
        assert (errors.std(axis=0) < 1.1 * X[750:].std(axis=0)).all()


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("gap", [slice(800), slice(700, None)], ids=["starts late", "ends early"])
def test_a_spiky_series_that_covers_part_of_the_record_is_predicted(gap):
    X = noise(0, 1000, memory=0.5)
    X[:, 1] = np.exp(X[:, 1])
    X[::50, 0] += 30
    X[gap, :2] = np.nan
    detector = NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))
    assert np.isfinite(NetworkForecaster(detector).fit(X).predict(X)[20:]).all()


def test_lagged_drivers_take_the_names_that_an_earlier_step_gives():
    drivers = LaggedDrivers(target=1).fit(driven(0, [(0, 1, 2)]))
    assert drivers.get_feature_names_out(["rain", "flow"])[-1] == "rain_lag2"
    with pytest.raises(ValueError, match="length equal to 2"):
        drivers.get_feature_names_out(["rain"])
