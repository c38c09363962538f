"""The order of the rows: stamps in any spelling, calendars, panels and the clock they share."""

import numpy as np
import pandas as pd
import pytest
from simulate import noise

from causal_rank._data.recording import read_recording

YEARS = np.r_[2003:2010, 2000:2010, 2005:2009]
FIRMS = np.repeat(["a", "b", "c"], [7, 10, 4])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(YEARS),
        pd.to_datetime(YEARS.astype(str)),
        pd.MultiIndex.from_arrays([FIRMS, YEARS]),
        pd.MultiIndex.from_arrays([pd.to_datetime(YEARS.astype(str)), FIRMS]),
        pd.MultiIndex.from_arrays([pd.factorize(FIRMS)[0], YEARS // 4, YEARS % 4]),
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
