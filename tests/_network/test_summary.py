"""The summary of a fit, as text and as HTML."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from simulate import ESTIMATORS, detect, driven, noise
from sklearn.exceptions import NotFittedError
from statsmodels.api import OLS

from causal_rank import (
    CausalRankWarning,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    __version__,
)
from causal_rank.datasets import make_random_network

FORECAST = ForecastPTEEstimator()


def test_it_needs_a_fit():
    with pytest.raises(NotFittedError):
        NetworkCausalityDetector().summary()


def test_it_has_the_data_the_settings_the_cleaning_and_the_links():
    X = pd.DataFrame(driven(0, [(0, 1, 2)], 1200, 4), columns=list("abcd"))
    X["c"] += 3 * np.sin(2 * np.pi * X.index / 24) + X.d
    X.loc[100:104, "a"] = np.nan
    detector = detect(X, ForecastPTEEstimator(missing="drop"), alpha=0.01)
    detector.set_params(alpha=0.2)  # which the fit knew nothing of
    text = " ".join(str(pickle.loads(pickle.dumps(detector)).summary()).split())
    link = detector.edges_.iloc[0]
    for part in (
        "1 link among 4 series, 1 of them firm",
        "1,200 rows, with 5 values missing. 12 ordered pairs",
        "alpha=0.01",
        f"causal_rank {__version__}",
        "Cycles (periods, in rows): c (24)",
        f"a b {link.confidence:.2f} 2",
        f"{link.slope:.3g} [{link.slope_low:.3g}, {link.slope_high:.3g}]",
        "c and d (0.7",
    ):
        assert part in text
    assert "Warnings" not in text


def test_it_has_the_trials_the_factors_and_even_a_warning_that_was_hidden():
    X = np.c_[noise(0, 1000, 6) + noise(1, 1000, 1), np.ones(1000)]
    with warnings.catch_warnings(action="ignore", category=CausalRankWarning):
        text = str(detect(X, FORECAST, np.arange(1000) // 100).summary())
    assert "1,000 rows in 10 trials" in text
    assert "Hidden factors" in text
    assert "constant" in text.partition("Warnings")[2]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_names_stay_text(estimator):
    X = pd.DataFrame(driven(0, [(0, 1, 1)], 600, 3), columns=["<b>$a$", ("b", 1), "<i>c"])
    X["<i>c"] += X["<b>$a$"]
    summary = detect(X, estimator).summary()
    assert "<b>$a$" in str(summary)
    html = summary._repr_html_()
    assert "&lt;b&gt;$a$" in html
    assert "<b>" not in html
    assert "<i>" not in html


def test_ten_series_fit_a_screen_and_long_tables_are_cut():
    lines = str(detect(make_random_network(500, 10, random_state=0)[0], FORECAST).summary())
    assert len(lines.splitlines()) <= 40
    assert max(map(len, lines.splitlines())) <= 100
    wide = detect(noise(0, 300, 12), ForecastPTEEstimator(model="linear", max_lag=1))
    assert "(the first 30 of 132; see pvalue_)" in str(wide.summary())


def test_the_granger_table_is_that_of_plain_regressions():
    X = driven(0, [(0, 1, 2)], 300, 3)
    text = str(detect(X, ForecastPTEEstimator(model="linear", max_lag=2)).summary())
    design = np.c_[X[1:-1], X[:-2], np.ones(298)]
    test = OLS(X[2:, 1], design).fit().f_test(np.eye(7)[[0, 3]])
    first_row = text.partition("F-tests")[2].splitlines()[2].split()
    assert first_row[:5] == ["0", "1", f"{test.fvalue:.2f}", "2,", "291"]
    assert "F-tests" not in str(detect(X, FORECAST).summary())
