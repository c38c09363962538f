"""Direction, on systems that are drawn at random, and time reversal."""

from itertools import product

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from simulate import ESTIMATORS, detect, driven, links, noise

from causal_rank import ForecastPTEEstimator, PTEEstimator, PTERVEstimator

pytestmark = pytest.mark.filterwarnings("ignore:A forecast clearly shows")

SHAPES = [
    lambda x, e: x + 0.4 * e,
    lambda x, e: np.tanh(2 * x) + 0.3 * e,
    lambda x, e: np.maximum(x, 0) + 0.2 * e,
    lambda x, e: np.exp(x / 2) + 0.3 * e,
    lambda x, e: x * np.roll(x, 1) + 0.3 * e,
    lambda x, e: np.sign(x) + 0.5 * e,
]


def one_way(seed, drifts):
    """0 drives 1. The length, the shape, both memories and the roughness of drift are drawn."""
    rng = np.random.default_rng(seed)
    n, shape = rng.integers(1000, 3000), SHAPES[rng.integers(len(SHAPES))]
    x = lfilter([1], [1, -rng.uniform(0, 0.4)], rng.normal(size=n))
    y = lfilter([1], [1, -rng.uniform(0, 0.8)], shape(np.roll(x, 1), rng.normal(size=n)))
    X = np.column_stack([x, y])
    walks = (rng.normal(size=(n, 2)) * X.std(axis=0) * rng.uniform(0.2, 1)).cumsum(axis=0)
    return X + drifts * uniform_filter1d(walks, int(8 * 16 ** rng.random()), axis=0)


@pytest.mark.parametrize(
    ("estimator", "drifts"),
    [*product([PTERVEstimator(), ForecastPTEEstimator()], [False, True]), (PTEEstimator(), False)],
    ids=repr,
)
def test_a_one_way_link_is_not_reported_backwards(estimator, drifts):
    fits = (detect(one_way(s, drifts), estimator) for s in range(50))
    found = np.mean([fit.adjacency_matrix_ for fit in fits], axis=0)
    assert found[0, 1] >= 0.94
    assert found[1, 0] <= 0.1


def test_the_pair_test_keeps_direction_under_any_roughness_of_drift():
    backwards = PTERVEstimator(source=1, target=0, n_surrogates=99, random_state=0)
    systems = [one_way(seed, drifts=1) for seed in range(50, 100)]
    assert np.mean([backwards.fit(X).pvalue_ <= 0.05 for X in systems]) <= 0.1
    backwards.set_params(test="shift")
    assert np.mean([backwards.fit(X).pvalue_ <= 0.05 for X in systems]) >= 0.5


@pytest.mark.parametrize("estimator", [PTERVEstimator(), PTEEstimator()], ids=repr)
@pytest.mark.parametrize("time_reversal", [False, True])
def test_a_link_that_no_forecast_sees_is_found(estimator, time_reversal):
    X = noise(0, 2000)
    X[1:, 1] *= np.exp(0.7 * X[:-1, 0])
    assert links(detect(X, estimator, alpha=0.01, time_reversal=time_reversal)) == {(0, 1)}


def test_feedback_is_kept():
    X = noise(0, 2000, 2)
    for t in range(1, len(X)):
        X[t] += 0.3 * X[t - 1] + 0.45 * X[t - 1, ::-1]
    for estimator in ESTIMATORS:
        assert links(detect(X, estimator)) == {(0, 1), (1, 0)}


@pytest.mark.filterwarnings("ignore:The forecast errors")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_time_reversal_removes_a_link_between_two_sensors_and_keeps_a_real_one(estimator):
    X = driven(0, [(2, 3, 1)], 2000, 4)
    source = lfilter([1], [1, -1.2, 0.6], noise(1, 2000, 1), axis=0)
    X[:, :2] = source / source.std() + X[:, :2] * [0.1, 0.6]
    assert links(detect(X, estimator)) >= {(0, 1), (2, 3)}
    detector = detect(X, estimator, time_reversal=True)
    assert links(detector) == {(2, 3)}
    np.testing.assert_array_equal(detector.adjacency_matrix_, detector.qvalue_ <= 0.05)


def test_time_reversal_with_trials_and_gaps():
    X, groups = driven(0, [(0, 1, 2)], 1200, 3), np.repeat(np.arange(10), 120)
    X[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    estimator = ForecastPTEEstimator(missing="drop")
    assert links(detect(X, estimator, groups, time_reversal=True)) == {(0, 1)}
