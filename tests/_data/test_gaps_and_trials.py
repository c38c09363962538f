"""Recordings with holes and with trials."""

import numpy as np
import pytest
from simulate import detect, driven, links, noise, rate

from causal_rank import (
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
)

ESTIMATORS = [
    PTERVEstimator(n_surrogates=39),
    PTERVEstimator(test="shift", n_surrogates=39),
    PTEEstimator(n_surrogates=31),
]
LENGTHS = {
    "50 unequal": np.random.default_rng(0).integers(8, 25, 50),
    "400 of 6 rows": np.full(400, 6),
    "3 unequal": [200, 240, 300],
}


def trials(seed, lengths, offsets=0, locked=0, gain=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(sum(lengths), 2))
    position = np.concatenate([np.arange(length) for length in lengths])
    X[1:, 1] += gain * X[:-1, 0] * (position[1:] > 0)
    response = rng.normal(size=max(lengths) + 1)
    X += locked * np.column_stack([response[position + 1], response[position]])
    return X + offsets * np.repeat(rng.normal(size=len(lengths)), lengths)[:, None]


def labels(lengths):
    return np.repeat(np.arange(len(lengths)), lengths)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
@pytest.mark.parametrize("nuisance", [{"offsets": 3}, {"locked": 2}], ids=str)
def test_trials_give_no_false_link_and_keep_a_true_one(estimator, lengths, nuisance):
    groups = labels(lengths)
    assert rate(estimator, lambda s: trials(s, lengths, **nuisance), 40, groups=groups) <= 0.15
    assert rate(estimator, lambda s: trials(s, lengths, gain=2, **nuisance), 5, groups=groups) == 1


def test_a_link_is_found_where_one_trial_outlasts_the_rest():
    lengths = [2000] + [6] * 9
    assert rate(ESTIMATORS[0], lambda s: trials(s, lengths, gain=1), 3, groups=labels(lengths)) == 1


@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
def test_closed_forms_warn_of_a_locked_response(lengths):
    with pytest.warns(UserWarning, match="locked to the start.*columns 0, 1.*conditional_shift"):
        PTERVEstimator(test="gamma1").fit(trials(0, lengths, locked=2), groups=labels(lengths))


def test_unequal_lengths_do_not_turn_a_locked_response_into_levels():
    lengths = LENGTHS["50 unequal"]
    estimator = PTEEstimator(n_surrogates=15)
    fits = (estimator.set_params(random_state=s) for s in range(40))
    pvalues = [
        fit.fit(trials(s, lengths, locked=8), groups=labels(lengths)).pvalue_
        for s, fit in enumerate(fits)
    ]
    assert 0.35 < np.mean(pvalues) < 0.65


@pytest.mark.parametrize("unit", [2.0**-900, 2.0**900])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_locked_response_is_seen_in_any_units(estimator, unit):
    lengths = LENGTHS["3 unequal"]
    X = trials(0, lengths, locked=2)
    fit = estimator.set_params(random_state=0).fit
    expected = fit(X, groups=labels(lengths)).pvalue_
    assert fit(unit * X, groups=labels(lengths)).pvalue_ == expected


def test_a_locked_response_is_a_link_if_trials_are_ignored():
    assert rate(ESTIMATORS[0], lambda seed: trials(seed, LENGTHS["50 unequal"], locked=2), 5) == 1


@pytest.mark.parametrize("measure", [PTERVEstimator, PSTEEstimator, PTEEstimator])
def test_a_gap_costs_just_the_vectors_that_touch_it(measure):
    X = noise(0)
    X[100, 0] = X[200, 1] = X[300, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN in columns 0, 1, 2.*missing='drop'"):
        measure().fit(X)
    estimator = measure(m=2, missing="drop")
    assert estimator.fit(X).n_samples_used_ == 598 - 2 - 3 - 2
    assert estimator.set_params(conditions=[]).fit(X).n_samples_used_ == 598 - 2 - 3
    assert np.nanmean(estimator.local_values_) == pytest.approx(estimator.statistic_)


@pytest.mark.parametrize(
    "estimator", [PTERVEstimator(), PTEEstimator(), PTERVEstimator(test="gamma_centered", m=2)]
)
@pytest.mark.parametrize("conditioning", ["all", "select"])
def test_the_detector_with_gaps_and_trials(estimator, conditioning):
    X = driven(0, [(0, 1, 1)], 1200, 3)
    groups = np.repeat(list("abcdefghij"), 120)
    X[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    detector = NetworkCausalityDetector(
        estimator.set_params(missing="drop"), conditioning=conditioning, random_state=0
    )
    assert detector.fit_predict(X, groups=groups)[0, 1]
    assert not detector.adjacency_matrix_[2].any()
    assert detector.score(X, groups=groups) == pytest.approx(detector.edges_.effect.sum())


def test_series_that_never_overlap_give_a_warning_and_spare_the_rest():
    X = driven(0, [(0, 1, 1)], 1200, 4)
    X[:600, 2] = X[600:, 3] = np.nan
    detector = NetworkCausalityDetector(PTERVEstimator(missing="drop"), random_state=0)
    with pytest.warns(UserWarning, match="Too few rows"):
        assert detector.fit_predict(X)[0, 1]
    assert (detector.n_samples_used_[2, 3], detector.pvalue_[2, 3]) == (0, 1)


def test_own_surrogates_get_unbroken_stretches():
    X = noise(0, 300, 2)
    sizes = []
    X[50:60, 0] = np.nan

    def record(source, rng):
        sizes.append(len(source))
        return rng.permutation(source)

    PTERVEstimator(test=record, n_surrogates=1, missing="drop").fit(X, groups=labels([100, 200]))
    assert sizes == [50, 40, 200]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([0, 1], r"groups has shape \(2,\), but X has 600 rows"),
        ([None] * 600, "groups has no label at row 0"),
        (np.arange(600) % 2, "too few rows.*of one trial.*600 runs of equal labels.*together"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        PTERVEstimator().fit(noise(0), groups=groups)


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.parametrize("estimator", [ForecastPTEEstimator, PTERVEstimator])
@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_driver_costs_two_complete_series_no_rows(estimator, seed):
    X = noise(seed, 3000)
    X[1:, 1] += 0.25 * X[:-1, 0] + 2 * X[:-1, 2]
    X[300:, 2] = np.nan
    detector = detect(X, estimator(missing="drop"))
    assert detector.n_samples_used_[0, 1] > 2900
    assert detector.n_samples_used_[2, 1] < 300
    assert links(detector) == {(0, 1), (2, 1)}
