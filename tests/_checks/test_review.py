"""A sensitivity check warns only if the network could change, and its remedy gives the true one."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import detect, driven, links, noise

from causal_rank import CausalRankWarning, ForecastPTEEstimator, PTERVEstimator
from causal_rank._checks.review import review
from causal_rank._checks.screening import is_freely_varying, is_ordinary
from causal_rank._data.recording import TooFewRows, read_recording
from causal_rank._tools.warnings import collect_warnings
from causal_rank.datasets import make_coupled_henon

FORECAST = ForecastPTEEstimator(missing="drop")
CHAIN = {(0, 1), (1, 2)}
PAIRS = ~np.eye(3, dtype=bool)


def fit(X, estimator=FORECAST, groups=None):
    """The links, and what the checks say of them."""
    with collect_warnings() as notes:
        found = links(detect(X, estimator, groups, alpha=0.01))
    return found, [message for (module, _), message in notes.items() if "_checks" in module]


def follow(X, message):
    """Apply the call on a column ``s`` that the message gives."""
    call = re.search(r"\bs\.(diff|mask)\(.*?\)(?=, [aw]| for)", message)[0]
    return X.apply(lambda s: eval(call, {"s": s}))


def system(seed, pairs=((0, 1),), n_times=1000, weight=0.5, own=0.5):
    X = noise(seed, n_times + 50)
    for target in range(3):
        X[1:, target] += sum(weight * X[:-1, s] for s, t in pairs if t == target)
        X[:, target] = lfilter([1], [1, -own], X[:, target])
    return pd.DataFrame(X[50:])


@pytest.mark.parametrize("estimator", [FORECAST, PTERVEstimator(missing="drop")], ids=repr)
@pytest.mark.parametrize(
    "fill", [pd.DataFrame.ffill, lambda X: X.fillna(X.mean()), pd.DataFrame.interpolate]
)
def test_fills_that_make_a_link_are_named(estimator, fill):
    X = pd.DataFrame(noise(0, 6000, 2, memory=0.7))
    X[1] = (X[0] + 0.3 * X[1]).mask(np.isin(np.arange(6000) % 31, [20, 21, 23, 24, 26, 27]))
    found, (message,) = fit(fill(X), estimator)
    assert found
    assert re.search("in column 1. Without the suspect rows, the link .* is not found", message)
    assert fit(follow(fill(X), message), estimator) == (set(), [])


def test_a_fill_that_hides_a_link_is_named():
    X = system(0).mask(noise(1, 1000) > 1.8).fillna(-9999)
    before = X.copy()
    with pytest.warns(CausalRankWarning, match="the link 0 -> 1 appears") as caught:
        assert (0, 1) not in links(detect(X, FORECAST))
    assert fit(follow(X, str(caught[0].message))) == ({(0, 1)}, [])
    pd.testing.assert_frame_equal(X, before)


def test_a_fill_that_changes_nothing_passes():
    X = system(0)
    X.loc[300:330] = np.nan
    assert fit(X.ffill()) == ({(0, 1)}, [])


def test_a_refit_without_enough_rows_has_no_links():
    def refit(_):
        raise TooFewRows

    X = system(0)
    X[1] = X[1][::3]
    with pytest.warns(CausalRankWarning, match="0 -> 1 is not found.*slower series"):
        review(read_recording(X.ffill(), None), range(3), np.eye(3, k=1, dtype=bool), refit, PAIRS)


def driven_by(source, seed):
    X = noise(seed + 1000, len(source), memory=0.5)
    X[:, 0] = source
    X[1:, 1] += source[:-1] / source.std()
    return X


def flights(rng):
    return np.repeat((rng.random(52) < 0.35) * rng.lognormal(0, 0.4, 52), 3)


def releases(rng):
    """Set anew now and then, and in between either held or trimmed a little."""
    steps = rng.normal(size=1500) * np.repeat(rng.choice([0.3, 0.3, 30], 150), 10)
    return lfilter([1], [1, -0.98], steps).round()


SOURCES = {
    "advertising": flights,
    "a set point": lambda rng: np.repeat(rng.normal(size=10), 100),
    "a setting": lambda rng: np.repeat(rng.normal(size=40), rng.integers(5, 50, 40)),
    "a policy": lambda rng: 1.0 * (np.arange(200) >= 100),
    "releases": releases,
    "prices in cents": lambda rng: (2 * np.exp(0.01 * rng.normal(size=800).cumsum())).round(2),
    "rain": lambda rng: ((rng.random(800) < 0.6) * rng.gamma(0.8, 5, 800)).round(1),
    "rare errors": lambda rng: rng.poisson(0.05, 800).astype(float),
    "a clipped source": lambda rng: rng.normal(size=800).clip(None, 0.8),
}


@pytest.mark.parametrize("make", SOURCES.values(), ids=SOURCES)
def test_values_that_really_are_held_pass(make):
    runs = (fit(driven_by(make(np.random.default_rng(seed)), seed)) for seed in range(20))
    assert sum(bool(messages) for _, messages in runs) <= 1


def test_ranks_of_a_held_source_find_its_link_or_name_the_measure_that_does():
    X = driven_by(flights(np.random.default_rng(0)), 0)
    assert fit(X, PTERVEstimator()) == ({(0, 1)}, [])
    with pytest.warns(UserWarning, match="Ties dominate column 0.*Use ForecastPTEEstimator"):
        PTERVEstimator(random_state=0).fit(X)
    assert fit(X, ForecastPTEEstimator()) == ({(0, 1)}, [])


@pytest.mark.parametrize("n_times", [200, 3000])
def test_price_levels_are_not_oversampled(n_times):
    for seed in range(10):
        assert not fit(100 * np.exp(np.cumsum(0.002 + 0.002 * system(seed, (), n_times, own=0.7))))[
            1
        ]


ROWS = np.arange(1000)


@pytest.mark.parametrize("estimator", [FORECAST, PTERVEstimator()], ids=repr)
@pytest.mark.parametrize(
    ("periods", "least"),
    [(ROWS // 270, 0), (ROWS // 12, 0), (ROWS // 4, 0), (0 * ROWS, 0), (0 * ROWS, 1)],
    ids=["counters", "months to date", "quarters to date", "totals", "strict totals"],
)
def test_totals_are_told_their_differences(estimator, periods, least):
    counts = (100 * np.exp(0.25 * system(0, weight=0.8))).round()
    counts[:3] = least
    totals = counts.groupby(periods).cumsum()
    (message,) = fit(totals, estimator)[1]
    assert "columns 0, 1, 2" in message
    assert fit(follow(totals, message)[3:], estimator) == ({(0, 1)}, [])


def test_no_stride_is_advised_that_leaves_too_few_rows():
    X = lfilter([1], np.poly([0.97] * 4), noise(0, 400), axis=0)
    (message,) = (message for message in fit(X)[1] if "narrow-band" in message)
    assert "X[::" not in message


def test_a_mediator_with_few_rows_is_named():
    X = system(0, CHAIN, 2000)
    few = X.copy()
    more = X.copy()
    few.loc[:1969, 1] = more.loc[:1499, 1] = np.nan
    found, (message,) = fit(few)
    assert (0, 2) in found
    assert re.search("only 30 of 2000 rows in column 1.*0 -> 2 is not found", message)
    call = re.search(r"X\.where\(.*axis=0\)", message)[0]
    assert fit(eval(call, {"X": more})) == (CHAIN, [])


def test_an_unrelated_series_that_starts_late_passes():
    X = system(0, weight=0.15)
    X.loc[:849, 2] = np.nan
    assert fit(X) == ({(0, 1)}, [])


@pytest.mark.parametrize(
    "clip",
    [lambda s: s.clip(upper=s.quantile(0.7)), lambda s: (s - s.quantile(0.3)).clip(lower=0)],
    ids=["a ceiling", "a floor of zero"],
)
def test_a_clipped_mediator_is_named(clip):
    X = system(0, CHAIN, 2000, own=0.8)
    X[1] = clip(X[1])
    found, (message,) = fit(X)
    assert (0, 2) in found
    assert re.search("rows of column 1.*0 -> 2 is not found", message)
    assert fit(follow(X, message)) == (CHAIN, [])


def test_a_pair_estimator_names_a_clipped_condition():
    X = system(0, CHAIN, 2000, own=0.8)
    X[1] = X[1].clip(upper=X[1].quantile(0.7))
    with pytest.warns(CausalRankWarning, match="rows of column 1"):
        ForecastPTEEstimator(source=0, target=2).fit(X)


def test_a_clipped_series_that_carries_nothing_passes():
    X = system(0, weight=0.15)
    X[2] = X[2].clip(upper=0.5)
    assert fit(X) == ({(0, 1)}, [])


def units(weights, n_times, seed=0):
    parts = [system(100 * seed + i, n_times=n_times, weight=w) for i, w in enumerate(weights)]
    return pd.concat(parts, ignore_index=True), np.repeat(range(len(weights)), n_times)


@pytest.mark.parametrize(
    "weights", [[0.6, -0.6] * 10, [0.6, -0.6], [0.8, -0.4, 0, -0.4] * 3], ids=len
)
def test_units_that_differ_are_told_to_be_fitted_alone(weights):
    X, groups = units(weights, 200)
    recording = read_recording(X, groups)
    none = np.zeros((3, 3), dtype=bool)
    with pytest.warns(
        CausalRankWarning, match="units of X differ: 0 -> 1.*NetworkComparison"
    ) as caught:
        review(recording, range(3), none, None, PAIRS)
    detector = detect(X[:200], FORECAST, alpha=0.001)
    call = re.search(r"\[detector.*\]", str(caught[0].message))[0]
    networks = np.array(eval(call, {"detector": detector, "X": X, "groups": groups}))
    assert np.argwhere(networks.mean(axis=0) >= 0.5).tolist() == [[0, 1]]


@pytest.mark.parametrize(("n_units", "n_times"), [(3, 300), (20, 100), (80, 12)])
def test_units_that_are_alike_pass(n_units, n_times):
    for seed in range(10):
        X, groups = units([0.5] * n_units, n_times, seed)
        sizes = np.random.default_rng(seed).lognormal(size=(n_units, 3))
        assert not fit((X + 5) * sizes[groups], groups=groups)[1]


def test_a_rhythm_with_its_own_phase_in_each_trial_is_no_difference():
    groups, steps = np.divmod(np.arange(6000), 150)
    for seed in range(5):
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (40, 3))
        X = noise(seed, 6000) + 2 * np.sin(steps[:, None] / 4 + phases[groups])
        with warnings.catch_warnings(action="error"):
            review(read_recording(X, groups), range(3), np.zeros((3, 3), dtype=bool), None, PAIRS)


@pytest.mark.parametrize("n_waves", [3, 4])
def test_few_waves_are_named_and_more_give_the_link(n_waves):
    X, groups = units([0.5] * 200, 10)
    X += 2 * noise(1, 200)[groups]
    early = np.arange(2000) % 10 < n_waves
    (message,) = fit(X[early].to_numpy(), groups=groups[early])[1]
    assert f"too short: most have {n_waves} rows" in message
    assert fit(X, groups=groups) == ({(0, 1)}, [])


def test_ordinary_data_is_cleared_by_a_sample():
    for X in make_coupled_henon(4096, random_state=0)[0], driven(0, [(0, 1, 1)], 200_000, 3):
        recording = read_recording(X, None)
        assert is_ordinary(recording, range(3))
        assert is_freely_varying(recording, range(3))


def test_no_sample_clears_a_short_record():
    for seed in range(10):
        assert not is_ordinary(read_recording(noise(seed, 250, 3), None), range(3))


def test_fills_are_found_in_a_long_record():
    X = pd.DataFrame(noise(0, 100_000, 2)).mask(np.c_[[np.arange(100_000) % 500 < 20] * 2].T)
    both_ways = ~np.eye(2, dtype=bool)
    masked = []

    def refit(recording):
        masked.append(np.isnan(recording.series.T))
        return lambda target: both_ways[:, target]

    with warnings.catch_warnings(action="error"):
        review(read_recording(X.fillna(0), None), range(2), both_ways, refit, both_ways)
    np.testing.assert_array_equal(masked, [X.isna()])
