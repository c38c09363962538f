"""The intervals of forecasts, and futures that are partly known."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import fit_forecaster, full_var, pair, remember
from simulate import lagged
from statsmodels.tsa.api import VAR

from causal_rank import (
    NetworkForecaster,
)


def test_a_series_that_is_published_late_is_filled_from_its_equation():
    X = pair(0).assign(b=lambda X: X.b + 3 * lagged(X.a.to_numpy()))
    fit, late, filled = NetworkForecaster().fit(X), X.copy(), X.copy()
    late.iloc[-1, 1], filled.iloc[-1, 1] = np.nan, fit.forecast(X[:-1], 1).b.iloc[0]
    assert fit.forecast(late, 1).b.item() == pytest.approx(
        fit.forecast(filled, 1).b.item(), abs=0.3
    )


@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential"])
def test_each_tail_of_an_interval_holds_its_share(draw):
    X = remember(getattr(np.random.default_rng(0), draw)((4000, 2)), 0.5)
    fit, tails = fit_forecaster(X[:2000]), []
    for origin in range(2000, 4000, 40):
        table, future = fit.forecast_interval(X[:origin], 10), X[origin : origin + 10].ravel()
        tails.append([np.mean(future < table.low), np.mean(future > table.high)])
    assert np.mean(tails, axis=0) == pytest.approx([0.05, 0.05], abs=0.025)


def test_the_intervals_of_the_full_linear_model_are_those_of_statsmodels():
    X = pair(0) @ [[1, 0.5], [0, 1]]
    table = full_var(X).forecast_interval(X, 8, coverage=0.8)
    expected = VAR(X.to_numpy()).fit(2).forecast_interval(X.to_numpy()[-2:], 8, alpha=0.2)
    np.testing.assert_allclose(table[["forecast", "low", "high"]].T, np.reshape(expected, (3, -1)))


def test_a_known_future_moves_the_forecast_and_narrows_its_interval():
    X = pair(0, 3000)
    fit, known = fit_forecaster(X), pd.DataFrame({"a": np.full(20, 2.0)})
    assert fit.forecast(X, 20, known).iloc[-1].tolist() == pytest.approx([2, 2.4], rel=0.1)
    tables = [fit.forecast_interval(X, 20, each).tail(2) for each in (known, None)]
    given, free = ((table.high - table.low).to_numpy() for table in tables)
    assert given[0] == 0
    assert given[1] < 0.85 * free[1]
    pd.testing.assert_frame_equal(
        fit.forecast(X, 20, known.set_axis(range(3000, 3020))), fit.forecast(X, 20, known)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"known": pd.DataFrame({"z": [1.0]})}, "known='z'"),
        ({"known": pd.DataFrame({"a": [1.0]}, [17])}, "known has rows from 17"),
        ({"known": np.ones((3, 1))}, "known has 1 columns without names"),
        ({"coverage": 90}, "coverage=90"),
    ],
)
def test_a_wrong_future_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_forecaster(pair(0)).forecast_interval(pair(0), 3, **arguments)
