"""What trials owe to the clock: their own levels and slopes, and shocks that they share."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtri

from .._constants import ITERATIONS
from .._data.recording import Recording
from .._time.trials import steps_into_trial
from .._typing import Bools, Floats, Ints
from .series import LEVEL, autocorrelation, count_known, gain, innovations, known, standardise

# In a short unit, what a line leaves alternates, and so seems predictable. Simulated series with no
# slopes gain up to this share more, over the rows that a unit has beyond two.
_SHORT_UNIT_GAIN = 3.5
_FEWEST_FOR_SIZES = 30  # rows of a trial; in a shorter one, a response's size takes in the dynamics


class Effect(NamedTuple):
    """One number for each group of rows, which multiplies ``regressor``."""

    group: Ints
    regressor: Floats

    @property
    def size(self) -> int:
        """The number of groups."""
        return int(self.group.max()) + 1


def remove_effects(series: Floats, recording: Recording) -> tuple[Floats, dict[str, Bools], int]:
    """The series without their effects, which series had which, and the most numbers removed.

    Every unit loses its level. The other effects go where that improves a series' forecast.
    """
    position = recording.position
    clock = recording.clock
    level, slope = _trial_effects(recording)
    # A row whose time no other trial shares would be erased, so such rows form one group.
    together = np.where(np.bincount(clock)[clock] > 1, clock, -1)
    shared = Effect(np.unique(together, return_inverse=True)[1], level.regressor)

    rest = _without(series, [level])
    without_shared = _without(series, [level, shared])
    has_shared = _improves(rest, without_shared, shared, position, 1.0)
    response = rest - without_shared
    rest[has_shared] = without_shared[has_shared]

    without_slope = _without(rest, [slope])
    # A random walk has no slope, yet gains several times more than noise does from fitting one.
    by_chance = 1 + 3 * np.maximum(autocorrelation(rest, position), 0)
    spare_rows = np.maximum(count_known(rest) / slope.size - 2, 1)
    has_slope = _improves(
        rest, without_slope, slope, position, by_chance * (1 + _SHORT_UNIT_GAIN / spare_rows)
    )
    rest[has_slope] = without_slope[has_slope]
    both = has_shared & has_slope
    rest[both] = _without(series[both], [level, shared, slope])

    without_sizes = rest.copy()
    has_sizes = has_shared & (len(clock) >= _FEWEST_FOR_SIZES * level.size)
    if has_sizes.any():
        without_sizes[has_shared] -= _in_own_size(rest[has_shared], response[has_shared], level)
        has_sizes &= _improves(rest, without_sizes, level, position, by_chance)
        rest[has_sizes] = without_sizes[has_sizes]

    effects = {
        "shared_response": has_shared,
        "response_sizes": has_sizes,
        "trial_slopes": has_slope,
    }
    per_trial = 1 + int(has_sizes.any()) + int(has_slope.any())
    return rest, effects, int(per_trial * level.size + shared.size * has_shared.any())


def without_levels(series: Floats, unit: Ints) -> Floats:
    """Less each unit's mean."""
    return _without(series, [Effect(unit, np.ones(len(unit)))])


def remove_common_level(series: Floats, trial: Ints) -> Floats:
    """Take out the first principal component of the trials' levels, which would make links."""
    levels = series - without_levels(series, trial)
    direction = np.linalg.eigh(known(levels) @ known(levels).T)[1][:, -1:]
    return series - direction @ (direction.T @ known(levels))


def trial_slopes(series: Floats, recording: Recording) -> Floats | None:
    """The trends of one series' trials, in its own units, or None if they have none."""
    scores = standardise(series[None])
    if not remove_effects(scores, recording)[1]["trial_slopes"][0]:
        return None
    level, slope = _trial_effects(recording)
    return (_without(series[None], [level]) - _without(series[None], [level, slope]))[0]


def _trial_effects(recording: Recording) -> tuple[Effect, Effect]:
    unit = recording.unit
    from_middle = steps_into_trial(unit) - (np.bincount(unit)[unit] - 1) / 2
    return Effect(unit, np.ones(len(unit))), Effect(unit, from_middle)


def _in_own_size(rest: Floats, response: Floats, level: Effect) -> Floats:
    """The multiple of the shared response that is left in each trial."""
    starts = np.flatnonzero(np.diff(level.group, prepend=-1))
    overlap, size = (np.add.reduceat(known(x * response), starts, axis=1) for x in (rest, response))
    return (overlap / (size + 1e-12))[:, level.group] * response


def _improves(
    before: Floats, after: Floats, effect: Effect, position: Ints, by_chance: Floats | float
) -> Bools:
    n_lags = 1 + int(np.median(position) > 4)
    gains = gain(*(innovations(series, position, n_lags) for series in (before, after)))
    # In small groups the log of the variance falls by more than one for each number fitted.
    crowd = np.maximum(np.bincount(effect.group), 2)
    return gains > by_chance * chdtri(-crowd @ np.log1p(-1 / crowd), LEVEL)


def _without(series: Floats, effects: list[Effect]) -> Floats:
    present = np.ascontiguousarray(~np.isnan(series).T)
    rest = np.ascontiguousarray(known(series).T)
    rows = np.arange(series.shape[1])
    fits = []
    for effect in effects:
        design = csr_array((effect.regressor, (effect.group, rows)))
        fits.append((design, design.T, design**2 @ present + 1e-12))
    for _ in range(ITERATIONS if len(effects) > 1 else 1):
        for design, transposed, size in fits:
            rest -= transposed @ (design @ rest / size) * present
    return np.where(present, rest, np.nan).T.copy()
