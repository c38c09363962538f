"""Wilks' test of blocks of regressors, against plain regressions and its null distribution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest
from statsmodels.multivariate.manova import MANOVA

from causal_rank._regression.blocks import Partialled


def wilks(targets, others, terms):
    values = np.hstack([targets, others, terms])
    places = np.split(range(values.shape[1]), np.cumsum([targets.shape[1], others.shape[1]]))
    return Partialled(values.T @ values, places[1], len(values)).test([places[0]], [places[2]])


@given(st.integers(0, 1000), st.integers(2, 4), st.integers(1, 4))
def test_it_is_manova_and_copies_change_nothing(seed, n_targets, n_terms):
    rng = np.random.default_rng(seed)
    targets, others, terms = (rng.normal(size=(60, k)) for k in (n_targets, 3, n_terms))
    targets += 0.3 * terms[:, :1]
    contrast = np.eye(3 + n_terms)[3:]
    table = MANOVA(targets, np.hstack([others, terms])).mv_test([("terms", contrast)])
    expected = table["terms"]["stat"].loc["Wilks' lambda"]
    copies = [np.c_[each, 1e3 * each.sum(axis=1)] for each in (targets, others, terms)]
    for found in wilks(targets, others, terms), wilks(*copies):
        assert np.exp(-found.log_ratio.item()) == pytest.approx(expected["Value"])
        assert found.pvalue().item() == pytest.approx(expected["Pr > F"], rel=1e-5)


def test_under_no_link_pvalues_are_uniform_and_the_effect_is_nil():
    rng = np.random.default_rng(0)
    tests = [wilks(*(rng.normal(size=(80, k)) for k in (6, 10, 8))) for _ in range(400)]
    assert kstest([each.pvalue().item() for each in tests], "uniform").pvalue > 0.01
    assert abs(np.mean([each.effect for each in tests])) < 0.01
