"""Which links a filled gap could have made or hidden."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._data.recording import Recording
from .._data.table import list_columns
from .._typing import Bools
from .doubt import Doubt
from .excerpts import excerpt
from .fills import find_fills

_STRETCHES = 16  # more than other checks read, since outages can be rare
_KINDS = {  # what was seen, and how to turn it into NaN
    "constant": ("one value far more often than those near it", "s.mask(s == {value!r})"),
    "held": ("flat stretches that rounding does not explain", "s.mask(s.diff() == 0)"),
    "curve": (
        "rows on straight lines or smooth curves",
        "s.mask(s.diff().diff(-1).abs() < 1e-5 * s.std())",
    ),
}


def find_filled(recording: Recording, columns: Sequence[int], links: Bools) -> Iterator[Doubt]:
    """One doubt about all the rows that look filled, if a link could hang on them."""
    sample = excerpt(recording, columns, _STRETCHES)
    fills = find_fills(sample.series)
    if fills and np.sum(sample.rows >= 0) < len(recording.trial):
        sample = excerpt(recording, columns, None)
        fills = find_fills(sample.series)
    rows = {columns[i]: fill.rows[sample.rows >= 0] for i, fill in fills.items()}
    exposed = np.zeros_like(links)
    for i, fill in fills.items():
        # A fill hides the past of its series, which others then seem to tell. A held source loses
        # its true links with its rows, so those prove nothing; but a curve tells of later rows.
        column = columns[i]
        exposed[:, column] |= links[:, column]
        exposed[column] |= links[column] & (fill.kind == "curve")
        if not fill.is_stepwise:  # enough is left of it to show a chain, or a hidden link
            exposed |= links & np.outer(links[:, column], links[column])
            exposed[:, column] = True
            exposed[column] |= ~links[column]
    if not exposed.any():
        return
    seen, masks = [], []
    for kind, (pattern, mask) in _KINDS.items():
        if found := [columns[i] for i, fill in fills.items() if fill.kind == kind]:
            value = float(recording.series[found[0], rows[found[0]].argmax()])
            seen.append(f"{pattern} in {list_columns(recording.names, found)}")
            masks.append(mask.format(value=value))
    yield Doubt(
        rows,
        exposed,
        f"X has {', and '.join(seen)}",
        "If they are filled gaps, go back to the data with NaN, which for such a column s is like "
        f"{' or '.join(masks)}, and pass missing='drop'. If they are never measured, such as "
        "weekends or the steps between the values of a slower series, drop them from X instead.",
    )
