"""The sampling rate that stamps tell."""

import numpy as np
import pandas as pd
import pytest
from simulate import detect, driven

from causal_rank import CausalRankWarning, ForecastPTEEstimator, link_spectra, stack_trials
from causal_rank._spectra.frequencies import read_rate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPELLINGS = {
    "floats": pd.Index,
    "single floats": lambda seconds: pd.Index(seconds, dtype="float32"),
    "Arrow floats": lambda seconds: pd.Index(seconds, dtype="float64[pyarrow]"),
    "durations": lambda seconds: pd.to_timedelta(seconds, "s").round("us"),
    "Arrow durations": lambda seconds: SPELLINGS["durations"](seconds).astype(
        "duration[ns][pyarrow]"
    ),
    "dates": lambda seconds: pd.Timestamp("2020") + SPELLINGS["durations"](seconds),
}


def rate_of(index):
    return read_rate(None, index, np.zeros(len(index), dtype=int))[0]


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("rate", [0.5, 60, 250, 256, 300, 400, 512, 600, 750, 1000, 2000])
def test_stamps_that_are_rounded_to_a_millisecond(spell, rate):
    assert rate_of(spell((np.arange(3000) / rate).round(3))) == rate


@pytest.mark.parametrize("share", [0.002, 0.2])
@pytest.mark.parametrize("rate", [250, 300])
def test_holes_do_not_lower_the_rate(rate, share):
    seconds = (np.arange(3000) / rate).round(3)
    assert rate_of(pd.Index(seconds[np.random.default_rng(0).random(3000) > share])) == rate


def test_days_off_and_changes_of_the_clocks_do_not_move_the_rate():
    days = pd.date_range("2020", periods=200, tz="Europe/Berlin")
    for index in days, days[days.day_of_week < 5], days[days.day_of_week < 6]:
        assert rate_of(index) == pytest.approx(1 / 86_400, rel=1e-9)


def test_trials_of_unequal_rate_get_a_warning():
    frames = [pd.DataFrame(driven(r, [(0, 1, 1)], 300), np.arange(300) / r) for r in (250, 256)]
    with pytest.warns(CausalRankWarning, match="250 and 256 Hz"):
        X, groups = stack_trials(frames)
    detector = detect(X, ForecastPTEEstimator(), groups)
    with pytest.warns(CausalRankWarning, match="250 and 256 Hz"):
        link_spectra(detector, X, groups=groups)


def test_months_of_unequal_length_are_one_rate():
    months = pd.date_range("2000", periods=200, freq="MS")
    stack_trials([pd.DataFrame(np.ones((n, 2)), months[n : 2 * n]) for n in range(1, 60)])
