"""Warn of what can fake a difference between conditions, or hide one."""

from dataclasses import replace

import numpy as np

from .._checks.units import find_scatter
from .._cleaning.series import mean_known
from .._data.recording import Recording
from .._time.trials import read_trials
from .._tools.warnings import warn
from .._typing import Bools, Ints
from .conditions import Conditions

_UNEVEN_BOUND = 0.15  # by which the conditions' shares of values on a bound may differ
_OPPOSITE = 0.4  # the mean correlation's share of the mean absolute one, below which they cancel


def warn_of_bounds(
    recording: Recording, conditions: Conditions, differing: list[tuple[int, int]]
) -> None:
    """A floor or a ceiling flattens the slopes of the condition that rests on it."""
    labels = conditions.labels.tolist()
    for source, target in differing:
        for column in target, source:
            if recording.nodes and recording.nodes.is_coded[column]:
                continue
            series = recording.series[column]
            for side, bound in ("floor", np.nanmin(series)), ("ceiling", np.nanmax(series)):
                is_on = np.where(np.isnan(series), np.nan, series == bound)
                shares = [mean_known(is_on[conditions.code == c]) for c in range(len(labels))]
                if np.ptp(shares) > _UNEVEN_BOUND:
                    names = recording.names
                    warn(
                        f"The difference in {names[source]!r} -> {names[target]!r} may come from a "
                        f"{side}: {names[column]!r} is {bound:g} in {max(shares):.0%} of the rows "
                        f"of {labels[np.argmax(shares)]!r}, and in {min(shares):.0%} of those of "
                        f"{labels[np.argmin(shares)]!r}. A {side} flattens slopes, even where "
                        "those behind the values are alike. Compare subjects who are about as "
                        f"often at the {side}, or use a scale with more room."
                    )
                    return


def warn_of_opposite_signs(
    recording: Recording, subject: Ints, live: list[int], unchanged: Bools
) -> None:
    """Where the polarity of a channel is arbitrary, the subjects' weights cancel."""
    by_subject = replace(recording, given_unit=read_trials(subject, len(subject)))
    found = find_scatter(by_subject, live, unchanged[np.ix_(live, live)])
    if found and abs(found.correlations.mean()) < _OPPOSITE * np.abs(found.correlations).mean():
        source, target = (recording.names[live[end]] for end in (found.source, found.target))
        warn(
            f"The subjects' signs differ for {source!r} -> {target!r}: "
            f"{found.describe('subject')}. Weights of opposite signs cancel, and so do their "
            "differences. If the polarity of a channel is arbitrary, multiply each subject's "
            f"{target!r} by the sign of its slope, which is in the slopes_ of "
            "MultilevelNetwork().fit(X, groups=subjects)."
        )
