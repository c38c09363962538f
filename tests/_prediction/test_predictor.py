"""Predictions and forecasts look only backwards, and withstand awkward data."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import RIVER, SPOILERS, fit_forecaster
from scipy.signal import lfilter
from simulate import driven, lagged, noise

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkForecaster,
)
from causal_rank._prediction.intercepts import WINDOW, recent_errors

each_spoiler = pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)


def test_a_nonlinear_term_does_not_run_away_on_rows_beyond_its_range():
    X = driven(0, [(0, 1, 1), (1, 0, 2)], shape=lambda x: 0.4 * x.clip(-3, 3) ** 2)
    fit, far = fit_forecaster(X), X.copy()
    far[-3:] = 8 * np.abs(X).max()
    assert np.abs(fit.forecast(far, 50)).max() < 2 * far.max()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_series_that_takes_a_new_sign_is_followed(sign):
    X = sign * (noise(0, 600, 2).cumsum(axis=0) + 100)
    X[400:, 0] -= sign * np.linspace(0, 200, 200)
    forecaster = NetworkForecaster().fit(X[:400])
    assert sign * X[-1, 0] < -30
    np.testing.assert_allclose(forecaster.forecast(X[:-1], 1)[0], X[-1], atol=10)
    np.testing.assert_allclose(forecaster.predict(X)[-50:], X[-50:], atol=10)


def test_a_series_that_was_never_negative_stays_so():
    cloud, sun = noise(0, 1000, 1, 0.8)[:, 0], np.sin(2 * np.pi * np.arange(1000) / 24).clip(0)
    X = np.c_[cloud, 100 * sun / (1 + np.exp(0.5 * lagged(cloud) - 1))]
    fit = fit_forecaster(X)
    assert fit.forecast_interval(X, 24).query("target == 1").low.min() == 0
    assert np.nanmin(fit.predict(X)[:, 1]) == 0


def test_a_log_is_undone_with_the_variance_of_its_horizon():
    X = np.exp(0.35 * noise(0, 8000, 2, 0.9))
    assert fit_forecaster(X).forecast(X, 80)[-1] == pytest.approx(X.mean(axis=0), rel=0.1)


@pytest.mark.filterwarnings("ignore:Linked series also move together")
def test_hidden_factors_help():
    X = noise(0, 1600, 12) + 0.5 * noise(1, 1600, 1, 0.9)
    scores = [fit_forecaster(X[:1200], n_factors=n).score(X[1200:]) for n in ("auto", 0)]
    assert scores[0] > scores[1]


@each_spoiler
def test_no_prediction_uses_its_own_row_or_a_later_one(spoil):
    X = spoil(RIVER.to_numpy())
    forecaster = NetworkForecaster().fit(X[:1000])
    for rows in X, X[1007:]:
        expected = forecaster.predict(rows)
        for first in 9, 40, 300:
            changed = rows.copy()
            changed[first:] = 50 * noise(1, len(rows) - first) ** 2
            np.testing.assert_allclose(
                forecaster.predict(changed)[: first + 1], expected[: first + 1], 1e-9
            )


@each_spoiler
def test_held_out_rows_are_predicted_nearly_as_well_as_clean_ones(spoil):
    X = spoil(RIVER.to_numpy())
    errors = NetworkForecaster().fit(X[:1000]).predict(X[1007:])[50:, 1] - X[1057:, 1]
    assert np.nanmedian(np.abs(errors)) < 0.6  # the noise alone leaves 0.4, and no driver 0.8


@each_spoiler
def test_the_first_forecast_is_the_next_prediction(spoil):
    X = spoil(RIVER.to_numpy())
    forecaster = NetworkForecaster().fit(X[:1000])
    np.testing.assert_allclose(
        forecaster.forecast(X[:1200], 3)[0], forecaster.predict(X)[1200], 1e-7
    )


def test_a_forecast_carries_cycles_on():
    X = SPOILERS["cycles"](RIVER.to_numpy())
    ahead = NetworkForecaster().fit(X[:1400]).forecast(X[703:1400], 100)
    assert np.abs(ahead - (X - RIVER.to_numpy())[1400:])[10:].max() < 0.7


def test_trials_keep_their_levels_and_their_borders():
    groups = np.arange(1500) // 100
    X = RIVER + 5 * noise(1, 15)[groups]
    forecaster = NetworkForecaster().fit(X, groups=groups)
    predicted = forecaster.predict(X, groups=groups)
    assert predicted[np.arange(1500) % 100 == 0].isna().all().all()
    np.testing.assert_allclose(predicted[300:400], forecaster.predict(X[300:400]), atol=1e-9)
    assert (predicted - X).flow.std() < 0.8


def test_spikes_are_not_learnt_by_heart():
    for seed in range(6):
        rng, X = np.random.default_rng(seed), noise(seed, 1000, 5, memory=0.5)
        X[1:, 1:] += 0.4 * X[:-1, :-1]
        X += (rng.random(X.shape) < 0.01) * rng.normal(0, 30, X.shape)
        errors = (NetworkForecaster().fit(X[:750]).predict(X) - X)[750:]
        assert (errors.std(axis=0) < 1.1 * X[750:].std(axis=0)).all()


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("gap", [slice(800), slice(700, None)], ids=["starts late", "ends early"])
def test_a_spiky_series_that_covers_part_of_the_record_is_predicted(gap):
    X = noise(0, 1000, memory=0.5)
    X[:, 1] = np.exp(X[:, 1])
    X[::50, 0] += 30
    X[gap, :2] = np.nan
    detector = NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))
    assert np.isfinite(NetworkForecaster(detector).fit(X).predict(X)[20:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_bursty_series_that_has_long_been_quiet_is_forecast_as_quiet(seed):
    rng = np.random.default_rng(seed)
    bursts = (rng.random(2000) < 0.03) * rng.exponential(50, 2000) * (np.arange(2000) < 1400)
    X = rng.normal(size=(2000, 2))
    X[:, 0] = 1 + lfilter([1], [1, -0.7], bursts) + 0.05 * X[:, 0]
    fit = NetworkForecaster().fit(X[:1500])

    misses = fit.predict(X)[1600:, 0] - X[1600:, 0]
    assert np.linalg.norm(misses) < 1.5 * np.linalg.norm(np.diff(X[1599:, 0]))
    origins = range(1600, 1980, 40)
    errors = [fit.forecast(X[:n], 12)[:, 0] - X[n : n + 12, 0] for n in origins]
    naive = [X[n - 1, 0] - X[n : n + 12, 0] for n in origins]
    assert np.linalg.norm(errors) < 3 * np.linalg.norm(naive)


def test_recent_errors_are_those_of_a_rolling_window_and_a_sound_equation_has_no_bias():
    errors = noise(0, 2000, 2).T + np.array([[0], [3]])
    found = recent_errors(errors, np.arange(2000))
    rolling = pd.DataFrame(errors.T).rolling(WINDOW)
    np.testing.assert_allclose(found.variance[:, WINDOW:], rolling.var(ddof=0).dropna().T)
    assert not found.bias[0].any()
    np.testing.assert_allclose(found.bias[1, WINDOW:], rolling.mean()[1].dropna(), rtol=0.15)
    assert not found.bias[:, :WINDOW].any()
