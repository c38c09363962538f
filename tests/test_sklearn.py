"""The estimators as citizens of scikit-learn."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from simulate import aggregated_chain, driven, noise
from sklearn import clone, config_context
from sklearn.metrics import precision_score
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from causal_rank import (
    Detrender,
    ForecastPTEEstimator,
    LaggedDrivers,
    LinkFeatures,
    MultilevelNetwork,
    NetworkCausalityDetector,
    NetworkComparison,
    NetworkForecaster,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
    RegimeDetector,
    SlidingWindowDetector,
)
from causal_rank.datasets import make_coupled_henon
from causal_rank.metrics import make_adjacency_scorer

PAIRS = [PTERVEstimator(), PSTEEstimator(), PTEEstimator()]
FORECASTS = [ForecastPTEEstimator(), ForecastPTEEstimator(model="linear")]
DETECTORS = [NetworkCausalityDetector(e) for e in (None, *FORECASTS)]
ALL = [*PAIRS, *FORECASTS, *DETECTORS, SlidingWindowDetector(), Detrender()]
ALL += [NetworkForecaster(), LaggedDrivers(target=0), RegimeDetector()]
SEARCH = {"cv": TimeSeriesSplit(2), "error_score": "raise"}


def checks_that_shuffle_time(estimator):
    if not isinstance(estimator, NetworkForecaster | LaggedDrivers):
        return {}
    kinds = "sample_order", "subset"
    return {f"check_methods_{kind}_invariance": "a row depends on those before" for kind in kinds}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(ALL, expected_failed_checks=checks_that_shuffle_time)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([NetworkComparison()])
def test_common_checks_of_a_comparison(estimator, check):
    """Most checks bring too few rows of each class, and then must be refused for that alone."""
    try:
        check(estimator)
    except (ValueError, AssertionError) as error:
        if "too few rows of the condition" not in f"{error} {error.__cause__}":
            raise
        pytest.skip("too few rows of each class")


@pytest.mark.parametrize("estimator", PAIRS)
def test_a_search_picks_the_lag_that_sees_the_link(estimator):
    X = noise(0, 3000, 2)
    X[5:, 1] = X[:-5, 0] + 0.5 * X[5:, 1]
    search = GridSearchCV(
        clone(estimator).set_params(m=2, test=None), {"tau": np.array([1, 2, 4, 7])}, **SEARCH
    )
    assert search.fit(X).best_params_ == {"tau": 4}


@pytest.mark.parametrize("estimator", PAIRS)
def test_score_is_the_effect_whatever_the_seed(estimator, henon):
    fits = [clone(estimator).set_params(n_surrogates=9, random_state=s).fit(henon) for s in (0, 1)]
    assert fits[0].effect_ == fits[1].effect_ == fits[0].score(henon) > 0
    assert fits[0].score(henon[:700]) != fits[0].effect_


def test_nested_parameters_reach_the_default_estimator(henon):
    detector = NetworkCausalityDetector(random_state=0)
    search = GridSearchCV(make_pipeline(detector), {"networkcausalitydetector__estimator__m": [2]})
    assert search.set_params(**SEARCH).fit(henon).best_estimator_[0].estimator_.m == 2
    assert detector.estimator is None


def test_a_pipeline_keeps_names_and_survives_pickle(henon):
    pipeline = make_pipeline(Detrender(), NetworkCausalityDetector(random_state=0)).fit(henon)
    restored = pickle.loads(pickle.dumps(pipeline))
    assert set(restored[-1].edges_.source) == {"a", "c"}
    assert restored.score(henon) == pipeline.score(henon)


def test_pickles_name_only_the_pinned_modules(henon):
    """Stored estimators must keep loading, so these modules may never move."""
    dated = henon.set_axis(pd.date_range("2020", periods=len(henon)))
    fitted = [clone(e).fit(dated) for e in ALL]
    fitted.append(NetworkComparison().fit(dated, dated.index.year > 2020))
    fitted.append(MultilevelNetwork().fit(henon, groups=np.arange(len(henon)) // 100))
    fitted.append(LinkFeatures().fit([henon]))
    linear = driven(0, [(0, 1, 1)])
    fitted.append(RegimeDetector().fit(np.vstack([linear, linear * [-1, 1]])))
    regions = NetworkCausalityDetector(ForecastPTEEstimator(), nodes={"ends": ["a", "c"]})
    fitted.append(regions.fit(henon))
    aggregated = NetworkCausalityDetector(ForecastPTEEstimator(), contemporaneous=True)
    fitted.append(aggregated.fit(aggregated_chain(0)))  # which has discounts on record
    words = {argument for _, argument, _ in pickletools.genops(pickle.dumps(fitted))}
    assert {word for word in words if str(word).startswith("causal_rank")} == {
        "causal_rank._comparison.estimator",
        "causal_rank._time.calendar",
        "causal_rank._data.detrender",
        "causal_rank._data.nodes",
        "causal_rank._links.by_linear_model",
        "causal_rank._network.detector",
        "causal_rank._network.grounds",
        "causal_rank._network.windows",
        "causal_rank._pair.forecast",
        "causal_rank._pair.neighbours",
        "causal_rank._pair.ranks",
        "causal_rank._prediction.drivers",
        "causal_rank._prediction.ensemble",
        "causal_rank._prediction.equations",
        "causal_rank._prediction.forecaster",
        "causal_rank._prediction.predictor",
        "causal_rank._prediction.response",
        "causal_rank._prediction.scales",
        "causal_rank._prediction.seasons",
        "causal_rank._regimes.estimator",
        "causal_rank._regimes.report",
        "causal_rank._regimes.tracker",
        "causal_rank._subjects.estimator",
        "causal_rank._subjects.features",
        "causal_rank._time.history",
        "causal_rank._regression.discount",
        "causal_rank._regression.linear",
        "causal_rank._regression.model",
        "causal_rank._regression.node_tests",
        "causal_rank._regression.terms",
    }


@pytest.mark.parametrize(
    "final", [PTERVEstimator(m=2), NetworkCausalityDetector(PTERVEstimator(m=2))]
)
def test_groups_are_routed(final):
    X, groups = driven(0, [(0, 1, 1)], 1200), np.repeat(np.arange(12), 100)
    pipeline = make_pipeline(Detrender("difference"), clone(final).set_params(random_state=0))
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipeline, {}, cv=GroupKFold(2), error_score="raise")
        search.fit(X, groups=groups)
        routed = search.best_estimator_.score(X, groups=groups)
    last = search.best_estimator_[-1]
    assert np.max(last.n_samples_used_) == 12 * 98
    assert routed == last.score(
        Detrender("difference").fit_transform(X, groups=groups), groups=groups
    )


def test_the_scorer_judges_the_fitted_network():
    X, truth = make_coupled_henon(2400, random_state=0)
    pipeline = make_pipeline(Detrender(), NetworkCausalityDetector(random_state=0))
    grid = {"networkcausalitydetector__min_effect": [5.0, 0.0]}
    search = GridSearchCV(pipeline, grid, scoring=make_adjacency_scorer(truth), **SEARCH).fit(X)
    assert search.cv_results_["mean_test_score"][0] == 0
    assert search.best_score_ >= 0.9
    half = np.triu(truth)
    assert make_adjacency_scorer(half, precision_score)(search, X) == 0.5
    with pytest.raises(ValueError, match=r"true_adjacency has shape \(2, 2\).*\(3, 3\)"):
        make_adjacency_scorer(np.eye(2))(search, X)
