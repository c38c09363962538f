"""After a fit, run sensitivity checks: retest without suspect rows, and warn if a link changes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .._data.recording import Recording, TooFewRows
from .._tools.warnings import warn
from .._typing import Bools
from .screening import is_freely_varying
from .sensitivity import SensitivityCheck, find_clipped, find_filled, find_sparse
from .units import warn_if_units_differ, warn_of_short_units

# Prepares another recording, and gives a function from a target to the links into it.
Retest = Callable[[Recording], Callable[[int], Bools]]

# Limits that keep the retests cheap beside the fit.
_MOST_CHECKS = 3
_MOST_TARGETS = 3  # for each check


def review(
    recording: Recording,
    columns: Sequence[int],
    links: Bools,
    retest: Retest,
    tested: Bools,
) -> None:
    """Warn if the ``links`` among ``columns`` depend on suspect rows, or differ among units.

    ``tested`` marks the pairs that could have been links.
    """
    if len(columns) < 2:
        return
    for check in islice(_checks(recording, columns, links), _MOST_CHECKS):
        check = check._replace(exposed=check.exposed & tested)
        if change := _describe_change(check, recording, links, retest):
            warn(f"{check.seen}. Without the suspect rows, {change}. {check.remedy}")
            break  # the remedy changes the network, and so the result of every later check
    if recording.unit[-1] > 0:
        warn_of_short_units(recording, columns)
        among = np.ix_(columns, columns)
        direct = links[among] | ~_within_two_links(links[among])
        warn_if_units_differ(recording, columns, direct & tested[among], links[among])


def _checks(
    recording: Recording, columns: Sequence[int], links: Bools
) -> Iterator[SensitivityCheck]:
    may_have_mediator = len(columns) > 2 and links.any()
    if not is_freely_varying(recording, columns):
        yield from find_filled(recording, columns, links)
        if may_have_mediator:
            yield from find_clipped(recording, columns, links)
    if may_have_mediator and recording.has_gaps.any():
        yield from find_sparse(recording, columns, links)


def _describe_change(
    check: SensitivityCheck, recording: Recording, links: Bools, retest: Retest
) -> str | None:
    """Describe the first exposed pair whose result changes without the suspect rows, if any."""
    series = recording.series.copy()
    n_suspect = np.zeros(len(links))
    for column, rows in check.rows.items():
        series[column, rows] = np.nan
        n_suspect[column] = rows.sum()
    # Retest first the targets likeliest to change: with exposed links, and many suspect rows.
    at_stake = np.sum(check.exposed & links, axis=0)
    order = np.lexsort([-at_stake, -n_suspect, at_stake == 0])
    links_into = None
    for target in order[check.exposed[:, order].any(axis=0)][:_MOST_TARGETS].tolist():
        try:
            links_into = links_into or retest(replace(recording, series=series))
            now = links_into(target)
        except TooFewRows:
            now = np.zeros(len(links), dtype=bool)
        changed = check.exposed[:, target] & (now != links[:, target])
        for sources, verb in (changed & ~now, "is not found"), (changed & now, "appears"):
            if sources.any():
                names = recording.names
                return f"the link {names[sources.argmax()]!r} -> {names[target]!r} {verb}"
    return None


def _within_two_links(links: Bools) -> Bools:
    """Pairs whose correlation a link, a chain of two or a common driver can explain."""
    reach = links + np.eye(len(links), dtype=np.float32)
    return (reach @ reach > 0) | (links.T.astype(np.float32) @ links > 0)
