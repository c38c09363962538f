"""The compiled search and its parts, against plain least squares."""

import numpy as np
import pytest
import twins
from causal_rank._forecast import algebra, constants
from causal_rank._forecast.basis import choose_lags
from causal_rank._forecast.forecaster import Forecaster
from causal_rank._forecast.own_past import own_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import stats
from simulate import driven, noise

from causal_rank._data.recording import read_recording

seeds = st.integers(0, 10_000)


@st.composite
def forecasters(draw):
    """Short records with links of any lag and shape, some with gaps and trials."""
    seed, n, k = draw(seeds), draw(st.sampled_from([12, 45, 300, 2300])), draw(st.integers(2, 4))
    shape = draw(st.sampled_from([np.positive, np.square, np.sign]))
    X = driven(seed, [(0, 1, draw(st.integers(1, 9)))], n, k, shape)
    X[1:, 1] += draw(st.sampled_from([0, 1])) * X[:-1, 0] * X[:-1, -1] * (k > 2)
    X[np.random.default_rng(seed).random(X.shape) < draw(st.sampled_from([0, 0.03]))] = np.nan
    recording = read_recording(X, np.arange(n) * draw(st.integers(1, 3)) // n)
    return Forecaster(recording, range(k), choose_lags(recording.trial, None))


@settings(max_examples=40)
@given(forecasters())
def test_each_verdict_is_that_of_two_regressions(forecaster):
    sources = [column for column in forecaster.columns if column != 1]
    forecast, basis = forecaster.forecast(1, sources), forecaster.basis
    rows = ~np.isnan(forecast.errors)
    for source in sources:
        recipe = forecast.recipe(source)
        without, with_source = (
            twins.squared_error(basis, 1, terms, rows) + recipe["floor"] * rows.sum()
            for terms in (recipe["given"], [*recipe["given"], *recipe["added"]])
        )
        expected = np.log(without / with_source) / 2
        assert forecast.statistic[source] == pytest.approx(expected, rel=1e-4, abs=1e-7)
        assert source not in (recipe["given"][:, ::2] - 1) // constants.N_SHAPES
        assert 0 < forecast.pvalue[source] <= 1


@pytest.mark.parametrize("seed", range(8))
def test_no_plain_term_that_would_pay_is_left_out(seed):
    X = driven(seed, [(0, 1, 1), (1, 2, 3), (3, 2, 5)], 400, 5, lambda x: 0.3 * x)
    recording = read_recording(X, None)
    forecaster = Forecaster(recording, range(5), choose_lags(recording.trial, None))
    forecast, basis = forecaster.forecast(2, [0, 1, 3, 4]), forecaster.basis
    rows, outsider = ~np.isnan(forecast.errors), min({0, 4} - set(forecast.drivers))
    chosen = forecast.recipe(outsider)["given"].tolist()
    error = twins.squared_error(basis, 2, chosen, rows)
    for series, lag in np.ndindex(5, 5):
        term = [1 + constants.N_SHAPES * series, lag + 1, 0, 0]
        gain = rows.sum() * np.log(error / twins.squared_error(basis, 2, [*chosen, term], rows))
        assert gain < constants.TERM_COST + constants.SURPRISE * np.log(5 * (lag + 1))


@given(seeds, st.integers(1, 4), st.booleans(), st.integers(0, 2))
def test_own_errors(seed, n_lags, curved, n_regressors):
    rng, position = np.random.default_rng(seed), np.r_[np.arange(50), 0, 1, np.arange(38)]
    series, clock = noise(seed, 90, 2, memory=0.7).T, rng.normal(size=(n_regressors, 90))
    series[rng.random(series.shape) < 0.04] = np.nan
    expected = [twins.own_errors(x, position, n_lags, curved, clock) for x in series]
    errors = own_errors(series, position, n_lags, curved, clock)
    np.testing.assert_allclose(errors, expected, atol=1e-7)


def test_the_shapes_of_a_series():
    X = noise(0, 200, 2, memory=0.5)
    X[50, 0] = np.nan
    recording = read_recording(X, np.arange(200) // 100)
    forecaster = Forecaster(recording, range(2), choose_lags(recording.trial, None))
    basis, x = forecaster.basis, forecaster.cleaned.series[0].copy()
    x[50] = basis.memory[0] * x[49]
    shapes = basis.features[1 : 1 + constants.N_SHAPES, basis.steps]
    bell, news = np.exp(-(x**2) / 2), shapes[1]
    hinges = [np.clip(x - k, *((0, None) if k >= 0 else (None, 0))) for k in constants.KNOTS]
    expected = [x, news, x**2 - 1, 0.7 - bell, x * bell, np.abs(news) - 0.8, *hinges]
    np.testing.assert_allclose(shapes, expected, atol=1e-12)
    assert not np.delete(basis.features[1:], basis.steps, axis=1).any()


@given(seeds, st.integers(1, 20), st.integers(-25, 25), st.integers(0, 6))
def test_largest_lagged_sums(seed, n, first, more):
    matrix = np.random.default_rng(seed).normal(size=(3, n))

    def total(row, lag):
        return sum(matrix[0, t] * matrix[row, t - lag] for t in range(n) if 0 <= t - lag < n)

    lags = range(first, first + more + 1)
    expected = [max(abs(total(row, lag)) for lag in lags) for row in (2, 0)]
    sums = algebra.largest_lagged_sums(matrix, 0, np.array([2, 0]), lags[0], lags[-1])
    np.testing.assert_allclose(sums, expected, atol=1e-12)


def test_solve_gives_a_redundant_regressor_no_weight():
    solve = njit(lambda gram, moments: algebra.solve(gram, moments, np.diag(gram).copy()))
    A, y = noise(0, 30, 4), noise(1, 30, 1)[:, 0]
    A[:, 2] = A[:, 0] - A[:, 1]
    weights, rank = solve(A.T @ A, A.T @ y)
    assert (rank, weights[2]) == (3, 0)
    np.testing.assert_allclose(A @ weights, A @ np.linalg.lstsq(A, y, rcond=None)[0])


def test_the_tail_of_chi_square():
    tail = njit(lambda value, freedom: algebra.chi2_tail(value, freedom))
    for value in 0.0, 0.3, 9.0, 120.0, 1200.0:
        for freedom in 1, 2, 3, 8, 47:
            assert tail(value, freedom) == pytest.approx(stats.chi2.sf(value, freedom), 1e-9, 0)
