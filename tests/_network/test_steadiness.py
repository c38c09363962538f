"""Changes to the data that mean nothing change no link."""

import numpy as np
import pytest
from scipy.signal import lfilter
from simulate import detect, lagged, noise

from causal_rank import ForecastPTEEstimator
from causal_rank._cleaning.trend import fit_trend
from causal_rank._regression.search import _volatility_clustering
from causal_rank._structure.factor_analysis import correlate, joint_kurtosis

pytestmark = pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")


def dense(rng, k=10, n=600):
    """Most pairs are linked, with saturation, and the shocks are mixed and heavy-tailed."""
    weights = rng.normal(size=(k, k)) * (rng.random((k, k)) < 0.6)
    weights *= 0.9 / np.abs(np.linalg.eigvals(weights)).max()
    mixing = np.eye(k) + 0.3 * rng.normal(size=(k, k)) * (rng.random((k, k)) < 0.3)
    X = rng.standard_t(4, (n, k)) @ mixing
    for t in range(1, n):
        X[t] += 3 * np.tanh(X[t - 1] / 3) @ weights
    return X


def collinear(rng, k=8, n=800):
    """Sensors of three sources, with little noise."""
    sources = lfilter([1], [1, -0.8], rng.normal(size=(n, 3)), axis=0)
    sources[:, 1] += 0.5 * lagged(sources[:, 0])
    X = sources @ rng.normal(size=(3, k)) + 0.1 * rng.normal(size=(n, k))
    X[:, 0] += 0.5 * lagged(X[:, 1])
    return X


def with_a_total(rng):
    X = collinear(rng)
    return np.c_[X, X[:, 2] + X[:, 3]]


def average_reference(rng):
    X = collinear(rng)
    return X - X.mean(axis=1, keepdims=True)


def counts(rng):
    """Many equal values, and a floor, far from 0."""
    return np.maximum(np.round(dense(rng, 6) / 2), -1) + 100


def skewed_with_breaks(rng):
    X = dense(rng, 6, 2500)
    X += 4 * (rng.random(X.shape) < 0.002).cumsum(axis=0) % 8
    return np.exp(X / X.std(axis=0) / 2)


def main_call(X):
    return detect(X, ForecastPTEEstimator(), contemporaneous=True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make", [dense, collinear, with_a_total, average_reference, counts, skewed_with_breaks]
)
def test_neither_the_order_of_the_columns_nor_rounding_matters(make, seed):
    rng = np.random.default_rng(seed)
    X = make(rng)
    order = rng.permutation(X.shape[1])
    fit = main_call(X)
    assert fit.adjacency_matrix_.any()
    for other, at in [
        (main_call(X[:, order]), np.ix_(order, order)),
        (main_call(X * (1 + 1e-13 * rng.normal(size=X.shape))), ...),
    ]:
        np.testing.assert_array_equal(other.adjacency_matrix_, fit.adjacency_matrix_[at])
        np.testing.assert_allclose(other.effect_, fit.effect_[at], atol=1e-4)


def test_a_weak_nonlinear_term_is_in_the_tests_of_a_long_record():
    """It explains half a percent, so the search leaves it out. Its proxy must not become a link."""
    X = noise(0, 40_000, 3)
    X[:, 1] += lagged(0.5 * X[:, 0] + 0.05 * X[:, 0] ** 2)
    X[:, 2] += X[:, 0] ** 2
    assert detect(X, ForecastPTEEstimator()).adjacency_matrix_[:, 1].tolist() == [1, 0, 0]


def test_the_penalty_for_volatility_does_not_depend_on_the_first_row():
    residuals = noise(0, 2000, 1)[:, 0]
    residuals[1010:1030] *= 10
    ratios = [_volatility_clustering(residuals, np.arange(2000) >= first) for first in range(20)]
    assert min(ratios) > 2
    assert np.ptp(ratios) < 0.02 * min(ratios)


def test_the_middle_of_a_trend_does_not_depend_on_the_ends():
    X = noise(0, 4000, 5).T
    X += 0.3 * X.cumsum(axis=1)
    whole = fit_trend(X, [slice(0, 4000)], 0.02)[0]
    shorter = fit_trend(X[:, 40:], [slice(0, 3960)], 0.02)[0]
    assert np.std(whole[:, 1040:3040] - shorter[:, 1000:3000]) < 0.02


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_a_shared_volatility_inflates_correlations_by_its_kurtosis(spread):
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=(4, 100_000)) * np.exp(spread * rng.normal(size=100_000))
    kurtosis = joint_kurtosis(residuals, *correlate(residuals))
    assert kurtosis == pytest.approx(np.exp(4 * spread**2), rel=0.03)
