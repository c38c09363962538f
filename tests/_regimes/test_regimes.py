"""RegimeDetector as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from simulate import lagged, noise
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from causal_rank import (
    CausalRankWarning,
    Detrender,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PTERVEstimator,
    RegimeDetector,
)
from causal_rank.plot import plot_regimes

ROW = np.arange(1200)
LATE = ROW >= 700


def changing(weight, seed=0, shape=lambda x: x, lag=1):
    """a drives b with a weight for each row, and b always drives c."""
    X = pd.DataFrame(noise(seed, len(weight), 3, 0.3), columns=[*"abc"])
    X["b"] += weight * shape(lagged(X.a.to_numpy(), lag))
    X["c"] += 0.5 * lagged(X.b.to_numpy())
    return X


def pairs(table):
    return sorted(table.source + table.target)


FLIPS = changing(np.where(LATE, -0.7, 0.7))


def test_a_link_that_flips_is_found_with_its_time_and_both_networks():
    X = FLIPS.set_axis(pd.date_range("2020", periods=1200, tz="Europe/Oslo"))
    before = X.copy()
    fit = RegimeDetector().fit(X)
    pd.testing.assert_frame_equal(X, before)
    assert fit.n_regimes_ == 2
    assert fit.pvalue_ < 1e-6
    assert np.mean(fit.labels_ == LATE) > 0.98
    [point] = fit.change_points_.itertuples()
    assert point.low <= point.position == X.index[point.row] <= point.high
    assert pairs(fit.changes_) == ["ab"]
    assert len(fit.thresholds_) == 0
    for regime, rows in enumerate([X[~LATE], X[LATE]]):
        told = NetworkCausalityDetector(ForecastPTEEstimator()).fit(rows).edges_
        found = fit.edges_[fit.edges_.regime == regime]
        assert [*found] == ["regime", *told]
        assert pairs(found) == pairs(told) == ["ab", "bc"]
        assert sorted(found.effect) == pytest.approx(sorted(told.effect), rel=0.1)
    assert "2 regimes" in fit._repr_mimebundle_()["text/html"]


@pytest.mark.parametrize(
    ("regime", "weights", "options"),
    [
        (ROW // 400, [0.8, 0, -0.8], {}),
        (ROW // 150 % 2, [0.8, -0.8], {}),
        (1 * (abs(ROW - 500) < 60), [0.6, -0.6], {}),
        (1 * LATE, [0.8, -0.8], {"lag": 9}),
        (1 * LATE, [0, 0.6], {"shape": lambda x: x * x - 1}),
    ],
    ids=["three", "recurring", "one spell", "slow", "curved"],
)
def test_other_kinds_of_change(regime, weights, options):
    fit = RegimeDetector().fit(X := changing(np.take(weights, regime), **options))
    assert fit.n_regimes_ == len(weights)
    assert np.mean(fit.labels_ == regime) > 0.95
    assert np.mean(fit.predict(X) == regime) > 0.85


def louder(X, _):
    return X.assign(c=X.c + 3 * LATE * noise(99, 1200, 1)[:, 0])


def wandering(X, _):
    source = X.a + ROW / 240 - 2.5
    return X.assign(a=source, b=1.5 * np.tanh(lagged(source.to_numpy())) + noise(99, 1200, 1)[:, 0])


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.parametrize(
    "disturb",
    [
        louder,
        wandering,
        lambda X, rng: X + 4 * (ROW[:, None] > rng.integers(200, 1000, 3)),
        lambda X, rng: X + rng.normal(0, 0.15, X.shape).cumsum(axis=0),
        lambda X, rng: X + 2 * np.sin(ROW[:, None] / 4 + rng.normal(size=3)),
        lambda X, rng: rng.poisson(0.05, X.shape),
    ],
    ids=["noise", "curve", "levels", "drift", "cycles", "rare events"],
)
def test_only_links_count(disturb):
    systems = [
        disturb(changing(np.full(1200, 0.6), s), np.random.default_rng(s)) for s in range(12)
    ]
    assert sum(RegimeDetector().fit(X).n_regimes_ > 1 for X in systems) <= 1


def test_one_regime_is_the_detectors_network():
    X = changing(np.full(1200, 0.6))
    fit = RegimeDetector().fit(X)
    plain = NetworkCausalityDetector(ForecastPTEEstimator()).fit(X)
    pd.testing.assert_frame_equal(fit.edges_.drop(columns="regime"), plain.edges_)
    assert fit.changes_.empty
    assert fit.change_points_.empty
    assert not fit.labels_.any()
    assert not fit.predict(X).any()


def gated(offset=0.0):
    X = pd.DataFrame(noise(1, 1500, 3, 0.3), columns=["a", "b", "gate"]) + offset
    X["b"] += 0.8 * lagged(X.a.to_numpy()) * (lagged(X.gate.to_numpy()) > offset + 0.5)
    return X


@pytest.mark.parametrize("offset", [0, 10])
def test_a_threshold(offset):
    fit = RegimeDetector(by="gate").fit(X := gated(offset))
    assert fit.thresholds_ == pytest.approx([offset + 0.5], abs=0.1)
    assert "ab" in pairs(fit.changes_)
    assert fit.edges_.query("source == 'a'").regime.tolist() == [1]
    assert fit.change_points_.empty
    assert np.array_equal(fit.labels_[1:], X.gate[:-1] > fit.thresholds_[0])
    assert np.array_equal(fit.predict(X), fit.labels_)


def test_a_source_that_saturates_and_a_switch():
    X = changing(np.ones(1500), shape=lambda x: 2 * np.minimum(x, 0.3))
    assert RegimeDetector(by="a").fit(X).thresholds_ == pytest.approx([0.3], abs=0.4)
    X = gated().assign(gate=lambda X: 1.0 * (X.gate > 0.5))
    assert RegimeDetector(by="gate").fit(X).thresholds_.tolist() == [0.5]


@pytest.mark.parametrize(("X", "by"), [(FLIPS, None), (gated(), "gate")])
def test_predict_never_looks_ahead(X, by):
    fit = pickle.loads(pickle.dumps(RegimeDetector(by=by).fit(X)))
    X = X.mask(np.random.default_rng(0).random(X.shape) < 0.03)
    whole = fit.predict(X)
    for stop in 1, 10, 703, 720:
        assert np.array_equal(fit.predict(X[:stop]), whole[:stop])


def test_trials_with_their_own_levels_and_gaps():
    rng = np.random.default_rng(0)
    trial = np.arange(2400) // 60
    regime = np.append(0, rng.integers(2, size=39))[trial]
    X = changing(np.where(regime, -0.7, 0.7)) + 3 * rng.normal(size=(40, 3))[trial]
    X = X.mask(rng.random(X.shape) < 0.02)
    fit = RegimeDetector().fit(X, groups=trial)
    assert np.mean(fit.labels_ == regime) > 0.97
    assert np.mean(fit.predict(X, groups=trial) == regime) > 0.8


def test_units_and_the_order_of_columns_change_nothing():
    fit = RegimeDetector().fit(FLIPS)
    other = RegimeDetector().fit((FLIPS * [1e6, -1e-3, 1] + 7)[[*"cab"]])
    assert np.array_equal(other.labels_, fit.labels_)
    assert np.log(other.pvalue_) == pytest.approx(np.log(fit.pvalue_), rel=1e-3)


@pytest.mark.parametrize("measure", [PTERVEstimator(), ForecastPTEEstimator(model="linear")])
def test_other_measures_workers_and_pipelines(measure):
    estimator = RegimeDetector(NetworkCausalityDetector(measure), random_state=0)
    fit = make_pipeline(Detrender(), clone(estimator)).fit(FLIPS)[-1]
    with parallel_config(backend="threading"):
        other = make_pipeline(Detrender(), estimator.set_params(n_jobs=2)).fit(FLIPS)[-1]
    pd.testing.assert_frame_equal(other.edges_, fit.edges_)
    assert fit.edges_.query("source == 'a' and target == 'b'").sign.tolist() == [1, -1]


def test_pairs_that_are_ruled_out_make_no_regime():
    detector = NetworkCausalityDetector(ForecastPTEEstimator(), forbidden=[("a", "b")])
    assert RegimeDetector(detector).fit(FLIPS).n_regimes_ == 1


def test_an_input_that_acts_at_once():
    X = FLIPS[["a"]].assign(b=noise(5, 1200, 1)[:, 0] + np.where(LATE, -0.7, 0.7) * FLIPS.a)
    fit = RegimeDetector(NetworkCausalityDetector(ForecastPTEEstimator(), exogenous=["a"])).fit(X)
    assert np.mean(fit.labels_ == LATE) > 0.98
    assert fit.edges_.lag.tolist() == [0, 0]


def test_too_few_rows_and_the_remedy():
    with pytest.warns(CausalRankWarning, match="too few rows .* to tell regimes apart"):
        assert RegimeDetector().fit(FLIPS[660:740]).n_regimes_ == 1
    with pytest.raises(ValueError, match=r"n_samples=120\) for n_regimes=3"):
        RegimeDetector(n_regimes=3).fit(FLIPS[640:760])
    assert RegimeDetector().fit(FLIPS[550:850]).n_regimes_ == 2


def test_regimes_that_were_asked_for_but_are_not_there():
    X = changing(np.full(1200, 0.6))
    with pytest.warns(CausalRankWarning, match="may be chance"):
        fit = RegimeDetector(n_regimes=2).fit(X)
    assert fit.n_regimes_ == 2
    assert fit.changes_.empty
    assert fit.set_params(n_regimes="auto").fit(X).n_regimes_ == 1


def test_a_weight_that_follows_a_quick_state_and_the_remedy():
    state = noise(3, 4000, 1, 0.85)[:, 0]
    X = changing(np.where(lagged(state) > 0, 2, -2)).assign(state=state)
    with pytest.warns(CausalRankWarning, match="pass that as by"):
        RegimeDetector().fit(X[[*"abc"]])
    assert RegimeDetector(by="state").fit(X).thresholds_ == pytest.approx([0], abs=0.1)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_regimes": 0}, "n_regimes=0"),
        ({"alpha": 1}, "alpha=1"),
        ({"by": "z"}, "by='z' is not a column"),
        ({"by": "flat"}, "by='flat' is constant"),
        ({"by": "a", "detector": NetworkCausalityDetector()}, "needs the forecast measure"),
        ({"detector": PTERVEstimator()}, "use a NetworkCausalityDetector"),
    ],
)
@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        RegimeDetector(**parameters).fit(FLIPS.assign(flat=1.0))


@pytest.mark.parametrize(
    ("X", "by", "title", "axis"),
    [
        (
            FLIPS.set_axis(pd.period_range("2020", periods=1200, freq="D")),
            None,
            "2 regimes",
            "time",
        ),
        (FLIPS.set_axis([f"row {i}" for i in ROW]), None, "2 regimes", "row"),
        (gated(), "gate", "2 regimes", "last value of gate"),
        (noise(0), None, "One regime", "row"),
    ],
)
def test_the_plot(X, by, title, axis):
    fit = RegimeDetector(by=by).fit(X)
    ax = plot_regimes(fit)
    ax.figure.canvas.draw()
    assert ax.get_title().startswith(title)
    assert ax.get_xlabel() == axis
    assert len(ax.collections) == fit.n_regimes_ + len(fit.edges_)
    bold = [each.get_text() for each in ax.get_yticklabels() if each.get_fontweight() == "bold"]
    assert bold == ["a → b"] * (fit.n_regimes_ > 1)
