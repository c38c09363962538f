"""Split a source into its own news and the echo of the other series that it carries."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from .._data.timeline import trial_slices
from .._typing import Floats, Ints
from .link import Link, Study
from .regression import Design, Lagged
from .views import ViewMaker, normal_scores, view_of

_MEMORY = 8  # lags of a series' own past, and the least for the others
_CURVED = 4  # lags that get curves, beyond the longest delay
_MOST_LAGS, _MOST_CURVES = 64, 96  # per series, and over all series
_LARGEST_ROOT = 0.99


def split_source(link: Link, make: ViewMaker) -> tuple[Floats, Floats | None]:
    """The source's vectors in a view, and the part of them that surrogates must keep.

    That part is None if the other series explain nothing.
    """
    context, study = link.context, link.context.study
    view = view_of(study, link.source, make)
    # A copy of the vectors is large on a long record, so it is made only if the view needs one.
    is_unchanged = view.series is study.series[link.source]
    vectors = link.scanned if is_unchanged else study.at_all_delays(view.series, context.rows)
    echo = _echo_of_past(link, make)
    if _all_echo(view.scores, echo):
        return vectors, vectors
    relayed = _relayed(link, study.at_all_delays(view.scores - echo, context.rows), make)
    if not (echo.any() or relayed.any()):
        return vectors, None
    kept = study.at_all_delays(view.level + view.scale * echo, context.rows)
    relayed *= view.scale
    kept += relayed
    return vectors, kept


def forecast_errors(study: Study, columns: Sequence[int], rows: Ints, make: ViewMaker) -> Floats:
    """What the past of ``columns`` fails to foretell of the first one, in its typical steps."""
    scores = view_of(study, columns[0], make).scores
    future = scores[None, rows + max(study.layout.future)]
    design = Design(_regressors(study, columns, make), rows, study.recording.position)
    errors = (future - design.predict(design.fit(future)))[0]
    return errors / (np.std(future - scores[rows]) or 1.0)


def _echo_of_past(link: Link, make: ViewMaker) -> Floats:
    """What the others' past and present put into the source, passed through its own dynamics."""
    study, recording = link.context.study, link.context.study.recording
    scores = view_of(study, link.source, make).scores
    rows = np.flatnonzero(~np.isnan(study.series[link.source]))
    own = Lagged(scores, np.arange(1, _MEMORY + 1), np.arange(0))
    design = Design([own, *_regressors(study, link.others, make)], rows, recording.position)
    weights = design.fit(scores[None, rows], n_forced=1 + _MEMORY)
    dynamics = _stabilise(np.concatenate([[1], -weights[0, 1 : 1 + _MEMORY]]))
    weights[:, : 1 + _MEMORY] = 0
    echo = np.zeros(len(scores))
    if weights.any():
        inputs = design.predict(weights)[0]
        echo[rows] = inputs - inputs.mean()
        for part in trial_slices(recording.trial):
            echo[part] = lfilter([1], dynamics, echo[part])
    return echo


def _relayed(link: Link, news: Floats, make: ViewMaker) -> Floats:
    """What third series have picked up of the source's news by the time of each row."""
    context = link.context
    if terms := _regressors(context.study, link.others, make)[1:]:
        design = Design(terms, context.rows, context.study.recording.position)
        weights = design.fit(news.reshape(-1, len(context.rows)))
        if weights[:, 1:].any():
            return design.predict(weights).reshape(news.shape)
    return np.zeros(())


def _regressors(study: Study, columns: Sequence[int], make: ViewMaker) -> list[Lagged]:
    layout = study.layout
    straight = _lags_near(layout.target + layout.delayed(*layout.delays), _MEMORY - 2)
    curved = _lags_near(tuple(-delay for delay in (0, *layout.delays)), _CURVED - 1)
    # Normal scores have already straightened each series, and curves in them only cost power.
    curved = curved[: 0 if make is normal_scores else max(_MOST_CURVES // len(columns), 1)]
    return [Lagged(view_of(study, c, make).scores, straight, curved) for c in columns]


def _lags_near(offsets: tuple[int, ...], beyond: int) -> Ints:
    """The lags at and just past each offset; if those are too many, the closest ones."""
    lags = np.add.outer(np.arange(beyond + 1), np.negative(offsets)).ravel().tolist()
    return np.sort(list(dict.fromkeys(lags))[:_MOST_LAGS])


def _stabilise(polynomial: Floats) -> Floats:
    """Pull the roots of an autoregression inside the unit circle."""
    roots = np.roots(polynomial)
    if np.all(np.abs(roots) <= _LARGEST_ROOT):
        return polynomial
    shrunk = roots * _LARGEST_ROOT / np.maximum(np.abs(roots), _LARGEST_ROOT)
    return np.poly(shrunk).real.astype(float)


def _all_echo(scores: Floats, echo: Floats) -> bool:
    """Whether the others fix the source exactly, so that only rounding error could be shifted."""

    def n_moving(series: Floats) -> int:
        return int(np.count_nonzero(np.abs(np.diff(series)) > 1e-6))

    return n_moving(scores - echo) < 0.1 * n_moving(scores)
