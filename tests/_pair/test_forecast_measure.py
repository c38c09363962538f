"""Transfer entropy by forecast errors: its values, its search, its cleaning and its level."""

import numpy as np
import pandas as pd
import pytest
from simulate import detect, driven, links, noise, rate
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import grangercausalitytests

from causal_rank import ForecastPTEEstimator
from causal_rank.datasets import add_drift, make_coupled_henon

FORECAST, LINEAR = ForecastPTEEstimator(), ForecastPTEEstimator(model="linear")
LINK = [(0, 1, 1)]
TIME = np.arange(1500)[:, None]


def weakly_linked(seed, n_times=300, n_series=4):
    X = noise(seed, n_times, n_series, memory=0.6)
    X[2:, 1] += 0.15 * X[:-2, 0]
    return X


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_linear_model_is_the_f_test_of_statsmodels(order):
    X = weakly_linked(order) * [1, 1e3, 1e-2, 7] + 5
    n, k = X.shape
    design = np.column_stack(
        [*(X[order - lag : n - lag] for lag in range(1, order + 1)), np.ones(n - order)]
    )
    detector = detect(X, ForecastPTEEstimator(model="linear", max_lag=order))
    for source, target in np.argwhere(~np.eye(k, dtype=bool)):
        own = source + k * np.arange(order)
        whole = OLS(X[order:, target], design).fit()
        rest = OLS(X[order:, target], np.delete(design, own, axis=1)).fit()
        expected = whole.compare_f_test(rest)[1]
        assert detector.pvalue_[source, target] == pytest.approx(expected, rel=1e-9)
        assert detector.statistic_[source, target] == pytest.approx(
            np.log(rest.ssr / whole.ssr) / 2
        )


@pytest.mark.parametrize("order", [1, 3])
def test_the_bivariate_linear_model_is_grangers_test(order):
    X = weakly_linked(0)
    expected = grangercausalitytests(X[:, [1, 0]], [order])[order][0]["ssr_ftest"][1]
    estimator = ForecastPTEEstimator(model="linear", max_lag=order, conditions=[])
    assert estimator.fit(X).pvalue_ == pytest.approx(expected, rel=1e-9)
    assert detect(X, estimator, conditioning="none").pvalue_[0, 1] == pytest.approx(expected, 1e-9)


def test_the_linear_model_takes_the_order_of_least_aic():
    X = driven(0, [(0, 1, 7)], 800)
    assert len(LINEAR.fit(X).lags_) == VAR(X).select_order(50).aic == 7
    assert LINEAR.fit(X).delay_ == 6
    assert LINEAR.fit(X).cleaning_.empty


@pytest.mark.parametrize("seed", range(5))
def test_an_average_reference_leaves_the_order_of_the_linear_model(seed):
    X = driven(seed, [(0, 1, 2)], 800, 6)
    X -= X.mean(axis=1, keepdims=True)
    with pytest.warns(UserWarning, match="collinear"):
        order = len(LINEAR.fit(X).lags_)
    assert order == VAR(X[:, :-1]).select_order(800 // 24).aic


@pytest.mark.parametrize("estimator", [FORECAST, LINEAR], ids=repr)
@pytest.mark.parametrize("weight", [0.2, 1.0])
def test_the_effect_of_a_gaussian_link_is_in_nats(estimator, weight):
    X = noise(0, 40_000, 2)
    X[1:, 1] += weight * X[:-1, 0]
    fit = estimator.fit(X)
    assert fit.effect_ == pytest.approx(np.log1p(weight**2) / 2, rel=0.1)
    assert np.nanmean(fit.local_values_) == pytest.approx(fit.statistic_)
    assert np.count_nonzero(~np.isnan(fit.local_values_)) == fit.n_samples_used_
    assert fit.score(X) == pytest.approx(fit.effect_)


def test_local_values_show_when_the_information_flowed():
    X = noise(0, 2000, 2)
    X[1000:, 1] += 2 * X[999:-1, 0]
    local = FORECAST.fit(X).local_values_
    assert np.nanmean(local[:1000]) < 0 < np.nanmean(local[1000:])


@pytest.mark.parametrize("lags", [(1,), (4,), (2, 9), (20,), (30,), (3, 27)])
def test_lags_are_found(lags):
    n_exact = 0
    for seed in range(10):
        X = noise(seed, 1200, 5)
        for weight, lag in zip((0.6, 0.3), lags, strict=False):
            X[lag:, 1] += weight * X[:-lag, 0]
        detector = detect(X, FORECAST)
        assert set(lags) <= set(detector.lags_[0, 1])
        assert detector.edges_.lags[0] == detector.lags_[0, 1] == FORECAST.fit(X).lags_
        assert detector.delay_[0, 1] == lags[0] - 1
        n_exact += detector.lags_[0, 1] == lags
    assert n_exact >= 9
    assert detect(X, ForecastPTEEstimator(max_lag=10)).adjacency_matrix_[0, 1] == (lags[0] <= 10)


def test_lags_are_right_in_short_trials():
    for seed in range(10):
        X = noise(seed, 400, 2)
        X[2:, 1] += X[:-2, 0]
        assert FORECAST.fit(X, groups=np.arange(400) // 10).lags_ == (2,)


@pytest.mark.parametrize("shape", [np.square, np.abs, np.cos, np.tanh, lambda x: x**3 / 3])
def test_curves_are_followed_and_make_no_shortcut(shape):
    X = driven(0, [(0, 1, 1), (0, 2, 2)], 800, 4, shape)
    assert links(detect(X, FORECAST, alpha=0.01)) == {(0, 1), (0, 2)}


def test_a_product_of_two_sources_that_tell_nothing_alone():
    X = noise(0, 1000, 5)
    X[2:, 2] += X[1:-1, 0] * X[:-2, 1]
    detector = detect(X, FORECAST, alpha=0.01)
    assert links(detector) == {(0, 2), (1, 2)}
    assert detector.delay_[:2, 2].tolist() == [0, 1]


def test_five_short_chaotic_maps():
    X, truth = make_coupled_henon(256, 5, random_state=0)
    np.testing.assert_array_equal(detect(X, FORECAST).adjacency_matrix_, truth)


def spiky(X):
    return X + 40 * (np.random.default_rng(9).random(X.shape) < 0.01)


@pytest.mark.parametrize(
    ("spoil", "step"),
    [
        (np.exp, "log"),
        (spiky, "spikes"),
        (lambda X: add_drift(X, 1, random_state=0), "trend"),
        (lambda X: X + 4 * np.sin(2 * np.pi * TIME / 24 + np.arange(3)), "cycles"),
        (np.copy, None),
    ],
)
def test_each_nuisance_is_named_and_does_no_harm(spoil, step):
    X = driven(0, LINK, 1500, 3)
    detector = detect(pd.DataFrame(spoil(X), columns=list("abc")), FORECAST, alpha=0.01)
    assert links(detector) == {("a", "b")}
    assert detector.effect_[0, 1] == pytest.approx(FORECAST.fit(X).effect_, rel=0.25)
    done = detector.cleaning_.fillna(0).map(bool)
    assert done.index.tolist() == ["a", "b", "c"]
    assert done.all().to_dict() == done.any().to_dict() == {name: name == step for name in done}
    if step == "cycles":
        assert detector.cleaning_.cycles["a"] == pytest.approx((24,), abs=0.05)


def test_spikes_that_another_series_answers_are_signal():
    X = noise(0, 1500, 2)
    X[:, 0] = spiky(X)[:, 0]
    X[1:, 1] += 0.1 * X[:-1, 0]
    fit = FORECAST.fit(X)
    assert fit.cleaning_.spikes.sum() == 0
    assert fit.pvalue_ < 1e-3


@pytest.mark.parametrize("estimator", [FORECAST, LINEAR], ids=repr)
def test_units_and_the_order_of_the_columns_do_not_matter(estimator):
    X, order = driven(0, [(0, 1, 1), (1, 2, 2)], 600, 4, np.tanh), [2, 0, 3, 1]
    first = detect(X, estimator)
    second = detect((X * [2.0**-600, 3, 1e9, 2.0**600])[:, order], estimator)
    for name in "effect_", "pvalue_":
        expected = getattr(first, name)[np.ix_(order, order)]
        np.testing.assert_allclose(getattr(second, name), expected, rtol=1e-6, atol=1e-12)


def volatile(seed):
    return noise(seed, 800) * np.exp(0.15 * noise(seed + 999, 800, 1, memory=0.98))


@pytest.mark.parametrize(
    "make",
    [
        noise,
        lambda seed: noise(seed, 100, memory=0.98),
        lambda seed: np.exp(0.02 * noise(seed, memory=1)),
        lambda seed: np.random.default_rng(seed).standard_t(2, (600, 3)),
        lambda seed: np.random.default_rng(seed).poisson(0.05, (600, 3)),
        lambda seed: add_drift(noise(seed), 1, random_state=seed),
        volatile,
    ],
)
def test_the_level_holds(make):
    assert rate(FORECAST, make, 200) <= 0.08


def test_spells_of_volatility_tempt_selection_less(monkeypatch):
    def count_terms():
        """All but the constant and the eight own lags, which are always in."""
        return sum(len(FORECAST.fit(volatile(seed))._model.terms) - 9 for seed in range(30))

    guarded = count_terms()
    monkeypatch.setattr("causal_rank._regression.search._volatility_clustering", lambda *_: 1.0)
    assert guarded < 0.6 * count_terms()


def test_the_level_is_not_wasted():
    assert rate(FORECAST, noise, 300) >= 0.015


def test_score_ranks_parameters_on_held_out_rows():
    X = driven(0, [(0, 1, 12)], 2400, shape=np.square)
    grid = {"max_lag": np.array([3, 15]), "model": ["linear", "auto"]}
    search = GridSearchCV(FORECAST, grid, cv=TimeSeriesSplit(2), error_score="raise").fit(X)
    assert search.best_params_ == {"max_lag": 15, "model": "auto"}
    assert np.abs(np.sort(search.cv_results_["mean_test_score"])[:3]).max() < 0.01


def test_a_link_found_by_luck_earns_nothing_on_new_rows():
    scores = [FORECAST.fit(noise(seed)).score(noise(seed + 99)) for seed in range(30)]
    assert np.mean(scores) < 1 / 1200


@pytest.mark.parametrize("model", ["auto", "linear"])
def test_gaps_and_trials(model):
    X, groups = driven(0, [(0, 1, 2)], 1200, 3), np.repeat(np.arange(12), 100)
    X[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    with pytest.raises(ValueError, match="missing='drop'"):
        ForecastPTEEstimator(model=model).fit(X)
    estimator = ForecastPTEEstimator(model=model, missing="drop")
    local = estimator.fit(X, groups=groups).local_values_
    assert np.isnan(local[np.isnan(X[:, 1])]).all()
    assert np.isnan(local.reshape(12, 100)[:, :2]).all()
    assert np.nanmean(local) == pytest.approx(estimator.statistic_)
    detector = detect(X, estimator, groups, alpha=0.01)
    assert links(detector) == {(0, 1)}
    assert detector.score(X, groups=groups) == pytest.approx(detector.effect_[0, 1])


def test_no_lag_reaches_into_the_trial_before():
    X = noise(0, 3000, 2)
    X[20:, 1] += 2 * X[:-20, 0] * (np.arange(20, 3000) % 60 < 20)
    estimator = ForecastPTEEstimator(max_lag=25)
    assert estimator.fit(X).pvalue_ < 1e-6
    assert estimator.fit(X, groups=np.arange(3000) // 60).pvalue_ > 0.01


@pytest.mark.parametrize(
    ("name", "value"), [("max_lag", 0), ("max_lag", 1.5), ("max_lag", 1001), ("model", "ridge")]
)
def test_wrong_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=f"{name}={value!r}"):
        ForecastPTEEstimator(**{name: value}).fit(noise(0))


@pytest.mark.parametrize("model", ["auto", "linear"])
def test_a_lag_longer_than_the_record(model):
    with pytest.raises(ValueError, match=r"too few rows.*max_lag"):
        ForecastPTEEstimator(model=model, max_lag=98).fit(noise(0, 100))


def test_one_switch_of_a_setting_is_no_evidence():
    def make(seed):
        X = noise(seed, 200, 4) ** 3  # some large value always comes before the switch
        X[:, 0] = np.arange(200) > 60 + seed
        return X

    assert (
        sum(
            detect(make(seed), ForecastPTEEstimator()).qvalue_[:, 0].min() < 0.05
            for seed in range(40)
        )
        <= 2
    )


def test_without_conditions_each_pair_is_that_of_the_bivariate_estimator():
    X = driven(0, [(0, 1, 1), (1, 2, 1)], n_series=3)
    bivariate = detect(X, FORECAST, conditioning="none")
    assert links(bivariate) - links(detect(X, FORECAST)) == {(0, 2)}
    alone = ForecastPTEEstimator(source=0, target=2, conditions=[]).fit(X)
    assert bivariate.effect_[0, 2] == pytest.approx(alone.effect_)
