"""The lagged design and its least-squares fit, against statsmodels and NumPy."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from simulate import noise
from statsmodels.tsa.tsatools import lagmat
from statsmodels.tsa.vector_ar.util import comp_matrix

from causal_rank._data.recording import read_recording
from causal_rank._regression import least_squares
from causal_rank._regression.least_squares import (
    fit_lags,
    fit_moments,
    is_explosive,
    lagged_design,
    long_run_error,
    ridged_gram,
    row_blocks,
    rows_with_lags,
    spectral_radius,
)

SERIES = noise(0, 400, 3, memory=0.6).T
REGRESSORS = np.array([(series, lag) for lag in (1, 2) for series in range(3)])
ROWS = np.arange(2, 400)
DESIGN = lagged_design(SERIES, REGRESSORS, ROWS)
TARGETS = SERIES[:2, ROWS]


def ols(target, regressors=slice(None)):
    return sm.OLS(TARGETS[target], DESIGN[regressors].T).fit()


def rss_without(target, block):
    return ols(target, np.delete(np.arange(len(DESIGN)), block)).ssr


@pytest.fixture(params=["lags", "moments"])
def fit(request):
    if request.param == "lags":
        return fit_lags(SERIES, REGRESSORS, np.arange(2), ROWS)
    return fit_moments(DESIGN @ DESIGN.T, DESIGN @ TARGETS.T, np.sum(TARGETS**2, axis=1), len(ROWS))


def test_the_design_is_that_of_statsmodels():
    assert_array_equal(DESIGN.T, sm.add_constant(lagmat(SERIES.T, 2, trim="both")))


def test_a_design_with_given_series_and_a_lead():
    time = np.arange(6.0)[None]
    design = lagged_design(time, np.array([(0, 2), (0, -1)]), np.array([2, 4]), given=10 * time)
    assert design.tolist() == [[1, 1], [20, 40], [0, 2], [3, 5]]


def test_no_lag_or_lead_leaves_its_trial():
    recording = read_recording(noise(0, 20), np.arange(20) // 10)
    assert rows_with_lags(recording, 7).tolist() == [7, 8, 9, 17, 18, 19]
    assert rows_with_lags(recording, 7, lead=2).tolist() == [7, 17]


@pytest.mark.parametrize("target", [0, 1])
def test_the_fit_is_that_of_statsmodels(fit, target):
    expected = ols(target)
    assert fit.dof == expected.df_resid
    assert_allclose(fit.weights[:, target], expected.params)
    assert_allclose(fit.rss[target], expected.ssr)
    assert_allclose(fit.residuals(DESIGN, TARGETS)[target], expected.resid)
    assert_allclose(fit.covariance(target), expected.cov_params())
    assert_allclose(fit.single_gains()[:, target], expected.tvalues**2 * expected.scale)


def test_robust_covariances_are_those_of_statsmodels(fit):
    expected = ols(1)
    residuals = fit.residuals(DESIGN, TARGETS)[1]
    leverage = expected.get_influence().hat_matrix_diag
    assert_allclose(fit.robust_covariance(DESIGN, residuals), expected.cov_HC0)
    assert_allclose(fit.robust_covariance(DESIGN, residuals / (1 - leverage)), expected.cov_HC3)
    root = fit.robust_root(DESIGN, residuals / np.sqrt(fit.dof / fit.n_rows))
    assert_allclose(root @ root.T, expected.cov_HC1)


def test_the_gain_of_a_block_is_what_a_refit_without_it_loses(fit):
    blocks = np.array([[1, 4], [2, 5], [3, 6]])
    expected = [[rss_without(t, block) - ols(t).ssr for t in (0, 1)] for block in blocks]
    assert_allclose(fit.gain(blocks), expected)
    assert_allclose(fit.gain(blocks[0]), expected[0])


def test_nested_models_need_no_refit(fit):
    expected = [TARGETS[1] @ TARGETS[1]] + [ols(1, slice(size)).ssr for size in range(1, 8)]
    assert_allclose(fit.nested_rss()[:, 1], expected)


def test_the_result_is_frozen(fit):
    with pytest.raises(FrozenInstanceError):
        fit.n_rows = 0


def test_blocks_of_rows_do_not_change_the_fit(monkeypatch):
    monkeypatch.setattr(least_squares, "MOST_VALUES", 1)
    assert len(row_blocks(ROWS, 9)) > 10
    assert_allclose(fit_lags(SERIES, REGRESSORS, np.arange(1), ROWS).weights[:, 0], ols(0).params)


def test_a_repeated_regressor_adds_nothing():
    repeated = np.vstack([REGRESSORS, REGRESSORS[0]])
    gram = ridged_gram(lagged_design(SERIES, np.vstack([repeated, (0, 0)]), ROWS))
    for fit in (
        fit_lags(SERIES, repeated, np.arange(1), ROWS),
        fit_moments(gram[:-1, :-1], gram[:-1, -1:], gram[-1, -1:], len(ROWS)),
    ):
        assert_allclose(fit.rss, ols(0).ssr)
        assert_allclose(fit.gain(np.array([7])), 0, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_spectral_radius_is_that_of_the_companion_matrix(seed):
    by_lag = 0.25 * np.random.default_rng(seed).normal(size=(1 + seed, 4, 4))
    expected = np.abs(np.linalg.eigvals(comp_matrix(by_lag))).max()
    assert spectral_radius(by_lag.swapaxes(0, 1)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [([0.0], False), ([1.0], False), ([2.0, -1.0], False), ([1.01], True), ([0.0, -1.02], True)],
    ids=["noise", "a unit root", "two unit roots", "growth", "a growing cycle"],
)
def test_only_exponential_growth_is_explosive(weights, expected):
    assert is_explosive(np.reshape(weights, (1, -1, 1))) is expected


def test_the_long_run_error_is_that_of_newey_and_west():
    scores = np.random.default_rng(0).normal(size=1000).cumsum()
    weighted = [(1 - lag / 10) * scores[lag:] @ scores[:-lag] for lag in range(1, 10)]
    assert long_run_error(scores) ** 2 == pytest.approx(scores @ scores + 2 * sum(weighted))
