"""Typical links, those that vary, and each subject's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import t
from simulate import panel, slopes_of
from sklearn import clone, config_context
from sklearn.pipeline import make_pipeline

from causal_rank import (
    CausalRankWarning,
    Detrender,
    ForecastPTEEstimator,
    MultilevelNetwork,
    NetworkCausalityDetector,
)
from causal_rank.plot import plot_network, plot_subjects

ONE_LINK = slopes_of(30, 3, {(0, 1): 0.3})


def fit(X, groups, estimator=None, **settings):
    detector = NetworkCausalityDetector(
        estimator or ForecastPTEEstimator(missing="drop"), **settings
    )
    return MultilevelNetwork(detector, alpha=0.01).fit(X, groups=groups)


def pairs(table):
    return set(zip(table.source, table.target, strict=True))


def differing(seed):
    rng = np.random.default_rng(seed)
    slopes = slopes_of(30, 4, {(0, 1): 0.3, (1, 2): rng.permutation(np.linspace(-0.5, 0.5, 30))})
    slopes[:10, 0, 3] = 0.6
    return *panel(seed, slopes, 150), slopes


def test_typical_varying_and_own_slopes():
    X, groups, slopes = differing(0)
    network = fit(X, groups)
    assert pairs(network.edges_) == {(0, 1), (0, 3)}
    assert np.argwhere(network.adjacency_matrix_).tolist() == [[0, 1], [0, 3]]
    varying = network.varying_.set_index(["source", "target"])
    assert varying["share"].to_dict() == pytest.approx({(1, 2): 1, (0, 3): 1 / 3}, abs=0.1)
    assert varying.spread[1, 2] == pytest.approx(slopes[:, 1, 2].std(), rel=0.15)
    assert np.sqrt(np.mean((network.slopes_ - slopes - 0.3 * np.eye(4)) ** 2)) < 0.04


@pytest.mark.filterwarnings("ignore:The MLE may be on the boundary")
def test_slopes_and_errors_are_those_of_statsmodels():
    slopes = slopes_of(40, 2, {(0, 1): np.random.default_rng(0).normal(0.3, 0.15, 40)})
    X, groups = panel(1, slopes, 120)
    network = fit(X, groups, ForecastPTEEstimator(model="linear", max_lag=1))
    people = X.reshape(40, 120, 2)
    past, now = (part - part.mean(1, keepdims=True) for part in (people[:, :-1], people[:, 1:]))
    past = past.reshape(-1, 2)
    model = sm.MixedLM(now[..., 1].ravel(), past, np.arange(40).repeat(119), past[:, :1]).fit(
        method="powell"
    )
    (edge,) = network.edges_.itertuples()
    assert edge.slope == pytest.approx(model.fe_params[0], abs=0.003)
    assert (edge.high - edge.slope) / t.ppf(0.95, 39) == pytest.approx(model.bse_fe[0], rel=0.06)
    assert edge.spread == pytest.approx(model.cov_re.item() ** 0.5, rel=0.05)
    own = [model.fe_params[0] + each.item() for each in model.random_effects.values()]
    np.testing.assert_allclose(network.slopes_[:, 0, 1], own, atol=0.025)


def test_slopes_that_scatter_about_zero_are_seldom_typical_and_equal_ones_seldom_vary():
    n_typical = n_varying = 0
    for seed in range(30):
        slopes = np.random.default_rng(seed).normal(0, 0.15, (10, 3, 3)) * (1 - np.eye(3))
        X, groups = panel(seed, slopes, 40)
        n_typical += len(MultilevelNetwork().fit(X, groups=groups).edges_) > 0
        X, groups = panel(seed, ONE_LINK, 20, shared=1)
        n_varying += len(MultilevelNetwork().fit(X, groups=groups).varying_) > 0
    assert max(n_typical, n_varying) <= 4


@pytest.mark.parametrize("n_rows", [4, 6, 12])
def test_short_records_are_not_biased_even_with_shared_shocks(n_rows):
    slopes = slopes_of(16000 // n_rows, 2, {(0, 1): 0.3})
    network = fit(*panel(0, slopes, n_rows, shared=1))
    assert pairs(network.edges_) == {(0, 1)}
    np.testing.assert_allclose(network.slopes_.mean(0), [[0.3, 0.3], [0, 0.3]], atol=0.05)


@pytest.mark.parametrize(("lag", "bend"), [(4, np.positive), (1, np.abs), (2, np.cos)])
def test_it_finds_its_own_lags_and_curves(lag, bend):
    network = fit(*panel(0, 2 * ONE_LINK, 100, lag=lag, bend=bend))
    assert network.edges_[["source", "target", "lag"]].values.tolist() == [[0, 1, lag]]


def test_a_late_link_that_cancels_is_found_as_varying():
    network = fit(*panel(0, slopes_of(30, 3, {(0, 1): [0.3, -0.3] * 15}), 100, lag=3))
    assert (pairs(network.edges_), pairs(network.varying_)) == (set(), {(0, 1)})


def test_missed_prompts_items_and_a_sparse_column_leave_the_slope():
    X, person = panel(0, slopes_of(60, 4, {(0, 1): 0.3}), 80)
    rng = np.random.default_rng(1)
    X[rng.random(len(X)) < 0.3] = np.nan
    X[rng.random(X.shape) < [0.1, 0.1, 0.1, 0.7]] = np.nan
    X[person == 3] = np.nan
    X[person == 4, 1] = 2
    network = fit(X, np.c_[person, np.arange(len(X)) // 8])
    assert pairs(network.edges_) == {(0, 1)}
    assert network.edges_.slope.item() == pytest.approx(0.3, abs=0.06)
    assert np.isfinite(network.slopes_).all()
    with pytest.raises(ValueError, match="missing='drop'"):
        fit(X, person, ForecastPTEEstimator())


def test_no_lag_leaves_a_stretch():
    X, person = panel(0, 0 * ONE_LINK, 100)
    X[4::4, 1] += 2 * X[3:-1:4, 0]
    assert len(fit(X, person).edges_) == 1
    assert fit(X, np.c_[person, np.arange(len(X)) // 4]).edges_.empty


def test_units_levels_and_the_order_of_columns_change_nothing():
    X, groups, _ = differing(1)
    scale = np.array([1e6, 1e-3, 1, 5])
    first = fit(X, groups)
    second = fit(((X + groups[:, None]) * scale)[:, ::-1], groups)
    expected = first.slopes_ * scale / scale[:, None]
    np.testing.assert_allclose(second.slopes_[:, ::-1, ::-1], expected, rtol=1e-3, atol=0)
    np.testing.assert_allclose(second.edges_.pvalue, first.edges_.pvalue, rtol=1e-3)


def test_roles_are_kept_and_an_input_may_act_at_once():
    X, groups = panel(0, ONE_LINK, 60)
    X[:, 1] += 0.5 * X[:, 2]
    network = fit(X, groups, exogenous=[2], forbidden=[(0, 1)])
    assert network.edges_[["source", "target", "lag"]].values.tolist() == [[2, 1, 0]]
    assert not network.slopes_[:, 0, 1].any()


def test_the_networks_inside_the_step_and_between_people():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 20, 3)) @ [[1, 0.75, 0], [0, 1, 0], [0, 0, 1]]
    X += 9 * rng.normal(size=(300, 1, 3)) @ [[1, 0, 0], [0, 1, -0.75], [0, 0, 1]]
    names = np.array([f"p{i}" for i in range(300)])
    network = fit(pd.DataFrame(X.reshape(-1, 3), columns=list("abc")), names.repeat(20))
    np.testing.assert_allclose(network.same_step_.loc["a"], [1, 0.6, 0], atol=0.04)
    np.testing.assert_allclose(network.between_.loc["c"], [0, -0.6, 1], atol=0.1)
    assert network.subjects_.tolist() == names.tolist()
    assert fit(X[:4].reshape(-1, 3), names[:4].repeat(20)).between_.isna().all(axis=None)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (None, "needs each row's subject"),
        (np.arange(600) // 200, "too few subjects: groups has 3.*NetworkCausalityDetector"),
        (np.arange(600) % 30, "not sorted.*subject 0 comes back at row 30.*sort_values"),
        (np.c_[np.arange(600) // 20, np.arange(600) % 2], "stretch 0, 0 comes back at row 2"),
        (np.zeros((600, 3)), r"shape \(600, 3\).*two columns"),
        (np.arange(600) // 2, "too few subjects have three successive values"),
    ],
)
def test_bad_groups_get_a_remedy(groups, message):
    with pytest.raises(ValueError, match=message):
        fit(panel(0, ONE_LINK, 20)[0], groups)


def test_a_series_that_few_subjects_have_is_named_and_can_be_dropped():
    X, groups = panel(0, ONE_LINK, 60)
    X[groups > 1, 2] = np.nan
    with pytest.warns(CausalRankWarning, match="links into.*2.*cannot be fitted"):
        assert pairs(fit(X, groups).edges_) == {(0, 1)}
    assert pairs(fit(X[:, :2], groups).edges_) == {(0, 1)}


def test_the_detector_points_here_when_links_scatter():
    X, groups = panel(0, slopes_of(12, 2, {(0, 1): [0.5, -0.3] * 6}), 300)
    with pytest.warns(CausalRankWarning, match="is a link in all trials.*MultilevelNetwork"):
        NetworkCausalityDetector(ForecastPTEEstimator()).fit(X, groups=groups)
    network = MultilevelNetwork().fit(X, groups=groups)
    assert (pairs(network.edges_), pairs(network.varying_)) == (set(), {(0, 1)})


def test_threads_pickles_and_pipelines():
    X, person, _ = differing(2)
    groups = np.c_[person, np.arange(len(X)) // 50]
    before = X.copy()
    network = MultilevelNetwork().fit(X, groups=groups)
    again = pickle.loads(pickle.dumps(clone(network).set_params(n_jobs=2).fit(X, groups=groups)))
    np.testing.assert_array_equal(again.slopes_, network.slopes_)
    np.testing.assert_array_equal(X, before)
    assert "2 links vary among them" in again._repr_html_()
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(Detrender(), MultilevelNetwork()).fit(X, groups=groups)
    assert pairs(pipeline[-1].varying_) == pairs(network.varying_)


def test_the_plot_has_a_dot_for_each_subject_and_link():
    network = fit(*differing(0)[:2])
    ax = plot_subjects(network)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0 → 1", "0 → 3", "1 → 2"]
    assert sum(len(dots.get_offsets()) for dots in ax.collections[:2]) == 90
    empty = plot_subjects(fit(*panel(0, 0 * ONE_LINK, 20)))
    assert empty.get_title().startswith("0 typical and 0 varying")
    with pytest.raises(TypeError, match="plot_subjects"):
        plot_network(network)
