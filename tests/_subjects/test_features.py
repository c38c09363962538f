"""Links as features of whole recordings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from simulate import driven, noise, panel, slopes_of
from sklearn import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from causal_rank import (
    CausalRankWarning,
    ForecastPTEEstimator,
    LinkFeatures,
    NetworkCausalityDetector,
)


def test_mirrored_networks_are_told_apart():
    y = np.arange(20) % 2
    X = panel(0, slopes_of(20, 2, {(0, 1): 0.4 * y, (1, 0): 0.4 * (1 - y)}), 200)[0]
    classifier = make_pipeline(LinkFeatures(), StandardScaler(), LogisticRegression())
    assert cross_val_score(classifier, X.reshape(20, 200, 2), y, cv=2).mean() >= 0.9


def test_a_row_depends_neither_on_the_length_nor_on_the_other_recordings():
    long, other = (driven(seed, [(0, 1, 1)], 900, 3) for seed in (0, 1))
    features = LinkFeatures().fit([long[:200], other])
    rows = features.transform([long, other, long[:300]])
    assert features.n_rows_ == 200
    np.testing.assert_array_equal(rows[0], rows[2])
    np.testing.assert_array_equal(rows[1], features.transform([other])[0])


@pytest.mark.parametrize("estimator", [ForecastPTEEstimator(max_lag=3), None])
def test_features_are_the_detectors_effects_with_signs(estimator):
    X = pd.DataFrame(driven(0, [(0, 1, 1)], 800, 3, np.negative), columns=list("abc"))
    detector = NetworkCausalityDetector(estimator, targets=["b"], random_state=0, n_jobs=2)
    features = LinkFeatures(detector).set_output(transform="pandas")
    row = pickle.loads(pickle.dumps(clone(features).fit([X]))).transform([X, X]).iloc[1]
    assert row.index.tolist() == ["a->b", "c->b"]
    assert row["a->b"] == -detector.fit(X).effect_[0, 1] < -0.02
    assert abs(row["c->b"]) == max(detector.effect_[2, 1], 0)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (noise(0), "needs recordings.*groupby"),
        ([], "needs recordings"),
        ([noise(0), noise(0)[:, :2]], "Recording 1 has the series"),
        ([noise(0), noise(0) * np.inf], "In recording 1"),
        ([noise(0)[:4]], "In recording 0: X has too few rows"),
    ],
)
def test_bad_recordings_are_named(X, message):
    with pytest.raises(ValueError, match=message):
        LinkFeatures().fit_transform(X)


def test_other_columns_are_refused_and_warnings_come_once():
    X = pd.DataFrame(noise(0, 200), columns=list("abc"))
    features = LinkFeatures().fit([X])
    with pytest.raises(ValueError, match="same order"):
        features.transform([X[["b", "a", "c"]]])
    with pytest.warns(CausalRankWarning, match="In 2 of 3 recordings, first in that numbered 1"):
        assert np.isfinite(features.transform([X, X.assign(c=1), X.assign(c=2)])).all()
