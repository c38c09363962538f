"""Links inside one step, hidden factors and exogenous series."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy.signal import lfilter
from simulate import ESTIMATORS, detect, driven, lagged, links, noise

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PTERVEstimator,
    SlidingWindowDetector,
    link_stability,
)

FORECAST = ForecastPTEEstimator()
each_measure = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)


def remember(x, memory=0.6):
    return lfilter([1], [1, -memory], x, axis=0)


def arrows(detector):
    return set(map(tuple, np.argwhere(detector.contemporaneous_matrix_).tolist()))


def same_step_chain(seed, n_times=1500, shape=np.positive):
    """0 drives 1 in the same step, and 1 drives 2 in the next."""
    e = noise(seed, n_times)
    x = remember(e[:, 0], 0.8)
    y = remember(e[:, 1] + 0.6 * shape(x), 0.3)
    return np.c_[x, y, remember(e[:, 2] + 0.6 * lagged(y))]


def with_factor(seed, n_times=1500, n_series=8, memory=0.8):
    """0 drives 1, and a hidden driver pushes all."""
    shocks = noise(seed, n_times, n_series) + 0.7 * noise(seed + 99, n_times, 1, memory)
    X = remember(shocks, 0.3)
    X[:, 1] += remember(0.6 * lagged(X[:, 0]), 0.3)
    return X


@each_measure
def test_an_arrow_inside_a_step_replaces_its_lagged_stand_in(estimator):
    X = same_step_chain(0)
    detector = detect(X, estimator, contemporaneous=True, alpha=0.01)
    assert links(detector) == {(0, 1), (1, 2)}
    assert arrows(detector) == {(0, 1)}
    assert detector.delay_[0, 1] == -1
    assert detector.same_step_.empty
    assert detector.edges_.set_index("source").slope[0] == pytest.approx(0.6, abs=0.1)
    assert detector.score(X) == pytest.approx(detector.edges_.effect.sum(), rel=1e-6)
    assert not arrows(detect(X, estimator))
    if hasattr(detector, "lags_") and estimator.model == "auto":
        assert detector.lags_[0, 1] == (0,)


@pytest.mark.parametrize("shape", [np.square, np.abs, lambda x: 3 * np.tanh(x)])
def test_curves_work_inside_a_step(shape):
    fits = (
        detect(same_step_chain(s, shape=shape), FORECAST, contemporaneous=True) for s in range(8)
    )
    assert sum(arrows(fit) == {(0, 1)} for fit in fits) >= 7


@pytest.mark.parametrize("max_lag", range(1, 9))
@pytest.mark.parametrize("model", ["auto", "linear"])
def test_arrows_work_with_any_max_lag(max_lag, model):
    estimator = ForecastPTEEstimator(max_lag=max_lag, model=model)
    assert arrows(detect(same_step_chain(0), estimator, contemporaneous=True)) == {(0, 1)}


def test_tails_decide_what_gaussian_noise_leaves_open():
    def fit(draw):
        X = draw((1500, 2))
        return detect(X @ [[1, 0.8], [0, 1]], FORECAST, contemporaneous=True)

    rng = np.random.default_rng(0)
    assert arrows(fit(rng.random)) == {(0, 1)}
    gaussian = fit(rng.standard_normal)
    assert not links(gaussian)
    assert gaussian.same_step_.iloc[:, :2].values.tolist() == [[0, 1]]


def test_a_shared_shock_gets_no_arrow():
    def fit(seed):
        X = remember(noise(seed, 1000, 2) + noise(seed + 99, 1000, 1))
        return detect(X, FORECAST, contemporaneous=True)

    fits = [fit(seed) for seed in range(20)]
    assert sum(bool(arrows(one)) for one in fits) <= 1
    assert all(len(one.same_step_) + len(arrows(one)) == 1 for one in fits)


def test_unlinked_series_rarely_get_an_arrow():
    fits = (detect(noise(seed, 300, 4, 0.7), FORECAST, contemporaneous=True) for seed in range(100))
    assert np.mean([bool(links(fit)) for fit in fits]) <= 0.09


def test_known_roles_rule_a_direction_out():
    X = same_step_chain(0)
    assert (0, 1) not in links(detect(X, FORECAST, contemporaneous=True, forbidden=[(0, 1)]))
    assert arrows(detect(X, FORECAST, contemporaneous=True, targets=[1])) == {(0, 1)}
    assert not arrows(detect(X, FORECAST, contemporaneous=True, targets=[0]))


def test_a_forbidden_direction_decides_the_other_in_a_lone_pair():
    e = noise(0, 1000, 2)
    X = np.c_[e[:, 0], 0.7 * e[:, 0] + e[:, 1]]  # which fits either way
    assert not arrows(detect(X, FORECAST, contemporaneous=True))
    assert not arrows(detect(X, FORECAST, contemporaneous=True, targets=[1]))
    for pair in (0, 1), (1, 0):
        assert arrows(detect(X, FORECAST, contemporaneous=True, forbidden=[pair])) == {pair[::-1]}


def test_an_exact_controller():
    n, e = 2000, noise(0, 2000, 2)
    setpoint, load = noise(1, 10, 1).repeat(200) * 3, 0.3 * remember(e[:, 0], 0.9)
    valve, level, total = np.zeros(n), np.zeros(n), 0.0
    for t in range(1, n):
        level[t] = 0.8 * level[t - 1] + 0.3 * valve[t - 1] + 0.5 * load[t - 1] + 0.1 * e[t, 1]
        total += setpoint[t] - level[t]
        valve[t] = 0.8 * (setpoint[t] - level[t]) + 0.15 * total
    detector = detect(
        np.c_[setpoint, valve, level, load], FORECAST, contemporaneous=True, exogenous=[0]
    )
    assert links(detector) == {(0, 1), (1, 2), (2, 1), (3, 2)}
    assert arrows(detector) == {(0, 1), (2, 1)}


@each_measure
def test_an_exogenous_series_may_act_on_its_date_or_ahead_of_it(estimator):
    X = pd.DataFrame(noise(0, 1095, 2, 0.5), columns=["sales", "traffic"])
    holiday = 1.0 * (np.random.default_rng(0).random(1095) < 0.03)
    X = X.assign(
        sales=X.sales - 6 * holiday, traffic=X.traffic + 6 * np.roll(holiday, -1), day=holiday
    )
    detector = detect(X, estimator, exogenous=["day"], alpha=0.01)
    assert links(detector) == {("day", "sales"), ("day", "traffic")}
    assert detector.delay_[2, :2].tolist() == [-1, -2]
    assert np.all(detector.n_samples_used_[:, 2] == 0)


@pytest.mark.parametrize("memory", [0, 0.8])
def test_a_hidden_driver_is_found_and_makes_no_links(memory):
    fits = [detect(with_factor(seed, memory=memory), FORECAST) for seed in range(6)]
    assert all((0, 1) in links(fit) for fit in fits)
    assert sum(len(links(fit)) - 1 for fit in fits) <= 3
    assert fits[0].factors_.shape == (8, 1)
    assert (fits[0].factors_ > 0.3).all().all()
    assert "1 hidden factor allowed for" in fits[0]._repr_html_()
    assert len(fits[0].same_step_) <= 1


@pytest.mark.filterwarnings("ignore:The forecast errors")
@each_measure
def test_every_measure_can_allow_for_factors(estimator):
    X, is_linear = with_factor(0), getattr(estimator, "model", "") == "linear"
    assert detect(X, estimator).factors_.shape[1] == (not is_linear)
    allowed, ignored = (detect(X, estimator, n_factors=n, alpha=0.01) for n in (1, 0))
    assert (0, 1) in links(allowed)
    assert len(links(allowed)) <= 2 < len(links(ignored))
    assert allowed.score(X) == pytest.approx(allowed.edges_.effect.sum(), rel=0.05)


@pytest.mark.filterwarnings("ignore:The forecast errors")
def test_the_papers_test_stays_classical():
    paper = PTERVEstimator(m=2, test="gamma_centered")
    assert detect(with_factor(0, n_series=5), paper, conditioning="all").factors_.shape[1] == 0


@pytest.mark.parametrize(("steps", "shape"), [(0, np.positive), (1, np.positive), (9, np.square)])
def test_a_recorded_hub_is_a_source_and_no_factor(steps, shape):
    X = noise(0, 1500, 7, memory=0.5)
    X[:, 1:] += remember(shape(np.roll(X[:, :1], steps)), 0.5)
    detector = detect(X, FORECAST, contemporaneous=True, alpha=0.01)
    assert detector.factors_.shape == (7, 0)
    assert links(detector) == {(0, target) for target in range(1, 7)}


def test_with_no_factor_nothing_changes():
    X = driven(0, [(0, 1, 1), (1, 2, 2), (3, 4, 1)], 800, 8)
    np.testing.assert_array_equal(
        detect(X, FORECAST).pvalue_, detect(X, FORECAST, n_factors=0).pvalue_
    )


def everything(seed):
    X = np.c_[with_factor(seed, 2400), np.random.default_rng(seed).random(2400) < 0.05]
    X[:, 3] += remember(0.8 * X[:, 2], 0.3)
    X[:, 4] += remember(4 * np.roll(X[:, 8], -1), 0.3)
    X[:, :8][np.random.default_rng(seed).random((2400, 8)) < 0.003] = np.nan
    settings = {"contemporaneous": True, "exogenous": [8], "alpha": 0.002}
    return X, NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"), **settings)


@pytest.mark.parametrize("settings", [{}, {"time_reversal": True}, {"targets": [1, 3, 4]}], ids=str)
def test_all_three_work_together_with_trials_and_gaps(settings):
    X, detector = everything(0)
    detector.set_params(**settings).fit(X, groups=np.arange(2400) // 300)
    assert links(detector) == {(0, 1), (2, 3), (8, 4)}
    assert arrows(detector) == {(2, 3)}
    assert detector.factors_.shape[1] == 1


def test_they_work_in_windows_in_resamples_and_on_processes():
    X, detector = everything(0)
    windows = SlidingWindowDetector(detector, window=1200, step=600).fit(X)
    assert windows.adjacency_matrix_[:, [0, 8], [1, 4]].all()
    assert set(map(tuple, np.argwhere(windows.contemporaneous_matrix_)[:, 1:].tolist())) == {(2, 3)}
    table = link_stability(detector, X, n_resamples=4, random_state=0).set_index(
        ["source", "target"]
    )
    assert table.frequency[[(0, 1), (8, 4)]].min() == 1
    assert table.frequency[2, 3] > 0
    expected = detector.fit(X).pvalue_
    with parallel_config(backend="loky", n_jobs=2):
        np.testing.assert_allclose(detector.fit(X).pvalue_, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [{"contemporaneous": "yes"}, {"n_factors": -1}, {"n_factors": 2}, {"exogenous": ["z"]}],
)
def test_wrong_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        detect(noise(0), **settings)


@pytest.mark.parametrize(
    "roles", [{}, {"targets": [2]}, {"sources": [0]}, {"forbidden": [(0, 1)]}], ids=str
)
def test_time_reversal_guards_against_a_detour_whatever_is_asked(roles):
    def chain(seed):
        e = noise(seed, 2000, 4)
        middle = lagged(e[:, 0]) + 0.5 * e[:, 1]
        return np.c_[e[:, 0], middle + 0.15 * e[:, 3], lagged(middle) + 0.2 * e[:, 2]]

    assert (0, 2) in links(detect(chain(0), FORECAST, **roles))
    for seed in range(5):
        assert (0, 2) not in links(detect(chain(seed), FORECAST, time_reversal=True, **roles))


def test_gaps_do_not_dilute_a_same_step_correlation():
    X = noise(0, 4000, 2) @ np.linalg.cholesky([[1, 0.8], [0.8, 1]]).T
    X[np.random.default_rng(0).random(X.shape) < 0.3] = np.nan
    detector = detect(X, ForecastPTEEstimator(missing="drop"))
    assert detector.same_step_.correlation[0] == pytest.approx(0.8, abs=0.04)


def test_the_bivariate_linear_models_same_step_ignores_the_order_of_the_columns():
    X, linear = (
        pd.DataFrame(same_step_chain(0), columns=list("abc")),
        ForecastPTEEstimator(model="linear"),
    )
    first, second = (
        detect(X[list(order)], linear, conditioning="none") for order in ("abc", "cab")
    )
    np.testing.assert_allclose(first.same_step_.correlation, second.same_step_.correlation)


def test_pairs_with_too_few_rows_are_named_beside_the_links():
    X = driven(0, [(0, 1, 1)], 1000, 4)
    X[:550, 2] = X[450:, 3] = np.nan
    with pytest.warns(UserWarning, match="Too few rows to test 2 of 12 pairs.*others were tested"):
        assert (0, 1) in links(detect(X, PTERVEstimator(missing="drop")))
