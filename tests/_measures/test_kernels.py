"""The fast paths against their slow twins, on drawn shapes, ties, gaps, trials and parameters."""

import numpy as np
import pytest
import twins
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from causal_rank import PSTEEstimator, PTEEstimator, PTERVEstimator
from causal_rank._measures.ksg import KSGMeasure
from causal_rank._measures.patterns import future_ranks
from causal_rank._measures.rank_kernels import STRETCH
from causal_rank._measures.ranks import RankMeasure
from causal_rank.base import Sources, Vectors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeds = st.integers(0, 2**32)
embeddings = st.fixed_dictionaries(
    {
        "m": st.sampled_from([2, 3, 4, 6]),
        "m_target": st.integers(2, 4),
        "tau": st.integers(1, 3),
        "T": st.integers(1, 3),
        "delay": st.integers(0, 3),
    }
)


@st.composite
def recordings(draw):
    rng = np.random.default_rng(draw(seeds))
    X = rng.normal(size=(draw(st.integers(40, 160)), draw(st.integers(2, 4))))
    X = np.round(X * 2) if draw(st.booleans()) else X
    X[rng.random(X.shape) < draw(st.sampled_from([0, 0.03]))] = np.nan
    return X, np.cumsum(rng.random(len(X)) < draw(st.sampled_from([0, 0.03])))


def aligned(rows, values, n_times, T):
    local = np.full(n_times, np.nan)
    local[[row[0] + T for row in rows]] = values
    return local


@given(recordings(), embeddings, st.booleans())
@settings(max_examples=60)
def test_rank_estimators(recording, embedding, pste):
    X, groups = recording
    rows = twins.embed(X, **embedding, groups=groups, pste=pste)
    assume(len(rows) >= 6)
    measure = PSTEEstimator if pste else PTERVEstimator
    fit = measure(**embedding, missing="drop", n_surrogates=9).fit(X, groups=groups)
    symbols = twins.symbolise(rows, pste)
    local = twins.rank_local_values(symbols)
    assert fit.n_samples_used_ == len(rows)
    expected = aligned(rows, local, len(X), embedding["T"])
    np.testing.assert_allclose(fit.local_values_, expected, atol=1e-12)
    assert fit.statistic_ == pytest.approx(local.mean(), abs=1e-12)
    assert fit.effect_ == pytest.approx(twins.rank_effect(symbols), abs=1e-12)
    assert fit.bias_ == pytest.approx(twins.paper_bias(symbols), abs=1e-12)
    assert fit.variance_ == pytest.approx(twins.paper_variance(symbols), abs=1e-12)
    assert 0.1 <= fit.pvalue_ <= 1


@given(recordings(), embeddings, st.integers(1, 6), st.integers(0, 3))
@settings(max_examples=60)
def test_pte_estimator(recording, embedding, k, theiler):
    X, groups = recording
    estimator = PTEEstimator(**embedding, k=k, theiler=theiler, missing="drop", n_surrogates=9)
    jittered = np.column_stack([estimator._prepare_series(x, i) for i, x in enumerate(X.T)])
    rows = twins.embed(jittered, **embedding, groups=groups)
    assume(len(rows) >= max(6, k + 2 * theiler + 1))
    times, future, source = (np.array([row[i] for row in rows]) for i in range(3))
    state = np.array([np.concatenate(row[3]) for row in rows])
    excluded = (abs(times[:, None] - times) <= theiler) & (groups[times, None] == groups[times])
    local = twins.ksg_local_values(future, source, state, k, excluded)
    fit = estimator.fit(X, groups=groups)
    expected = aligned(rows, local, len(X), embedding["T"])
    np.testing.assert_allclose(fit.local_values_, expected, atol=1e-12)
    assert fit.statistic_ == pytest.approx(local.mean(), abs=1e-12)


def draw_batch(rng, m, n, n_sources, n_shifts, split):
    moving, fixed = np.round(rng.standard_t(2, size=(2, n_sources, m, n)), 1)
    return Sources(moving, rng.integers(n, size=n_shifts), fixed if split else None)


def each_source(batch):
    return [batch.vectors(i, shift) for i in range(len(batch.moving)) for shift in batch.shifts]


@given(seeds, st.sampled_from([2, 3, 4, 7]), st.integers(1, 3), st.integers(1, 11), st.booleans())
@settings(max_examples=25)
def test_rank_batches(seed, m, n_sources, n_shifts, split):
    rng = np.random.default_rng(seed)
    past = rng.normal(size=(2, 50))
    future = rng.normal(size=(1, 50))
    measure = RankMeasure(future_ranks(past, future), [past])
    batch = draw_batch(rng, m, 50, n_sources, n_shifts, split)
    symbols = [
        twins.symbolise([(0, f, x, [y]) for f, x, y in zip(future.T, v.T, past.T, strict=True)])
        for v in each_source(batch)
    ]
    values = [twins.rank_local_values(one).mean() for one in symbols]
    np.testing.assert_allclose(measure.values(batch).ravel(), values, atol=1e-12)
    effects = [twins.rank_effect(one) for one in symbols]
    np.testing.assert_allclose(measure.comparable_values(batch).ravel(), effects, atol=1e-12)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    ("n", "m", "n_known"), [(17_000, 3, 1), (17_000, 3, 5), (2 * STRETCH, 2, 0), (17_000, 4, 1)]
)
def test_sources_across_stretches_and_batches(n, m, n_known, split):
    rng = np.random.default_rng(0)
    known = rng.normal(size=(5, 3, n))
    future = rng.normal(size=(1, n))
    future[:, STRETCH - 9 :] = 9  # one cell goes on from stretch to stretch
    measure = RankMeasure(future_ranks(known[0], future), list(known[:n_known]))
    batch = draw_batch(rng, m, n, n_sources=2, n_shifts=19, split=split)
    one_by_one = [measure.local_values(vectors).mean() for vectors in each_source(batch)]
    np.testing.assert_allclose(measure.values(batch).ravel(), one_by_one, atol=1e-12)


def test_counts_past_one_byte_and_one_stretch():
    X = np.random.default_rng(0).normal(size=(9000, 2)).cumsum(axis=0) + np.c_[:9000]
    rows = twins.embed(X, m=3, m_target=2, tau=1, T=1, delay=0, groups=[0] * len(X))
    fit = PTERVEstimator(m_target=2, test=None).fit(X)
    symbols = twins.symbolise(rows)
    assert fit.statistic_ == pytest.approx(twins.rank_local_values(symbols).mean(), abs=1e-12)
    assert fit.effect_ == pytest.approx(twins.rank_effect(symbols), abs=1e-10)


@given(
    seeds,
    st.sampled_from([7, 16, 17, 300, 600]),
    st.integers(1, 3),
    st.integers(1, 7),
    st.booleans(),
)
@settings(max_examples=15)
def test_ksg_batches_with_exact_ties_and_outliers(seed, n, n_sources, n_shifts, split):
    rng = np.random.default_rng(seed)
    past = np.round(rng.standard_t(2, size=(2, n)), 1)
    future = rng.normal(size=(1, n))
    measure = KSGMeasure(Vectors(future, past, [], np.arange(n)), k=3, theiler=0, n_threads=2)
    batch = draw_batch(rng, 2, n, n_sources, n_shifts, split)
    itself = np.eye(n, dtype=bool)
    slow = [twins.ksg_local_values(future.T, v.T, past.T, 3, itself) for v in each_source(batch)]
    np.testing.assert_allclose(measure.values(batch).ravel(), np.mean(slow, axis=1), atol=1e-12)


def test_the_jitter_of_pte_has_its_documented_size():
    """It decides the values on tied data, which must not change between releases."""
    ties = np.tile([-1.0, 1.0], 5000)
    assert np.std(PTEEstimator()._prepare_series(ties, 0) - ties) == pytest.approx(
        1e-10, rel=0.03, abs=0
    )
