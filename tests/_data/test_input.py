"""Untidy input and wrong parameters: the right answer, or a message that names the cause."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from simulate import ESTIMATORS, driven, noise
from sklearn import clone
from sklearn.pipeline import make_pipeline

from causal_rank import (
    Detrender,
    NetworkCausalityDetector,
    PSTEEstimator,
    PTEEstimator,
    PTERVEstimator,
    stack_trials,
)

MEASURES = [PTERVEstimator, PSTEEstimator, PTEEstimator]
FRAME = pd.DataFrame(driven(0, [(0, 1, 1)], 500, 3), columns=["x", "y", "z"])
COUNTS = np.random.default_rng(0).poisson(3, (300, 3))


@pytest.fixture(
    params=[*ESTIMATORS, *map(NetworkCausalityDetector, ESTIMATORS[::2])],
    ids=repr,
)
def estimator(request):
    return clone(request.param).set_params(random_state=0)


def read_only(array):
    array = np.asfortranarray(array, dtype=float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        np.float32,
        np.uint8,
        np.ndarray.tolist,
        read_only,
        lambda a: a.astype(object),
        lambda a: pd.DataFrame(a).astype("Int64"),
        lambda a: pd.DataFrame(a).astype("Float32"),
        lambda a: pl.DataFrame(a, schema=["a", "b", "c"], orient="row"),
        lambda a: pa.table(dict(zip("abc", a.T, strict=True))),
        xr.DataArray,
    ],
)
def test_containers_and_types(estimator, convert):
    expected = clone(estimator).fit(COUNTS.astype(float))
    fit = estimator.fit(convert(COUNTS))
    np.testing.assert_array_equal(
        [fit.statistic_, fit.pvalue_], [expected.statistic_, expected.pvalue_]
    )


@pytest.mark.filterwarnings("ignore:Ties dominate")
def test_booleans_and_nullable_gaps():
    numbers = (COUNTS > 2).astype(float)
    numbers[7, 0] = np.nan
    frame = pd.DataFrame(numbers, columns=list("abc")).astype("boolean")
    polars = pl.DataFrame(
        {name: [None if v is pd.NA else bool(v) for v in frame[name]] for name in frame}
    )
    for measure in MEASURES:
        fit = measure(missing="drop", test=None).fit
        expected = fit(numbers).statistic_
        for X in frame, polars, np.ma.masked_array(COUNTS > 2, np.isnan(numbers)):
            assert fit(X).statistic_ == expected


def test_the_input_is_never_changed(estimator):
    X = np.asfortranarray(FRAME.to_numpy(copy=True))
    estimator.fit(X)
    np.testing.assert_array_equal(X, FRAME)


def from_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False, sep=";", **options)), sep=";")


DAYS = pd.date_range("2020-01-01", periods=500)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (FRAME.assign(z=np.nan), "all NaN in column 'z'"),
        (FRAME.assign(y=FRAME.y.where(FRAME.index != 3)), "NaN in column 'y'.*missing='drop'"),
        (FRAME.assign(y=FRAME.y.where(FRAME.index != 3, np.inf)), "inf in column 'y'"),
        (noise(0, 10, 1296), "looks transposed.*X.T"),
        (FRAME.to_dict("list"), r"is a dict.*pandas.DataFrame\(X\)"),
        (FRAME[:5], "too few rows"),
        (FRAME[["x"]], "two series"),
        (FRAME.assign(day=DAYS), r"'day' is not numeric.*set_index\('day'\)"),
        (from_csv(FRAME.assign(day=DAYS)), r"'day' is not numeric.*set_index\('day'\)"),
        (FRAME.assign(site="north"), "'site' is not numeric.*'north'.*Drop it"),
        (from_csv(FRAME, decimal=","), "'x' is not numeric.*decimal=','"),
        (FRAME.astype({"y": str}), "'y' is not numeric.*to_numeric"),
        (FRAME.assign(site="north").to_numpy(), "Column 3 is not numeric"),
        (FRAME.set_axis(["x", "y", "x"], axis=1), r"duplicate column names: \['x'\]"),
        (FRAME.set_index(DAYS)[::-1], "runs backwards.*sort_index"),
        (FRAME.set_index(DAYS).sample(frac=1, random_state=0), "not sorted"),
        (noise(0).reshape(6, 100, 3), "3 dimensions.*stack_trials.*groups="),
        ([FRAME[:200], FRAME[200:]], "3 dimensions.*stack_trials.*groups="),
    ],
)
def test_refusals(estimator, X, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X)


SPELLINGS = ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%S+01:00", "%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y"]


@pytest.mark.parametrize(
    "index",
    [
        *(DAYS.strftime(spelling) for spelling in SPELLINGS),
        pd.Index(DAYS.date),
        DAYS.to_period(),
        DAYS - DAYS[0],
        pd.MultiIndex.from_product([["north"], DAYS]),
    ],
    ids=lambda index: str(index[1]),
)
def test_time_stamps_are_read_in_any_form(index):
    fit = PTERVEstimator(test=None).fit
    X = FRAME.set_index(index)
    with warnings.catch_warnings(action="error"):
        assert fit(X).statistic_ == fit(FRAME).statistic_
    with pytest.raises(ValueError, match="runs backwards"):
        fit(X[::-1])
    with pytest.warns(UserWarning, match="missing or repeated stamps"):
        fit(X.drop(index[9]))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"row {i}" for i in range(500)]),
        pd.RangeIndex(1500, 1000, -1).astype(str),
        pd.RangeIndex(0, 5000, 10),
        pd.date_range("1980", periods=500, freq="MS").strftime("%d/%m/%Y"),
        pd.MultiIndex.from_product([DAYS[:125], pd.to_timedelta([0, 6, 12, 18], "h")]),
    ],
    ids=lambda index: str(index[1]),
)
@pytest.mark.filterwarnings("error")
def test_sound_indexes_pass_in_silence(index):
    assert PTERVEstimator(test=None).fit(FRAME.set_index(index)).n_samples_used_ == 497


def test_deleted_rows():
    fit = PTERVEstimator(test=None).fit
    X = FRAME.drop(range(100, 110))
    with pytest.warns(UserWarning, match="skips from 99 to 110.*missing='drop'"):
        fit(X)
    with warnings.catch_warnings(action="error"):
        assert fit(X, groups=X.index > 100).n_samples_used_ == 484


def test_trial_labels_passed_as_y(estimator):
    labels = np.arange(500) // 50
    for step in estimator, Detrender():
        with pytest.warns(UserWarning, match="y is ignored.*groups="):
            step.fit(FRAME, labels)
    with warnings.catch_warnings(action="error"):
        estimator.fit(FRAME, FRAME.z).fit(FRAME, labels, groups=labels)


def test_time_stamps():
    fit = PTERVEstimator(test=None).fit
    with pytest.warns(UserWarning, match="missing or repeated stamps.*2020-01-09.*2020-01-11"):
        fit(FRAME.set_index(DAYS).drop(DAYS[9]))
    with pytest.warns(UserWarning, match="missing or repeated stamps"):
        fit(FRAME.set_index(np.datetime64("0001-01-01") + np.delete(np.arange(501), 9)))
    with warnings.catch_warnings(action="error"):
        for step in "B", "MS", "h":
            stamps = pd.date_range("2020-01-01", periods=500, freq=step, tz="Europe/Berlin")
            assert fit(FRAME.set_index(pd.DatetimeIndex(list(stamps)))).n_samples_used_ == 497
        restarting = FRAME.set_index(DAYS[:250].append(DAYS[:250]))
        assert fit(restarting, groups=np.arange(500) // 250).n_samples_used_ == 494


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("conditioning", ["auto", "all", "select", "none"])
def test_a_constant_column_leaves_the_others_alone(measure, conditioning):
    detector = NetworkCausalityDetector(measure(), conditioning=conditioning, random_state=0)
    expected = clone(detector).fit(FRAME)
    with pytest.warns(UserWarning, match="constant in column 'flat'"):
        detector.fit(FRAME.assign(flat=0.1))
    np.testing.assert_array_equal(detector.statistic_[:3, :3], expected.statistic_)
    np.testing.assert_array_equal(
        detector.adjacency_matrix_, np.pad(expected.adjacency_matrix_, (0, 1))
    )
    assert detector.adjacency_matrix_[0, 1]
    if conditioning in ("auto", "all"):  # with fewer conditions, this sample has a chance link
        assert detector.edges_[["source", "target"]].values.tolist() == [["x", "y"]]


def test_selection_with_one_varying_series():
    with pytest.warns(UserWarning, match="constant in columns 'y', 'z'"):
        found = NetworkCausalityDetector(conditioning="select").fit_predict(FRAME.assign(y=1, z=2))
    assert not found.any()


STEPS = np.arange(300)
FAULTS = {
    "constant": lambda X: np.ones(300),
    "rising": lambda X: STEPS,
    "periodic": lambda X: STEPS % 3,
    "spike": lambda X: STEPS == 150,
    "copy": lambda X: X[:, 0],
    "half missing": lambda X: np.where(STEPS < 150, np.nan, X[::-1, 0]),
    "every other missing": lambda X: np.where(STEPS % 2, np.nan, X[::-1, 0]),
    "huge": lambda X: 1e300 * X[::-1, 0],
}


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@settings(max_examples=100)
@given(
    faults=st.dictionaries(st.integers(0, 4), st.sampled_from(sorted(FAULTS))),
    estimator=st.sampled_from(
        [ESTIMATORS[0], *ESTIMATORS[2:]]
    ),  # the linear model needs whole rows
    conditioning=st.sampled_from(["select", "auto", "all"]),
    delay=st.sampled_from([0, range(2)]),
    trial_length=st.sampled_from([300, 30]),
)
def test_faulty_channels_never_derail_the_detector(
    faults, estimator, conditioning, delay, trial_length
):
    clean = driven(0, [(0, 1, 1), (1, 2, 1)], 300, 5)
    X = clean.copy()
    for column, fault in faults.items():
        X[:, column] = FAULTS[fault](clean)
    estimator = clone(estimator).set_params(missing="drop")
    if hasattr(estimator, "delay"):
        estimator.set_params(delay=delay, n_surrogates=19)
    detector = NetworkCausalityDetector(estimator, conditioning=conditioning, random_state=0)
    detector.fit(X, groups=STEPS // trial_length)
    assert np.isfinite([detector.statistic_, detector.effect_, detector.pvalue_]).all()
    inert = [c for c, fault in faults.items() if fault in ("constant", "rising", "periodic")]
    assert np.all(detector.pvalue_[inert] == 1)
    assert np.all(detector.pvalue_[:, inert] == 1)


def test_a_duplicated_column(estimator):
    with pytest.warns(UserWarning, match="columns 'x', 'z'.*hides"):
        estimator.fit(FRAME.assign(z=1.8 * FRAME.x + 32))


def test_increasing_series(estimator):
    with pytest.warns(UserWarning, match="strictly increasing.*'x', 'y', 'z'"):
        assert np.all(estimator.fit(FRAME.abs().cumsum()).pvalue_ == 1)


def test_fourteen_rows(estimator):
    with pytest.warns(UserWarning, match="Too few rows"):
        assert np.all(estimator.fit(FRAME[:14]).pvalue_ == 1)


def test_ties():
    with pytest.warns(UserWarning, match="Ties dominate column 'x'"):
        PTERVEstimator().fit(FRAME.assign(x=FRAME.x > 1))
    rounded = [PTEEstimator(test=None).fit(noise(seed).round()).statistic_ for seed in range(10)]
    assert abs(np.mean(rounded)) < 0.015


def test_integer_labels_never_pick_the_wrong_column():
    expected = PTERVEstimator(test=None).fit(FRAME).statistic_
    labelled = FRAME.set_axis([10, 20, 30], axis=1)
    assert PTERVEstimator(source=10, target=20, test=None).fit(labelled).statistic_ == expected
    shuffled = FRAME.set_axis([2, 0, 1], axis=1)
    with pytest.raises(ValueError, match=r"source=0 is ambiguous.*position 1"):
        PTERVEstimator().fit(shuffled)
    detector = NetworkCausalityDetector(random_state=0).fit(shuffled)
    assert detector.edges_[["source", "target"]].values.tolist() == [[2, 0]]
    with pytest.raises(ValueError, match=r"fit saw \[2, 0, 1\]"):
        detector.score(shuffled[[0, 1, 2]])


PAIR_MISTAKES = {
    "m": [0, 30, 2.5, True, "3"],
    "m_target": [0, 30],
    "tau": [0, float("nan")],
    "T": [0, None],
    "delay": [-1, [], "auto", 1.5, range(10**9)],
    "source": ["nope", 3, -1, 1, True],
    "target": [[1]],
    "conditions": ["z", None, ["nope"], [0], [2, 2]],
    "test": ["permutation", 5],
    "n_surrogates": [0, 10**12, "many"],
    "missing": ["fill"],
    "random_state": [-1, "seed"],
}
PTE_MISTAKES = {"k": [0, 1.5], "theiler": [-1], "n_jobs": [0], "test": ["gamma1"]}
DETECTOR_MISTAKES = {
    "estimator": [PTERVEstimator, "pte"],
    "alpha": [0, 1, float("nan"), "0.05"],
    "correction": ["holm"],
    "conditioning": ["some"],
    "max_conditions": [-1, "all"],
    "min_effect": [-1, float("inf")],
    "n_jobs": [0, 1.5],
    "verbose": ["yes"],
}


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (kind, name, value)
        for kind, mistakes in [
            *((measure, PAIR_MISTAKES) for measure in MEASURES),
            (PTERVEstimator, {"m": [1]}),
            (PSTEEstimator, {"m_target": [1]}),
            (PTEEstimator, PTE_MISTAKES),
            (NetworkCausalityDetector, DETECTOR_MISTAKES),
        ]
        for name, values in mistakes.items()
        for value in values
    ],
)
def test_wrong_parameters_are_named(kind, name, value):
    with pytest.raises(ValueError, match=rf"\b{name}="):
        kind(**{name: value}).fit(FRAME)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("z", [FRAME.z.where(FRAME.index != 3), np.nan], ids=["gap", "empty"])
@pytest.mark.filterwarnings("error")
def test_gaps_in_an_unused_column(measure, z):
    estimator = measure(conditions=[], test=None)
    X = FRAME.assign(z=z)
    assert clone(estimator).fit(X).score(X) == estimator.fit(FRAME).effect_


def test_warnings_point_at_the_callers_line():
    pipeline = make_pipeline(Detrender(), PTERVEstimator(test=None))
    with pytest.warns(UserWarning, match="skips|constant") as caught:
        pipeline.fit(FRAME.assign(z=1).drop(9))
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("X", "names"),
    [
        (FRAME.set_axis(["x", 7, "z"], axis=1), ["x", 7, "z"]),
        (pa.Table.from_pandas(FRAME), list("xyz")),
        (pa.RecordBatch.from_pandas(FRAME.set_index(DAYS)), list("xyz")),
        (xr.DataArray(FRAME, {"time": DAYS, "var": list("xyz")}), list("xyz")),
        (xr.DataArray(FRAME, {"time": DAYS, "channel": [0, 1, 2]}), [0, 1, 2]),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_tables_serve_in_fit_score_and_detrender(estimator, X, names):
    pipeline = make_pipeline(Detrender(), estimator)
    expected = clone(pipeline).fit(FRAME).score(FRAME)
    assert pipeline.fit(X).score(X) == expected
    assert estimator.series_names_ == names
    assert pipeline.set_output(transform="pandas").fit(X).score(X) == expected


def test_mixed_labels_are_still_compared():
    X = FRAME.set_axis(["x", 7, "z"], axis=1)
    with pytest.raises(ValueError, match=r"fit saw \['x', 7, 'z'\]"):
        Detrender().fit(X).transform(X.rename(columns={7: 8}))


def test_ordered_categories_count_by_their_order():
    fit = PTEEstimator(test=None, missing="drop").fit
    labels = ["low", "mid", "high"]
    levels = pd.cut(FRAME.x.where(FRAME.index != 3), 3, labels=labels)
    expected = fit(FRAME.assign(x=levels.cat.codes.replace(-1, np.nan))).statistic_
    assert fit(FRAME.assign(x=levels)).statistic_ == expected
    polars = pl.from_pandas(FRAME.assign(x=levels)).cast({"x": pl.String})
    assert fit(polars.cast({"x": pl.Enum(labels)})).statistic_ == expected
    with pytest.raises(ValueError, match=r"no order.*ordered=True"):
        fit(FRAME.assign(x=levels.cat.as_unordered()))


def test_a_slower_series_is_named():
    X = FRAME.assign(y=FRAME.y[::3])
    cause = r"'y' is known only every 3 rows.*X.groupby"
    with pytest.raises(ValueError, match=cause):
        PTERVEstimator().fit(X)
    with pytest.warns(UserWarning, match=cause), pytest.raises(ValueError, match="too few rows"):
        PTERVEstimator(missing="drop").fit(X)
    with warnings.catch_warnings(action="error"):
        assert PTERVEstimator(m=2).fit(X.dropna(subset=["y"])).n_samples_used_ == 165


@pytest.mark.parametrize("index", [DAYS[:40], pd.Index(range(1980, 2020)), DAYS[:40].astype(str)])
def test_a_wide_table_with_a_time_index_is_not_transposed(index):
    X = pd.DataFrame(noise(0, 40, 100), index)
    assert Detrender("difference").fit(X).n_features_in_ == 100
    with pytest.raises(ValueError, match="looks transposed"):
        Detrender().fit(X.reset_index(drop=True))


@pytest.mark.parametrize("labels", [[1, 2, 3], [2, 1, 0], ["x", "x", "y"]])
def test_labels_of_a_data_array_are_not_replaced_in_silence(labels):
    X = xr.DataArray(FRAME.to_numpy(), {"roi": labels}, ("time", "roi"))
    with pytest.warns(UserWarning, match="'roi'.*numbered from 0.*to_pandas"):
        assert PTERVEstimator(test=None).fit(X).series_names_ == [0, 1, 2]


def test_a_lazy_frame_is_told_to_collect():
    lazy = pl.from_pandas(FRAME).lazy()
    fitted = Detrender().fit(FRAME)
    for call in NetworkCausalityDetector().fit, fitted.transform, lambda X: stack_trials([X]):
        with pytest.raises(ValueError, match=r"LazyFrame.*collect\(\)"):
            call(lazy)
