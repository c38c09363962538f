"""The order of the rows: stamps in any spelling, calendars, panels and the clock they share."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from simulate import detect, driven, links, noise

from causal_rank import NetworkCausalityDetector, PTERVEstimator
from causal_rank._data.recording import read_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

YEARS = np.r_[2003:2010, 2000:2010, 2005:2009]
FIRMS = np.repeat(["a", "b", "c"], [7, 10, 4])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(YEARS),
        pd.to_datetime(YEARS.astype(str)),
        pd.MultiIndex.from_arrays([FIRMS, YEARS]),
        pd.MultiIndex.from_arrays([pd.to_datetime(YEARS.astype(str)), FIRMS]),
        pd.MultiIndex.from_arrays(
            [pd.factorize(FIRMS)[0], YEARS // 4, YEARS % 4], names=["firm", "year", "quarter"]
        ),
    ],
    ids=lambda index: str(index[0]),
)
def test_trials_share_a_clock(index):
    recording = read_recording(pd.DataFrame(noise(0, 21), index), FIRMS)
    np.testing.assert_array_equal(recording.clock, YEARS - 2000)
    np.testing.assert_array_equal(recording.position, np.r_[:7, :10, :4])


@pytest.mark.parametrize("index", [None, pd.date_range("2020", periods=21), FIRMS])
def test_trials_without_shared_stamps_count_from_their_start(index):
    recording = read_recording(pd.DataFrame(noise(0, 21), index), FIRMS)
    np.testing.assert_array_equal(recording.clock, np.r_[:7, :10, :4])


N = 400
VALUES = driven(0, [(0, 1, 1)], N)
DAYS = pd.date_range("2019-05-01", periods=N)
HOURS = pd.date_range("2019-12-25", periods=N, freq="h")
WEEKS = pd.date_range("2014", periods=N, freq="W")
MONTHS = pd.date_range("1950", periods=N, freq="MS")
QUARTERS = pd.period_range("1910", periods=N, freq="Q")


def fit(index, **fit_params):
    X = pd.DataFrame(VALUES, index)
    return PTERVEstimator(test=None).fit(X, **fit_params)


SPELLED = [
    *map(DAYS.strftime, ["%m/%d/%y", "%d/%m/%y", "%y-%m-%d", "%d.%m.%y", "%d-%b-%y", "%d%b%Y"]),
    *map(DAYS.strftime, ["%B %d, %Y", "%a %d %b %Y", "%A, %d %B %Y", "%y%m%d"]),
    *map(HOURS.strftime, ["%m/%d/%y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M:%S"]),
    *map(WEEKS.strftime, ["%G-W%V", "%Yw%U", "Week %V %G", "%G-%V"]),
    *map(MONTHS.strftime, ["%b %Y", "%B %Y", "%Y %b", "%b-%y", "%YM%m", "%m/%Y", "%Y%m"]),
    *map(QUARTERS.strftime, ["%YQ%q", "%Y-Q%q", "Q%q %Y", "%qQ%y"]),
    WEEKS.to_period().astype(str),
    pd.Index(range(1620, 2020)).astype(str),
    pd.Index(range(1620, 2020), name="year"),
    DAYS.strftime("%Y%m%d").astype(int),
    MONTHS.strftime("%Y%m").astype("Int64"),
    HOURS.strftime("%Y%m%d%H").astype(int),
    pd.Index(pd.date_range("2020", periods=N, freq="min").time),
    (HOURS - HOURS[0]).astype(str),
    DAYS.astype(pd.ArrowDtype(pa.timestamp("us"))),
    DAYS.tz_localize("Asia/Tokyo").astype(pd.ArrowDtype(pa.timestamp("s", "Asia/Tokyo"))),
    pd.Index(DAYS.date, dtype=pd.ArrowDtype(pa.date32())),
    (DAYS - DAYS[0]).astype(pd.ArrowDtype(pa.duration("s"))),
    DAYS.astype(str).astype(pd.ArrowDtype(pa.string())),
    pd.CategoricalIndex(DAYS),
    pd.CategoricalIndex(MONTHS.strftime("%b %Y")),
    pd.CategoricalIndex(QUARTERS),
    pd.interval_range(DAYS[0], periods=N),
    pd.period_range("1400", periods=N, freq="Y"),
    pd.MultiIndex.from_product([DAYS, ["north"]]),
    pd.MultiIndex.from_arrays([DAYS, DAYS.day_name()]),
    pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
    pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month_name()], names=["Year", "Month"]),
    pd.MultiIndex.from_arrays([HOURS.date, HOURS.hour]),
    pd.MultiIndex.from_arrays([HOURS.date, HOURS.time]),
]


@pytest.mark.parametrize("index", SPELLED, ids=lambda index: f"{index[40]} {index.dtype}")
def test_newest_first_is_refused_in_any_spelling(index):
    assert fit(index).n_samples_used_ == N - 3
    with pytest.raises(ValueError, match=r"runs backwards.*X\[::-1\]"):
        fit(index[::-1])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(N),
        pd.Index(range(1620, 2020)),
        pd.Index(np.arange(N) / 250, name="time"),
        pd.Index(1_600_000_000 + 60 * np.arange(N), dtype="UInt64"),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
    ],
    ids=lambda index: str(index[1]),
)
def test_falling_numbers_give_a_warning(index):
    fit(index)
    with pytest.warns(UserWarning, match=r"index of X falls.*sort_index.*reset_index"):
        fit(index[::-1])


@pytest.mark.parametrize(
    "index",
    [
        *map(DAYS.strftime, ["%b %d", "%m/%d", "%d/%m", "%A", "%B", "day %j"]),
        HOURS.strftime("%H:%M"),
        MONTHS.year.rename("year"),
        WEEKS.strftime("%Y-W%V"),  # the year of the calendar, which the weeks do not keep to
        pd.Index([f"S{i % 7}-{i % 40}" for i in range(N)]),
        pd.Index(np.random.default_rng(0).permutation(N)),
    ],
    ids=lambda index: str(index[1]),
)
def test_labels_that_do_not_tell_the_order_pass(index):
    assert fit(index).n_samples_used_ == N - 3


def test_the_time_of_a_data_array():
    X = xr.DataArray(VALUES, {"time": DAYS, "var": ["x", "y"]})
    with pytest.raises(ValueError, match="runs backwards"):
        PTERVEstimator().fit(X[::-1])
    with pytest.raises(ValueError, match=r"\('var', 'time'\).*X.T"):
        PTERVEstimator().fit(X.T)


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("step", ["15min", "h"])
@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Athens"])
def test_local_time_across_a_change_of_the_clock(start, step, zone):
    local = pd.date_range(start, periods=N, freq=step, tz=zone).tz_localize(None)
    assert len(set(np.diff(local))) == 2
    assert fit(local).n_samples_used_ == N - 3
    with pytest.raises(ValueError, match="runs backwards"):
        fit(local[::-1])


def test_repeated_stamps():
    X = pd.DataFrame(VALUES, HOURS[:-1].insert(60, HOURS[60]))
    with pytest.warns(UserWarning, match=r"2019-12-27 12:00:00 comes more than once.*groupby"):
        PTERVEstimator(test=None).fit(X)
    assert PTERVEstimator(test=None).fit(X.groupby(level=0).mean()).n_samples_used_ == N - 4


def advised(X, call):
    """The frame after the advice that starts with ``call``."""
    with pytest.warns(UserWarning, match="time index of X") as caught:
        PTERVEstimator(test=None).fit(X)
    return eval(re.search(rf"X\.{call}\S*\)", str(caught[0].message))[0])


def test_irregular_events_are_told_to_keep_their_rows():
    seconds = np.cumsum(1 + np.random.default_rng(0).exponential(60, 1000)).round()
    X = pd.DataFrame(driven(0, [(0, 1, 1)], 1000), pd.to_datetime(seconds, unit="s"))
    assert links(detect(advised(X, "reset_index"))) == {(0, 1)}


def test_irregular_samples_of_a_slow_link_are_told_to_resample():
    slow = np.repeat(driven(0, [(0, 1, 1)], 1500), 240, axis=0)
    seconds = np.cumsum(1 + np.random.default_rng(0).exponential(59, 5500)).astype(int)
    X = pd.DataFrame(slow[seconds] + 0.3 * noise(1, 5500, 2), pd.to_datetime(seconds, unit="s"))
    assert detect(advised(X, "resample"), PTERVEstimator(missing="drop")).adjacency_matrix_[0, 1]


@pytest.mark.parametrize(("jitter", "call"), [(0, "asfreq"), (2, "groupby")])
def test_regular_stamps_with_holes_get_their_rows_back(jitter, call):
    rng = np.random.default_rng(0)
    seconds = 60 * np.arange(1500) + rng.integers(-jitter, jitter + 1, 1500)
    X = pd.DataFrame(driven(0, [(0, 1, 1)]), pd.to_datetime(seconds, unit="s"))
    X = advised(X[rng.random(1500) > 0.05], call)
    assert links(detect(X, PTERVEstimator(missing="drop"))) == {(0, 1)}


def test_holidays_pass_and_longer_breaks_are_found():
    days = pd.bdate_range("2015-01-05", periods=N + 10)
    assert fit(days.delete([100, 200, 201])[:N]).n_samples_used_ == N - 3
    with pytest.warns(UserWarning, match=r"between 2015-05-22.* and 2015-06-08.*asfreq\('B'\)"):
        fit(days.delete(range(100, 110)))
    X = pd.DataFrame(VALUES, days.delete(range(100, 110))).asfreq("B")
    assert PTERVEstimator(test=None, missing="drop").fit(X).n_samples_used_ == N - 6
    assert fit(pd.DatetimeIndex(list(pd.date_range("2020", periods=N, freq="bh")))).effect_ > 0


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2023-01-02 12:00", periods=N + 1, tz="Africa/Cairo"),
        pd.date_range("2023-01-02", periods=N + 1).tz_localize(
            "Africa/Cairo", nonexistent="shift_forward"
        ),
        pd.period_range("1400-01-01", periods=N + 1, freq="D"),
        pd.period_range("1400-01", periods=N + 1, freq="M"),
    ],
    ids=lambda index: str(index[0]),
)
def test_unusual_calendars_with_a_missing_row(index):
    with pytest.warns(UserWarning, match="missing or repeated stamps"):
        assert fit(index.delete(9)).n_samples_used_ == N - 3


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        ([range(20), DAYS[:50]], ["firm", "date"]),
        ([range(20), MONTHS[:50].strftime("%b %Y")], ["firm", None]),
        ([list("abcdefghijklmnopqrst"), range(1970, 2020)], ["firm", "year"]),
        ([range(20), range(1970, 2020)], [None, None]),
        ([range(20), np.arange(50) / 250], ["epoch", "time"]),
        ([["north", "south"], range(10), DAYS[:50]], ["region", "shop", "date"]),
    ],
)
@pytest.mark.parametrize("time_first", [False, True])
def test_a_panel_without_groups_is_told_the_call(levels, names, time_first):
    panel = pd.DataFrame(
        driven(0, [(0, 1, 1)], 1000), pd.MultiIndex.from_product(levels, names=names)
    )
    by_time = panel.iloc[np.argsort(np.arange(1000) % 50, kind="stable")]
    X = by_time.reorder_levels(np.roll(range(len(names)), 1)) if time_first else panel
    detector = NetworkCausalityDetector(random_state=0)
    with pytest.warns(UserWarning, match="looks like a panel|forecast clearly") as caught:
        detector.fit(X)
    assert "looks like a panel" in str(caught[0].message)
    sort, call = re.search(r"Use (.*), and then (.*ngroup\(\)\))", str(caught[0].message)).groups()
    with warnings.catch_warnings(action="error"):
        exec(f"{sort}; {call}", {"X": X, "fit": detector.fit})
    expected = NetworkCausalityDetector(random_state=0).fit(panel, groups=np.arange(1000) // 50)
    np.testing.assert_array_equal(detector.statistic_, expected.statistic_)
    assert detector.adjacency_matrix_[0, 1]


def test_a_panel_with_the_newest_row_first_in_each_unit():
    index = pd.MultiIndex.from_product([range(4), DAYS[:100][::-1]])
    with pytest.raises(ValueError, match="runs backwards"):
        fit(index, groups=np.arange(N) // 100)
