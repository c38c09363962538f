"""Units with their own levels: the sums, the bias, and two columns of groups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from simulate import ESTIMATORS, noise, panel, slopes_of
from sklearn import clone, config_context
from sklearn.model_selection import GridSearchCV, GroupKFold

from causal_rank import CausalRankWarning, ForecastPTEEstimator, NetworkCausalityDetector
from causal_rank._cleaning.panels import remove_effects
from causal_rank._data.recording import read_recording
from causal_rank._regression.nickell import shock_covariances
from causal_rank._regression.panel import Panel, fill_by_regression


@pytest.mark.parametrize("has_lines", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_sums_are_those_of_the_hat_matrix(seed, has_lines):
    rng = np.random.default_rng(seed)
    rows = np.flatnonzero(rng.random(120) < 0.7)
    trial, window, unit = rows // 10, rows // 20, rows // 20 % 3
    some = Panel(rows, trial, window, unit, 4, has_lines)
    dummies = np.eye(6)[window]
    design = np.hstack([dummies, dummies * rows[:, None] * has_lines])
    hat = design @ np.linalg.pinv(design)
    table = rng.normal(size=(2, len(rows)))
    assert_allclose(some.centre(table), table - table @ hat, atol=1e-9)
    assert_allclose(some.leverage, hat.diagonal())
    for u in range(4):
        assert_allclose(some.grams(table)[u], table[:, unit == u] @ table[:, unit == u].T)
        is_pair = (trial[:, None] == trial) & (unit == u)
        slow = [hat[is_pair & (rows[:, None] - rows == d)].sum() for d in range(1, 13)]
        assert_allclose(some.pair_weights(12)[u], slow, atol=1e-9)


def test_shock_covariances_of_short_records_are_the_true_ones():
    slopes = slopes_of(8000, 2, {(0, 1): 0.4})
    X, unit = panel(0, slopes, 5, shared=1)
    rows = np.flatnonzero(np.arange(len(X)) % 5)
    found = shock_covariances(X[rows].T, X[rows - 1].T, Panel(rows, *[unit[rows]] * 3, 8000))
    step = (slopes[0] + 0.3 * np.eye(2)).T
    true = [np.linalg.matrix_power(step, h) @ (np.eye(2) + 1) for h in range(3)]
    assert_allclose(found[0, :3], true, atol=0.06)


def test_a_filled_regressor_leaves_the_weights_right():
    design = np.array([[1, 0], [0.8, 0.6]]) @ noise(0, 20000, 2).T
    target = [0, 1] @ design + noise(1, 20000, 1)[:, 0]
    design[1, ::2] = np.nan
    assert_allclose(sm.OLS(target, fill_by_regression(design).T).fit().params, [0, 1], atol=0.06)


@pytest.mark.parametrize("n_rows", [4, 5, 7, 10, 20])
@pytest.mark.parametrize("memory", [0, 0.3, 0.8])
def test_short_units_get_no_slopes_that_they_lack(n_rows, memory):
    recording = read_recording(*panel(0, np.zeros((500, 3, 3)), n_rows, memory))
    assert not remove_effects(recording.series, recording)[1]["trial_slopes"].any()


@pytest.mark.parametrize("stretch", [40, 10])
def test_the_linear_model_is_least_squares_with_a_dummy_for_each_unit(stretch):
    X, unit = panel(0, slopes_of(12, 2, {(0, 1): 0.1}), 40)
    time = np.arange(len(X))
    rows = time[time % stretch >= 2]
    design = np.column_stack([X[rows - 1], X[rows - 2], np.eye(12)[unit[rows]]])
    textbook = sm.OLS(X[rows, 1], design).fit().f_test(np.eye(16)[[0, 2]])
    groups = unit if stretch == 40 else np.c_[unit, time // stretch]
    found = ForecastPTEEstimator(model="linear", max_lag=2).fit(X, groups=groups)
    assert found.pvalue_ == pytest.approx(textbook.pvalue, rel=1e-6)


def five_prompts_a_day(seed):
    X, person = panel(seed, slopes_of(40, 3, {(0, 1): 0.25}), 50)
    row = np.arange(len(X))
    minutes = 1440 * (row // 5 % 10) + 150 * (row % 5)
    minutes += np.random.default_rng(seed).integers(120, size=len(X))
    stamps = pd.Timestamp("2024-03-04 09:00") + pd.to_timedelta(minutes, unit="min")
    return pd.DataFrame(X, stamps), person, row // 5


@pytest.mark.filterwarnings("error")
def test_days_alone_or_people_alone_are_told_to_give_both():
    X, person, day = five_prompts_a_day(0)
    detector = NetworkCausalityDetector(ForecastPTEEstimator(), alpha=0.01)
    with pytest.warns(CausalRankWarning, match="like levels.*two columns"):
        detector.fit(X, groups=day)
    with pytest.warns(CausalRankWarning, match="such as a night.*two columns"):
        detector.fit(X, groups=person)
    detector.fit(X, groups=np.column_stack([person, X.index.date]))
    (edge,) = detector.edges_.itertuples()
    assert (edge.source, edge.target, edge.slope) == pytest.approx((0, 1, 0.25), abs=0.05)


@pytest.mark.parametrize("estimator", ESTIMATORS[:3])
def test_two_columns_pass_through_a_search(estimator):
    X, person = panel(0, slopes_of(8, 2, {(0, 1): 0.8}), 150)
    groups = pd.DataFrame({"person": person.astype(str), "day": np.arange(len(X)) // 50 % 3})
    folds = list(GroupKFold(2).split(X, groups=person))
    detector = NetworkCausalityDetector(clone(estimator), alpha=0.01, random_state=0)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(detector, {}, cv=folds, error_score="raise").fit(X, groups=groups)
    assert np.argwhere(search.best_estimator_.adjacency_matrix_).tolist() == [[0, 1]]
    assert search.best_score_ > 0
    with pytest.raises(ValueError, match=r"the unit 0 comes back.*first column"):
        detector.fit(X, groups=groups[["day", "person"]])


@pytest.mark.filterwarnings("ignore:Too few rows")
def test_missed_prompts_do_not_lose_most_rows_to_a_term_of_many_lags():
    detector = NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))
    for seed in range(20):
        X = noise(seed, 140, 4, 0.3)
        X[np.random.default_rng(seed).random(140) < 0.2] = np.nan
        used = np.ma.array(detector.fit(X).n_samples_used_, mask=np.eye(4))
        assert np.all(used.min(axis=0) >= used.max(axis=0) / 3)
