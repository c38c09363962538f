"""Move a source against the target, so that its timing is lost and all else is kept."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._measures.base import Measure, Sources
from .._measures.link import Link
from .._measures.study import Study
from .._typing import Floats, Ints

Evaluate = Callable[[Sources], Floats]
Draw = Callable[[int, int], Floats]

_MIN_TRIALS_TO_SWAP = 8  # running at a typical row; fewer have too few orders for a small p-value
_BATCH_VALUES = 2**22  # bounds the memory of a batch, and the wait for Ctrl-C


@dataclass(frozen=True)
class Surrogates:
    """A stream of surrogate values, and the observed value that they are compared with."""

    observed: float
    draw: Draw  # the values of surrogates start to stop, asked in order
    n_distinct: float  # later surrogates repeat earlier ones
    cluster: int = 1  # in a scan, this many neighbouring shifts share each large value


def in_batches(draw: Draw, size: int, study: Study) -> Draw:
    """Split a draw into batches of at most ``size`` surrogates."""

    def draw_all(start: int, stop: int) -> Floats:
        values = []
        for first in range(start, stop, size):
            study.stop_if_cancelled()
            values.append(draw(first, min(first + size, stop)))
        return np.concatenate(values)

    return draw_all


def batch_size(vectors: Floats) -> int:
    """How many copies of ``vectors`` make a batch."""
    return max(_BATCH_VALUES // vectors.size, 1)


def shuffled_surrogates(
    link: Link, evaluate: Evaluate, observed: float, rng: np.random.Generator
) -> Surrogates:
    """Shuffle the source. Each surrogate takes its largest value over the delays, as it did."""
    context, vectors = link.context, link.scanned
    study, rows, recording = context.study, context.rows, context.study.recording
    if recording.trial[rows[0]] == recording.trial[rows[-1]]:
        shifts = _draw_shifts(len(rows), study.layout.span, rng)

        def draw(start: int, stop: int) -> Floats:
            chosen = shifts[np.arange(start, stop) % len(shifts)]
            return evaluate(Sources(vectors, chosen)).max(axis=0)

        size = _shifts_at_once(context.measure, vectors)
        return Surrogates(observed, in_batches(draw, size, study), len(shifts), len(vectors))

    trial = np.unique(recording.trial[rows], return_inverse=True)[1]
    position, slopes = recording.clock[rows], study.slopes(link.source)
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

    def draw_by_trial(start: int, stop: int) -> Floats:
        batch = np.concatenate(
            [staying + moving.take(reorder(), axis=-1) for _ in range(start, stop)]
        )
        return evaluate(Sources(batch)).reshape(stop - start, -1).max(axis=1)

    return Surrogates(observed, in_batches(draw_by_trial, batch_size(vectors), study), n_distinct)


def _shifts_at_once(measure: Measure, vectors: Floats) -> int:
    """Shifts copy nothing, so only time limits their batches. The kernels like sixteens."""
    # Few patterns in well-filled states are quick to count, and many shifts share the cache.
    is_quick = not measure.sees_levels and vectors.shape[1] <= 3 and measure.support > 100
    return 16 * math.ceil(batch_size(vectors[:, 0]) * (32 if is_quick else 1) / 16)


def _margin(n_rows: Ints | int, span: int) -> Ints:
    """The least shift: well past the window, and past all but very long memory."""
    return np.maximum(np.minimum(np.maximum(2 * span, n_rows // 20), n_rows // 3), 1)


def _draw_shifts(n_rows: int, span: int, rng: np.random.Generator) -> Ints:
    margin = int(_margin(n_rows, span))
    return rng.permutation(np.arange(margin, max(n_rows - margin, margin) + 1) % n_rows)


def _means_by(group: Ints, values: Floats) -> Floats:
    """Replace each value by the mean of its group along the last axis."""
    sizes = np.maximum(np.bincount(group), 1)
    means = [np.bincount(group, row) / sizes for row in values.reshape(-1, len(group))]
    return np.take(means, group, axis=-1).reshape(values.shape)


def _trial_levels(trial: Ints, position: Ints, values: Floats) -> Floats:
    """Each trial's own level, apart from how much of a locked response its length takes in."""
    levels = _means_by(trial, values)
    for _ in range(5):  # alternating means converge on the two-way fit
        levels = _means_by(trial, values - _means_by(position, values - levels))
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

    return reorder, math.factorial(min(n_trials, 20))


def _shift_within_trials(
    trial: Ints, span: int, rng: np.random.Generator
) -> tuple[Callable[[], Ints], float]:
    lengths = np.bincount(trial)
    start = np.searchsorted(trial, trial)
    step: Ints = np.arange(len(trial)) - start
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
    means = _means_by(position, values)
    unit = np.abs(values).max() or 1.0  # so that the squares neither overflow nor vanish
    unlocked = np.sum(((values - means) / unit) ** 2) / n_repeats
    total = np.sum((values / unit) ** 2) / len(position)
    return means if unlocked < total * (1 - 3 / np.sqrt(n_repeats)) else 0.0
