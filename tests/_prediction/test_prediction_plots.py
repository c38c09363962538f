"""Pictures of links, responses and forecasts."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import FORECAST, RIVER, fit_forecaster, pair
from simulate import ESTIMATORS, detect, driven

from causal_rank import (
    NetworkForecaster,
    plot,
)


@pytest.mark.parametrize("dates", [None, "D", "M"])
def test_the_picture_of_a_forecast(dates):
    X = pair(0).set_axis(pd.period_range("1990", periods=300, freq=dates)) if dates else pair(0)
    fit = fit_forecaster(X)
    (ax,) = plot.plot_forecast(fit, X, 5, targets="b")
    past, future = ax.lines
    assert ax.get_title() == "b"
    np.testing.assert_allclose(future.get_ydata()[1:], fit.forecast(X, 5).b)
    assert future.get_xdata()[0] == past.get_xdata()[-1] < future.get_xdata()[1]


@pytest.mark.parametrize("estimator", ESTIMATORS[:3], ids=repr)
def test_the_picture_of_a_link(estimator):
    X = RIVER * [1, -10, 1]
    lags, response = plot.plot_link(detect(X, estimator), X, "rain", "flow")
    tallest = max(lags.patches, key=lambda bar: abs(bar.get_height()))
    assert (tallest.get_center()[0], tallest.get_height()) == pytest.approx((2, -10), rel=0.1)
    assert np.polyfit(*response.lines[0].get_data(), 1)[0] == pytest.approx(-10, rel=0.1)
    assert (
        "no link"
        in plot.plot_link(detect(X, estimator), X, "wind", "flow")[0].figure.get_suptitle()
    )


def test_the_picture_of_a_response():
    forecaster = NetworkForecaster().fit(RIVER)
    panels, table = (
        plot.plot_response(forecaster, "rain", steps=6),
        forecaster.impulse_response("rain", 6),
    )
    assert [ax.get_title() for ax in panels] == ["rain", "flow"]
    np.testing.assert_array_equal(
        panels[1].lines[1].get_ydata(), table[table.target == "flow"].response
    )


def test_signs_are_drawn_and_a_chain_runs_from_left_to_right():
    X = driven(0, [(2, 0, 1), (0, 3, 1), (3, 1, 1)], n_series=4) * [1, -1, 1, 1]
    detector = detect(X, FORECAST, alpha=0.001)
    ax = plot.plot_network(detector, sign=True)
    assert ax.collections[0].get_offsets()[:, 0].argsort().tolist() == [2, 0, 3, 1]
    assert len({arrow.get_edgecolor() for arrow in ax.patches}) == 2
    marks = sorted(text.get_text() for text in plot.plot_matrix(detector, sign=True).texts)
    assert marks == ["+", "+", "\N{MINUS SIGN}"]
