"""Times at which the level of a series seems to shift."""

import numpy as np

from .._typing import Floats
from .series import EXCERPT

_STRETCH = 20  # rows on either side of a break
_SHIFT = 3.5  # robust SDs between the means of those rows
MOST_BREAKS = 6  # of one series


def find_breaks(series: Floats) -> list[list[int]]:
    """For each series, the first row after its clearest shifts. There must be no gaps."""
    n = series.shape[1]
    found = [list[int]() for _ in series]
    if (width := min(_STRETCH, n // 10)) < 3:
        return found
    sums = series.cumsum(axis=1)

    def shifts(sums: Floats, span: int) -> Floats:
        """The mean of ``span`` rows, less that of those before them."""
        ahead, now, behind = (sums[..., width + by : n - width + by] for by in (span, 0, -span))
        return (ahead - 2 * now + behind) / span

    wide = shifts(sums, width)
    every = n // (2 * EXCERPT) + 1  # a stride makes the medians depend on the first row
    middle = _median(wide[:, ::every])
    size = np.abs(wide - middle)
    size /= 1.5 * _median(size[:, ::every]) + 1e-9
    for i in (size.max(axis=1) > _SHIFT).nonzero()[0]:
        # In a spell of large steps, means differ more by chance.
        squares = np.diff(series[i], prepend=series[i, 0])[None] ** 2
        energy = squares.cumsum(axis=1)
        own = squares[:, width + 1 : n - width + 1]
        volatility = energy[:, 2 * width :] - energy[:, : -2 * width] - own
        volatility = (volatility / (_median(volatility[:, ::every]) + 1e-9)).clip(1)[0]
        is_clear = size[i] ** 2 > _SHIFT**2 * volatility
        # Rounded, so that among the ties of counts the first wins in any units.
        sharper = np.abs(wide[i] + shifts(sums[i], 2) / 2 - middle[i]).round(7) * is_clear
        while len(found[i]) < MOST_BREAKS and sharper[at := int(sharper.argmax())]:
            sharper[max(at - width, 0) : at + width] = 0
            found[i].append(at + width + 1)
    return found


def _median(values: Floats) -> Floats:
    """Of each row, as a column. NumPy's own takes several times as long on short rows."""
    ordered = np.sort(values)
    n = values.shape[1]
    return (ordered[:, (n - 1) // 2, None] + ordered[:, n // 2, None]) / 2
