"""A long table of time, name and value is told the pivot that gives its network."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from simulate import detect, driven, links

from causal_rank import Detrender, PTERVEstimator

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = pd.date_range("2020", periods=600, freq="min", name="time")
WIDE = pd.DataFrame(driven(0, [(0, 1, 1)], 600, 3), TIMES, list("abc"))
LONG = WIDE.melt(ignore_index=False, var_name="name").reset_index()
DAYS = np.tile(pd.date_range("2020", periods=600).strftime("%d/%m/%Y"), 3)
SECONDS = pd.to_timedelta(np.repeat([3, 11, 20], 600), "s")
TABLES = {
    "columns": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "time as the index": LONG.set_index("time"),
    "an unnamed index": LONG.set_index("time").rename_axis(None),
    "both as the index": LONG.set_index(["time", "name"]),
    "the name first": LONG.set_index(["name", "time"]),
    "a series": WIDE.stack(),
    "categories": LONG.astype({"name": "category"}),
    "times as text": LONG.astype({"time": str}),
    "days first": LONG.assign(time=DAYS),
    "all numbers": LONG.assign(time=np.tile(range(600), 3), name=np.repeat(range(3), 600)),
    "further labels": LONG.assign(host="web", unit=LONG.name.map({"a": "%", "b": "s", "c": "s"})),
    "repeated rows": pd.concat([LONG, LONG[:5]]),
    "stamped one by one": LONG.assign(time=LONG.time + SECONDS),
    "polars": pl.from_pandas(LONG.sort_values(["time", "name"], ascending=[False, True])),
    "polars, repeated rows": pl.from_pandas(pd.concat([LONG, LONG[:5]])),
}


def pivoted(X):
    with pytest.raises(ValueError, match="long table") as caught:
        detect(X)
    return eval(re.search(r"Use X = (.*), and missing", str(caught.value))[1])


@pytest.mark.parametrize("X", TABLES.values(), ids=TABLES)
def test_the_advised_pivot_gives_the_link(X):
    wide = pivoted(X)
    np.testing.assert_allclose(wide.to_numpy(), WIDE)
    assert links(detect(wide)) == {tuple(wide.columns[:2])}


def test_names_in_two_columns():
    X = pd.concat([LONG.assign(host="web"), LONG.assign(host="db", value=LONG.value[::-1].values)])
    assert pivoted(X).shape == (600, 6)


def test_a_label_on_a_wide_table_is_no_name():
    X = WIDE[["a"]].assign(shift=np.where(TIMES.minute < 30, "early", "late"))
    with pytest.raises(ValueError, match="'shift' is not numeric"):
        detect(X)
    hours = WIDE[["a"]].assign(hour=TIMES.hour, count=WIDE.b.round())
    assert PTERVEstimator(test=None).prepare(hours).recording.names == ("a", "hour", "count")


def test_a_panel_of_one_column_can_still_be_detrended():
    X = TABLES["the name first"]
    assert Detrender().fit(X, groups=LONG.name).n_features_in_ == 1
