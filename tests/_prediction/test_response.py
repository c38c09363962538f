"""Impulse responses and the decomposition of variance."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import FORECAST, fit_forecaster, full_var, pair, remember
from scipy.signal import lfilter
from simulate import driven, lagged, noise
from statsmodels.tsa.api import VAR

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkForecaster,
)


def settled(table, target):
    return table[table.target == target].response.iloc[-1]


@pytest.fixture(scope="module")
def chain():
    e = noise(0, 20_000)
    a = remember(e[:, 0], 0.5)
    b = remember(0.6 * lagged(a) + e[:, 1], 0.5)
    c = remember(0.5 * lagged(b, 2) + 0.3 * lagged(a) + e[:, 2], 0.4)
    return fit_forecaster(pd.DataFrame({"a": a, "b": 10 * b, "c": c}))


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


def test_a_lasting_response_settles():
    ends = [
        settled(fit_forecaster(pair(s).cumsum()).impulse_response("a", 30, 1), "b")
        for s in range(9)
    ]
    assert np.median(ends) == pytest.approx(2.4, rel=0.2)


def test_a_switched_flow_has_a_bounded_response_and_raises_the_next_gauge():
    rng = np.random.default_rng(0)
    gate = np.repeat(np.arange(200) % 2 * rng.uniform(30, 80, 200), rng.integers(5, 40, 200))
    upper = (2 + remember(remember(gate, 0.5), 0.4) * 0.3) * rng.lognormal(0, 0.02, len(gate))
    lower = (3 + 0.4 * remember(lagged(upper, 4), 0.6)) * rng.lognormal(0, 0.02, len(gate))
    fit = fit_forecaster(np.c_[upper, lower][20:])
    assert fit.detector_.edges_.query("source == 0").sign.tolist() == [1]
    assert fit.impulse_response(0, 100).response.abs().max() < upper.max()


def test_a_source_that_acts_ahead_of_its_date_has_a_response():
    X = noise(0, 1500, 2)
    X[:-2, 1] += X[2:, 0]
    table = fit_forecaster(X, exogenous=[0]).impulse_response(0, 2, 1).query("target == 1")
    assert table.step.tolist() == [-2, -1, 0, 1, 2]
    assert table.response.tolist() == pytest.approx([1, 0, 0, 0, 0], abs=0.1)
    assert table.low.iloc[0] > 0.8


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
    shares = fit_forecaster(X, contemporaneous=True).variance_decomposition(1)
    np.testing.assert_allclose(shares, [[1, 0.5], [0, 0.5]], atol=0.04)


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


def test_a_response_follows_nonlinear_links_and_logs():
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


@pytest.mark.parametrize("side", [1, -1])
def test_a_shock_that_a_log_cannot_take_gets_a_warning(side):
    x, e = noise(0, 700, 2).T
    forecaster = NetworkForecaster().fit(side * np.exp(np.c_[x, 0.8 * lagged(x) + 0.3 * e]))
    for sustained in False, True:
        with pytest.warns(UserWarning, match=f"size={-side} moves 0 by only"):
            forecaster.impulse_response(0, 1, -side, sustained=sustained)
    with np.testing.assert_no_warnings():
        for size in 0, side, -0.01 * side:
            assert forecaster.impulse_response(0, 1, size).response[0] == pytest.approx(size)


def ratio_and_cover(x, y, truth):
    table = NetworkForecaster().fit(np.c_[x, y][1:]).impulse_response(0, 1, 1)
    *_, response, low, high = table.iloc[-1]
    return response / truth, low <= truth <= high


@pytest.mark.parametrize("side", [1, -1])
def test_skewed_noise_does_not_bend_a_straight_link(side):
    samples = side * np.random.default_rng(0).lognormal(size=(6, 2, 1500))
    ratio, cover = np.mean([ratio_and_cover(x, lagged(x) + e, 1) for x, e in samples], axis=0)
    assert ratio == pytest.approx(1, abs=0.05)
    assert cover > 0.6


def test_a_proportional_link_keeps_its_log_beside_a_straight_one():
    a, e = np.random.default_rng(0).lognormal(size=(2, 2000))
    x, u = noise(1, 2000, 2).T
    y = np.exp(0.5 * lagged(x) + 0.5 * u)
    forecaster = NetworkForecaster().fit(np.c_[a, lagged(a) + e, x, y][1:])
    assert settled(forecaster.impulse_response(0, 1, 1), 1) == pytest.approx(1, rel=0.07)
    for size in 2, -2:
        response = settled(forecaster.impulse_response(2, 1, size), 3)
        assert response == pytest.approx(y.mean() * np.expm1(size / 2), rel=0.15)


@pytest.mark.parametrize(
    "curve", [lambda x: 2 * x.clip(0), lambda x: 2 * (-x).clip(0), lambda x: 0.7 * x**2]
)
def test_a_curved_link_gets_the_share_that_it_explains(curve):
    x, e = noise(0, 3000, 2).T
    y = curve(lagged(x)) + e
    share = NetworkForecaster().fit(np.c_[x, y]).variance_decomposition().iloc[0, 1]
    assert share == pytest.approx(1 - e.var() / y.var(), abs=0.04)


def test_a_response_is_averaged_over_the_whole_of_a_long_record():
    X = noise(0, 9000, 3)
    X[:, 1] = np.repeat([-1.0, 1.0], [1500, 7500]) + 0.5 * X[:, 1]
    X[1:, 2] += 0.5 * X[:-1, 0] * X[:-1, 1]
    detector = NetworkCausalityDetector(ForecastPTEEstimator(clean=False))
    response = NetworkForecaster(detector).fit(X).impulse_response(0, 1, size=1)
    found = response.query("step == 1 and target == 2").response.item()
    assert found == pytest.approx(0.5 * X[:, 1].mean(), abs=0.1)
