"""Cleaning competes with the sources: it removes nuisances, and never eats a link."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import add_clock, detect, driven, lagged, links, noise
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.datasets import macrodata

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkForecaster,
    PTEEstimator,
)
from causal_rank.datasets import add_drift, make_coupled_henon

FORECAST = ForecastPTEEstimator()
pytestmark = pytest.mark.filterwarnings("ignore:The forecast errors")


def linked(seed, n_times, n_series=3, weight=0.5, memory=0.5):
    X = noise(seed, n_times + 50, n_series, memory)
    X[:, 1] += lfilter([1], [1, -memory], weight * lagged(X[:, 0]))
    return X[50:]


def monthly(X):
    return pd.DataFrame(X, pd.date_range("2015", periods=len(X), freq="MS"))


def bystander(seed):
    X = linked(seed, 1000, weight=0.1, memory=0.9)
    return np.c_[X[:, :2], add_drift(X[:, 2:], 2, random_state=seed)]


def late_answer(seed):
    events = 12.0 * (np.random.default_rng(seed + 99).random(2000) < 0.01)
    return noise(seed, 2000, 2) + np.c_[events, lagged(events, 14)]


def policy(seed):
    step = 1.0 * (np.arange(200) >= 80)
    X = noise(seed, 200, 3, memory=0.5)
    return np.c_[step, X[:, 1] + lfilter([1], [1, -0.5], 3 * lagged(step)), X[:, 2]]


def rare_events(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((5000, 3)) < 0.01
    X[3:, 1] |= X[:-3, 0] & (rng.random(4997) < 0.25)
    return 7.0 * X - 2


def multiplicative(seed):
    months, X = np.arange(96), linked(seed, 96)
    seasons = np.random.default_rng(seed).uniform(0.8, 1.2, (12, 3))[months % 12]
    return monthly(100 * np.exp(0.008 * months[:, None] + 0.03 * X) * seasons)


def seasonal(seed):
    return monthly(
        linked(seed, 60, weight=0.8) + 3 * np.sin((np.arange(60)[:, None] - [0, 1, 3]) * np.pi / 6)
    )


def breaks(seed, times=(250, 500, 750)):
    X = linked(seed, 1000)
    for time in times:
        X[time:] += np.random.default_rng([seed, time]).choice([-5, 5])
    return X


def policy_and_break(seed):
    X = policy(seed)
    X[150:, 1:] -= 6
    return X


@pytest.mark.parametrize(
    "make",
    [
        bystander,
        late_answer,
        policy,
        rare_events,
        multiplicative,
        seasonal,
        breaks,
        policy_and_break,
    ],
)
def test_the_link_stays_and_no_other_appears(make):
    networks = [links(detect(make(seed), FORECAST)) for seed in range(20)]
    assert sum((0, 1) in found for found in networks) >= 17
    assert sum(bool(found - {(0, 1)}) for found in networks) <= 3


def test_a_drifting_bystander_changes_nothing():
    for seed in range(5):
        X = bystander(seed)
        assert FORECAST.fit(X).effect_ == pytest.approx(FORECAST.fit(X[:, :2]).effect_, rel=0.1)


def test_breaks_and_seasons_are_named():
    assert detect(breaks(0, (400,)), FORECAST).cleaning_.breaks[2] == (400,)
    assert 12 in detect(seasonal(0), FORECAST).cleaning_.cycles[0]


def test_a_plain_break_seldom_stands_in_for_a_slight_one():
    def shifted(seed):
        return linked(seed, 1000) + np.outer(np.arange(1000) >= 400, [0, 1.5, 6])

    assert sum(links(detect(shifted(seed), FORECAST)) != {(0, 1)} for seed in range(20)) <= 3


def test_consumption_leads_output_and_investment():
    columns = ["realgdp", "realcons", "realinv", "cpi", "m1", "tbilrate", "unemp"]
    found = links(detect(macrodata.load_pandas().data[columns], FORECAST))
    assert {("realcons", "realgdp"), ("realcons", "realinv")} <= found


def test_levels_that_a_few_short_trials_share_make_no_link():
    def panel(seed):
        return noise(seed, 100, 4, memory=0.4) + 0.8 * noise(seed + 99, 5, 1).repeat(20, axis=0)

    groups = np.arange(100) // 20
    assert sum(bool(links(detect(panel(seed), FORECAST, groups))) for seed in range(40)) <= 4


SPOILERS = {
    "log": np.exp,
    "spikes": lambda X: X + 40 * (np.random.default_rng(9).random(X.shape) < 0.01),
    "trend": lambda X: add_drift(X, 1, random_state=0),
    "cycles": lambda X: X + 4 * np.sin(np.arange(1500)[:, None] * np.pi / 12 + np.arange(3)),
    "breaks": lambda X: X + 9 * (np.arange(1500)[:, None] >= 600),
}


@pytest.mark.parametrize("step", SPOILERS)
def test_each_step_can_be_switched_off(step):
    X = SPOILERS[step](driven(0, [(0, 1, 1)], 1500, 3))

    def is_used(clean):
        return ForecastPTEEstimator(clean=clean).fit(X).cleaning_[step].fillna(0).map(bool)[1]

    assert is_used([step])
    assert not is_used(False)
    assert not is_used([other for other in SPOILERS if other != step])


@pytest.mark.parametrize("clean", ["all", ["log", "drift"], 3, None])
def test_a_wrong_clean_is_named(clean):
    with pytest.raises(ValueError, match=r"clean=.*'breaks'"):
        ForecastPTEEstimator(clean=clean).fit(noise(0))


@pytest.mark.parametrize(
    "X", [make_coupled_henon(300, 4, random_state=0)[0], np.exp(driven(0, [(0, 1, 1)], 500, 3))]
)
def test_the_zero_point_and_a_scaler_do_not_matter(X):
    plain = detect(X, FORECAST)
    scaled = make_pipeline(StandardScaler(), NetworkCausalityDetector(FORECAST)).fit(X)[-1]
    for other in detect(X + 10, FORECAST), scaled:
        np.testing.assert_array_equal(other.adjacency_matrix_, plain.adjacency_matrix_)
        np.testing.assert_allclose(other.edges_.effect, plain.edges_.effect, rtol=0.02)
        assert (
            other.cleaning_.log.tolist() == plain.cleaning_.log.tolist() == [X.min() > 0] * len(X.T)
        )


def uptimes(seed):
    rng = np.random.default_rng(seed)
    return 100.0 - rng.poisson(0.03, (1000, 4)) * rng.integers(1, 5, (1000, 4))


def counts(seed):
    rng = np.random.default_rng(seed)
    X = rng.poisson(3, (800, 3)) + 12 * (rng.random((800, 3)) < 0.01)
    X[1:, 1] += rng.binomial(X[:-1, 0], 0.2)
    return X


TURNABLE = {
    "flags": lambda seed: 1.0 * (np.random.default_rng(seed).random((1000, 4)) < 0.98),
    "uptimes": uptimes,
    "counts": counts,
    "skewed": lambda seed: np.exp(linked(seed, 600)),
    "breaks": breaks,
}


@pytest.mark.parametrize("make", TURNABLE.values(), ids=TURNABLE)
@pytest.mark.parametrize("change", [lambda x: 1 - x, lambda x: 0.1 * x], ids=["turned", "tenth"])
def test_neither_the_sign_nor_the_unit_of_a_series_matters(make, change):
    for X in map(make, range(4)):
        plain = detect(X, FORECAST, contemporaneous=True)
        for changed in change(X), np.c_[change(X[:, :1]), X[:, 1:]]:
            other = detect(changed, FORECAST, contemporaneous=True)
            pd.testing.assert_frame_equal(other.cleaning_, plain.cleaning_)
            np.testing.assert_allclose(np.log(other.pvalue_), np.log(plain.pvalue_), 1e-4, 1e-6)


@pytest.mark.parametrize("kind", ["flags", "uptimes"])
@pytest.mark.parametrize("estimator", [FORECAST, None], ids=repr)
def test_series_that_rest_at_their_top_are_rarely_linked(kind, estimator):
    assert sum(bool(links(detect(TURNABLE[kind](seed), estimator))) for seed in range(50)) <= 4


def test_a_series_that_is_skewed_to_the_left_is_predicted_as_its_mirror_image():
    X = np.exp(linked(0, 600))
    upright, turned = (NetworkForecaster().fit(Y).predict(Y) for Y in (X, -X))
    np.testing.assert_allclose(-turned, upright, rtol=1e-6)


def test_dropped_gaps_are_left_out_of_the_rows_that_a_source_is_tested_on():
    X = linked(0, 1000, weight=1.0)
    X[:450, 0] = X[550:, 0] = X[::10, 2] = np.nan
    detector = detect(X, ForecastPTEEstimator(missing="drop"))
    assert links(detector) == {(0, 1)}
    assert 80 <= detector.n_samples_used_[0, 1] <= 100
    assert (detector.n_samples_used_ <= np.isfinite(X).sum(axis=0)[:, None]).all()


def test_conditions_are_those_that_the_test_used():
    X = noise(0, 1000)
    X[1:, 0] = X[:-1, 2] + 0.3 * X[1:, 0]
    X[2:, 1] += X[:-2, 2]
    detector = detect(pd.DataFrame(X, columns=list("xyz")), FORECAST)
    assert detector.conditions_[2, 1] == {"x": 0}
    assert detector.conditions_[0, 1] == {"z": 1}


@pytest.mark.parametrize(("n_rows", "tolerance"), [(18, 0.02), (30, 0.02), (100, 0.004)])
def test_the_score_of_noise_is_centred_on_few_rows(n_rows, tolerance):
    fits = [ForecastPTEEstimator().fit(noise(seed)) for seed in range(20)]
    scores = [
        fit.score(noise(99 + 20 * i + j, n_rows)) for i, fit in enumerate(fits) for j in range(10)
    ]
    assert abs(np.mean(scores)) < tolerance


def test_both_lags_of_a_product_are_named():
    X = noise(0, 2000, 2)
    X[3:, 1] += X[2:-1, 0] * X[:-3, 0]
    assert FORECAST.fit(X).lags_ == (1, 3)


def test_pte_on_counts_does_not_depend_on_the_order_of_the_columns():
    X = np.random.default_rng(0).poisson(2, (400, 3))
    first = PTEEstimator(test=None).fit(X)
    second = PTEEstimator(source=2, target=0, test=None).fit(X[:, [1, 2, 0]])
    assert first.statistic_ == pytest.approx(second.statistic_, abs=1e-12)


def test_a_shared_slow_swing_makes_no_links():
    true = [(0, 1, 1), (1, 2, 2)]
    recordings = (add_clock(pd.DataFrame(driven(seed, true, 800, 4))) for seed in range(15))
    found = [links(detect(X, ForecastPTEEstimator(), alpha=0.01)) for X in recordings]
    assert sum(each != {(0, 1), (1, 2)} for each in found) <= 2


def test_a_smooth_signal_under_sensor_noise_keeps_its_link():
    def smooth(seed):
        X = lfilter([1], np.poly([0.9, 0.9]), noise(seed, 1300), axis=0)
        X[:, 1] += lfilter([1], np.poly([0.9, 0.9]), 0.45 * lagged(X[:, 0]) / X[:, 0].std())
        return X[300:] / X[300:].std(axis=0) + 0.05 * noise(seed + 99, 1000)

    assert sum(links(detect(smooth(seed), FORECAST)) == {(0, 1)} for seed in range(10)) >= 8
