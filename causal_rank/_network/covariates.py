"""Find the series whose levels forecast a target, including those that rank patterns miss."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from .._significance.echo import forecast_errors
from .._significance.link import Study, TooFewRows
from .._significance.views import own_scale, view_of
from .._typing import Floats, Ints

_BAND_EDGES = (-1.2, -0.4, 0.4, 1.2)  # in SDs
_ENTRY_LEVEL = 0.01  # the chance that some unrelated series enters at one step
_MOST = 6  # each one enlarges every regression of the test


def find_covariates(study: Study, target: int, candidates: Sequence[int], most: int) -> list[int]:
    """Add the series that best explains the forecast's errors, for as long as one clearly does."""
    try:
        rows = study.context(target, (), target).rows
    except TooFewRows:
        return []
    make = own_scale(study, [target, *candidates])
    times = [rows + offset for offset in set(study.layout.delayed(*study.layout.delays))]
    entry = chdtri(len(_BAND_EDGES), _ENTRY_LEVEL / (len(candidates) * len(times)))
    chosen: list[int] = []
    while len(chosen) < min(most, _MOST, len(candidates)):
        study.stop_if_cancelled()
        errors = forecast_errors(study, [target, *chosen], rows, make)
        explained = {
            column: _explained(errors, view_of(study, column, make).scores, times)
            for column in candidates
            if column not in chosen
        }
        best = max(explained, key=explained.__getitem__)
        if explained[best] <= entry * errors.var():
            break
        chosen.append(best)
    return chosen


def _explained(errors: Floats, scores: Floats, times: list[Ints]) -> float:
    """The sum of squares between the bands of a series' level, at the best of its lags."""
    bands = np.searchsorted(_BAND_EDGES, scores)
    return max(
        np.sum(np.bincount(band, errors) ** 2 / np.maximum(np.bincount(band), 1))
        for band in map(bands.take, times)
    )
