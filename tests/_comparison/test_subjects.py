"""Comparisons of people: few waves, floors, and arbitrary signs."""

import numpy as np
import pytest
from simulate import panel, slopes_of

from causal_rank import CausalRankWarning, MultilevelNetwork, NetworkComparison


def compare(*args, **labels):
    fit = NetworkComparison(alpha=0.01).fit(*args, **labels)
    return fit, fit.differences_[["source", "target"]].values.tolist()


@pytest.mark.parametrize("waves", [4, 6])
def test_two_periods_of_few_waves_have_the_same_true_slope(waves):
    X, person = panel(0, slopes_of(1000, 2, {(0, 1): 0.3}), 2 * waves)
    fit, differing = compare(X, np.arange(len(X)) // waves % 2, subjects=person)
    assert differing == []
    np.testing.assert_allclose(fit.edges_.query("source == 0").slope, 0.3, atol=0.07)


def test_two_groups_of_few_waves_differ():
    y = np.arange(1000) % 2
    X, person = panel(0, slopes_of(1000, 2, {(0, 1): 0.1 + 0.3 * y}), 5)
    fit, differing = compare(X, y[person], subjects=person)
    assert differing == [[0, 1]]
    edges = fit.edges_[:2]
    assert all(abs(edges.slope - [0.1, 0.4]) < edges.high - edges.low)


def test_two_columns_of_groups_name_the_subjects():
    y = np.arange(20) % 2
    X, person = panel(0, slopes_of(20, 2, {(0, 1): 0.1 + 0.3 * y}), 100)
    groups = np.c_[person, np.arange(len(X)) // 10]
    first, differing = compare(X, y[person], groups=groups)
    assert differing == [[0, 1]]
    assert compare(X, y[person], groups=groups, subjects=person)[0].pvalue_ == first.pvalue_


def test_a_floor_is_named_and_a_scale_with_more_room_shows_no_difference():
    y = np.arange(120) % 2
    X, person = panel(0, slopes_of(120, 2, {(0, 1): 0.4}), 80)
    X = X - X.reshape(120, 80, 2).mean(axis=1)[person] + np.where(y, 4, 0.5)[person, None]
    with pytest.warns(CausalRankWarning, match="0 -> 1 may come from a floor"):
        compare(X.clip(1), y[person], subjects=person)
    assert compare(X, y[person], subjects=person)[1] == []


def test_opposite_signs_are_named_and_aligning_them_shows_the_difference():
    y = np.arange(96) % 2
    X, trial = panel(0, slopes_of(96, 2, {(0, 1): 0.2 + 0.3 * y}), 60)
    subjects = trial // 8
    X -= X.reshape(96, 60, 2).mean(axis=1)[trial]
    X[:, 1] *= (-1) ** subjects
    with pytest.warns(CausalRankWarning, match="signs differ for 0 -> 1.*MultilevelNetwork"):
        assert compare(X, y[trial], groups=trial, subjects=subjects)[1] == []
    X[:, 1] *= np.sign(MultilevelNetwork().fit(X, groups=subjects).slopes_[subjects, 0, 1])
    assert compare(X, y[trial], groups=trial, subjects=subjects)[1] == [[0, 1]]
