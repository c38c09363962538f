"""Links by frequency."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nitime.algorithms import granger_causality_xy
from scipy.signal import firwin, lfilter
from simulate import ESTIMATORS, detect, driven, lagged, noise
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from twins import geweke_by_state_space

from causal_rank import (
    CausalRankWarning,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    link_spectra,
    stack_trials,
)
from causal_rank._spectra.measures import coherence, geweke

FORECAST = ForecastPTEEstimator(missing="drop")
GRID = np.linspace(0, 0.5, 65)


def random_model(seed, k, order):
    """Weights by lag, target and source, and the covariance of the shocks."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(k) + 0.3 * rng.normal(size=(k, k))
    weights = rng.normal(size=(order, k, k))
    return 0.9 * weights / np.abs(weights).sum(axis=(0, 2)).max(), mixing @ mixing.T + np.eye(k) / 9


def out_of_first(weights, covariance, frequencies):
    parts = weights[:, :, 0].T, np.linalg.inv(covariance), covariance.diagonal()
    return geweke(*(part[None] for part in parts), frequencies)[0]


def spectra(X, estimator=FORECAST, groups=None, **settings):
    return link_spectra(detect(X, estimator, groups), X, groups=groups, **settings)


def low_pass(seed, n_times=1500):
    X = noise(seed, n_times, 2)
    X[:, 1] += lfilter(np.r_[0, 1.5 * firwin(9, 0.25)], 1, X[:, 0])
    return X


@pytest.mark.parametrize("seed", range(4))
def test_two_series_match_nitime(seed):
    weights, covariance = random_model(seed, 2, 1 + 2 * seed)
    turns, forwards, *_ = granger_causality_xy(-weights, covariance, n_freqs=64)
    ours = out_of_first(weights, covariance, turns / (2 * np.pi))
    np.testing.assert_allclose(2 * ours[0], forwards.real, atol=1e-9, rtol=0)


@given(st.integers(0, 999), st.integers(2, 5), st.integers(1, 12))
def test_the_measure_matches_its_slow_twin(seed, k, order):
    weights, covariance = random_model(seed, k, order)
    slow = [geweke_by_state_space(weights, covariance, to, GRID)[0] for to in range(1, k)]
    np.testing.assert_allclose(out_of_first(weights, covariance, GRID), slow, atol=1e-9)


@pytest.mark.parametrize("k", [2, 4])
def test_the_mean_over_frequency_is_the_transfer_entropy(k):
    weights, covariance = random_model(k, k, 3)
    mean = out_of_first(weights, covariance, (np.arange(500) + 0.5) / 1000)[0].mean()
    assert mean == pytest.approx(geweke_by_state_space(weights, covariance, 1, GRID)[1], abs=1e-9)


def test_coherence_has_its_closed_form():
    weights, variances = np.array([[[0.5, 0], [0, 0.8]]]), np.array([[1.0, 4.0]])
    own = np.abs(1 - 0.5 * np.exp(-2j * np.pi * GRID)) ** 2
    np.testing.assert_allclose(coherence(weights, variances, GRID)[0, 0], 0.4 / np.sqrt(own + 0.16))


@pytest.mark.parametrize("estimator", ESTIMATORS[:3], ids=repr)
def test_a_white_source_has_a_flat_spectrum_by_any_measure(estimator):
    X = noise(0, 8000, 2)
    X[:, 1] += lagged(X[:, 0], 2)
    table = spectra(X * [1e-6, 1e4], estimator).query("source == 0")
    assert list(table) == ["source", "target", "frequency", "effect", "low", "high"]
    np.testing.assert_allclose(table.effect, np.log(2) / 2, rtol=0.2)
    assert table.effect.mean() == pytest.approx(np.log(2) / 2, rel=0.06)
    assert table.eval("0 <= low <= effect <= high").all()


def test_a_relay_is_not_direct():
    X = driven(0, [(0, 1, 1), (1, 2, 1)], 4000, 3)
    every_pair = detect(X, ForecastPTEEstimator(model="linear", max_lag=3), conditioning="none")
    means = link_spectra(every_pair, X).groupby(["source", "target"]).effect.mean()
    assert means[0, 2] < 0.01 * min(means[0, 1], means[1, 2])


def test_bands_hold_their_level_and_cover():
    bands = {"low": (0.0, 0.1), "high": (0.38, 0.5)}
    table = pd.concat(spectra(low_pass(seed), bands=bands) for seed in range(60))
    assert list(table)[2:] == ["band", "effect", "low", "high", "pvalue", "qvalue"]
    low, high = (table[(table.source == 0) & (table.band == band)] for band in bands)
    response = np.fft.rfft(1.5 * firwin(9, 0.25), 10_000)[:1000]
    truth = np.mean(np.log1p(np.abs(response) ** 2)) / 2
    assert (low.qvalue < 1e-6).all()
    assert (high.qvalue <= 0.05).sum() <= 7
    assert 0.8 <= np.mean((low.low <= truth) & (truth <= low.high)) <= 0.97


def test_sound_drives_a_grasshopper_below_200_hz():
    folder = files("nitime") / "data"
    sound = np.log(np.loadtxt(folder / "grasshopper_stimulus1.txt")[::10, 1])
    times = np.loadtxt(folder / "grasshopper_spike_times1.txt")
    X = np.column_stack([sound, np.bincount((times // 500).astype(int), minlength=len(sound))])
    table = spectra(X, sfreq=2000, bands={"below": (0, 200), "above": (200, 1000)})
    assert table.loc[0, ["source", "band"]].tolist() == [0, "below"]
    assert table.effect[0] > 0.15
    assert table.effect[1:].max() < 0.05 * table.effect[0]


@pytest.mark.parametrize(
    ("index", "highest"),
    [
        (pd.RangeIndex(1500), 0.5),
        (pd.Index(np.arange(1500) / 250), 125),
        (pd.timedelta_range(0, periods=1500, freq="4ms"), 125),
        (pd.date_range("2020", periods=1500, freq="100ms"), 5),
    ],
)
def test_frequencies_follow_the_index(index, highest):
    X = pd.DataFrame(low_pass(0), index)
    assert spectra(X).frequency.max() == highest
    assert spectra(X, sfreq=60).frequency.max() == 30


def test_trials_gaps_and_pipelines():
    X = low_pass(0, 6000)
    whole = spectra(X).effect
    X[np.random.default_rng(0).random(X.shape) < 0.01] = np.nan
    levels = 5 * noise(1, 30, 2)[:, None]
    X, groups = stack_trials(X.reshape(30, 200, 2) + levels, time_axis=1)
    before = X.copy()
    np.testing.assert_allclose(spectra(X, groups=groups).effect, whole, atol=0.06)
    pd.testing.assert_frame_equal(X, before)
    model = make_pipeline(StandardScaler(), NetworkCausalityDetector(FORECAST)).fit(low_pass(0))
    pd.testing.assert_frame_equal(link_spectra(model, low_pass(0)), spectra(low_pass(0)))


def test_the_levels_of_short_trials_cost_no_slow_influence():
    def slowest(seed):
        X = noise(seed, 8000, 2, memory=0.8)
        X[:, 1] += lfilter([1], [1, -0.8], 0.2 * lagged(X[:, 0]))
        return spectra(X, groups=np.arange(8000) // 40).query("source == 0").effect.iloc[0]

    assert np.mean([slowest(seed) for seed in range(10)]) == pytest.approx(np.log(2) / 2, rel=0.15)


def test_a_link_inside_the_step_counts_as_if_it_came_just_after():
    X = np.random.default_rng(0).uniform(-1, 1, (4000, 3))
    X[:, 1] += X[:, 0]
    detector = detect(X, FORECAST, contemporaneous=True, forbidden=[(1, 0)])
    assert detector.contemporaneous_matrix_[0, 1]
    assert link_spectra(detector, X).effect.mean() == pytest.approx(np.log(2) / 2, rel=0.1)


def test_a_removed_cycle_leaves_no_line():
    X = low_pass(0, 4000)
    hum = 3 * np.sin(2 * np.pi * 0.3 * np.arange(len(X))[:, None] + [0, 1])
    np.testing.assert_allclose(spectra(X + hum).effect, spectra(X).effect, atol=0.03)


def test_a_nonlinear_link_is_named():
    with pytest.warns(CausalRankWarning, match="shows little of 0 -> 1.*mostly nonlinear"):
        spectra(driven(0, [(0, 1, 1)], shape=np.square))


def test_an_unstable_model_is_refused():
    X = noise(0, 300, 2)
    X[:, 1] = lfilter([1], [1, -1.02], X[:, 1] + lagged(X[:, 0]))
    with pytest.raises(ValueError, match=r"unstable.*differences"):
        spectra(X, ForecastPTEEstimator(model="linear", max_lag=1))


def test_no_links_give_an_empty_table():
    assert spectra(noise(0)).shape == (0, 6)
    assert spectra(noise(0), bands={"slow": (0, 0.1)}).shape == (0, 8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "dtf"}, "method='dtf'"),
        ({"sfreq": 0}, "sfreq=0"),
        ({"bands": [(8, 12)]}, "use a dict"),
        ({"bands": {"alpha": (8, 12)}}, r"bands\['alpha'\].*0.5 cycles a step.*sfreq"),
        ({"bands": {"alpha": (12, 8)}, "sfreq": 100}, "within 0 and 50 Hz"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        spectra(low_pass(0, 400), **settings)


def test_other_input_than_the_fit_saw():
    X = low_pass(0, 400)
    with pytest.raises(NotFittedError):
        link_spectra(NetworkCausalityDetector(), X)
    with pytest.raises(ValueError, match="too few rows"):
        link_spectra(detect(X, FORECAST), X[:25])
