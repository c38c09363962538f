"""Rows that could make or hide a link: filled gaps, and the unseen part of a mediator."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._cleaning.series import innovations, known, standardise
from .._constants import FEWEST_FOR_LINK
from .._data.recording import Recording
from .._data.table import list_columns
from .._typing import Bools, Floats
from .excerpts import stretches
from .fills import find_fills, is_at_bound

_LEAST_MISSING = 0.25  # of the rows. With less, a series still serves as a condition
_MAX_LAG = 8  # of the cross-correlations that show a relation, in either direction
_CRITICAL_Z = 3.5  # standard errors beyond which such a cross-correlation counts
_STRETCHES = 16  # more than other checks read, since outages can be rare
_KINDS = {  # what was seen, and how to turn it into NaN
    "constant": ("one value far more often than those near it", "s.mask(s == {value!r})"),
    "held": ("flat stretches that rounding does not explain", "s.mask(s.diff() == 0)"),
    "interpolated": (
        "rows on straight lines or smooth curves",
        "s.mask(s.diff().diff(-1).abs() < 1e-5 * s.std())",
    ),
}


class SensitivityCheck(NamedTuple):
    """Suspect ``rows`` of each column, and the ``exposed`` pairs whose result they could change.

    If leaving the rows out does change one, a warning says what was ``seen``, and the ``remedy``.
    """

    rows: dict[int, Bools]
    exposed: Bools
    seen: str
    remedy: str


def find_filled(
    recording: Recording, columns: Sequence[int], links: Bools
) -> Iterator[SensitivityCheck]:
    """One check for all the rows that look imputed, if a link could depend on them."""
    sample = stretches(recording, columns, _STRETCHES)
    fills = find_fills(sample.series)
    if fills and np.sum(sample.rows >= 0) < len(recording.trial):
        sample = stretches(recording, columns, None)
        fills = find_fills(sample.series)
    rows = {columns[i]: fill.rows[sample.rows >= 0] for i, fill in fills.items()}
    exposed = np.zeros_like(links)
    for i, fill in fills.items():
        # Imputation hides a series' own past, so other series may seem to predict it. Links out of
        # it are suspect only if it was interpolated, which leaks later values into earlier rows.
        # Otherwise even true links would vanish with the rows, and a retest would show nothing.
        column = columns[i]
        exposed[:, column] |= links[:, column]
        exposed[column] |= links[column] & (fill.kind == "interpolated")
        if not fill.is_stepwise:  # enough is left of it to show a chain, or a hidden link
            exposed |= links & np.outer(links[:, column], links[column])
            exposed[:, column] = True
            exposed[column] |= ~links[column]
    if not exposed.any():
        return
    seen = []
    masks = []
    for kind, (pattern, mask) in _KINDS.items():
        if found := [columns[i] for i, fill in fills.items() if fill.kind == kind]:
            value = float(recording.series[found[0], rows[found[0]].argmax()])
            seen.append(f"{pattern} in {list_columns(recording.names, found)}")
            masks.append(mask.format(value=value))
    yield SensitivityCheck(
        rows,
        exposed,
        f"X has {', and '.join(seen)}",
        "If they are filled gaps, go back to the data with NaN, which for such a column s is like "
        f"{' or '.join(masks)}, and pass missing='drop'. If they are never measured, such as "
        "weekends or the steps between the values of a slower series, drop them from X instead.",
    )


def find_sparse(
    recording: Recording, columns: Sequence[int], links: Bools
) -> Iterator[SensitivityCheck]:
    """Series that are missing in many rows of a link which they may carry, sparsest first."""
    around = _neighbourhoods(recording, columns, links)
    gappy = [column for column in columns if recording.has_gaps[column]]
    gaps = np.isnan(recording.series[gappy])
    n_missing = np.zeros(len(links), dtype=np.int64)
    n_missing[gappy] = gaps.sum(axis=1)
    for i in np.argsort(-n_missing[gappy], kind="stable"):
        column = gappy[i]
        name = recording.names[gappy[i]]
        n_known = len(recording.trial) - n_missing[column]
        fuller = n_known < (1 - _LEAST_MISSING) * (len(recording.trial) - n_missing)
        exposed = links & np.outer(fuller, fuller)
        if exposed.any() and n_known >= FEWEST_FOR_LINK:
            exposed &= around(column)
        if exposed.any():
            yield SensitivityCheck(
                dict.fromkeys(columns, gaps[i]),
                exposed,
                f"X has only {n_known} of {len(recording.trial)} rows in column {name!r}",
                f"Such a link may pass through {name!r}, or stem from it. Fit the rows that have "
                f"it, X.where(X[{name!r}].notna(), axis=0); if they are under a few hundred, get "
                "more, or read the link as possibly indirect.",
            )


def find_clipped(
    recording: Recording, columns: Sequence[int], links: Bools
) -> Iterator[SensitivityCheck]:
    """Series that pile up at their least or greatest value, and may carry a link."""
    around = _neighbourhoods(recording, columns, links)
    for column, sample in zip(columns, stretches(recording, columns).series, strict=True):
        series = recording.series[column]
        name = recording.names[column]
        for sign, side in (1, "greatest"), (-1, "least"):
            if not is_at_bound(-sign * sample):
                continue
            bound = sign * float(np.nanmax(sign * sample))
            if bound == 0:  # a natural limit, as of rain or counts, so require a chain of links
                exposed = links & np.outer(links[:, column], links[column])
            else:
                exposed = links & around(column)
            if exposed.any():
                rows = series == bound
                yield SensitivityCheck(
                    {column: rows},
                    exposed,
                    f"X is at its {side} value, {bound!r}, in {rows.sum()} rows of column {name!r}",
                    f"If {name!r} is clipped there, such a link may pass through its unseen part. "
                    f"Make those rows gaps, with s.mask(s == {bound!r}) for that column s, and "
                    "pass missing='drop'.",
                )


def _neighbourhoods(
    recording: Recording, columns: Sequence[int], links: Bools
) -> Callable[[int], Bools]:
    """For a column, the pairs of other series that are both linked or correlated with it."""

    @cache
    def read() -> Floats:
        series = standardise(stretches(recording, columns).series)
        return known(innovations(series, np.arange(series.shape[1]), order=1))

    def around(column: int) -> Bools:
        residuals = read()
        own = np.pad(residuals[list(columns).index(column)], _MAX_LAG)
        shifted = sliding_window_view(own, residuals.shape[1]).T.copy()
        is_significant = (residuals @ shifted) ** 2 > _CRITICAL_Z**2 * (residuals**2 @ shifted**2)
        related = links[column] | links[:, column]
        related[list(columns)] |= is_significant.any(axis=1)
        related[column] = False
        return np.outer(related, related)

    return around
