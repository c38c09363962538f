"""The parts of the search for regimes, against slow twins and known distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulate import noise
from twins import regime_paths

from causal_rank._regimes.markov import filter_regimes, likeliest_path, smooth_regimes
from causal_rank._regimes.moments import Moments
from causal_rank._regimes.partition import choose_partition, locate_changes
from causal_rank._regimes.scan import largest_of_cuts, scan


@given(st.integers(0, 1000), st.integers(2, 6), st.integers(2, 3))
def test_the_chain_agrees_with_a_sum_over_all_paths(seed, n, k):
    rng = np.random.default_rng(seed)
    log_likelihoods, rates = 2 * rng.normal(size=(n, k)), rng.uniform(0.01, 0.5, n)
    paths, joint = regime_paths(log_likelihoods, rates)
    posterior = joint / joint.sum()
    filtered, log_likelihood = filter_regimes(log_likelihoods, rates)
    smoothed, switches = smooth_regimes(filtered, rates)
    assert log_likelihood == pytest.approx(np.log(joint.sum()))
    assert smoothed == pytest.approx(np.tensordot(posterior, np.eye(k)[paths], 1))
    assert switches[1:] == pytest.approx(posterior @ (np.diff(paths) != 0))
    assert likeliest_path(log_likelihoods, rates).tolist() == paths[joint.argmax()].tolist()


def test_moments_give_least_squares_and_its_likelihood():
    rng = np.random.default_rng(0)
    equations = [(rng.uniform(-2, 2, (m, 200)), rng.normal(size=200)) for m in (2, 1)]
    moments = Moments(equations)
    sums = moments.sums(np.zeros(200, dtype=int))
    weights = [np.linalg.solve(z @ z.T + np.eye(len(z)), z @ y) for z, y in equations]
    gains = [y**2 - (y - w @ z) ** 2 for w, (z, y) in zip(weights, equations, strict=True)]
    assert moments.weights(sums)[0] == pytest.approx(np.concatenate(weights))
    assert moments.log_likelihoods(sums)[:, 0] == pytest.approx(sum(gains) / 2)


def test_the_bound_for_the_largest_cut_is_close():
    shares = np.arange(2, 39) / 40
    walks = np.random.default_rng(0).normal(size=(40_000, 40)).cumsum(axis=1) / np.sqrt(40)
    bridges = walks[:, 1:38] - shares * walks[:, -1:]
    pvalues = largest_of_cuts(np.max(bridges**2 / shares / (1 - shares), axis=1), shares)
    assert 0.006 < np.mean(pvalues <= 0.01) <= 0.011


@pytest.mark.parametrize("memory", [0, 0.6])
def test_the_scan_holds_its_level_even_with_autocorrelated_scores(memory):
    terms, residuals = (noise(seed, 1000, 600, memory).T for seed in (0, 1))
    terms, residuals = terms / terms.std(), residuals / residuals.std()
    pvalues = scan(terms * residuals, terms**2, np.arange(1000.0))
    assert 0.005 < np.mean(pvalues <= 0.05) < 0.09


def test_intervals_of_a_change_cover():
    is_start = np.arange(400) == 0
    covers = []
    for seed in range(150):
        term, error = noise(seed, 400, 2).T
        moments = Moments([(term[None], error + 0.8 * term * (np.arange(400) >= 150))])
        _, located = locate_changes(moments, choose_partition(moments, None, is_start, 2), is_start)
        covers += [low <= 150 <= high for _, low, high in located]
    assert 0.85 <= np.mean(covers) <= 0.96


def test_weights_that_waver_do_not_hide_a_lasting_change():
    term, error = noise(0, 3000, 2).T
    row = np.arange(3000)
    moments = Moments([(term[None], error + term * (3 * (row // 6 % 2) + 1.5 * (row >= 2000)))])
    labels = choose_partition(moments, None, row == 0, None).labels
    assert np.flatnonzero(np.diff(labels)) == pytest.approx([2000], abs=50)
