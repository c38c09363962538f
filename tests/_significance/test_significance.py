"""The tests of one link: formulas, sizes, power and direction."""

import numpy as np
import pytest
import twins
from scipy import stats
from simulate import driven, noise, rate

from causal_rank import PSTEEstimator, PTEEstimator, PTERVEstimator
from causal_rank._significance.pvalues import tail_probability
from causal_rank.datasets import add_drift, make_common_driver, make_coupled_henon

MEASURES = [PTERVEstimator, PSTEEstimator, PTEEstimator]
PARAMETRIC = ["gaussian", "gamma1", "gamma2", "gamma_centered"]
LINK = [(0, 1, 1)]


def henon_with(**settings):
    return lambda seed: make_coupled_henon(random_state=seed, **settings)[0]


def lagged_poisson(seed):
    rng = np.random.default_rng(seed)
    x = rng.poisson(2, 1500)
    return np.column_stack([x, rng.poisson(0.5 + np.roll(x, 1))])


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("links", [[], LINK])
def test_pvalue_formulas(measure, links):
    X = driven(0, links, 400)
    for test in "shift", "conditional_shift":
        fit = measure(test=test, n_surrogates=100, random_state=0).fit(X)
        above = np.sum(fit.null_distribution_ >= fit.statistic_ - 1e-11)
        expected = 1 - (101 - above - 0.326) / 101.348 if test == "shift" else (above + 1) / 101
        assert len(fit.null_distribution_) == 100
        assert fit.pvalue_ == pytest.approx(expected)


def test_parametric_formulas():
    X = noise(1)
    symbols = twins.symbolise(
        twins.embed(X, m=2, m_target=2, tau=1, T=1, delay=0, groups=[0] * 600)
    )
    n = len(symbols)
    bias = twins.paper_bias(symbols)
    variance = twins.paper_variance(symbols)
    value = twins.rank_local_values(symbols).mean()
    nulls = {
        "gaussian": stats.norm(bias, variance**0.5),
        "gamma1": stats.gamma(4 * (3 - 1) * (2 - 1) / 2, scale=1 / n),
        "gamma2": stats.gamma(bias**2 / variance, scale=variance / bias),
        "gamma_centered": stats.gamma(n * (value - twins.rank_effect(symbols)), scale=1 / n),
    }
    for test, null in nulls.items():
        fit = PTERVEstimator(m=2, test=test).fit(X)
        assert fit.pvalue_ == pytest.approx(null.sf(value))
        assert np.median(fit.null_distribution_) == pytest.approx(null.median())


@pytest.mark.parametrize(
    "make",
    [
        noise,
        lambda seed: noise(seed, memory=0.95),
        lambda seed: noise(seed, 200, 2),
        lambda seed: make_common_driver(random_state=seed)[0],
        lambda seed: np.random.default_rng(seed).poisson(2, (600, 3)),
    ],
)
def test_size_of_the_default(make):
    assert rate(PTERVEstimator(), make, 200) <= 0.08


@pytest.mark.parametrize(
    "estimator",
    [
        PTERVEstimator(m=2, test="shift"),
        PTERVEstimator(m=2, test="gamma_centered"),
        PTERVEstimator(m=2, test="shift", delay=range(6)),
        PSTEEstimator(test="shift"),
        PTEEstimator(n_surrogates=19),
    ],
)
def test_other_tests_reject_near_their_level(estimator):
    assert 0.01 <= rate(estimator, lambda seed: noise(seed, 300, 2), 200) <= 0.09


def test_power_with_a_common_driver():
    def make(seed):
        return make_common_driver(c=1, random_state=seed)[0]

    assert rate(PTERVEstimator(), make, 30) >= 0.85
    assert rate(PTERVEstimator(test="shift"), make, 30) <= 0.1


@pytest.mark.parametrize("drift", [0, 1])
def test_power_on_henon(drift):
    assert rate(PTERVEstimator(n_surrogates=99), henon_with(drift=drift), 10) == 1


def test_a_source_that_acts_only_with_a_condition_is_found():
    def make(seed):
        X = noise(seed, 4000)
        X[1:, 1] = 0.3 * X[1:, 1] + X[:-1, 0] * np.sign(X[:-1, 2])
        return X

    assert rate(PTERVEstimator(n_surrogates=99), make, 5) == 1


@pytest.mark.parametrize(
    ("make", "n_runs"),
    [
        (lambda seed: driven(seed, LINK), 30),
        (lambda seed: driven(seed, LINK, shape=lambda x: 2 * np.tanh(2 * x)), 30),
        (lambda seed: driven(seed, LINK, shape=np.square), 30),
        (lambda seed: np.exp(driven(seed, LINK)), 30),
        (lambda seed: add_drift(driven(seed, LINK), 0.5, random_state=seed), 30),
        (lagged_poisson, 30),
        (lambda seed: np.column_stack([x := lagged_poisson(seed)[:, 0], np.roll(x, 1)]), 10),
        (henon_with(n_times=16384), 7),
    ],
)
def test_the_default_does_not_run_backwards_where_the_plain_shift_does(make, n_runs):
    backwards = PTERVEstimator(source=1, target=0, n_surrogates=99)
    assert rate(backwards, make, n_runs) <= 0.15
    assert rate(backwards.set_params(test="shift"), make, n_runs) >= 0.5


def test_the_default_does_not_run_backwards_under_strong_chaotic_coupling():
    backwards = PTERVEstimator(source=1, target=0, n_surrogates=99)
    assert rate(backwards, henon_with(coupling=0.5), 20) <= 0.15


def test_auto_spends_surrogates_where_they_matter():
    used = [len(PTERVEstimator(random_state=s).fit(noise(s)).null_distribution_) for s in range(9)]
    assert np.median(used) <= 32
    assert PTERVEstimator(random_state=0).fit(driven(0, LINK, shape=np.square)).pvalue_ <= 1 / 1000


@pytest.mark.parametrize("measure", [PTERVEstimator, PSTEEstimator])
@pytest.mark.parametrize(
    "settings", [{}, {"m": 2}, {"m": 4}, {"tau": 2}, {"T": 2}, {"delay": range(4)}], ids=str
)
def test_the_order_of_the_ranks_needs_few_rows_and_no_surrogates(measure, settings, monkeypatch):
    monkeypatch.setattr("causal_rank._significance.nulls.shuffled_surrogates", None)
    X = driven(0, LINK, 400).round(1)
    groups = np.arange(400) // 100
    X[::37, 0] = np.nan
    assert measure(missing="drop", **settings).fit(X, groups=groups).pvalue_ < 1e-3


def test_the_order_of_the_ranks_finds_what_the_table_cannot():
    def weak(seed):
        return driven(seed, LINK, 300, shape=lambda x: 0.2 * x)

    assert rate(PTERVEstimator(), weak, 30) >= 0.85
    assert rate(PTERVEstimator(test="shift"), weak, 30) <= 0.5


def test_no_shift_lets_the_coupling_survive():
    fit = PTERVEstimator(test="shift", n_surrogates=2000).fit(driven(0, LINK, 500))
    assert fit.null_distribution_.max() < fit.statistic_ - 0.7 * fit.effect_


def test_repeated_shifts_give_no_false_precision():
    estimator = PTERVEstimator(m=2, test="shift", n_surrogates=5000)
    assert rate(estimator, lambda seed: noise(seed, 60, 2), 200, level=0.001) <= 0.005


def test_a_scan_gives_no_false_precision():
    """Ten delays make ten neighbouring shifts equal, so the best of 150 is no 1 in 150."""
    estimator = PTERVEstimator(m=2, test="shift", delay=range(10))
    assert rate(estimator, lambda seed: noise(seed, 200, 2), 400, level=0.01) <= 0.02


@pytest.mark.parametrize("shape", [3, 30, 3000])
@pytest.mark.parametrize("count", [64, 512])
def test_the_fitted_tail_is_not_too_light(shape, count):
    rng = np.random.default_rng(0)
    null = stats.gamma(shape)
    fitted = [
        tail_probability(null.isf(1e-5), rng.gamma(shape, size=count), count) for _ in range(200)
    ]
    assert 1e-5 <= np.median(fitted) <= 2e-3


@pytest.mark.parametrize(
    "source",
    [np.tile([1.0, 3, 2, 5], 150), np.sin(np.arange(600) * 0.37), np.resize(noise(5)[:47, 0], 600)],
)
@pytest.mark.parametrize("test", ["conditional_shift", "shift", *PARAMETRIC])
def test_a_periodic_source_gives_no_link(source, test):
    X = np.column_stack([source, np.roll(source, 1) + 0.3 * noise(0)[:, 0]])
    with pytest.warns(UserWarning, match="exactly periodic in column 0"):
        assert PTERVEstimator(test=test).fit(X).pvalue_ == 1


@pytest.mark.filterwarnings("ignore:X has duplicates")
@pytest.mark.parametrize("test", ["conditional_shift", *PARAMETRIC])
@pytest.mark.parametrize("measure", [PTERVEstimator, PSTEEstimator])
@pytest.mark.parametrize("copy", [np.copy, np.exp, np.negative])
def test_a_source_that_a_condition_fixes_gives_no_link(test, measure, copy):
    X = driven(0, LINK)
    assert measure(test=test).fit(np.column_stack([X, copy(X[:, 0])])).pvalue_ == 1


@pytest.mark.parametrize("measure", MEASURES)
def test_own_surrogates(measure):
    X = 100 + driven(0, LINK, 400)
    seen = []

    def shuffle(source, rng):
        seen.append(source.copy())
        rng.shuffle(source)
        return source

    assert measure(test=shuffle, n_surrogates=19, random_state=0).fit(X).pvalue_ == 1 / 20
    np.testing.assert_array_equal(seen, [X[:, 0]] * 19)
    assert measure(test=lambda source, rng: source).fit(X).pvalue_ == 1
    with pytest.raises(ValueError, match=r"returned shape \(3,\).*\(400,\)"):
        measure(test=lambda source, rng: source[:3]).fit(X)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_scan_finds_the_delay(measure):
    X = driven(0, [(0, 1, 6)])
    fit = measure(delay=range(9), n_surrogates=19, random_state=0).fit(X)
    assert (fit.delay_, fit.pvalue_ <= 0.05) == (5, True)
    assert fit.score(X) == fit.effect_
