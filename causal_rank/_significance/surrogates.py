"""Surrogates: copies of a source that keep its dynamics, but not its alignment with the target."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cleaning.series import group_means
from .._constants import MOST_VALUES
from .._measures.base import Measure, Sources
from .._measures.lanes import WIDTH
from .._measures.study import Link, Study
from .._time.trials import steps_into_trial
from .._typing import Floats, Ints

Evaluate = Callable[[Sources], Floats]
Draw = Callable[[int, int], Floats]
MakeSurrogate = Callable[[Floats, np.random.Generator], Any]

_MIN_TRIALS_TO_SWAP = 8  # running at a typical row; fewer have too few orders for a small p-value
_MOST_TRIALS_COUNTED = 20  # 20! orders are more than are ever drawn, and still fit in 64 bits
_TWO_WAY_SWEEPS = 5  # of alternating means, which converge on the two-way fixed-effects fit
_LOCKED_Z = 3  # standard errors by which a response shared by the trials must lower the variance
# Up to 3! patterns in well-filled states are quick to count, so their batches are larger.
_QUICK_DIMENSION = 3
_QUICK_SUPPORT = 100
_QUICK_BATCH_FACTOR = 32


@dataclass(frozen=True)
class Surrogates:
    """A stream of surrogate values, and the observed value that they are compared with."""

    observed: float
    draw: Draw  # the values of surrogates start to stop, asked in order
    n_distinct: float  # later surrogates repeat earlier ones
    cluster: int = 1  # in a scan, this many neighbouring shifts share each large value


def _in_batches(draw: Draw, size: int, study: Study) -> Draw:
    """Split a draw into batches of at most ``size`` surrogates."""

    def draw_all(start: int, stop: int) -> Floats:
        values = []
        for first in range(start, stop, size):
            study.stop_if_cancelled()
            values.append(draw(first, min(first + size, stop)))
        return np.concatenate(values)

    return draw_all


def _batch_size(vectors: Floats) -> int:
    """How many copies of ``vectors`` make a batch."""
    return max(MOST_VALUES // vectors.size, 1)


def _one_by_one(link: Link, make: Callable[[], Floats], evaluate: Evaluate, size: int) -> Draw:
    """Surrogates whose vectors must each be made, at all delays."""

    def draw(start: int, stop: int) -> Floats:
        batch = np.concatenate([make() for _ in range(start, stop)])
        return evaluate(Sources(batch)).reshape(stop - start, -1).max(axis=1)

    return _in_batches(draw, size, link.context.study)


def shuffled_surrogates(
    link: Link, evaluate: Evaluate, observed: float, rng: np.random.Generator
) -> Surrogates:
    """Shuffle the source. As with the observed value, each takes its maximum over the delays."""
    context = link.context
    vectors = link.scanned
    study = context.study
    rows = context.rows
    recording = study.recording
    if recording.trial[rows[0]] == recording.trial[rows[-1]]:
        shifts = _draw_shifts(len(rows), study.layout.span, rng)

        def draw(start: int, stop: int) -> Floats:
            chosen = shifts[np.arange(start, stop) % len(shifts)]
            return evaluate(Sources(vectors, chosen)).max(axis=0)

        size = _shifts_at_once(context.measure, vectors)
        return Surrogates(observed, _in_batches(draw, size, study), len(shifts), len(vectors))

    trial = np.unique(recording.trial[rows], return_inverse=True)[1]
    position = recording.clock[rows]
    slopes = study.slopes(link.source)
    moving = vectors if slopes is None else vectors - link.vectors_of(slopes)
    kept = _trial_levels(trial, position, moving.mean(axis=1, keepdims=True))
    n_distinct: float
    if np.median(np.bincount(position)[position]) >= _MIN_TRIALS_TO_SWAP:
        reorder, n_distinct = _swap_trials(trial, position, rng)
    else:
        kept = kept + _locked_response(position, moving - kept)
        reorder, n_distinct = _shift_within_trials(trial, study.layout.span, rng)
    staying = vectors - moving + kept
    moving = moving - kept

    def make() -> Floats:
        return staying + moving.take(reorder(), axis=-1)

    return Surrogates(observed, _one_by_one(link, make, evaluate, _batch_size(vectors)), n_distinct)


def _shifts_at_once(measure: Measure, vectors: Floats) -> int:
    """The shifts in a batch, as a multiple of the kernels' width. Time limits it, not memory."""
    has_few_patterns = not measure.sees_levels and vectors.shape[1] <= _QUICK_DIMENSION
    is_quick = has_few_patterns and measure.support > _QUICK_SUPPORT
    factor = _QUICK_BATCH_FACTOR if is_quick else 1  # many shifts share the processor's cache
    return WIDTH * math.ceil(_batch_size(vectors[:, 0]) * factor / WIDTH)


def _margin(n_rows: Ints | int, span: int) -> Ints:
    """The least shift: twice the span or 5% of the rows if more, but at most a third of them."""
    return np.maximum(np.minimum(np.maximum(2 * span, n_rows // 20), n_rows // 3), 1)


def _draw_shifts(n_rows: int, span: int, rng: np.random.Generator) -> Ints:
    margin = int(_margin(n_rows, span))
    return rng.permutation(np.arange(margin, max(n_rows - margin, margin) + 1) % n_rows)


def _trial_levels(trial: Ints, position: Ints, values: Floats) -> Floats:
    """Each trial's fixed effect, in a two-way model with effects of trial and of time."""
    levels = group_means(values, trial)
    for _ in range(_TWO_WAY_SWEEPS):
        levels = group_means(values - group_means(values - levels, position), trial)
    return levels


def _swap_trials(
    trial: Ints, position: Ints, rng: np.random.Generator
) -> tuple[Callable[[], Ints], float]:
    """Give each trial another trial's rows, at the same time on the clock that they share."""
    n_trials = int(trial[-1]) + 1
    # Rows are dealt out in a new order of the trials. Sorting by length first keeps a trial with
    # one partner for as long as both last.
    lengths = np.bincount(trial)
    places = np.lexsort((trial, -lengths[trial], position))
    sort_key = position * n_trials

    def reorder() -> Ints:
        order = np.empty(len(trial), dtype=np.int64)
        order[places] = np.argsort(sort_key + rng.permutation(n_trials)[trial])
        return order

    return reorder, math.factorial(min(n_trials, _MOST_TRIALS_COUNTED))


def _shift_within_trials(
    trial: Ints, span: int, rng: np.random.Generator
) -> tuple[Callable[[], Ints], float]:
    lengths = np.bincount(trial)
    start = np.searchsorted(trial, trial)
    step = steps_into_trial(trial)
    low = _margin(lengths, span)
    high = np.maximum(lengths - low, low)

    def reorder() -> Ints:
        return start + (step + rng.integers(low, high + 1)[trial]) % lengths[trial]

    return reorder, float(np.prod(high - low + 1.0))


def _locked_response(position: Ints, values: Floats) -> Floats | float:
    """The mean over trials at each position, if the trials agree more than by chance."""
    n_repeats = len(position) - len(np.unique(position))
    if n_repeats == 0:
        return 0.0
    means = group_means(values, position)
    unit = np.abs(values).max() or 1.0  # so that the squares neither overflow nor vanish
    unlocked = np.sum(((values - means) / unit) ** 2) / n_repeats
    total = np.sum((values / unit) ** 2) / len(position)
    return means if unlocked < total * (1 - _LOCKED_Z / np.sqrt(n_repeats)) else 0.0


def custom_surrogates(link: Link, make: MakeSurrogate, rng: np.random.Generator) -> Surrogates:
    """Call ``make`` on each unbroken stretch of the source, in the user's units."""
    context = link.context
    study = context.study
    evaluate = context.measure.comparable_values
    source = study.recording.series[link.source]
    present = ~np.isnan(source)
    breaks = (present[1:] != present[:-1]) | (np.diff(study.recording.trial) != 0)
    stretches = np.split(np.arange(len(source)), np.flatnonzero(breaks) + 1)
    stretches = [times for times in stretches if present[times[0]]]

    def surrogate() -> Floats:
        series = source.copy()
        for times in stretches:
            series[times] = _checked(make(source[times], rng), len(times))
        return link.vectors_of(study.prepare_series(series, link.source))

    draw = _one_by_one(link, surrogate, evaluate, min(_batch_size(link.scanned), WIDTH))
    return Surrogates(evaluate(Sources(link.vectors[None])).item(), draw, np.inf)


def _checked(returned: Any, n_times: int) -> Floats:
    surrogate = np.asarray(returned, dtype=float)
    if surrogate.shape != (n_times,) or not np.isfinite(surrogate).all():
        raise ValueError(
            f"The callable given as test returned shape {surrogate.shape}, with "
            f"{np.sum(~np.isfinite(surrogate))} NaN or inf. test(source, rng) must return one "
            f"finite surrogate of the source's shape, {(n_times,)}."
        )
    return surrogate
