"""Cycles follow the calendar of the index, and forecasts carry it on."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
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


def next_labels(index, steps):
    X = pd.DataFrame(noise(0, len(index), 2), without_frequency(index)).iloc[:-steps]
    return NetworkForecaster().fit(X).forecast(X, steps).index


def on_days(weekmask):
    return pd.date_range("2020", periods=300, freq=pd.offsets.CustomBusinessDay(weekmask=weekmask))


def in_berlin(step, zone):
    days = pd.date_range("2020-10-05", "2021-04-10", freq=step)
    return days.tz_localize(zone).tz_convert("Europe/Berlin")


def trading(step, *sessions):
    stamps = pd.date_range("2023-01-03", "2023-03-10", freq=step)
    stamps = stamps[stamps.normalize().isin(pd.date_range("2023", "2023-04", freq="B"))]
    return stamps[np.sort(np.concatenate([stamps.indexer_between_time(*s) for s in sessions]))]


RULES = {
    "every third month": pd.period_range("1990", periods=900, freq="M")[::3],
    "periods of two months": pd.period_range("1400-01", periods=300, freq="2M"),
    "every second week": pd.period_range("1990", periods=600, freq="W")[::2],
    "fiscal quarters": pd.period_range("1950", periods=300, freq="Q-MAR"),
    "working days as periods": pd.bdate_range("2020", periods=300).to_period("D"),
    "three days a week": on_days("Mon Wed Fri"),
    "two days a week": on_days("Tue Thu"),
    "weekends": on_days("Sat Sun"),
    "12 hours by the clock": in_berlin("12h", "Europe/Berlin"),
    "12 elapsed hours": in_berlin("12h", "UTC"),
    "24 elapsed hours": in_berlin("24h", "UTC"),
    "48 elapsed hours": in_berlin("48h", "UTC"),
    "30 elapsed hours": in_berlin("30h", "UTC"),
    "23 hours": pd.date_range("2021", periods=300, freq="23h"),
    "25 hours": pd.date_range("2021", periods=300, freq="25h"),
    "last working day": pd.date_range("1990", periods=300, freq="BME"),
    "market hours": trading("30min", ("9:30", "15:30")),
    "a break for lunch": trading("30min", ("9:00", "11:00"), ("12:30", "15:00")),
    "weekdays round the clock": trading("2h", ("0:00", "23:00")),
    "a shop that opens daily": HOURS[(HOURS.hour >= 8) & (HOURS.hour < 20)],
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("index", RULES.values(), ids=RULES)
def test_a_plain_rule_is_carried_on_without_a_warning(index):
    assert next_labels(index, 20).tolist() == index[-20:].tolist()


@pytest.mark.parametrize("step", ["h", "D", "B", "bh", "3D", "MS"])
def test_dates_beyond_the_reach_of_nanoseconds(step):
    dates = pd.date_range("2300-01-01", periods=300, freq=step, unit="s").to_numpy()
    X = pd.DataFrame(noise(0, 300, 2), dates)
    fit = NetworkForecaster().fit(X[:-20])
    np.testing.assert_array_equal(fit.forecast(X[:-20], 20).index, dates[-20:])
    assert fit.predict(X[-20:]).notna().all(axis=None)


def test_months_without_a_fixed_day_get_a_warning():
    days = np.random.default_rng(0).integers(20, 27, 300)
    dates = pd.date_range("1990", periods=300, freq="MS") + pd.to_timedelta(days, "D")
    with pytest.warns(CausalRankWarning, match="by no rule that could be found"):
        next_labels(dates, 5)


def test_market_hours_may_miss_a_holiday_but_no_other_row():
    stamps = RULES["market hours"]
    X = pd.DataFrame(noise(0, len(stamps), 2), stamps)
    with warnings.catch_warnings(action="error"):
        ForecastPTEEstimator().fit(X[stamps.normalize() != "2023-01-16"])
    with pytest.warns(CausalRankWarning, match="between 2023-01-04 10:00:00 and 2023-01-04 11:00"):
        ForecastPTEEstimator().fit(X.drop(pd.Timestamp("2023-01-04 10:30")))


@pytest.mark.parametrize(
    "index",
    [HOURS[:120].delete(range(48, 72)), pd.date_range("2020", periods=200, freq="W").delete(50)],
    ids=["a day among five", "a week"],
)
def test_a_hole_is_no_working_week(index):
    with pytest.warns(CausalRankWarning, match="missing or repeated stamps"):
        ForecastPTEEstimator().fit(pd.DataFrame(noise(0, len(index), 2), index))


@pytest.mark.parametrize(
    "spell",
    [
        lambda hours: hours.astype(pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))),
        lambda hours: pd.MultiIndex.from_product([["north"], hours]),
        pd.CategoricalIndex,
    ],
    ids=["Arrow", "level", "categories"],
)
def test_the_fitted_zone_is_kept_in_any_spelling(spell):
    hours = HOURS[:648].tz_localize("Asia/Tokyo")
    X = pd.DataFrame(noise(0, 648, 2) + 5 * np.sin(np.pi * np.arange(648) / 12)[:, None], hours)
    new = X[600:].tz_convert("UTC")
    expected = NetworkForecaster().fit(X[:600]).predict(new)
    fit = NetworkForecaster().fit(X.set_axis(spell(hours))[:600])
    np.testing.assert_allclose(fit.predict(new), expected)


ROUNDED = (np.arange(340) / 300).round(3)


@pytest.mark.parametrize(
    "index",
    [pd.Index(np.arange(340) / 10), pd.Index(ROUNDED), pd.to_timedelta(ROUNDED, "s")],
    ids=["tenths", "rounded floats", "rounded durations"],
)
def test_rows_follow_the_fitted_ones_despite_rounding(index):
    X = pd.DataFrame(driven(0, [(0, 1, 1)], 340), index)
    for n in range(300, 306):
        fit = NetworkForecaster().fit(X.iloc[:n])
        assert fit.predict(X.iloc[n:]).notna().all(axis=None)
        assert fit.predict(X.iloc[n + 1 :]).isna().any(axis=None)


def test_rounded_stamps_are_carried_on_at_their_rate():
    np.testing.assert_allclose(next_labels(pd.Index(ROUNDED), 40), ROUNDED[-40:], atol=1e-3)
    durations = pd.to_timedelta(ROUNDED, "s")
    for index in durations, pd.Timestamp("2020") + durations:
        assert abs(next_labels(index, 40) - index[-40:]).max() < pd.Timedelta("1ms")
