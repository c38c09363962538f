"""Trials in every container give the same table."""

import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from simulate import detect, driven, links

from causal_rank import (
    Detrender,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    PTERVEstimator,
    stack_trials,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["Fz", "Cz", "Pz"]
CUBE = np.random.default_rng(0).normal(size=(20, 3, 60))  # trials, series, times
CUBE[:, 1, 1:] += CUBE[:, 0, :-1]
INFO = mne.create_info(NAMES, 250, "eeg")
EPOCHS = mne.EpochsArray(CUBE, INFO, tmin=-0.1, verbose=False)
ARRAY = xr.DataArray(CUBE, {"channel": NAMES}, ("epoch", "channel", "time"))
FRAMES = [pd.DataFrame(trial.T, columns=NAMES) for trial in CUBE]
LABELLED = {
    "Epochs": EPOCHS,
    "Raws": [mne.io.RawArray(trial, INFO, verbose=False) for trial in CUBE],
    "DataArray": ARRAY,
    "DataArray, trials last": ARRAY.transpose("channel", "time", "epoch"),
    "DataArray, conditions": ARRAY.assign_coords(epoch=["rest"] * 10 + ["task"] * 10),
    "DataArrays": list(ARRAY),
    "Dataset": ARRAY.to_dataset("channel"),
    "frames": FRAMES,
    "frames, reordered": [FRAMES[0], *(frame[NAMES[::-1]] for frame in FRAMES[1:])],
    "dict": {f"run {i}": frame for i, frame in enumerate(FRAMES)},
    "dict of pairs": {divmod(i, 5): frame for i, frame in enumerate(FRAMES)},
    "polars": [pl.from_pandas(frame) for frame in FRAMES],
    "Arrow": [pa.Table.from_pandas(frame) for frame in FRAMES],
}
PLAIN = {
    "times last": (CUBE, -1),
    "series last": (CUBE.swapaxes(1, 2), 1),
    "times first": (np.moveaxis(CUBE, 2, 0), 0),
    "list": (list(CUBE), 1),
    "nested lists": (CUBE.swapaxes(1, 2).tolist(), 0),
    "dict": (dict(enumerate(CUBE)), -1),
    "DataArray": (xr.DataArray(CUBE), "dim_2"),
}


def check(X, groups):
    np.testing.assert_array_equal(X, np.hstack(CUBE).T)
    np.testing.assert_array_equal(pd.factorize(groups)[0], np.arange(1200) // 60)
    assert PTERVEstimator(test=None).fit(X, groups=groups).n_samples_used_ == 20 * 57


@pytest.mark.parametrize("data", LABELLED.values(), ids=LABELLED)
def test_labels_tell_the_time_and_are_kept(data):
    X, groups = stack_trials(data)
    check(X, groups)
    assert list(X.columns) == NAMES


@pytest.mark.parametrize(("data", "time_axis"), PLAIN.values(), ids=PLAIN)
def test_plain_arrays_need_the_time_axis(data, time_axis):
    with pytest.raises(ValueError, match=r"time_axis=None.*Pass time_axis="):
        stack_trials(data)
    check(*stack_trials(data, time_axis=time_axis))


@pytest.mark.parametrize("data", [*LABELLED.values(), CUBE], ids=[*LABELLED, "array"])
def test_fit_and_score_point_to_it(data):
    fitted = PTERVEstimator(test=None).fit(np.hstack(CUBE).T)
    for call in NetworkCausalityDetector().fit, Detrender().fit, fitted.score:
        with pytest.raises(ValueError, match="stack_trials"):
            call(data)


def test_unequal_lengths_tell_the_time():
    for trials in [CUBE[0], CUBE[1, :, :40]], [CUBE[0].T, CUBE[1, :, :40].T]:
        X, groups = stack_trials(dict(zip("ab", trials, strict=True)))
        assert X.shape == (100, 3)
        assert list(groups) == ["a"] * 60 + ["b"] * 40


def test_the_link_is_found_and_forgotten_groups_are_noticed():
    X, groups = stack_trials(EPOCHS)
    edges = NetworkCausalityDetector(random_state=0).fit(X, groups=groups).edges_
    assert (edges.source[0], edges.target[0]) == ("Fz", "Cz")
    with pytest.warns(UserWarning, match="panel.*groups="):
        PTERVEstimator(test=None).fit(X)


def raw_with_artefacts():
    """Fz drives Cz. Annotated artefacts reach Pz, and then Fz; the other channels are no data."""
    X = driven(0, [(0, 1, 1)], 3000, 6)
    onsets = np.arange(120, 2900, 200)
    for onset in onsets:
        burst = 8 * np.random.default_rng(onset).normal(size=30)
        X[onset : onset + 30, 2] += burst
        X[onset + 1 : onset + 31, 0] += burst
    info = mne.create_info([*NAMES, "Oz", "STI", "EOG"], 100, ["eeg"] * 4 + ["stim", "eog"])
    info["bads"] = ["Oz"]
    raw = mne.io.RawArray(X.T, info, first_samp=500, verbose=False)
    return raw.set_annotations(mne.Annotations(onsets / 100, 0.32, "BAD_muscle"))


@pytest.mark.parametrize("is_epoched", [False, True])
def test_mne_objects_lose_what_mne_would_leave_out(is_epoched):
    data = raw = raw_with_artefacts()
    if is_epoched:
        data = mne.make_fixed_length_epochs(raw, 1, reject_by_annotation=False, verbose=False)
    with pytest.raises(ValueError, match=r"stack_trials\(X\).*missing='drop'"):
        detect(data)
    X, groups = stack_trials(data)
    np.testing.assert_array_equal(X, raw.get_data(NAMES, reject_by_annotation="NaN").T)
    assert links(detect(X, PTERVEstimator(missing="drop"), groups)) == {("Fz", "Cz")}
    assert not np.isnan(data.get_data()).any()


def test_a_channel_that_is_bad_once_is_left_out_of_all_recordings():
    raws = [raw_with_artefacts(), raw_with_artefacts()]
    raws[1].info["bads"] = ["Pz"]
    assert list(stack_trials(raws)[0]) == ["Fz", "Cz"]


def test_channels_of_no_stated_kind_are_kept():
    info = mne.create_info(NAMES, 250, ["misc", "misc", "stim"])
    assert list(stack_trials(mne.EpochsArray(CUBE, info, verbose=False))[0]) == NAMES[:2]


def test_the_data_are_copied():
    cube = CUBE.swapaxes(1, 2).copy()
    assert not np.shares_memory(stack_trials(cube, time_axis=1)[0].to_numpy(), cube)


@pytest.mark.parametrize(
    ("data", "time_axis", "message"),
    [
        ([], None, "no trials"),
        (FRAMES[0], None, "no collection of trials"),
        (CUBE, 3, "time_axis=3"),
        (EPOCHS, 1, "time_axis=1"),
        (list(CUBE[0]), None, r"Trial 0 has shape \(60,\)"),
        ([FRAMES[0], FRAMES[1].drop(columns="Pz")], None, r"same series: \['Pz'\]"),
        (ARRAY.rename(epoch="a", channel="b"), None, "which holds the trials"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, time_axis, message):
    with pytest.raises(ValueError, match=message):
        stack_trials(data, time_axis=time_axis)


def test_a_seam_between_raws_begins_a_trial():
    raws = [mne.io.RawArray(trial, INFO, first_samp=77, verbose=False) for trial in CUBE[:3]]
    joined = mne.concatenate_raws([raw.copy() for raw in raws])
    n_times = CUBE.shape[2]
    X, groups = stack_trials(joined)
    np.testing.assert_array_equal(X, stack_trials(raws)[0])
    np.testing.assert_array_equal(groups, np.repeat([0, 1, 2], n_times))
    X, groups = stack_trials({"a": joined, "b": raws[0]})
    assert groups[::n_times].tolist() == [("a", 0), ("a", 1), ("a", 2), ("b", 0)]
    assert NetworkCausalityDetector(ForecastPTEEstimator()).fit_predict(X, groups=groups)[0, 1]


@pytest.mark.parametrize("wrap", [lambda one: one, lambda one: [one, one]])
def test_an_evoked_response_is_refused(wrap):
    with pytest.raises(ValueError, match=r"Evoked.*Pass the Epochs"):
        stack_trials(wrap(EPOCHS.average()))


def test_raws_of_unequal_rate_get_a_warning():
    raw = mne.io.RawArray(np.hstack(CUBE), INFO, verbose=False)
    with pytest.warns(UserWarning, match="250 and 125 Hz"):
        stack_trials([raw, raw.copy().resample(125, verbose=False)])


@pytest.mark.parametrize(
    ("change", "rows"),
    [
        (lambda epochs: epochs.shift_time(-0.3), range(250, 270)),
        (lambda epochs: epochs.shift_time(2, relative=False), range(250, 270)),
        (lambda epochs: epochs.shift_time(-0.3).crop(0), range(160, 180)),
        (lambda epochs: epochs.crop(0.3), range(160, 180)),
    ],
)
def test_bad_stretches_stay_on_their_rows_when_time_is_shifted(change, rows):
    raw = mne.io.RawArray(np.hstack(CUBE), mne.create_info(NAMES, 100, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations([2.5], [0.2], ["BAD_blink"]))
    settings = {"reject_by_annotation": False, "preload": True, "verbose": False}
    epochs = change(mne.make_fixed_length_epochs(raw, 1.0, **settings))
    times = epochs.times.copy()
    np.testing.assert_array_equal(np.flatnonzero(stack_trials(epochs)[0].Fz.isna()), rows)
    np.testing.assert_array_equal(epochs.times, times)
