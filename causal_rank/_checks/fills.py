"""Find gaps that were filled (imputed). Filled rows obey an exact rule, as measured rows do not.

Rounded data and counts obey such rules by chance, but then they nearly obey them still more often.
So each check compares the stretches that obey its rule with those that just miss it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from .._data.recording import magnitude
from .._typing import Bools, Floats, Ints
from .excerpts import spread
from .smoothness import classify

# Fewer filled rows do little harm, and may be chance.
_FEWEST_ROWS = 8
_LEAST_SHARE = 0.002  # of all rows
_LEAST_CLIPPED = 0.05  # of the rows. Less hides too little of a series to make a link
_EXCESS = 2.5  # how many times more often a rule must be met than just missed
_WIDTHS = (1, 2, 4, 8)  # of the stretches that are compared
_SCHEDULES = (2, 3, 5, 7)  # in rows. Being prime, they also find their multiples
_FEWEST_LEVELS = 8  # distinct values. With fewer, a series is categorical, and runs are natural
TOLERANCES = (1e-4, 2e-2)  # of the usual size: for exact fills, and for rounded or transformed
# Differences that are zero on interpolated rows: on their returns, on lines, and on cubics. The
# last is the jump in the third derivative of the spline through all the rows, which finds a cubic
# spline even in gaps of one row.
RULES = (
    *(np.poly(np.ones(order)) for order in (1, 2, 4)),
    np.convolve(np.poly(np.ones(4)), (np.sqrt(3) - 2) ** np.abs(np.arange(-8, 9))),
)
_STEPWISE = 0.1  # the share of moves that follow a move, below which a series is a step function
_MOST_ZEROS = 0.4  # of the rows. A scheduled series with more is a switch that is mostly off
_INTERVAL_TOLERANCE = 0.15  # of the median interval between moves. Months differ by a tenth
_CALM_Z = 3  # standard errors by which the steps beside a stretch must rank below the middle
_LEAST_CALM = 0.03  # and the least such shortfall, as a share of the ranks
_RESOLUTION = 2.0**36  # levels in a series' range. Finer differences are floating-point error
_SHARED_CORRELATION = 0.5  # above which two series have their constants in the same rows


class Fill(NamedTuple):
    """The rows of one series that look filled.

    The ``kind`` is "constant", "held" (the last value carried forward) or "interpolated".
    """

    kind: str
    rows: Bools
    is_stepwise: bool = False  # whether it hardly ever moves twice running


class _Constant(NamedTuple):
    """A value that is far more common than its neighbours."""

    rows: Bools
    is_evident: bool  # even if no other series has it in the same rows


def find_fills(series: Floats) -> dict[int, Fill]:
    """The fills among ``series``, by position. NaN separates the trials."""
    levelled = _without_float_noise(series)
    held, constants, chance = _find_repeats(levelled)
    fills = {}
    for i, values in enumerate(levelled):
        moves = np.abs(np.diff(values)) > 0
        is_stepwise = bool(np.sum(moves[1:] & moves[:-1]) < _STEPWISE * moves.sum())
        if is_stepwise and not _is_slower(values, np.flatnonzero(moves)):
            continue  # a set point or a switch, whose flat stretches are real
        if i in constants:
            fill = Fill("constant", constants[i].rows, is_stepwise)
        elif i in held:
            fill = Fill("held", np.r_[False, held[i]], is_stepwise)
        else:
            fill = Fill("interpolated", np.r_[False, _find_interpolated(values, chance[i])])
            if not fill.rows.any() or classify(series[i : i + 1])[0][0]:
                continue  # a narrow-band signal is smooth enough to look interpolated anywhere
        if not _is_calm_around(values, fill.rows):
            fills[i] = fill
    return fills


def is_at_bound(series: Floats) -> bool:
    """Whether a series that otherwise varies finely is often, but not mostly, at its least."""
    values, counts = np.unique(series[~np.isnan(series)], return_counts=True)
    if len(values) < _FEWEST_LEVELS or not _LEAST_CLIPPED <= counts[0] / counts.sum() < 1 / 2:
        return False
    return bool(counts[0] > max(_EXCESS * counts[1:3].max(), _FEWEST_ROWS))


def _is_slower(series: Floats, moves: Ints) -> bool:
    """Whether a stepwise series moves as a slower series would: often, and at even intervals."""
    if len(lengths := np.diff(moves)) < 2 * _FEWEST_ROWS:
        return False
    if _rests_on_schedule(series) and np.mean(series == 0) < _MOST_ZEROS:
        return True
    is_usual = np.abs(lengths / np.median(lengths) - 1) < _INTERVAL_TOLERANCE
    return bool(lengths[is_usual].sum() > 2 / 3 * lengths.sum())


def _is_calm_around(series: Floats, rows: Bools) -> bool:
    """Whether the steps beside ``rows`` are unusually small, by a rank test.

    If so, the rows are probably real: a calm series rounds to a constant or a line, whereas gaps
    occur whatever the series is doing.
    """
    sizes = np.abs(np.diff(series))
    touching = rows[1:] | rows[:-1]
    touching[1:] |= touching[:-1]  # the step that ends a gap makes up for all of it
    measured = ~touching & (sizes > 0)
    beside = sizes[measured & (np.r_[touching[1:], False] | np.r_[False, touching[:-1]])]
    if len(beside) == 0:
        return False
    ordered = np.sort(sizes[measured])
    rank = np.mean(ordered.searchsorted(beside) + ordered.searchsorted(beside, "right"))
    shortfall = 0.5 - rank / (2 * len(ordered))
    # Under the null, each relative rank is uniform, with mean 1/2 and variance 1/12.
    return bool(shortfall > max(_CALM_Z / np.sqrt(12 * len(beside)), _LEAST_CALM))


def _without_float_noise(series: Floats) -> Floats:
    """Scale each series, and make equal the values that differ only by errors of arithmetic."""
    shifted = series / magnitude(series)
    shifted -= np.fmin.reduce(shifted, axis=1, keepdims=True)
    return np.round(shifted * (_RESOLUTION / magnitude(shifted)))


def _find_repeats(series: Floats) -> tuple[dict[int, Bools], dict[int, _Constant], Floats]:
    """The steps that were carried forward, the constant fills, and each series' share of ties."""
    ordered = np.sort(series)
    n_repeats = np.count_nonzero(ordered[:, 1:] == ordered[:, :-1], axis=1)
    ties = np.mean(series[:, 1:] == series[:, :-1], axis=1)
    constants = {}
    moves = {}
    repeating = np.flatnonzero(n_repeats >= _fewest(series) - 1).tolist()
    for i in repeating:
        values, counts = np.unique(ordered[i][~np.isnan(ordered[i])], return_counts=True)
        ties[i] = max(ties[i], counts.max() / counts.sum())
        if len(values) < _FEWEST_LEVELS:
            continue
        free = np.ones(len(values), dtype=bool)
        free[0] = not _is_natural_floor(series[i], values, counts)
        free[-1] = not _is_natural_floor(-series[i], -values[::-1], counts[::-1])
        if constant := _find_constant(series[i], values, counts, free):
            constants[i] = constant
            free &= values != series[i, constant.rows.argmax()]
        moves[i] = _moves_in_rank(series[i], values, free)
    constants = _evident_or_shared(constants)
    still = np.diff(series) == 0
    held = {i: still[i] for i in moves if _is_held(moves[i])}
    if len(moves) > 1 and _is_held(together := np.max(list(moves.values()), axis=0)):
        held = dict.fromkeys(moves, together == 0) | held  # joint ties are stronger evidence
    held |= {i: still[i] for i in repeating if _rests_on_schedule(series[i])}
    return held, constants, ties


def _fewest(series: np.ndarray) -> float:
    return max(_FEWEST_ROWS, _LEAST_SHARE * series.shape[-1])


def _stands_out(met: Bools, nearly: Bools, chance: float = 0.0) -> bool:
    """Whether stretches meet a rule far more often than they just miss it.

    ``nearly`` includes ``met``. ``chance`` is the share of rows that may meet it by accident.
    """
    n_rows = len(met)
    fewest = _fewest(met)
    for width in _WIDTHS:
        n_met = np.count_nonzero(met)
        if n_met >= fewest + _EXCESS * (np.count_nonzero(nearly) - n_met + n_rows * chance**width):
            return True
        met = met[width:] & met[:-width]
        nearly = nearly[width:] & nearly[:-width]
    return False


def _is_natural_floor(series: Floats, values: Floats, counts: Ints) -> bool:
    """Whether the least value is a limit, as 0 is for rain and counts, and so no fill."""
    if counts[0] == 1:
        return False
    # At a natural limit, other values lie close above it.
    heights = values[1:] - values[0]
    totals = counts[1:].cumsum()
    low, middle = heights[np.searchsorted(totals, np.array([0.05, 0.5]) * totals[-1])]
    unit = heights[1] - heights[0]
    is_common = 2 * counts[0] > totals[-1]
    if low > max(1.5 * unit, (0.8 if is_common else 0.4) * middle):
        return False
    # And the series reaches it by steps of its usual size.
    at_floor = series == values[0]
    above = series > values[0]
    jumps = np.abs(np.diff(series))[at_floor[1:] & above[:-1]]
    usual = max(unit, np.abs(np.diff(series[above])).mean())
    return bool(jumps.sum() <= 5 * usual * len(jumps))


def _find_constant(series: Floats, values: Floats, counts: Ints, free: Bools) -> _Constant | None:
    neighbours = np.r_[0, counts[:-1]] + np.r_[counts[1:], 0]
    excess = np.where(free, counts - _EXCESS * neighbours, 0)
    best = excess.argmax()
    if excess[best] < _fewest(series):
        return None
    rows = series == values[best]
    share = counts[best] / counts.sum()
    runs = np.diff(np.flatnonzero(np.diff(rows, prepend=False, append=False)))[::2]
    if runs.max() > 0.75 * counts[best]:
        return None  # one flat stretch, which may as well have been carried forward
    distances = np.abs(series[~rows & ~np.isnan(series)] - values[best])
    jumps = np.abs(np.diff(series))[rows[1:] != rows[:-1]]
    if np.sum(jumps < np.median(distances) / _EXCESS) > 3 * np.sum(jumps >= np.median(distances)):
        return None  # the series nears this value by small steps, whereas a fill starts with a jump
    is_far = best in (0, len(values) - 1) and distances.min() > np.median(distances) / 2
    lasts = runs.mean() > 2 / (1 - share)  # twice as long as by chance
    # Returns of rounded prices are often 0, but as often one tick.
    near = np.sum(distances < 3 * distances.min())
    rivals = near if share > 0.25 else _EXCESS * max(near, np.partition(counts, -2)[-2])
    abounds = counts[best] > _EXCESS * rivals
    return _Constant(rows, bool(is_far or lasts or abounds))


def _evident_or_shared(constants: dict[int, _Constant]) -> dict[int, _Constant]:
    shared = np.zeros(len(constants), dtype=bool)
    if len(constants) > 1:
        together = np.corrcoef([constant.rows for constant in constants.values()], dtype=np.float32)
        shared = np.sum(together > _SHARED_CORRELATION, axis=1) > 1
    return {
        i: constant
        for (i, constant), is_shared in zip(constants.items(), shared, strict=True)
        if constant.is_evident or is_shared
    }


def _moves_in_rank(series: Floats, values: Floats, free: Bools) -> Floats:
    """How many distinct values each step passes. That is 1 for the least step in any rounding."""
    ranks = np.r_[np.where(free, np.arange(len(values)), np.nan), np.nan]
    moves = np.abs(np.diff(ranks[np.searchsorted(values, series)]))
    # Where only a part of the record is coarse, its least step passes the values of the rest.
    sizes = np.abs(np.diff(series)).astype(np.float32)
    distinct, counts = np.unique(sizes[moves > 0], return_counts=True)
    if len(counts) > 0 and counts.max() >= _FEWEST_ROWS:
        moves[(moves > 0) & (sizes == distinct[counts.argmax()])] = 1
    return moves


def _is_held(moves: Floats) -> bool:
    still = moves == 0
    nearly = moves <= 1
    # A series that mostly moves by its least step, if at all, is only coarsely rounded.
    n_least = np.count_nonzero(moves == 1)
    is_coarse = np.count_nonzero(still) > n_least > np.count_nonzero(moves > 1)
    return not is_coarse and _stands_out(still, nearly)


def _rests_on_schedule(series: Floats) -> bool:
    """Whether a series, however coarse, never moves on some day of the week, or every other row."""
    steps = np.diff(series)
    moving = np.flatnonzero(np.abs(steps) > 0)
    still = np.flatnonzero(steps == 0)
    for period in _SCHEDULES:
        n_moves = np.bincount(moving % period, minlength=period)
        n_rests = np.bincount(still % period, minlength=period)
        expected = n_rests * len(moving) / max(len(moving) + len(still), 1)
        if np.any((n_moves == 0) & (expected > 2 * _FEWEST_ROWS)):
            return True
    return False


def _find_interpolated(series: Floats, chance: float) -> Bools:
    """The steps that end on an interpolated row."""
    steps = np.diff(series)
    steps[steps == 0] = np.nan  # flat stretches obey every rule, and have their own check
    noise = TOLERANCES[0] * _usual_above(np.abs(steps), 0.0)
    # Rounded steps are equal by chance, and then about as often with another step between them.
    recur = (np.abs(steps[2:] - steps[:-2]) <= noise) & (np.abs(np.diff(steps[1:])) > noise)
    chance = max(chance, recur.mean())
    found = np.zeros((len(TOLERANCES), len(steps)), dtype=bool)
    for rule in RULES:
        # The rule's cumulative sum is the same filter for the steps, in which flat ones are NaN.
        errors = np.abs(convolve1d(steps, rule.cumsum()[:-1], mode="constant", cval=np.nan))
        usual = _usual_above(errors, noise)
        for rows, tolerance in zip(found, TOLERANCES, strict=True):
            met = errors <= tolerance * usual
            if len(rule) > 2:  # in a calm stretch, errors are small only because the steps are
                met &= errors < np.abs(steps) / 2
            if np.count_nonzero(met) >= _fewest(met):
                least = np.min(errors, initial=np.inf, where=errors > tolerance * usual)
                if _stands_out(met, errors <= max(3 * tolerance * usual, 1.5 * least), chance):
                    rows |= met
    return found[found.any(axis=1).argmax()]


def _usual_above(sizes: Floats, floor: float) -> float:
    """The upper quintile of a sample of the sizes above ``floor``, or else NaN."""
    sample = sizes[spread(len(sizes))]
    large = np.sort(sample[sample > floor])
    return float(large[len(large) * 4 // 5]) if len(large) else np.nan
