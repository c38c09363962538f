"""Find gaps that were filled. Every fill leaves rows that obey a rule, as measured rows do not.

Rounded data and counts obey such rules by chance, but then they nearly obey them still more often.
So each check compares the stretches that obey its rule with those that just miss it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from .._data.recording import magnitude
from .._data.table import Names, list_columns
from .._typing import Bools, Floats, Ints
from .._warnings import warn

_FEWEST_ROWS, _LEAST_SHARE = 8, 0.002  # fewer filled rows do little harm, and may be chance
_EXCESS = 2.5  # how many times more often a rule must be met than just missed
_WIDTHS = (1, 2, 4, 8)  # of the stretches that are compared
_SCHEDULES = (2, 3, 5, 7)  # in rows. Being prime, they also find their multiples
_FEWEST_LEVELS = 8  # a series with fewer values is a state, and states last
_TOLERANCES = (1e-4, 2e-2)  # of the usual size: for exact fills, and for rounded or transformed
_CUBIC = np.array([1.0, -4, 6, -4, 1])
# Each of these sums is zero on interpolated rows: on their returns, on lines, and on cubics. The
# last is the jump in the third derivative of the spline through all the rows, which finds a cubic
# spline even in gaps of one row.
_RULES = (
    np.array([1.0, -1]),
    np.array([1.0, -2, 1]),
    _CUBIC,
    np.convolve(_CUBIC, (np.sqrt(3) - 2) ** np.abs(np.arange(-8, 9))),
)
_SAMPLE = np.arange(256) * (np.sqrt(5) - 1) / 2 % 1  # evenly spread, and in step with no cycle
_BLOCK_SIZE = 2**16  # values at a time, which stay in the cache
_HARM = "Filled gaps make false links."
_REMEDY = (
    "and pass missing='drop'. If those rows are never measured, such as weekends or the steps "
    "between the values of a slower series, drop them from X instead."
)


class _Constant(NamedTuple):
    """A value that is far more common than its neighbours."""

    rows: Bools
    is_evident: bool  # even if no other series has it in the same rows


def warn_of_fills(series: Floats, columns: Ints, names: Names, is_smooth: Bools) -> Bools:
    """Warn of filled gaps, and mark the series that have them. NaN separates the trials.

    Curves prove nothing in the series that ``is_smooth`` marks.
    """
    levelled = _without_float_noise(series)
    held, constants, chance = _find_repeats(levelled)
    curved = np.flatnonzero(_find_interpolated(levelled, chance) & ~is_smooth).tolist()
    interpolated = [i for i in curved if i not in held and i not in constants]

    def listed(found: list[int]) -> str:
        return list_columns(names, columns[found])

    if constants:
        first, constant = next(iter(constants.items()))
        value = float(series[first, constant.rows.argmax()])
        warn(
            f"X seems to have gaps filled with a constant in {listed(list(constants))}: "
            f"{names[columns[first]]!r} is {value!r} in {constant.rows.sum()} rows. "
            f"{_HARM} Turn them back into NaN, for each such column s with s.mask(s == value), "
            f"{_REMEDY}"
        )
    if held:
        warn(
            f"X seems to have gaps filled in {listed(held)}: values are carried forward, in flat "
            f"stretches that rounding does not explain. {_HARM} Turn them back into NaN, for each "
            f"such column s with s.mask(s.diff() == 0), {_REMEDY}"
        )
    if interpolated:
        warn(
            f"X seems to have gaps filled by interpolation in {listed(interpolated)}: rows lie on "
            f"straight lines or smooth curves, and so tell of later rows. {_HARM} Go back to the "
            "data with NaN, which for straight lines in a column s is "
            f"s.mask(s.diff().diff(-1).abs() < 1e-5 * s.std()), {_REMEDY}"
        )
    return np.isin(range(len(series)), [*constants, *held, *interpolated])


def _without_float_noise(series: Floats) -> Floats:
    """Scale each series, and make equal the values that differ only by errors of arithmetic."""
    shifted = series / magnitude(series)
    shifted -= np.fmin.reduce(shifted, axis=1, keepdims=True)
    return np.round(shifted * (2.0**36 / magnitude(shifted)))


def _find_repeats(series: Floats) -> tuple[list[int], dict[int, _Constant], Floats]:
    """The series that were carried forward, those filled with a constant, and each one's ties."""
    ordered = np.sort(series)
    n_repeats = np.count_nonzero(ordered[:, 1:] == ordered[:, :-1], axis=1)
    ties = np.mean(series[:, 1:] == series[:, :-1], axis=1)
    constants, moves = {}, {}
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
    held = [i for i in moves if _is_held(moves[i])]
    if len(moves) > 1 and _is_held(np.max(list(moves.values()), axis=0)):
        held = list(moves)  # a tie in all series at once tells more than a tie in one
    constants = _evident_or_shared(constants)
    on_schedule = [i for i in repeating if i not in constants and _rests_on_schedule(series[i])]
    return sorted({*held, *on_schedule}), constants, ties


def _fewest(series: np.ndarray) -> float:
    return max(_FEWEST_ROWS, _LEAST_SHARE * series.shape[-1])


def _stands_out(met: Bools, nearly: Bools, chance: Floats | float = 0.0) -> Bools:
    """Whether, along the last axis, stretches meet a rule far more often than they just miss it.

    ``nearly`` includes ``met``. ``chance`` is the share of rows that may meet it by accident.
    """
    found, n_rows, fewest = np.zeros(met.shape[:-1], dtype=bool), met.shape[-1], _fewest(met)
    for width in _WIDTHS:
        n_met = met.sum(axis=-1, dtype=np.int32)
        if np.all(n_met < fewest):
            break
        expected = nearly.sum(axis=-1, dtype=np.int32) - n_met + n_rows * chance**width
        found |= n_met >= fewest + _EXCESS * expected
        met, nearly = (rows[..., width:] & rows[..., :-width] for rows in (met, nearly))
    return found


def _is_natural_floor(series: Floats, values: Floats, counts: Ints) -> bool:
    """Whether the least value is a limit, as 0 is for rain and counts, and so no fill."""
    if counts[0] == 1:
        return False
    # The other values crowd against such a limit.
    heights, totals = values[1:] - values[0], counts[1:].cumsum()
    low, middle = heights[np.searchsorted(totals, np.array([0.05, 0.5]) * totals[-1])]
    unit, is_common = heights[1] - heights[0], 2 * counts[0] > totals[-1]
    if low > max(1.5 * unit, (0.8 if is_common else 0.4) * middle):
        return False
    # And the series reaches it by steps of its usual size.
    at_floor, above = series == values[0], series > values[0]
    jumps = np.abs(np.diff(series))[at_floor[1:] & above[:-1]]
    usual = max(unit, np.abs(np.diff(series[above])).mean())
    return bool(jumps.sum() <= 5 * usual * len(jumps))


def _find_constant(series: Floats, values: Floats, counts: Ints, free: Bools) -> _Constant | None:
    neighbours = np.r_[0, counts[:-1]] + np.r_[counts[1:], 0]
    excess = np.where(free, counts - _EXCESS * neighbours, 0)
    best = excess.argmax()
    if excess[best] < _fewest(series):
        return None
    rows, share = series == values[best], counts[best] / counts.sum()
    runs = np.diff(np.flatnonzero(np.diff(rows, prepend=False, append=False)))[::2]
    if runs.max() > 0.75 * counts[best]:
        return None  # one flat stretch, which may as well have been carried forward
    distances = np.abs(series[~rows & ~np.isnan(series)] - values[best])
    is_far = best in (0, len(values) - 1) and distances.min() > np.median(distances) / 2
    lasts = runs.mean() > 2 / (1 - share)  # twice as long as by chance
    # Returns of rounded prices are often 0, but as often one tick.
    abounds = share > 0.25 and counts[best] > _EXCESS * np.sum(distances < 3 * distances.min())
    return _Constant(rows, bool(is_far or lasts or abounds))


def _evident_or_shared(constants: dict[int, _Constant]) -> dict[int, _Constant]:
    shared = np.zeros(len(constants), dtype=bool)
    if len(constants) > 1:
        together = np.corrcoef([constant.rows for constant in constants.values()], dtype=np.float32)
        shared = np.sum(together > 0.5, axis=1) > 1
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
    still, nearly = moves == 0, moves <= 1
    # A series that mostly moves by its least step, if at all, is only coarsely rounded.
    n_least = np.count_nonzero(moves == 1)
    is_coarse = np.count_nonzero(still) > n_least > np.count_nonzero(moves > 1)
    return not is_coarse and bool(_stands_out(still, nearly))


def _rests_on_schedule(series: Floats) -> bool:
    """Whether a series, however coarse, never moves on some day of the week, or every other row."""
    steps = np.diff(series)
    moving, still = np.flatnonzero(np.abs(steps) > 0), np.flatnonzero(steps == 0)
    for period in _SCHEDULES:
        n_moves, n_rests = (
            np.bincount(rows % period, minlength=period) for rows in (moving, still)
        )
        expected = n_rests * len(moving) / max(len(moving) + len(still), 1)
        if np.any((n_moves == 0) & (expected > 2 * _FEWEST_ROWS)):
            return True
    return False


def _find_interpolated(series: Floats, chance: Floats) -> Bools:
    size = max(1, _BLOCK_SIZE // series.shape[1])
    parts = [slice(start, start + size) for start in range(0, len(series), size)]
    return np.concatenate([_is_interpolated(series[part], chance[part]) for part in parts])


def _is_interpolated(series: Floats, chance: Floats) -> Bools:
    steps = np.diff(series)
    steps[steps == 0] = np.nan  # flat stretches obey every rule, and have their own check
    noise = _TOLERANCES[0] * _usual_above(np.abs(steps), 0.0)
    found = np.zeros(len(series), dtype=bool)
    for rule in _RULES:
        # Summed up, the rule applies to the steps, and so skips the flat ones.
        errors = np.abs(convolve1d(steps, rule.cumsum()[:-1], mode="constant", cval=np.nan))
        usual = _usual_above(errors, noise)
        for tolerance in _TOLERANCES:
            met = errors <= tolerance * usual
            if met.sum(axis=1, dtype=np.int32).max() >= _fewest(met):
                least = np.where(errors > tolerance * usual, errors, np.inf).min(axis=1)[:, None]
                nearly = errors <= np.maximum(3 * tolerance * usual, 1.5 * least)
                found |= _stands_out(met, nearly, chance)
    return found


def _usual_above(sizes: Floats, floor: Floats | float) -> Floats:
    """For each row, the upper quintile of a sample of the sizes above ``floor``, or else NaN."""
    sample = sizes[:, (_SAMPLE * sizes.shape[1]).astype(int)]
    large = sample > floor
    ordered = np.sort(np.where(large, sample, np.nan))
    return np.take_along_axis(ordered, large.sum(axis=1, keepdims=True) * 4 // 5, axis=1)
