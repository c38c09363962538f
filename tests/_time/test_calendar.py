"""Cycles follow the calendar of the index, and forecasts carry it on."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar
from simulate import detect, driven, links, noise

from causal_rank import CausalRankWarning, ForecastPTEEstimator, NetworkForecaster

DAYS = pd.date_range("2022-01-03", periods=500)
HOURS = pd.date_range("2022-01-03", periods=1500, freq="h")
TRADING = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
CALENDARS = {
    "six days": DAYS[DAYS.day_of_week < 6],
    "Sunday to Thursday": DAYS[~DAYS.day_of_week.isin([4, 5])],
    "business hours": HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour < 17)],
    "the fifteenth": pd.date_range("1990", periods=300, freq="MS") + pd.Timedelta(days=14),
    "a hole": DAYS.delete(range(440, 455)),
    "holidays": pd.date_range("2014-01-02", "2020-01-31", freq=TRADING),
    "hours over a change of the clocks": pd.date_range(
        end="2023-03-26 12:00", periods=400, freq="h", tz="Europe/Berlin"
    ),
    "days over a change of the clocks": pd.date_range(
        end="2023-04-05", periods=300, tz="Europe/Berlin"
    ),
    "year and month": pd.MultiIndex.from_product([range(1990, 2010), range(1, 13)]),
}


def without_frequency(index):
    return pd.DatetimeIndex(list(index)) if isinstance(index, pd.DatetimeIndex) else index


def with_pattern(index, by, *patterns):
    X = driven(0, [(0, 1, 1)], len(index), 3)
    X[:, 1:] += np.transpose([np.array(pattern)[by] for pattern in patterns])
    return pd.DataFrame(X, without_frequency(index))


@pytest.mark.filterwarnings("ignore:The time index of X has missing")
@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_a_regular_calendar_is_carried_on(index):
    X = pd.DataFrame(noise(0, len(index), 2), without_frequency(index))[:-30]
    assert NetworkForecaster().fit(X).forecast(X, 30).index.tolist() == index[-30:].tolist()


def test_dates_that_cannot_be_known_get_a_warning_and_can_be_given():
    days = pd.bdate_range("2020", periods=600)
    days = days[np.random.default_rng(0).random(600) > 0.03]
    X = pd.DataFrame(noise(0, len(days), 2), days)[:-20]
    fit = NetworkForecaster().fit(X)
    with pytest.warns(CausalRankWarning, match="by no rule that could be found"):
        fit.forecast(X, 20)
    assert fit.forecast(X, 20, pd.DataFrame(index=days[-20:])).index.equals(days[-20:])


def weekdays():
    days = pd.date_range("2017-01-03", periods=1100, freq=TRADING)
    return with_pattern(days, days.day_of_week, [8, 0, 0, 0, -4], [0, 5, 0, -3, 0])


def office_hours():
    hours = pd.date_range(end="2023-04-04 23:00", periods=1500, freq="h", tz="Europe/Berlin")
    hour = np.arange(24)
    return with_pattern(hours, hours.hour, 10 * (abs(hour - 12.5) < 5), 6 * (abs(hour - 15) < 6))


@pytest.mark.parametrize("make", [weekdays, office_hours])
def test_a_shared_calendar_is_no_link_and_is_forecast(make):
    X = make()
    assert links(detect(X, ForecastPTEEstimator())) == {(0, 1)}
    errors = NetworkForecaster().fit(X[:-24]).forecast(X[:-24], 24) - X[-24:]
    assert np.sqrt(np.mean(errors[2].to_numpy() ** 2)) < 1.5
