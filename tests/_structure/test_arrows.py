"""No direction without evidence, and no shortcuts through aggregated series."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import ESTIMATORS, aggregated_chain, detect, lagged, links, noise

from causal_rank import CausalRankWarning, ForecastPTEEstimator, NetworkForecaster
from causal_rank._prediction.fitting import _without_loops
from causal_rank._regression.terms import CLOCK, term
from causal_rank._structure.aggregation import _without_shortcuts, spurious_effects
from causal_rank._structure.equation import StructuralEquation
from causal_rank._structure.factor_analysis import _is_noisy_chain, fit_loadings

pytestmark = pytest.mark.filterwarnings("ignore:(A forecast clearly shows|The forecast errors)")
CHAIN = {(0, 1), (1, 2), (2, 3), (3, 4)}


def remember(x, memory=0.6):
    return lfilter([1], [1, -memory], x, axis=0)


def fit(X, estimator=None, **settings):
    return detect(X, estimator or ForecastPTEEstimator(), contemporaneous=True, **settings)


def flag(rng):
    x = remember(rng.normal(size=1000))
    return np.c_[x, x + rng.normal(size=1000) > 0.5], {(0, 1)}


def count(rng):
    x = remember(rng.normal(size=1000))
    return np.c_[x, rng.poisson(np.exp(x / 2))], {(0, 1)}


def fat_tails(rng):
    normal = rng.normal(size=(1000, 3)) + rng.normal(size=(1000, 1))
    return normal / np.sqrt(rng.chisquare(4, (1000, 1))), set()


def shared_shock(rng):
    return remember(rng.exponential(size=(1000, 2)) + rng.exponential(size=(1000, 1))), set()


@pytest.mark.parametrize("make", [flag, count, fat_tails, shared_shock])
def test_a_correlation_that_no_direction_fits_gets_no_false_arrow(make):
    n_false = 0
    for seed in range(20):
        X, truth = make(np.random.default_rng(seed))
        detector = fit(X)
        n_false += bool(links(detector) - truth)
        assert len(detector.same_step_) or detector.contemporaneous_matrix_.any()
    assert n_false <= 3


def test_a_log_does_not_hide_a_sum():
    own = (np.exp(0.5 * noise(seed, 1000, 5, 0.6)) for seed in range(10))
    assert sum(links(fit(np.cumsum(x[:, :3], axis=1))) == {(0, 1), (1, 2)} for x in own) >= 8


def test_the_rhythms_of_another_cleaning_are_left_out_of_an_equation():
    """Kernels check no bounds, so such a term would read whatever lies behind the clock."""
    regression = fit(X := noise(0))._tester_for(X, None).regression
    model = regression.lagged_model(0).model
    basis = regression.view().basis
    rhythm = term(CLOCK, len(basis.clock), 0)
    equation = StructuralEquation(basis, model._replace(terms=np.vstack([model.terms, rhythm])), [])
    assert rhythm not in equation.pool.places


def test_an_aggregated_chain_has_no_reverse_link_no_shortcut_and_no_factor():
    fits = [fit(aggregated_chain(seed)) for seed in range(6)]
    assert all(links(each) >= CHAIN and each.factors_.empty for each in fits)
    assert sum(len(links(each) - CHAIN) for each in fits) <= 2
    with warnings.catch_warnings(action="ignore", category=CausalRankWarning):
        assert len(links(detect(aggregated_chain(0), ForecastPTEEstimator())) - CHAIN) >= 2


@pytest.mark.parametrize("estimator", [None, *ESTIMATORS[:2]], ids=repr)
def test_aggregation_that_is_not_allowed_for_makes_links_and_a_warning(estimator):
    X = np.c_[aggregated_chain(0), noise(0, 4000, 2)]
    with pytest.warns(CausalRankWarning, match="slow sampling.*contemporaneous=True"):
        assert len(links(detect(X, estimator)) - CHAIN) >= 2


@pytest.mark.parametrize("seed", range(3))
def test_two_noisy_records_of_one_slow_signal_get_the_warning_of_aggregation(seed):
    X = 2 * noise(seed, 2000, 4) + noise(seed + 10, 2000, 1, 0.9) * [1, 1, 0, 0]
    with pytest.warns(CausalRankWarning, match="slow sampling.*contemporaneous=True"):
        assert links(detect(X, ForecastPTEEstimator())) >= {(0, 1), (1, 0)}


@pytest.mark.parametrize(("back", "shared"), [(0.3, 0), (-0.3, 1)])
def test_a_clean_two_way_link_is_not_taken_for_blur(back, shared):
    for seed in range(10):
        X = noise(seed, 1000, 4) + shared * noise(seed + 10, 1000, 1) * [1, 1, 0, 0]
        for t in range(1, len(X)):
            X[t, :2] += X[t - 1, :2] @ [[0.5, 0.3], [back, 0.5]]
        with warnings.catch_warnings(action="error"):
            assert links(detect(X, ForecastPTEEstimator())) >= {(0, 1), (1, 0)}


@pytest.mark.parametrize("direct", [0.0, 0.4])
def test_the_weakest_side_of_a_triangle_stays_only_if_it_adds_to_the_others(direct):
    x, y, z = noise(0, 5000).T
    y = y + x
    z = z + 0.5 * y + direct * x
    kept = _without_shortcuts(np.array([x, y, z]), ~np.eye(3, dtype=bool))
    assert kept[[0, 1], [1, 2]].all()
    assert kept[0, 2] == kept[2, 0] == bool(direct)


def test_gaussian_ties_point_away_from_a_recorded_hub():
    spokes, found = {(0, spoke) for spoke in range(1, 7)}, []
    for seed in range(5):
        X = noise(seed, 1000, 8, 0.5)
        X[:, 1:7] += X[:, :1] * np.linspace(0.5, 1, 6)
        found.append(links(fit(X)))
    assert sum(len(each & spokes) for each in found) >= 24
    assert sum(len(each - spokes) for each in found) <= 2


def test_a_chain_seen_through_noise_is_no_factor():
    steps = np.abs(np.subtract.outer(range(6), range(6)))
    for correlation, is_chain in (0.8 * 0.7**steps, True), (np.full((6, 6), 0.5), False):
        np.fill_diagonal(correlation, 1)
        loadings = fit_loadings(correlation, 1, np.full((6, 1), 0.5))
        assert _is_noisy_chain(correlation, loadings, 2000) == is_chain


@pytest.mark.parametrize("estimator", ESTIMATORS[1:], ids=repr)
def test_every_measure_allows_for_blur(estimator):
    found = links(fit(aggregated_chain(0), estimator))
    assert len(found & CHAIN) >= 3
    assert len(found - CHAIN) <= 1


def test_a_true_two_way_link_survives_the_blur():
    assert sum({(1, 2), (2, 1)} <= links(fit(aggregated_chain(s, back=0.3))) for s in range(6)) >= 5


def test_turning_series_over_or_round_changes_no_arrow():
    X, order = aggregated_chain(1), [3, 0, 4, 2, 1]
    turned = fit((X * [1, -1, -1, 1, -1])[:, order]).adjacency_matrix_
    np.testing.assert_array_equal(turned, fit(X).adjacency_matrix_[np.ix_(order, order)])


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.parametrize("n", [24, 40, 90])
def test_short_aggregated_records_with_gaps_can_be_fitted_and_followed(n):
    X = np.cumsum(np.random.default_rng(n).exponential(size=(n + 1, 6)), axis=1)
    X = X[1:] + X[:-1]
    X[n // 2, 2] = np.nan
    detector = fit(X, ForecastPTEEstimator(missing="drop"))
    assert np.isfinite(detector.pvalue_).all()
    assert np.isfinite(NetworkForecaster(detector).fit(X).impulse_response(0, 2).response).all()


def test_only_a_route_through_a_mixed_series_causes_an_effect():
    effects = np.array([[0, 0.5, 0.01], [0, 0, 0.3], [0, 0, 0]])
    is_mixed = np.array([False, True, False])
    spurious = spurious_effects(effects, is_mixed, is_mixed).effect
    assert 0.01 < spurious[0, 2] < 0.3
    assert spurious[0, 1] == spurious[1, 2] == 0
    assert not spurious_effects(effects, is_mixed, np.zeros(3, dtype=bool)).effect.any()


def test_the_weakest_arrow_of_a_loop_waits():
    effect = np.array([[0, 3, 0], [0, 0, 1], [2, 0, 0]])
    np.testing.assert_array_equal(_without_loops(effect > 0, effect), effect > 1)


@pytest.mark.parametrize("n_factors", [1, "auto"])
def test_a_link_beside_a_factor_has_its_full_size(n_factors):
    X = noise(0, 2000, 8) + 0.8 * noise(1, 2000, 1, 0.5)
    X[:, 2] += 0.5 * X[:, 1]
    link = fit(X, n_factors=n_factors, forbidden=[(2, 1)]).edges_.query(
        "source == 1 and target == 2"
    )
    assert link.sign.item() == 1
    assert link.effect.item() == pytest.approx(np.log(1 + 0.5**2) / 2, abs=0.04)
    assert link.slope.item() == pytest.approx(0.5, abs=0.05)


def test_a_link_that_a_total_hides_is_named():
    n_told = n_false_alarms = 0
    for seed in range(20):
        a, b, c = noise(seed, 200, 3, 0.3).T
        b = 2 * b + remember(0.9 * lagged(a), 0.3)
        X = pd.DataFrame({"a": a, "b": b, "total": 3 * a + b + c})
        with warnings.catch_warnings(record=True, action="always", category=CausalRankWarning) as w:
            is_found = ("a", "b") in links(fit(X))
            n_told += is_found or any("'total'" in str(each.message) for each in w)
            w.clear()
            fit(X.assign(total=c))
            n_false_alarms += any("stand in" in str(each.message) for each in w)
    assert n_told >= 17
    assert n_false_alarms == 0
