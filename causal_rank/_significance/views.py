"""Forms of a series in which its dependence on others may be additive."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import ndtri
from scipy.stats import rankdata

from .._data.timeline import trial_slices
from .._typing import Floats, Ints
from .link import Study

_CLIP = 4.0  # SDs; an outlier must not steer a regression
_MEDIAN_WINDOW, _MEAN_WINDOWS = 31, (25, 15)
_DRIFT_SHARE = 0.8  # a series drifts if its trend has this share of the SD of the rest


class View(NamedTuple):
    """``series`` is ``level + scale * scores``, apart from outliers and gaps."""

    series: Floats  # in the order of the original, so with its rank patterns
    level: Floats
    scale: float
    scores: Floats  # standardised, clipped, and 0 in gaps


ViewMaker = Callable[[Floats, Ints], View]


def view_of(study: Study, column: int, make: ViewMaker) -> View:
    """One view of one series, computed once for a study."""
    if (make, column) not in study.memo:
        study.memo[make, column] = make(study.series[column], study.recording.trial)
    return study.memo[make, column]


def normal_scores(series: Floats, trial: Ints) -> View:
    """Gaussian quantiles of the ranks, which undo any increasing transform."""
    present = ~np.isnan(series)
    scores = np.zeros(len(series))
    scores[present] = ndtri(rankdata(series[present]) / (present.sum() + 1))
    return View(scores, np.broadcast_to(0.0, len(series)), 1.0, scores)


def about_median(series: Floats, trial: Ints) -> View:
    """The series' own scale."""
    return _about(series, np.broadcast_to(np.nanmedian(series), len(series)))


def about_trend(series: Floats, trial: Ints) -> View:
    """The series' own scale, less a slow trend that outliers do not move."""
    present = np.flatnonzero(~np.isnan(series))
    filled = np.interp(np.arange(len(series)), present, series[present])
    trend, parts = np.empty(len(series)), trial_slices(trial)
    for part in parts:
        is_long = len(filled[part]) > _MEDIAN_WINDOW
        trend[part] = (
            median_filter(filled[part], _MEDIAN_WINDOW, mode="reflect")
            if is_long
            else filled[part].mean()
        )
    # A running median is rough, so it serves only to clip the outliers before averaging.
    rough = _about(series, trend)
    clipped = trend + rough.scale * rough.scores
    for part in parts:
        if len(filled[part]) > _MEDIAN_WINDOW:
            for window in _MEAN_WINDOWS:
                trend[part] = clipped[part] = uniform_filter1d(clipped[part], window)
    return _about(series, trend)


def own_scale(study: Study, columns: Iterable[int]) -> ViewMaker:
    """`about_trend` if the trend of any of these series rivals its rest, else `about_median`."""
    views = (view_of(study, column, about_trend) for column in columns)
    drifts = any(np.std(view.level / view.scale) > _DRIFT_SHARE for view in views)
    return about_trend if drifts else about_median


def _about(series: Floats, level: Floats) -> View:
    rest = series - level
    sizes = np.abs(rest[~np.isnan(rest)])
    # A Gaussian's SD from its 90% range; the largest size serves a series that is mostly flat.
    scale = float(np.quantile(sizes, 0.9)) / 1.645
    if scale <= 1e-6 * sizes.max():
        scale = float(sizes.max()) or 1.0
    return View(series, level, scale, np.nan_to_num(np.clip(rest / scale, -_CLIP, _CLIP)))
