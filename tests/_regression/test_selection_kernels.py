"""The compiled kernels, the selection and its p-values, against plain least squares."""

import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from simulate import driven, noise

from causal_rank._cleaning.cleaning import STEPS
from causal_rank._cleaning.series import innovations
from causal_rank._data.recording import read_recording
from causal_rank._measures.order import mantel_test, midranks
from causal_rank._measures.patterns import label
from causal_rank._regression import evidence
from causal_rank._regression import terms as t
from causal_rank._regression.model import Setting
from causal_rank._regression.pool import PRIOR_PENALTY, TERM_PENALTY
from causal_rank._regression.proposals import screen
from causal_rank._regression.regression import Regression
from causal_rank._regression.search import Rules, Search
from causal_rank._regression.selection import Penalties, select, try_sets
from causal_rank._regression.sums import add_moments

seeds = st.integers(0, 10_000)


def prepare(X, groups=None, cleaning=STEPS):
    recording = read_recording(X, groups)
    lags = t.choose_lags(recording.trial, None)
    return Regression(recording, Setting(tuple(range(X.shape[1])), lags, cleaning))


@st.composite
def regressions(draw):
    """Short records with links of any lag and shape, some with gaps and trials."""
    seed, n, k = draw(seeds), draw(st.sampled_from([12, 45, 300, 4300])), draw(st.integers(2, 4))
    shape = draw(st.sampled_from([np.positive, np.square, np.sign]))
    X = driven(seed, [(0, 1, draw(st.integers(1, 9)))], n, k, shape)
    X[1:, 1] += draw(st.sampled_from([0, 1])) * X[:-1, 0] * X[:-1, -1] * (k > 2)
    X[n // 2 :] += draw(st.sampled_from([0, 0, 9]))
    X[np.random.default_rng(seed).random(X.shape) < draw(st.sampled_from([0, 0.03]))] = np.nan
    return prepare(X, np.arange(n) * draw(st.integers(1, 3)) // n)


@settings(max_examples=40)
@given(regressions())
def test_each_verdict_is_that_of_two_regressions(regression):
    sources = [column for column in regression.setting.columns if column != 1]
    forecast = regression.forecast(1, sources, level=1.0)
    basis = regression.view(forecast.model.setting.cleaning).basis
    for source in sources:
        model = forecast.tested[source]
        rows = model.rows(basis)[basis.steps]
        assert rows.sum() == forecast.n_rows[source]
        without, with_source = (
            twins.squared_error(basis, 1, terms, rows) + model.floor * rows.sum()
            for terms in (model.terms[~t.involves(model.terms, source)], model.terms)
        )
        expected = np.log(without / with_source) / 2
        assert forecast.statistic[source] == pytest.approx(expected, rel=1e-4, abs=1e-6)
        assert 0 < forecast.pvalue[source] <= 1
        fitted = model.weights @ twins.term_values(basis, model.terms, rows)
        left = basis.features[t.LINEAR, 1, basis.steps[rows]] - fitted
        assert left @ left + model.floor * rows.sum() == pytest.approx(with_source, 1e-4, 1e-6)


@given(seeds, st.integers(3, 14), st.integers(1, 4), st.booleans())
def test_selection_is_plain_stepwise_regression(seed, n_terms, most_sources, starts_full):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_terms, n_terms)) @ rng.normal(size=(n_terms, 60))
    values[0] += 2 * rng.normal(size=60)
    penalty, owners = rng.uniform(1, 8, n_terms), rng.integers(0, 4, (n_terms, 2))
    penalty[1], penalty[2], owners[owners[:, 0] == owners[:, 1], 1] = -np.inf, np.inf, 0
    penalties = Penalties(penalty, owners, np.array([0, 1.0, 3, 6]), 60, 8, most_sources, 3)
    start = np.arange(1, n_terms if starts_full else 2)
    found, (chosen, criterion) = (
        select(values @ values.T, penalties, start),
        twins.stepwise(values, penalties, start),
    )
    assert found.chosen.tolist() == chosen
    assert found.criterion == pytest.approx(criterion, abs=1e-4)
    np.testing.assert_allclose(
        found.weights, np.linalg.lstsq(values[chosen].T, values[0], None)[0], atol=1e-6
    )


@given(seeds, st.integers(5, 14))
def test_no_owner_can_be_displaced(seed, n_terms):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_terms, n_terms)) @ rng.normal(size=(n_terms, 60))
    owners = np.c_[rng.integers(0, 4, n_terms), np.zeros(n_terms, dtype=int)]
    penalties = Penalties(
        rng.uniform(1, 8, n_terms), owners, np.array([0, 1.0, 3, 6]), 60, 14, 3, 3
    )
    found = select(values @ values.T, penalties, np.arange(1, 2), displace=True)
    assert set(found.without) == set(owners[found.chosen, 0]) - {0}
    for owner, others in found.without.items():
        barred = penalties._replace(term=np.where(owners[:, 0] == owner, np.inf, penalties.term))
        chosen, criterion = twins.stepwise(values, barred, found.chosen)
        assert others.tolist() == chosen
        assert criterion > found.criterion - 2e-3
    gram = values[found.chosen] @ values[found.chosen].T
    np.testing.assert_allclose(found.whitener.T @ gram @ found.whitener, np.eye(len(gram)), 0, 1e-6)


@given(seeds, st.integers(0, 3))
def test_each_set_is_a_plain_regression(seed, n_given):
    rng = np.random.default_rng(seed)
    values, sets = rng.normal(size=(9, 40)), rng.choice([-1, 4, 5, 6, 7, 8], (6, 3))
    null, fits = try_sets(values @ values.T, n_given, sets)
    for members, weights, squares, size in [([], *null), *zip(sets, *fits, strict=True)]:
        terms = [*range(1, n_given + 1), *set(members) - {-1}]
        assert size == len(terms)
        assert squares == pytest.approx(twins.residual_squares(values[0], values[terms]))
        assert np.sum((values[0] - weights @ values) ** 2) == pytest.approx(squares)


@settings(max_examples=40)
@given(seeds, st.sampled_from([40, 700, 2500]), st.integers(1, 23), st.floats(0, 1))
def test_sums_of_terms(seed, n, n_terms, share):
    rng, basis = np.random.default_rng(seed), prepare(noise(seed, n), cleaning=()).view().basis
    terms = rng.integers([0, 0, -3, -1, 0], [3, t.FOLD + 1, 9, 3, 9], (n_terms, 5))
    terms[1:3] = t.stacked([t.term(t.CLOCK, 1, 0), t.term(t.BREAK, 0, n // 2)])[: n_terms - 1]
    rows, first = basis.settled & (rng.random(len(basis.settled)) < 0.9), int(share * n_terms)
    values = twins.term_values(basis, terms, rows[basis.steps])
    gram, weights = values @ values.T, rng.normal(size=(2, n_terms)) * (rng.random(n_terms) < 0.8)
    np.testing.assert_allclose(basis.gram(terms, rows, gram[:first, :first]), gram, atol=1e-8)
    across, squares = basis.overlaps(terms, rows, first)
    np.testing.assert_allclose(across, gram[first:, :first], atol=1e-8)
    np.testing.assert_allclose(squares, gram.diagonal()[first:], atol=1e-8)
    combined = basis.combine(terms, weights, rows)
    np.testing.assert_allclose(combined[:, rows], weights @ values, atol=1e-10)
    assert not combined[:, ~rows].any()


@given(seeds, st.sampled_from([30, 1500]), st.floats(0, 1))
def test_products_with_many_breaks(seed, n, share):
    rng = np.random.default_rng(seed)
    basis = prepare(noise(seed, n), cleaning=()).view().basis
    terms = rng.integers([0, 0, -3, -1, 0], [3, t.FOLD + 1, 9, 3, 9], (40, 5))
    steps = rng.integers(len(basis.settled) + 5, size=20).tolist()  # also twice, and outside
    terms[rng.permutation(40)[:20]] = t.stacked([t.term(t.BREAK, 0, step) for step in steps])
    rows = basis.settled & (rng.random(len(basis.settled)) < 0.9)
    values = twins.term_values(basis, terms, rows[basis.steps])
    gram = values @ values.T
    first = int(share * 40)
    np.testing.assert_allclose(basis.gram(terms, rows, gram[:first, :first]), gram, atol=1e-8)


@given(seeds, st.sampled_from([16, 40, 900]), st.integers(1, 3))
def test_the_screening_of_means_is_that_of_their_own_values(seed, n, n_trials):
    X = noise(seed, n * n_trials, memory=0.7)
    basis = prepare(X, np.arange(len(X)) // n, cleaning=()).view().basis
    search = Search(basis, 0, Rules([0, 1, 2], 3, {}, ()))
    chi2 = screen(search.pool, search.residuals, [0, 1, 2])
    lags = range(1, basis.lags.far + 1)
    direct = basis.scores(search.residuals[None], range(t.UNLOGGED), [0, 1, 2], lags)[:, :, 0]
    is_used = t.prior_table(basis.lags) > 0
    np.testing.assert_allclose(np.sqrt(chi2[:, is_used]), np.abs(direct[:, is_used]), atol=1e-3)


@given(seeds)
def test_moments(seed):
    e, *added = np.pad(np.random.default_rng(seed).normal(size=(3, 50)), [(0, 0), (1, 0)])
    add_moments(e, z := np.array(added), found := np.zeros((6, 2)))
    u, leverage = e - z, z**2 / np.sum(z**2, axis=1, keepdims=True)
    each = z**2, z * np.roll(z, 1, 1), u**2, u**4, (z * e) ** 2, (z * u / (1 - leverage)) ** 2
    np.testing.assert_allclose(found, np.sum(each, axis=2))


def test_selection_passes_over_a_redundant_term():
    values = noise(0, 30, 5).T
    values[3] = values[1] - values[2]
    penalties = Penalties.flat(5, -np.inf, 30)
    assert select(values @ values.T, penalties, np.arange(1, 5)).chosen.tolist() == [1, 2, 4]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("weight", [0, 0.12, 0.3])
def test_the_pvalue_joins_plain_f_tests(seed, weight, monkeypatch):
    monkeypatch.setattr(evidence, "inflation", lambda *args: np.ones(len(args[-1])))
    X = noise(seed, 400, 2)
    X[2:, 1] += weight * X[:-2, 0]
    basis = prepare(X, cleaning=()).view().basis
    search, near = Search(basis, 1, Rules([0, 1], 1, {}, ())), t.candidates(basis.lags)
    given_terms, terms = search.terms, t.stacked([t.term(0, *key) for key in near.places])
    attempts = [terms[members[members >= 0]] for members in near.sets]
    rows, priors = basis.settled[basis.steps], near.priors
    pvalues = [twins.f_test(basis, 1, given_terms, attempt.tolist(), rows) for attempt in attempts]
    expected = min(evidence.MARGIN * twins.weighted_simes(pvalues, priors), 1)
    verdict = evidence.judge(search, 0, 0.0)
    assert np.log(verdict.pvalue) == pytest.approx(np.log(expected), rel=2e-3, abs=1e-3)
    assert priors.sum() + t.PRIORS["far"] + t.PRIORS["refined"] + t.PRIORS["selected"] <= 1 + 1e-9


def test_rare_coincidences_get_about_the_binomial_pvalue():
    rng = np.random.default_rng(0)
    X = (rng.random((5000, 2)) < 0.01) * 1.0
    causes = np.flatnonzero(X[:-1, 0])
    X[causes + 1, 1] = np.arange(len(causes)) < 7
    exact = stats.binom.sf(6, len(causes), X[:, 1].mean())
    prior = t.prior_table(t.Lags(5, 50, 8))[t.LINEAR, 0]
    assert exact < prepare(X).forecast(1, [0]).pvalue[0] < 10 * exact / prior


@pytest.mark.parametrize("seed", range(8))
def test_no_plain_term_that_exceeds_its_penalty_is_left_out(seed):
    regression = prepare(driven(seed, [(0, 1, 1), (1, 2, 3), (3, 2, 5)], 400, 5, lambda x: 0.3 * x))
    forecast = regression.forecast(2, [0, 1, 3, 4])
    basis, rows = (
        regression.view(forecast.model.setting.cleaning).basis,
        ~np.isnan(forecast.residuals),
    )
    chosen = forecast.model.terms.tolist()
    error = twins.squared_error(basis, 2, chosen, rows)
    for series, lag in np.ndindex(5, 5):
        more = [*chosen, t.term(series, t.LINEAR, lag + 1)]
        gain = rows.sum() * np.log(error / twins.squared_error(basis, 2, more, rows))
        assert gain < TERM_PENALTY + PRIOR_PENALTY * np.log(5 * (lag + 1))


@given(seeds, st.integers(1, 4), st.booleans(), st.integers(0, 2))
def test_innovations(seed, order, nonlinear, n_regressors):
    rng, position = np.random.default_rng(seed), np.r_[np.arange(50), 0, 1, np.arange(38)]
    series, clock = noise(seed, 90, 2, memory=0.7).T, rng.normal(size=(n_regressors, 90))
    series[rng.random(series.shape) < 0.04] = np.nan
    expected = [twins.innovations(x, position, order, nonlinear, clock) for x in series]
    np.testing.assert_allclose(
        innovations(series, position, order, nonlinear, clock), expected, atol=1e-6
    )


def test_innovations_of_a_record_of_several_blocks():
    x, position = noise(0, 70_000, 1, memory=0.7).T, np.arange(70_000)
    expected = twins.innovations(x[0], position, 2, False, np.empty((0, 70_000)))
    np.testing.assert_allclose(innovations(x, position, 2)[0], expected, atol=1e-7)


def test_the_shapes_of_a_series():
    X = noise(0, 200, 2, memory=0.5)
    X[50, 0] = np.nan
    basis = prepare(X, cleaning=()).view().basis
    x = (X[:, 0] - np.nanmean(X[:, 0])) / np.nanstd(X[:, 0])
    unlogged, x[50] = np.nan_to_num(x), basis.autocorrelation[0] * x[49]
    shapes = basis.features[:, 0, basis.steps]
    bell, innovation = np.exp(-(x**2) / 2), shapes[t.INNOVATION]
    means = [np.convolve(np.r_[[x[0]] * (w - 1), x], np.ones(w) / w, "valid") for w in (8, 3)]
    hinges = [np.clip(x - k, *((0, None) if k >= 0 else (None, 0))) for k in t.KNOTS]
    curves = [0.7 - bell, x * bell, np.abs(innovation) - 0.8, unlogged, *hinges, np.abs(x) - 0.8]
    np.testing.assert_allclose(shapes, [x, innovation, x**2 - 1, *means, *curves], atol=1e-12)


@given(seeds, st.sampled_from([30, 5000]), st.integers(-3, 2), st.integers(0, 3))
def test_scores_are_scaled_correlations(seed, n, first, more):
    basis, lags = prepare(noise(seed, n), cleaning=()).view().basis, range(first, first + more + 1)
    vector = np.random.default_rng(seed).normal(size=len(basis.settled)) * basis.settled
    scores = basis.scores(vector[None], range(1, 3), [2, 0], lags)[:, :, 0]
    for (i, shape, j), score in np.ndenumerate(scores):
        feature = basis.features[1 + shape, (2, 0)[i]]
        expected = np.roll(feature, lags[j]) @ vector / np.linalg.norm(vector)
        assert score == pytest.approx(expected / feature[basis.steps].std(), abs=1e-3)


@given(seeds, st.integers(2, 5))
def test_mantels_test_has_the_exact_permutation_covariance(seed, m):
    rng = np.random.default_rng(seed)
    state = label(rng.permutation(np.repeat([0, 1, 2], [4, 3, 1])), 3)
    future, source = rng.integers(0, 4, 8) * 1.0, rng.integers(0, 3, (m, 8)) * 1.0
    ranks = midranks(source, source)
    np.testing.assert_array_equal(ranks, 2 * stats.rankdata(source, axis=0) - m - 1)
    assert mantel_test(future, ranks, state) == pytest.approx(
        twins.mantel(future, ranks, state.labels)
    )
