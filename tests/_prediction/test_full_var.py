"""The full vector autoregression, and the kinds of correlated shocks."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import fit_forecaster, pair, remember
from simulate import noise
from sklearn.base import clone
from statsmodels.tsa.api import VAR

from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector, NetworkForecaster

KINDS = ["symmetric", "generalized", "cholesky"]
EXACT = {"rtol": 1e-9, "atol": 1e-9}


def fit_all(X, groups=None, **settings):
    detector = NetworkCausalityDetector(ForecastPTEEstimator(**settings))
    return NetworkForecaster(detector, links="all").fit(X, groups=groups)


def responses(forecaster, *arguments, **options):
    table = forecaster.impulse_response(*arguments, **options)
    return table.pivot(index="step", columns="target", values="response")


def impact(var, kind):
    spreads = np.sqrt(np.diag(var.sigma_u))
    variances, axes = np.linalg.eigh(var.resid_corr)
    return {
        "symmetric": spreads[:, None] * (axes * np.sqrt(variances)) @ axes.T,
        "generalized": var.sigma_u / spreads,
        "cholesky": np.linalg.cholesky(var.sigma_u),
    }[kind]


@pytest.fixture(scope="module")
def X():
    """With heavy tails, correlated shocks, unlike units and links that are absent."""
    mixing = [[1, 0.6, -0.3], [0, 1, 0.5], [0, 0, 1]]
    X = np.random.default_rng(0).standard_t(2.5, (500, 3)) @ mixing
    for t in range(2, len(X)):
        X[t] += 0.4 * X[t - 1] + X[t - 2] @ [[0, 0.4, 0], [0, 0, -0.3], [0, 0, 0]]
    return X * [1, 50, 0.1] + 3


@pytest.fixture(scope="module")
def full(X):
    return fit_all(X, max_lag=3)


def test_the_forecasts_are_those_of_statsmodels(X, full):
    var = VAR(X).fit(3)
    np.testing.assert_allclose(full.predict(X)[3:], var.fittedvalues, **EXACT)
    table = full.forecast_interval(X, 6)[["forecast", "low", "high"]]
    expected = np.reshape(var.forecast_interval(X[-3:], 6, alpha=0.1), (3, -1))
    np.testing.assert_allclose(table.T, expected, **EXACT)
    assert full.detector_.adjacency_matrix_.sum() < 6


def test_the_order_is_that_with_the_least_aic(X):
    var = VAR(X).fit(10, ic="aic")
    predicted = NetworkForecaster(links="all").fit(X).predict(X)
    np.testing.assert_allclose(predicted[var.k_ar :], var.fittedvalues, **EXACT)


@pytest.mark.parametrize("kind", KINDS)
def test_shares_and_responses_are_those_of_statsmodels(X, full, kind):
    var = VAR(X).fit(3)
    expected = var.orth_ma_rep(7, impact(var, kind))
    squares = np.sum(expected**2, axis=0).T
    shares = full.variance_decomposition(8, shocks=kind)
    np.testing.assert_allclose(shares, squares / squares.sum(axis=0), **EXACT)
    for source in range(3):
        one = expected[..., source]
        np.testing.assert_allclose(responses(full, source, 7, shocks=kind), one, **EXACT)
        sized = responses(full, source, 7, -2, shocks=kind)
        np.testing.assert_allclose(sized, -2 * one / one[0, source], **EXACT)


def test_cholesky_is_the_default_of_statsmodels(X, full):
    shares = full.variance_decomposition(8, shocks="cholesky")
    np.testing.assert_allclose(shares.T, VAR(X).fit(3).fevd(8).decomp[:, -1], **EXACT)


def test_a_blocked_series_gets_no_correlated_shock(full):
    table = responses(full, 0, 3, blocked=1, shocks="generalized")
    assert not table[1].any()
    assert table[2][0] != 0


def test_correlated_shocks_move_the_links_that_were_found():
    X = noise(0, 2000, 2) @ [[1, 0.6], [0, 0.8]]
    forecaster = NetworkForecaster().fit(remember(X, 0.5))
    assert responses(forecaster, 0, 1, 1)[1].tolist() == [0, 0]
    moved = responses(forecaster, 0, 1, 1, shocks="generalized")[1]
    assert moved.tolist() == pytest.approx([0.6, 0.3], abs=0.05)


def test_a_correlated_shock_may_act_ahead_of_its_date():
    X = noise(0, 2000, 3) @ [[1, 0.6, 0], [0, 0.8, 0], [0, 0, 1]]
    X[:-2, 2] += X[2:, 0]
    table = responses(fit_forecaster(X, exogenous=[0, 1]), 1, 1, 1, shocks="generalized")
    assert table[2].to_dict() == pytest.approx({-2: 0.6, -1: 0, 0: 0, 1: 0}, abs=0.08)


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_copies_constants_gaps_and_trials_leave_finite_results(kind):
    X = pair(0).assign(copy=lambda X: 2 * X.a, constant=1.0)
    X.loc[50, "b"] = np.nan
    forecaster = fit_all(X, np.arange(300) // 100, max_lag=2, missing="drop")
    np.testing.assert_allclose(forecaster.variance_decomposition(shocks=kind).sum(), 1)
    for source in X:
        table = forecaster.impulse_response(source, 2, 1, shocks=kind)
        assert np.isfinite(table[["response", "low", "high"]]).all(axis=None)


def test_a_forecaster_that_was_stored_without_links_has_the_default():
    forecaster = NetworkForecaster()
    del forecaster.links
    assert clone(forecaster).links == "found"


def test_wrong_choices_are_named(X, full):
    for call, message in [
        (lambda: NetworkForecaster(links="every").fit(X), "links='every'.*'all'"),
        (lambda: fit_all(pd.DataFrame(X[:100]), max_lag=30), "links='all' fits 91 weights"),
        (lambda: full.variance_decomposition(shocks=None), "shocks=None.*'cholesky'"),
        (lambda: full.impulse_response(0, shocks="generalised"), "shocks='generalised'"),
        (lambda: full.impulse_response(0, sustained=True, shocks="cholesky"), "sustained=True"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
