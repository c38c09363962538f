"""Read MNE's recordings as its own analyses do. MNE is not imported."""

from collections.abc import Collection
from typing import Any

import numpy as np

from .._typing import Floats


def read_mne(data: Any, bad: Collection[str] = ()) -> tuple[Floats, list[str]]:
    """The good data channels, with NaN under BAD annotations, and their names.

    The values have MNE's shape, with time last. ``bad`` names more channels to leave out.
    """
    if hasattr(data, "nave"):
        raise ValueError(
            "data holds an Evoked, which is a mean over trials. That keeps only the response to "
            "the stimulus, and links show in what varies about it. Pass the Epochs behind it."
        )
    kinds = data.get_channel_types()
    try:
        wanted = set(data.get_channel_types(picks="data"))
    except ValueError:  # MNE calls channels "misc" unless it is told their kind
        wanted = set(kinds) - {"stim"}
    picks = [
        position
        for position, (name, kind) in enumerate(zip(data.ch_names, kinds, strict=True))
        if kind in wanted and name not in bad and name not in data.info["bads"]
    ]
    if not picks:
        raise ValueError("data has only bad and stimulus channels. Check its info['bads'].")
    names = [data.ch_names[position] for position in picks]
    if not hasattr(data, "selection"):
        return data.get_data(picks, reject_by_annotation="NaN", verbose=False), names
    values = np.array(data.get_data(picks, verbose=False))
    data = _unshifted(data)
    times = data.times + 0.5 / data.info["sfreq"]  # so that onsets go to the nearest sample
    for epoch, annotations in zip(values, data.get_annotations_per_epoch(), strict=True):
        for onset, duration, description, *_ in annotations:
            if description.lower().startswith("bad"):
                epoch[:, (onset <= times) & (times < onset + duration)] = np.nan
    return values, names


def _unshifted(epochs: Any) -> Any:
    """Epochs with the times that they were cut at, since annotations ignore ``shift_time``."""
    # MNE publishes no record of a shift. Only epochs that are loaded can have one.
    start = getattr(epochs, "_raw_times", epochs.times)[0]
    if not epochs.preload or start == epochs.times[0]:
        return epochs
    return epochs.copy().shift_time(start, relative=False)


def find_seams(raw: Any) -> list[int]:
    """The rows at which recordings were joined, as ``concatenate_raws`` and EEGLAB mark them."""
    marks = [text.lower() for text in raw.annotations.description]
    is_seam = np.array([m.startswith("edge") or m == "boundary" for m in marks], dtype=bool)
    rows = np.round((raw.annotations.onset[is_seam] - raw.first_time) * raw.info["sfreq"])
    return np.unique(rows[(rows > 0) & (rows < raw.n_times)]).astype(int).tolist()
