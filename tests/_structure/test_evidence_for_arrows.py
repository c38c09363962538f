"""Correlated shocks get no arrow, a hub keeps all of its own, and weak direct links survive."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import aggregated_chain, detect, lagged, links, noise

from causal_rank import CausalRankWarning, ForecastPTEEstimator
from causal_rank._structure.aggregation import orient_aggregated, spurious_effects
from causal_rank._structure.asymmetry import (
    Crossing,
    measure_skew,
    negentropy,
    negentropy_influence,
)

pytestmark = pytest.mark.filterwarnings("ignore:X is at its least value")


def remember(x, memory):
    return lfilter([1], [1, -memory], x, axis=0)


def fit(X, **settings):
    return detect(X, ForecastPTEEstimator(), contemporaneous=True, **settings)


def basis_of(X):
    detector = detect(X, ForecastPTEEstimator(clean=False), n_factors=0)
    return detector._tester_for(X, None).regression.view().basis


def mood_items(rng):
    """Two clusters of three, which are opposed."""
    moods = rng.multivariate_normal([0, 0], [[0.8, -0.35], [-0.35, 0.35]], 2400)
    return remember(np.repeat(moods, 3, axis=1) + rng.normal(size=(2400, 6)), 0.2)


def three_alike(rng):
    skewed = (rng.gamma(8, size=(2800, 4)) - 8) / 8**0.5
    slow = remember(0.1 * rng.normal(size=(2800, 3)), 0.99)
    return 0.45 * skewed[:, :1] + 0.7 * skewed[:, 1:] + slow


def any_covariance(rng):
    return remember(rng.normal(size=(1000, 5)) @ (np.eye(5) + 0.6 * rng.normal(size=(5, 5))), 0.5)


@pytest.mark.filterwarnings("ignore:The forecast errors")
@pytest.mark.parametrize("make", [mood_items, three_alike, any_covariance])
def test_correlated_shocks_stay_open(make):
    fits = [fit(make(np.random.default_rng(seed)), n_factors=0) for seed in range(20)]
    assert sum(each.contemporaneous_matrix_.any() for each in fits) <= 3
    assert all(len(each.same_step_) for each in fits)


@pytest.mark.parametrize("n_spokes", [6, 12])
def test_a_skewed_hub_keeps_its_arrows_and_is_no_factor(n_spokes):
    n_found = 0
    for seed in range(5):
        X = np.random.default_rng(seed).exponential(size=(3000, n_spokes + 1))
        X[:, 1:] += 0.7 * X[:, :1]
        detector = fit(X)
        assert detector.factors_.empty
        assert not detector.contemporaneous_matrix_[1:].any()
        n_found += detector.contemporaneous_matrix_[0].sum()
    assert n_found >= 0.9 * 5 * n_spokes


def test_a_factor_that_multiplies_its_series_is_no_hub():
    assert fit(np.exp(0.6 * (noise(0, 3000, 7) + noise(1, 3000, 1)))).factors_.shape[1] == 1


def test_a_weak_direct_link_beside_a_slow_route_survives():
    n_right = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        evap = remember(rng.normal(size=3300), 0.4)
        is_wet = rng.normal(size=3300) > 0.2 * evap + 0.8 * lagged(evap)
        rain = rng.exponential(5, 3300) * is_wet
        push = rain + 3 * lagged(rain) - 2 * lagged(evap)
        head = remember(push + 15 * rng.normal(size=3300), 0.99)
        n_right += links(fit(np.c_[evap, rain, head])) == {(0, 1), (1, 2), (0, 2)}
    assert n_right >= 8


def test_rain_that_is_read_early_still_drives_the_head():
    n_right = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        cloud = 0.66 * remember(rng.normal(size=9903), 0.75)
        fall = rng.exponential(2, 9903) * (cloud + 0.5 * rng.normal(size=9903) > 0.5)
        loss = np.clip(0.6 - 0.25 * cloud + 0.2 * rng.normal(size=9903), 0, None)
        level = remember(remember(1.7 * (fall - loss), 0.6) + 5 * rng.normal(size=9903), 0.997)
        days = np.c_[fall[1:-2], level[3:], loss[3:]].reshape(-1, 3, 3).sum(axis=1)
        n_right += (0, 1) in links(fit(days))
    assert n_right >= 8


@pytest.mark.parametrize("seed", range(3))
def test_late_stamps_get_a_warning_whose_advice_finds_the_link(seed):
    rng = np.random.default_rng(seed)
    river = remember(remember(rng.normal(size=24 * 2001), 0.97), 0.995)
    river /= river.std()
    head = 0.65 * river + remember(0.003 * rng.normal(size=len(river)), 0.995)
    days = np.c_[head[24:], river[8:-16]].reshape(-1, 24, 2).mean(axis=1)
    X = pd.DataFrame(days + 0.03 * rng.normal(size=(2000, 2)), columns=["head", "river"])
    with warnings.catch_warnings(record=True, action="always") as seen:
        is_found = bool(links(fit(X, targets=["head"])))
    assert is_found != any("ruled out is far stronger" in str(each.message) for each in seen)
    with warnings.catch_warnings(action="error"):
        edges = fit(X, targets=["head"], exogenous=["river"]).edges_
    assert edges[["source", "lag", "sign"]].values.tolist() == [["river", -1, 1]]


def test_a_target_that_merely_drives_a_source_gets_no_such_warning():
    X = noise(0, 2000, 2)
    X[:, 1] += lagged(X[:, 0])
    with warnings.catch_warnings(action="error"):
        assert not links(fit(X, targets=[0]))


def test_a_common_reference_gets_a_warning_whose_advice_leaves_the_true_link():
    n_warned = n_right = 0
    for seed in range(10):
        a, b, c, reference = noise(seed, 4000, 4).T
        a = lfilter([1], [1, -1.75, 0.846], a)
        b = remember(b + 0.15 * lagged(a, 3), 0.5)
        X = pd.DataFrame({"a": a, "b": b, "c": remember(c, 0.7), "ref": remember(reference, 0.9)})
        X /= X.std()
        recorded = X[["a", "b", "c"]].sub(X.ref, axis=0)
        with warnings.catch_warnings(record=True, action="always", category=CausalRankWarning) as w:
            fit(recorded)
            n_warned += any("shared reference" in str(each.message) for each in w)
            found = links(fit(recorded.assign(ref=X.ref), exogenous=["ref"]))
        n_right += {link for link in found if "ref" not in link} == {("a", "b")}
    assert n_warned >= 8
    assert n_right >= 8


def test_a_slow_exogenous_source_is_not_said_to_act_ahead_of_its_date():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        pump = np.repeat(remember(rng.normal(size=134), 0.8), 30)[:4000]
        head = remember(rng.normal(size=4000) - 0.1 * lagged(pump), 0.99)
        edges = fit(np.c_[pump, head], exogenous=[0]).edges_
        assert edges.sign.item() == -1
        assert edges.lag.item() >= 0


def test_a_slow_source_that_resembles_the_targets_past_gets_the_whole_test():
    """Its plain correlation with the residuals is next to 0, and would screen it out."""
    for seed in range(10):
        a, shocks, c = noise(seed, 300).T
        a = np.cumsum(0.3 + a)
        X = np.c_[a, remember(shocks + 0.08 * lagged(a), 0.9), c.cumsum()]
        screened, whole = (fit(X, conditioning=how).pvalue_[0, 1] for how in ("auto", "all"))
        assert screened == whole or whole > 0.05


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
def test_skewed_shocks_make_a_cause_concave_and_a_convex_link_does_not():
    pair = ~np.eye(2, dtype=bool)
    cause, rest = np.random.default_rng(0).exponential(size=(2, 5000))
    skew = measure_skew(basis_of(np.c_[cause, 0.5 * cause + rest]), [0, 1], pair)
    assert skew.direction[0, 1] > 5
    assert skew.concavity[0, 1] > 3 > skew.concavity[1, 0]

    # A convex link from a Gaussian cause turns the measure round.
    cause, rest = noise(1, 5000, 2).T
    skew = measure_skew(basis_of(np.c_[cause, cause + 0.2 * cause**2 + rest]), [0, 1], pair)
    assert skew.direction[0, 1] < -3
    assert skew.concavity.max() < 3


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
def test_skew_draws_no_arrow_against_a_clear_lead(monkeypatch):
    basis = basis_of(aggregated_chain(0))
    chain = np.eye(5, k=1, dtype=bool)
    assert (orient_aggregated(basis, chain | chain.T)[0] == chain).all()
    leads = {(1, 0): 5.0}  # of 3.5 standard errors, in place of what the data have

    def crossing(_, first, second):
        return Crossing(1, leads.get((first, second), 0), leads.get((second, first), 0), 1)

    monkeypatch.setattr(Crossing, "of", crossing)
    arrows = orient_aggregated(basis, chain | chain.T)[0]
    assert np.argwhere(arrows).tolist() == [[1, 2], [2, 3], [3, 4]]


def test_skew_does_not_delete_a_reverse_link_of_like_strength():
    effects = np.array([[0, 0.3], [0.2, 0]])
    both = np.ones(2, dtype=bool)
    by_default, against_skew = (
        spurious_effects(effects, both, both, is_reversed).effect[1, 0]
        for is_reversed in (False, np.eye(2, k=-1, dtype=bool))
    )
    assert 0 < by_default < against_skew < effects[1, 0] / 2


def test_the_influences_give_the_scatter_of_the_negentropy():
    samples = np.random.default_rng(0).gamma(4, size=(400, 2000))
    samples -= samples.mean(axis=1, keepdims=True)
    errors = [np.linalg.norm(negentropy_influence(each)) / len(each) for each in samples]
    assert np.mean(errors) == pytest.approx(np.std([negentropy(x) for x in samples]), rel=0.15)


def test_a_spoke_that_leads_its_hub_gets_no_arrow_back():
    for seed in range(10):
        X = noise(seed, 1500, 7)
        X[:, 0] = remember(X[:, 0] + 0.6 * X[:, 1] + 0.4 * lagged(X[:, 1]), 0.5)
        X[:, 2:] += 0.7 * X[:, :1]
        arrows = fit(X).contemporaneous_matrix_
        assert arrows[0, 2:].all()
        assert not (arrows & arrows.T).any()
