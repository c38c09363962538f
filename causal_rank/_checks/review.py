"""After a fit, warn of the doubts that could change its answer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .._data.recording import Recording, TooFewRows
from .._tools.warnings import warn
from .._typing import Bools
from .screening import is_freely_varying
from .sensitivity import SensitivityCheck, find_clipped, find_filled, find_sparse
from .units import warn_if_units_differ

# Prepares another recording, and gives a function from a target to the links into it.
Retest = Callable[[Recording], Callable[[int], Bools]]

_MOST_RETESTS = 3  # doubts, and targets for each, so that they cost little beside the fit


def review(
    recording: Recording,
    columns: Sequence[int],
    links: Bools,
    retest: Retest,
    tested: Bools,
) -> None:
    """Warn if the ``links`` among ``columns`` hang on doubtful rows, or hide differing units.

    ``tested`` marks the pairs that could have been links.
    """
    if len(columns) < 2:
        return
    for check in islice(_checks(recording, columns, links), _MOST_RETESTS):
        check = check._replace(exposed=check.exposed & tested)
        if change := _describe_change(check, recording, links, retest):
            warn(f"{check.seen}. Without the rows in doubt, {change}. {check.remedy}")
            break  # the remedy changes the network, and so every later doubt
    if recording.trial[-1] > 0:
        among = np.ix_(columns, columns)
        warn_if_units_differ(recording, columns, ~_within_two_links(links[among]) & tested[among])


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
    """What becomes of an exposed pair without the doubtful rows, if anything does."""
    series = recording.series.copy()
    n_doubtful = np.zeros(len(links))
    for column, rows in check.rows.items():
        series[column, rows] = np.nan
        n_doubtful[column] = rows.sum()
    # The likeliest to change have links at stake, and many doubtful rows of their own.
    at_stake = np.sum(check.exposed & links, axis=0)
    order = np.lexsort([-at_stake, -n_doubtful, at_stake == 0])
    links_into = None
    for target in order[check.exposed[:, order].any(axis=0)][:_MOST_RETESTS].tolist():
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
