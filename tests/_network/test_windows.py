"""A network for each window."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy.stats import false_discovery_control
from simulate import ESTIMATORS, detect, noise
from sklearn.base import clone

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    SlidingWindowDetector,
    stack_trials,
)

FORECAST = NetworkCausalityDetector(ForecastPTEEstimator())


def switched(n_times=3000, n_series=3):
    """0 drives 1 in the middle third."""
    X, on = noise(0, n_times, n_series), n_times // 3
    X[on : 2 * on, 1] += 1.2 * X[on - 1 : 2 * on - 1, 0]
    return X


def slide(X, detector=FORECAST, groups=None, **settings):
    return SlidingWindowDetector(detector, **settings).fit(X, groups=groups)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_link_is_found_while_it_is_on(estimator):
    X, detector = switched(), NetworkCausalityDetector(estimator, alpha=0.01, random_state=0)
    fit = slide(X, detector, window=500, step=500)
    assert np.argwhere(fit.adjacency_matrix_).tolist() == [[2, 0, 1], [3, 0, 1]]
    assert fit.edges_[["start", "stop"]].values.tolist() == [[1000, 1499], [1500, 1999]]
    alone = detect(X[1000:1500], estimator, alpha=0.01)
    columns = list(alone.edges_.drop(columns="confidence"))
    sign = columns.index("sign")
    assert list(fit.edges_) == [*columns[:sign], "start", "stop", *columns[sign:]]
    np.testing.assert_allclose(fit.effect_[2], alone.effect_, atol=1e-12)


def test_the_correction_covers_all_windows():
    X, pairs = switched(), ~np.eye(3, dtype=bool)
    pvalues = [detect(part, FORECAST.estimator).pvalue_[pairs] for part in np.split(X, 6)]
    qvalues = slide(X, window=500, step=500).qvalue_[:, pairs]
    np.testing.assert_allclose(qvalues.ravel(), false_discovery_control(np.ravel(pvalues)))


def test_unlinked_series_rarely_have_a_link_in_any_window():
    fits = (slide(noise(seed, 1000, 2, memory=0.5), window=200) for seed in range(60))
    assert np.mean([fit.adjacency_matrix_.any() for fit in fits]) <= 0.1


def test_windows_run_along_the_trials():
    epochs = noise(0, 60 * 150, 2).reshape(60, 150, 2) + 3 * noise(1, 150, 2)
    epochs[:, 50:100, 1] += 0.5 * noise(0, 60 * 150, 2).reshape(60, 150, 2)[:, 49:99, 0]
    X, groups = stack_trials(epochs, time_axis=1)
    fit = slide(X, clone(FORECAST).set_params(alpha=0.01), groups, window=25, step=25)
    assert fit.windows_.start.tolist() == [0, 25, 50, 75, 100, 125]
    assert np.argwhere(fit.adjacency_matrix_).tolist() == [[2, 0, 1], [3, 0, 1]]


@pytest.mark.parametrize(
    ("index", "window", "n_rows"),
    [
        (pd.date_range("2020", periods=1200, freq="h"), "10D", 240),
        (pd.date_range("2020-03-20", periods=1200, freq="h", tz="Europe/Paris"), "10D", 239),
        (pd.bdate_range("2020-01-06", periods=1200), "280D", 200),
        (pd.date_range("2020", periods=1200), "6MS", 182),
        (pd.period_range("2020", periods=1200, freq="D"), "200D", 200),
        (pd.to_timedelta(np.arange(1200), "ms"), pd.Timedelta("0.3s"), 300),
        (pd.Index(np.arange(1200) / 100), 250, 250),
    ],
)
def test_windows_have_the_labels_of_the_index(index, window, n_rows):
    X = pd.DataFrame(noise(0, 1200, 2), index)
    windows = slide(X, window=window, step=window).windows_
    assert len(X.loc[windows.start[0] : windows.stop[0]]) == n_rows
    assert windows.start[:2].tolist() == [index[0], index[n_rows]]


@pytest.mark.parametrize("origin", [pd.Timestamp("2020"), pd.Timedelta(0)])
@pytest.mark.parametrize(
    ("unit", "window", "step"),
    [
        ("s", "100500ms", None),
        ("s", "100500ms", "100500ms"),
        ("s", 101, "100500ms"),
        ("ms", "100000500us", "101s"),
        ("us", "100000000001ns", 101),
    ],
)
def test_a_duration_may_be_finer_than_the_index(origin, unit, window, step):
    index = (origin + pd.to_timedelta(np.arange(400), "s")).as_unit(unit)
    windows = slide(pd.DataFrame(noise(0, 400, 2), index), window=window, step=step).windows_
    assert (windows.start[0], windows.stop[0]) == (index[0], index[100])


def test_the_remedy_for_a_duration_among_seconds_works():
    epochs = {trial: pd.DataFrame(noise(trial, 60, 2), np.arange(60) / 100) for trial in range(9)}
    X, groups = stack_trials(epochs)
    with pytest.raises(ValueError, match="is a duration") as caught:
        slide(X, groups=groups, window="200ms")
    exec(str(caught.value).split("seconds with ")[1].removesuffix("."), {"X": X, "pandas": pd})
    assert slide(X, groups=groups, window="200ms").windows_.stop[0] == pd.Timedelta("190ms")


def test_automatic_windows_overlap_by_half():
    windows = SlidingWindowDetector(FORECAST).fit(noise(0, 6000, 2)).windows_
    assert windows.values[[0, 1, -1]].tolist() == [[0, 599], [300, 899], [5400, 5999]]


def test_an_outage_gives_one_warning_and_spares_the_other_windows():
    X = switched()
    X[:1000, 2] = np.nan
    detector = NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))
    with pytest.warns(UserWarning, match="2 of 6 windows.*from 0 to 499.*column 2") as caught:
        fit = slide(X, detector, window=500, step=500)
    assert len(caught) == 1
    assert fit.adjacency_matrix_[2:4, 0, 1].all()


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_one_seed_gives_one_result(backend, capsys):
    X, detector = switched(1800), NetworkCausalityDetector(random_state=0)
    with parallel_config(backend):
        fit = slide(X, detector, n_jobs=2, verbose=True)
    assert "Fitting windows" in capsys.readouterr().err
    np.testing.assert_array_equal(fit.qvalue_, slide(X, detector).qvalue_)


def test_nested_parameters_storage_and_display():
    sliding = SlidingWindowDetector().set_params(detector__estimator__m=2, detector__sources=[0])
    restored = pickle.loads(pickle.dumps(sliding.fit(switched())))
    assert restored.detector.estimator.m == 2
    assert np.all(restored.qvalue_[:, 1:] == 1)
    assert "11 windows" in restored._repr_html_()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 0}, "window=0 is not valid"),
        ({"step": "soon"}, "step='soon' is not valid"),
        ({"window": 601}, "window=601 does not fit.*600 time steps"),
        ({"window": 4}, "window=4 is too short"),
        ({"window": "30D"}, "is a duration, but the index of X has no times"),
        ({"detector": ForecastPTEEstimator()}, "use a NetworkCausalityDetector"),
    ],
)
def test_wrong_parameters_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        slide(noise(0), **settings)


def test_trials_at_different_dates_share_the_time_since_their_start():
    starts = pd.date_range("2020", periods=4, freq="7D").repeat(200)
    index = starts + pd.to_timedelta(np.tile(np.arange(200), 4), "s")
    X = pd.DataFrame(noise(0, 800), index)
    windows = SlidingWindowDetector(window="100s", step="100s").fit(X, groups=starts).windows_
    assert windows.stop.dt.total_seconds().tolist() == [99, 199]


@pytest.mark.parametrize(
    ("window", "step", "message"),
    [
        (2, 3, "window=2 is too short"),
        (10, 3, "window=10 is too short.*needs 20"),
        (100, 1, "window=100 and step=1 give 199901.*longer step"),
    ],
)
def test_windows_that_would_take_hours_are_refused(window, step, message):
    with pytest.raises(ValueError, match=message):
        slide(noise(0, 200_000, 2), window=window, step=step)
