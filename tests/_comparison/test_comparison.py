"""Whether links differ between conditions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.stats import ttest_ind, ttest_rel
from simulate import ESTIMATORS, lagged, noise
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags

from causal_rank import (
    CausalRankWarning,
    Detrender,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkComparison,
)
from causal_rank._comparison.weights import by_rows, by_units, fit_weights
from causal_rank._regression.panel import Panel
from causal_rank.datasets import make_coupled_henon

Y = np.repeat([0, 1], 600)
TIME = np.arange(len(Y))[:, None]
LATE = Y[:, None]


def chain(shocks, first=lambda x: 0.4 * lagged(x)):
    """Series 0 drives 1 by ``first``, and 1 drives 2."""
    X = lfilter([1], [1, -0.5], shocks, axis=0)
    X[:, 1] += lfilter([1], [1, -0.5], first(X[:, 0]))
    X[:, 2] += lfilter([1], [1, -0.5], 0.4 * lagged(X[:, 1], 2))
    return X


def changed(seed, before=0.4, after=-0.4, y=Y, n_series=3):
    return chain(noise(seed, len(y), n_series), lambda x: np.where(y, after, before) * lagged(x))


def differing(X, y=Y, detector=None, **labels):
    fit = NetworkComparison(detector, random_state=0).fit(X, y, **labels)
    return set(zip(fit.differences_.source, fit.differences_.target, strict=True))


def subjects(seed, weights, n=150):
    X = np.vstack([changed((seed, i), w, w, np.zeros(n)) for i, w in enumerate(weights)])
    return X, np.arange(len(weights)).repeat(n)


@pytest.mark.parametrize(
    "make",
    [
        lambda e: chain(e * (1 + LATE * [0, 2, 0])),
        lambda e: chain(e * (1 + LATE * [2, 0, 0])),
        lambda e: chain(np.where(LATE, e**3 / 3, e)),
        lambda e: chain(e) + LATE * [5, -3, 8],
        lambda e: chain(e) + LATE * (TIME - 600) * [0.01, 0.02, -0.01],
        lambda e: chain(e) + LATE * 2 * np.sin(TIME / 3.8 + [0, 1, 2]),
    ],
    ids=["noise", "power", "tails", "levels", "trend", "cycle"],
)
def test_equal_weights_do_not_differ(make):
    fits = [NetworkComparison().fit(make(noise(seed, len(Y))), Y) for seed in range(30)]
    assert sum(fit.pvalue_ <= 0.05 for fit in fits) <= 4
    edges = pd.concat(fit.edges_ for fit in fits).query("target == source + 1")
    assert 0.78 < edges.eval("low <= 0.4 <= high").mean() < 0.98


@pytest.mark.parametrize(
    "after",
    [
        lambda x: -0.4 * lagged(x),
        lambda x: 0 * x,
        lambda x: 0.4 * lagged(x, 3),
        lambda x: 0.4 * lagged(x + x * x / 2),
    ],
    ids=["sign", "absent", "lag", "nonlinear"],
)
def test_a_changed_link_is_found(after):
    def first(x):
        return np.where(Y, after(x), 0.4 * lagged(x))

    found = [differing(chain(noise(seed, len(Y)), first)) for seed in range(8)]
    assert all((0, 1) in each for each in found)
    assert sum(len(each) > 1 for each in found) <= 2


def test_a_nonlinear_link_whose_terms_change_against_each_other():
    def first(x):
        return 0.4 * lagged(x + Y * x * x / 2)

    fits = [NetworkComparison().fit(chain(noise(seed, len(Y)), first), Y) for seed in range(60)]
    assert max(fit.pvalue_ for fit in fits) < 0.05


def test_the_tables():
    X = pd.DataFrame(changed(0) * [1e-3, 1e3, 1] + 7, columns=["<a>", "b", "c"])
    y, before = pd.Series(np.where(Y, "after", "before")), X.copy()
    fit = NetworkComparison().fit(X, y)
    pd.testing.assert_frame_equal(X, before)
    assert list(fit.differences_) == ["source", "target", "pvalue", "qvalue"]
    assert list(fit.edges_) == ["source", "target", "condition", "effect", "slope", "low", "high"]
    assert fit.edges_.source.tolist() == ["<a>", "<a>", "b", "b"]
    assert fit.edges_.condition.tolist() == ["before", "after"] * 2
    np.testing.assert_allclose(fit.edges_.slope, [4e5, -4e5, 4e-4, 4e-4], rtol=0.25)
    alone = [ForecastPTEEstimator().fit(part).effect_ for _, part in X.groupby(Y)]
    np.testing.assert_allclose(fit.edges_.effect[:2], alone, atol=0.01)
    assert fit.pvalue_ == fit.differences_.qvalue[0] < 1e-10
    assert "1 link differs" in fit._repr_html_()
    assert "&lt;a&gt;" in fit._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).edges_, fit.edges_)
    threads = clone(fit).set_params(n_jobs=2, detector__alpha=0.05).fit(X, y)
    pd.testing.assert_frame_equal(threads.edges_, fit.edges_, check_exact=True)
    assert make_pipeline(StandardScaler(), NetworkComparison()).fit(X, y)[-1].pvalue_ < 1e-10


def test_unlinked_series_give_empty_tables():
    fit = NetworkComparison().set_params(detector__min_effect=0.05).fit(noise(0, len(Y)), Y)
    assert (fit.differences_.shape, fit.edges_.shape) == ((0, 4), (0, 7))
    assert fit.pvalue_ > 0.05
    assert "0 links differ" in fit._repr_html_()


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.filterwarnings("ignore:A forecast clearly")
def test_any_measure(estimator):
    assert differing(changed(0), detector=NetworkCausalityDetector(estimator)) == {(0, 1)}


def test_lags_cross_a_change_of_condition():
    y = np.random.default_rng(0).integers(3, size=2400)
    fit = NetworkComparison().fit(changed(0, y=y == 2) + 3 * y[:, None], y)
    slopes = fit.edges_.query("source == 0 and target == 1").set_index("condition").slope
    np.testing.assert_allclose(slopes.sort_index(), [0.4, 0.4, -0.4], atol=0.1)


def test_roles_and_gaps():
    X = changed(0)
    X[np.random.default_rng(0).random(X.shape) < 0.03] = np.nan
    assert differing(X) == {(0, 1)}
    for role in {"forbidden": [(0, 1)]}, {"targets": [2]}, {"exogenous": [1]}:
        detector = NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"), **role)
        assert (0, 1) not in differing(X, detector=detector)
    with pytest.raises(ValueError, match="missing='drop'"):
        differing(X, detector=NetworkCausalityDetector())


def test_a_link_inside_the_step():
    shocks = np.random.default_rng(0).uniform(-1, 1, (len(Y), 3))
    X = chain(shocks, lambda x: np.where(Y, -0.7, 0.7) * x)
    detector = NetworkCausalityDetector(ForecastPTEEstimator(), contemporaneous=True)
    fit = NetworkComparison(detector).fit(X, Y)
    assert fit.differences_[["source", "target"]].values.tolist() == [[0, 1]]
    np.testing.assert_allclose(fit.edges_.slope[:2], [0.7, -0.7], atol=0.1)


def test_a_hidden_driver_makes_no_differences():
    driver = noise(9, len(Y), 1, memory=0.8) * (1 + LATE)
    assert differing(changed(0, n_series=8) + driver) == {(0, 1)}


def test_a_source_that_is_silent_in_one_condition_cannot_be_compared():
    assert not differing(chain(noise(0, len(Y)) * (1 - (1 - LATE) * [1, 0, 0])))


def test_noise_free_maps_and_rare_events_do_not_differ():
    def events(seed):
        chance = np.random.default_rng(seed).random((len(Y), 4))
        chance[:, 1] -= 0.2 * lagged(chance[:, 0] < 0.03, 2)
        return chance < 0.03

    for make in events, lambda seed: make_coupled_henon(len(Y), random_state=seed)[0]:
        assert sum(bool(differing(make(seed))) for seed in range(30)) <= 4


def test_subjects_that_scatter_do_not_differ():
    n_false, y = 0, np.repeat([0, 1], [5 * 150, 8 * 150])
    for seed in range(30):
        X, who = subjects(seed, np.random.default_rng(seed).normal(0.4, 0.2, 13))
        n_false += bool(differing(X, y, groups=who))
    assert n_false <= 4


def test_pairing_finds_what_scatter_hides():
    own = np.random.default_rng(0).normal(0.5, 0.3, 12).repeat(2)
    X, trial = subjects(0, own + np.tile([0, 0.15], 12), n=300)
    assert not differing(X, trial % 2, groups=trial)
    assert differing(X, trial % 2, groups=trial, subjects=trial // 2) == {(0, 1)}


def test_weights_that_wander_do_not_differ_between_arbitrary_blocks():
    y, n_false = np.arange(2400) // 150 % 2, 0
    for seed in range(20):
        weight = np.random.default_rng(seed).normal(0.4, 0.25, 16).repeat(150)
        n_false += bool(differing(changed(seed, weight, weight, y), y))
    assert n_false <= 3


def test_errors_match_the_textbook():
    rng = np.random.default_rng(0)
    x, unit = rng.choice([-1.0, 1.0], (2, 400)), np.arange(8).repeat(50)
    # Residuals of one size give every unit the same weight.
    errors = x * rng.permuted(np.tile([-1.0, 1.0], (2, 8, 25)), axis=2).reshape(2, -1)
    slopes, one = rng.normal(0, 1e-3, (2, 8)), np.eye(1)

    class NoLevels(Panel):
        leverage = np.zeros(400)

    def panel(unit):
        return NoLevels(np.arange(400), 0 * unit, 0 * unit, unit, 16)

    tables = np.stack([slopes[:, unit] * x + errors, x], axis=1)
    fits = [fit_weights(table, panel(unit)) for table in tables]
    textbook = sm.OLS(*tables[0]).fit(cov_type="HC3")
    assert by_rows(one, fits[0]).error == pytest.approx(textbook.bse, rel=1e-4)
    apart = fit_weights(tables[1], panel(unit + 8))
    for second, test in (fits[1], ttest_rel(*slopes)), (apart, ttest_ind(*slopes, equal_var=False)):
        exact = (fit._replace(plain=0 * one) for fit in (fits[0], second))
        value, error, dof = by_units(one, *exact)
        assert (value / error, dof) == pytest.approx((test.statistic, test.df), rel=1e-3)


def test_two_recordings_are_compared_with_a_warning():
    with pytest.warns(CausalRankWarning, match="these recordings alone"):
        assert differing(changed(0), groups=Y) == {(0, 1)}


@pytest.mark.parametrize(
    ("y", "labels", "message"),
    [
        (None, {}, "y is None, but X has 1200 rows"),
        ([0, 1], {}, r"y has shape \(2,\).*numpy.repeat"),
        (0 * Y, {}, "two or more conditions"),
        (np.where(TIME[:, 0] == 7, np.nan, Y), {}, "no label at row 7"),
        (pd.Series(Y)[::-1], {}, "in another order"),
        (TIME[:, 0] > 1190, {}, "too few rows of the condition True: 9 .*merge"),
        (Y, {"subjects": TIME[:, 0] // 300}, "too few subjects: the condition 0 has only 2"),
        (Y, {"subjects": [1, 2]}, "subjects has shape"),
        (Y, {"groups": [1, 2]}, "groups has shape"),
    ],
)
def test_bad_labels(y, labels, message):
    with pytest.raises(ValueError, match=message):
        differing(pd.DataFrame(changed(0)), y, **labels)


@pytest.mark.parametrize(
    "setting", [{"alpha": 2}, {"detector": ForecastPTEEstimator()}, {"n_jobs": 0}], ids=str
)
def test_bad_parameters(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))}="):
        NetworkComparison(**setting).fit(changed(0), Y)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_pipeline_passes_the_conditions_without_a_warning():
    pipeline = make_pipeline(Detrender(), NetworkComparison()).fit(changed(0), Y)
    assert get_tags(pipeline[-1]).target_tags.required


def test_too_many_conditions_are_refused():
    with pytest.raises(ValueError, match=r"y has 201 conditions.*limit is 200.*Merge"):
        NetworkComparison().fit(noise(0, 20_100), np.arange(20_100) // 100)
