"""Find running totals, whose links are in their increments."""

import numpy as np

from .._data.table import Names, list_columns
from .._typing import Bools, Floats, Ints
from .._warnings import warn

_FEWEST_RISES = 15  # fewer are the steps of a setting
_MOST_RESTARTS = 0.4  # for each rise. Quarters of the year to date have a third
_MOST_REVISIONS = 0.01  # other falls, for each rise. Price levels have more
_RESTART = 0.9  # of the value before. A smaller fall is a revision


def warn_of_totals(series: Floats, columns: Ints, names: Names) -> Bools:
    """Warn of the running totals in the excerpt ``series``, and mark them."""
    found = np.array([_is_total(values) for values in series], dtype=bool)
    if found.any():
        warn(
            "X rises and hardly ever falls, except back to near zero, in "
            f"{list_columns(names, columns[found])}. The links of a running total are "
            "in its increments, and may be missed. Replace each such column s by its differences, "
            f"s.diff().mask(s.between(0, {_RESTART} * s.shift()), s), which allows for restarts, "
            "and drop the first row of each trial."
        )
    return found


def _is_total(series: Floats) -> bool:
    steps = np.diff(series)
    rises, falls = steps[steps > 0], steps < 0
    if len(rises) < _FEWEST_RISES or falls.sum() > _MOST_RESTARTS * len(rises):
        return False
    before, after = series[:-1][falls], series[1:][falls]
    restarts = (after >= 0) & (after <= _RESTART * before) & (after <= 2 * rises.max())
    return bool(np.sum(~restarts) <= _MOST_REVISIONS * len(rises))
