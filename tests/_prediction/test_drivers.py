"""`LaggedDrivers`, which turns a target's drivers into columns."""

import numpy as np
import pytest
from forecast_cases import FORECAST, RIVER
from scipy.signal import lfilter
from simulate import driven, noise
from sklearn import config_context
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from causal_rank import (
    LaggedDrivers,
    NetworkCausalityDetector,
    PTERVEstimator,
)


@pytest.mark.parametrize("detector", [None, NetworkCausalityDetector(PTERVEstimator())], ids=str)
def test_lagged_drivers_are_shifted_columns(detector):
    step, groups = LaggedDrivers(detector, target="flow"), np.arange(1500) // 500
    table = step.fit_transform(RIVER, groups=groups)
    assert list(table) == list(step.get_feature_names_out())
    assert "flow_lag1" in table
    assert step.lags_["rain"] == (2,)
    assert "wind" not in step.lags_
    for column in table:
        name, lag = column.split("_lag")
        np.testing.assert_array_equal(table[column], RIVER[name].groupby(groups).shift(int(lag)))


def test_lagged_drivers_never_hand_over_the_present():
    X = noise(0, 1000, 2, memory=0.7)
    X[:, 1] += lfilter([1], [1, -0.7], X[:, 0])
    step = LaggedDrivers(NetworkCausalityDetector(FORECAST, contemporaneous=True), target=1).fit(X)
    assert step.detector_.lags_[0, 1] == (0,)
    assert step.lags_[0] == (1,)
    assert "x0_lag1" in step.set_output(transform="pandas").transform(X)


def test_lagged_drivers_in_a_pipeline():
    model = make_pipeline(LaggedDrivers(target="flow"), HistGradientBoostingRegressor(max_iter=40))
    assert cross_val_score(model, RIVER, RIVER.flow, cv=TimeSeriesSplit(2)).min() > 0.65
    with config_context(enable_metadata_routing=True):
        groups = np.arange(1500) // 100
        assert (
            model.fit(RIVER, RIVER.flow, groups=groups).score(RIVER, RIVER.flow, groups=groups)
            > 0.7
        )


def test_lagged_drivers_take_the_names_that_an_earlier_step_gives():
    drivers = LaggedDrivers(target=1).fit(driven(0, [(0, 1, 2)]))
    assert drivers.get_feature_names_out(["rain", "flow"])[-1] == "rain_lag2"
    with pytest.raises(ValueError, match="length equal to 2"):
        drivers.get_feature_names_out(["rain"])
