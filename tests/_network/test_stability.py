"""How often a link returns, and the interval for its effect."""

import numpy as np
import pandas as pd
import pytest
from simulate import ESTIMATORS, detect, driven, noise
from sklearn.pipeline import make_pipeline

from causal_rank import (
    Detrender,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PTERVEstimator,
    link_stability,
)

FORECAST = NetworkCausalityDetector(ForecastPTEEstimator())
X = pd.DataFrame(driven(0, [(0, 1, 1)], 1500, 3), columns=list("abc"))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_true_link_returns_and_its_interval_holds_the_effect(estimator):
    detector = detect(X, estimator)
    table = link_stability(detector, X, n_resamples=10, random_state=0)
    assert list(table) == ["source", "target", "frequency", "effect_low", "effect_high"]
    assert table.iloc[0, :3].tolist() == ["a", "b", 1]
    assert 0 < table.effect_low[0] < detector.effect_[0, 1] < table.effect_high[0]
    assert np.all(table.frequency[1:] <= 0.4)


@pytest.mark.parametrize("n_trials", [1, 12])
def test_intervals_cover_a_known_effect(n_trials):
    detector = NetworkCausalityDetector(ForecastPTEEstimator(), sources=[0])
    groups, covered = np.arange(600) * n_trials // 600, []
    for seed in range(60):
        X = noise(seed, 600, 2)
        X[1:, 1] += 0.6 * X[:-1, 0]
        link = link_stability(detector, X, groups, n_resamples=12, random_state=seed).iloc[0]
        covered.append(link.effect_low <= np.log1p(0.6**2) / 2 <= link.effect_high)
    assert 0.8 <= np.mean(covered) < 1


def test_a_link_in_one_trial_returns_only_with_that_trial():
    X = noise(0, 1600, 2)
    X[1:200, 1] += 4 * X[:199, 0]
    table = link_stability(FORECAST, X, np.arange(1600) // 200, n_resamples=40, random_state=0)
    assert 0.3 < table.frequency[0] < 0.7


@pytest.mark.parametrize("groups", [None, np.arange(1500) // 150])
def test_rows_keep_their_order_and_none_is_repeated(groups):
    values, seen = X[["a", "b"]].to_numpy(), []
    row = {value: t for column in values.T for t, value in enumerate(column)}

    class Spy(PTERVEstimator):
        def build_measure(self, vectors):
            seen.append([[row[v] for v in part[0]] for part in (vectors.past, vectors.future)])
            return super().build_measure(vectors)

    link_stability(NetworkCausalityDetector(Spy()), values, groups, n_resamples=3)
    assert min(len(now) for now, _ in seen) < 800
    for now, ahead in seen:
        assert np.all(np.diff(now) > 0)
        assert np.all(np.subtract(ahead, now) == 1)


def test_one_seed_gives_one_result_and_the_detector_is_left_alone():
    detector = NetworkCausalityDetector()
    first, second, other = (
        link_stability(detector, X, n_resamples=6, n_jobs=n_jobs, random_state=seed)
        for n_jobs, seed in [(1, 0), (2, 0), (1, 1)]
    )
    pd.testing.assert_frame_equal(first, second)
    assert first.effect_low[0] != other.effect_low[0]
    assert vars(detector) == vars(NetworkCausalityDetector())


def test_the_earlier_steps_of_a_pipeline_are_applied():
    settings, steps = {"n_resamples": 4, "random_state": 0}, Detrender("difference")
    expected = link_stability(FORECAST, steps.fit_transform(X), **settings)
    table = link_stability(make_pipeline(steps, FORECAST), X, **settings)
    pd.testing.assert_frame_equal(table, expected)


def test_clear_errors():
    with pytest.raises(ValueError, match="n_resamples=1"):
        link_stability(FORECAST, X, n_resamples=1)
    with pytest.raises(TypeError, match="must be a NetworkCausalityDetector"):
        link_stability(ForecastPTEEstimator(), X)


def test_resamples_that_would_take_hours_are_refused():
    with pytest.raises(ValueError, match=r"n_resamples=1000000000.*limit of 100000"):
        link_stability(FORECAST, X, n_resamples=10**9)
