"""Forecasts and responses that stay sane; intervals, known futures, gains and shares."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import detect, driven, lagged, noise
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR

from causal_rank import (
    CausalRankWarning,
    ForecastPTEEstimator,
    LaggedDrivers,
    NetworkCausalityDetector,
    NetworkForecaster,
    PTERVEstimator,
    plot,
)

FORECAST = ForecastPTEEstimator()


def remember(x, memory):
    return lfilter([1], [1, -memory], x, axis=0)


def pair(seed, n=300):
    """Held one unit higher, a raises b by 1.2; and one shock to a adds 2.4 to the sum of b."""
    e = noise(seed, n, 2)
    a = remember(e[:, 0], 0.5)
    return pd.DataFrame({"a": a, "b": remember(0.6 * lagged(a) + e[:, 1], 0.5)})


def forecaster(X, estimator=FORECAST, **settings):
    return NetworkForecaster(NetworkCausalityDetector(estimator, **settings)).fit(X)


def full_var(X, order=2):
    return forecaster(X, ForecastPTEEstimator(model="linear", max_lag=order), alpha=0.999)


def settled(table, target):
    return table[table.target == target].response.iloc[-1]


@pytest.fixture(scope="module")
def chain():
    e = noise(0, 20_000)
    a = remember(e[:, 0], 0.5)
    b = remember(0.6 * lagged(a) + e[:, 1], 0.5)
    c = remember(0.5 * lagged(b, 2) + 0.3 * lagged(a) + e[:, 2], 0.4)
    return forecaster(pd.DataFrame({"a": a, "b": 10 * b, "c": c}))


@pytest.fixture(scope="module")
def daily():
    e = noise(0)
    e[:, 1] = 2 * lagged(e[:, 0], 24) + 0.5 * e[:, 1]
    return pd.DataFrame(e, pd.date_range("2022", periods=600, freq="h"), list("abc"))


def test_the_lags_and_gains_of_a_chain(chain):
    edges = chain.detector_.edges_.set_index(["source", "target"]).sort_index()
    assert edges.lag.to_dict() == {("a", "b"): 1, ("a", "c"): 1, ("b", "c"): 2}
    assert edges.gain.tolist() == pytest.approx([12, 0.5, 0.05 / 0.6], rel=0.1)


def test_the_total_and_the_direct_effect(chain):
    total = chain.impulse_response("a", 40, 1, sustained=True)
    direct = chain.impulse_response("a", 40, 1, sustained=True, blocked="b")
    assert (settled(total, "a"), settled(total, "c")) == pytest.approx((1, 1.5), rel=0.1)
    assert (settled(direct, "b"), settled(direct, "c")) == pytest.approx((0, 0.5), rel=0.1)
    with pytest.raises(ValueError, match="blocked='a' names the source"):
        chain.impulse_response("a", blocked="a")


def test_a_target_that_adds_its_source_up_has_no_gain():
    X = noise(0, 1500, 2)
    X[:, 1] = np.cumsum(lagged(X[:, 0]) + X[:, 1])
    link = detect(X, ForecastPTEEstimator(model="linear")).edges_.iloc[0]
    assert link.sign == 1
    assert np.isnan(link.gain)


def test_a_source_whose_changes_act_has_the_sign_of_the_largest_response():
    X = noise(0, 1500, 2, 0.7)
    X[:, 1] += lagged(X[:, 0]) - 1.2 * lagged(X[:, 0], 4)
    link = detect(X, FORECAST).edges_.iloc[0]
    assert (link.sign, link.gain) == (1, pytest.approx(-0.2, abs=0.15))


def test_consumption_raises_output():
    edges = detect(macrodata.load_pandas().data[["realgdp", "realcons"]], FORECAST).edges_
    assert edges.query("target == 'realgdp'").sign.tolist() == [1]


def test_a_link_to_volatility_has_no_sign():
    X = noise(0, 6000, 2)
    X[:, 1] *= np.exp(0.8 * lagged(X[:, 0]))
    edges = detect(X, PTERVEstimator()).edges_
    assert edges.query("source == 0").sign.tolist() == [0]


def test_a_lasting_response_settles():
    ends = [
        settled(forecaster(pair(s).cumsum()).impulse_response("a", 30, 1), "b") for s in range(9)
    ]
    assert np.median(ends) == pytest.approx(2.4, rel=0.2)


def test_a_switched_flow_has_a_bounded_response_and_raises_the_next_gauge():
    rng = np.random.default_rng(0)
    gate = np.repeat(np.arange(200) % 2 * rng.uniform(30, 80, 200), rng.integers(5, 40, 200))
    upper = (2 + remember(remember(gate, 0.5), 0.4) * 0.3) * rng.lognormal(0, 0.02, len(gate))
    lower = (3 + 0.4 * remember(lagged(upper, 4), 0.6)) * rng.lognormal(0, 0.02, len(gate))
    fit = forecaster(np.c_[upper, lower][20:])
    assert fit.detector_.edges_.query("source == 0").sign.tolist() == [1]
    assert fit.impulse_response(0, 100).response.abs().max() < upper.max()


def test_a_source_that_acts_ahead_of_its_date_has_a_response():
    X = noise(0, 1500, 2)
    X[:-2, 1] += X[2:, 0]
    table = forecaster(X, exogenous=[0]).impulse_response(0, 2, 1).query("target == 1")
    assert table.step.tolist() == [-2, -1, 0, 1, 2]
    assert table.response.tolist() == pytest.approx([1, 0, 0, 0, 0], abs=0.1)
    assert table.low.iloc[0] > 0.8


def test_a_curve_does_not_run_away_on_rows_beyond_its_range():
    X = driven(0, [(0, 1, 1), (1, 0, 2)], shape=lambda x: 0.4 * x.clip(-3, 3) ** 2)
    fit, far = forecaster(X), X.copy()
    far[-3:] = 8 * np.abs(X).max()
    assert np.abs(fit.forecast(far, 50)).max() < 2 * far.max()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_series_that_takes_a_new_sign_is_followed(sign):
    X = sign * (noise(0, 600, 2).cumsum(axis=0) + 100)
    X[400:, 0] -= sign * np.linspace(0, 200, 200)
    forecaster = NetworkForecaster().fit(X[:400])
    assert sign * X[-1, 0] < -30
    np.testing.assert_allclose(forecaster.forecast(X[:-1], 1)[0], X[-1], atol=10)
    np.testing.assert_allclose(forecaster.predict(X)[-50:], X[-50:], atol=10)


def test_a_series_that_was_never_negative_stays_so():
    cloud, sun = noise(0, 1000, 1, 0.8)[:, 0], np.sin(2 * np.pi * np.arange(1000) / 24).clip(0)
    X = np.c_[cloud, 100 * sun / (1 + np.exp(0.5 * lagged(cloud) - 1))]
    fit = forecaster(X)
    assert fit.forecast_interval(X, 24).query("target == 1").low.min() == 0
    assert np.nanmin(fit.predict(X)[:, 1]) == 0


def test_a_log_is_undone_with_the_variance_of_its_horizon():
    X = np.exp(0.35 * noise(0, 8000, 2, 0.9))
    assert forecaster(X).forecast(X, 80)[-1] == pytest.approx(X.mean(axis=0), rel=0.1)


@pytest.mark.filterwarnings("ignore:Linked series also move together")
def test_hidden_factors_help():
    X = noise(0, 1600, 12) + 0.5 * noise(1, 1600, 1, 0.9)
    scores = [forecaster(X[:1200], n_factors=n).score(X[1200:]) for n in ("auto", 0)]
    assert scores[0] > scores[1]


def test_a_series_that_is_published_late_is_filled_from_its_equation():
    X = pair(0).assign(b=lambda X: X.b + 3 * lagged(X.a.to_numpy()))
    fit, late, filled = NetworkForecaster().fit(X), X.copy(), X.copy()
    late.iloc[-1, 1], filled.iloc[-1, 1] = np.nan, fit.forecast(X[:-1], 1).b.iloc[0]
    assert fit.forecast(late, 1).b.item() == pytest.approx(
        fit.forecast(filled, 1).b.item(), abs=0.3
    )


@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential"])
def test_each_tail_of_an_interval_holds_its_share(draw):
    X = remember(getattr(np.random.default_rng(0), draw)((4000, 2)), 0.5)
    fit, tails = forecaster(X[:2000]), []
    for origin in range(2000, 4000, 40):
        table, future = fit.forecast_interval(X[:origin], 10), X[origin : origin + 10].ravel()
        tails.append([np.mean(future < table.low), np.mean(future > table.high)])
    assert np.mean(tails, axis=0) == pytest.approx([0.05, 0.05], abs=0.025)


def test_the_intervals_of_the_full_linear_model_are_those_of_statsmodels():
    X = pair(0) @ [[1, 0.5], [0, 1]]
    table = full_var(X).forecast_interval(X, 8, coverage=0.8)
    expected = VAR(X.to_numpy()).fit(2).forecast_interval(X.to_numpy()[-2:], 8, alpha=0.2)
    np.testing.assert_allclose(table[["forecast", "low", "high"]].T, np.reshape(expected, (3, -1)))


def test_the_shares_of_the_full_linear_model_are_those_of_statsmodels():
    X = pair(0) @ [[1, 0.5], [0, 1]]
    var = VAR(X.to_numpy()).fit(2)
    spreads = np.sqrt(np.diag(var.sigma_u))
    variances, axes = np.linalg.eigh(var.resid_corr)
    root = spreads[:, None] * (axes * np.sqrt(variances)) @ axes.T
    shares = full_var(X).variance_decomposition(6)
    np.testing.assert_allclose(shares.T, var.fevd(6, var_decomp=root).decomp[:, -1])
    np.testing.assert_allclose(
        full_var(X[[1, 0]]).variance_decomposition(6).iloc[::-1, ::-1], shares
    )


def test_a_link_inside_the_step_credits_its_source():
    X = np.random.default_rng(0).laplace(size=(3000, 2)) @ [[1, 1], [0, 1]]
    shares = forecaster(X, contemporaneous=True).variance_decomposition(1)
    np.testing.assert_allclose(shares, [[1, 0.5], [0, 0.5]], atol=0.04)


def test_a_known_future_moves_the_forecast_and_narrows_its_interval():
    X = pair(0, 3000)
    fit, known = forecaster(X), pd.DataFrame({"a": np.full(20, 2.0)})
    assert fit.forecast(X, 20, known).iloc[-1].tolist() == pytest.approx([2, 2.4], rel=0.1)
    tables = [fit.forecast_interval(X, 20, each).tail(2) for each in (known, None)]
    given, free = ((table.high - table.low).to_numpy() for table in tables)
    assert given[0] == 0
    assert given[1] < 0.85 * free[1]
    pd.testing.assert_frame_equal(
        fit.forecast(X, 20, known.set_axis(range(3000, 3020))), fit.forecast(X, 20, known)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"known": pd.DataFrame({"z": [1.0]})}, "known='z'"),
        ({"known": pd.DataFrame({"a": [1.0]}, [17])}, "known has rows from 17"),
        ({"known": np.ones((3, 1))}, "known has 1 columns without names"),
        ({"coverage": 90}, "coverage=90"),
    ],
)
def test_a_wrong_future_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        forecaster(pair(0)).forecast_interval(pair(0), 3, **arguments)


def test_new_rows_take_the_fitted_ones_as_their_past(daily):
    fit = forecaster(daily[:-24])
    pd.testing.assert_frame_equal(fit.predict(daily[-24:]), fit.predict(daily)[-24:], atol=1e-3)
    model = make_pipeline(LaggedDrivers(target="b"), HistGradientBoostingRegressor(max_iter=40))
    assert cross_val_score(model, daily, daily.b, cv=TimeSeriesSplit(2, test_size=24)).min() > 0.8


def test_other_short_inputs_are_told_the_rows_needed(daily):
    fit, short = forecaster(daily[:-100]), daily[-10:]
    for call in (
        fit.predict,
        lambda X: fit.forecast(X, 5),
        LaggedDrivers(target="b").fit(daily).transform,
    ):
        with pytest.warns(CausalRankWarning, match="10 successive rows.* reach back 24"):
            call(short)


def test_a_few_rows_of_many_series_are_not_transposed():
    X = noise(0, 300, 25)
    assert forecaster(X).forecast(X[-10:], 2).shape == (2, 25)


@pytest.mark.parametrize("dates", [None, "D", "M"])
def test_the_picture_of_a_forecast(dates):
    X = pair(0).set_axis(pd.period_range("1990", periods=300, freq=dates)) if dates else pair(0)
    fit = forecaster(X)
    (ax,) = plot.plot_forecast(fit, X, 5, targets="b")
    past, future = ax.lines
    assert ax.get_title() == "b"
    np.testing.assert_allclose(future.get_ydata()[1:], fit.forecast(X, 5).b)
    assert future.get_xdata()[0] == past.get_xdata()[-1] < future.get_xdata()[1]
