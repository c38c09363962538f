"""After a fit, warn of the doubts that could change its answer."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from .._data.recording import Recording
from .._typing import Bools
from .._warnings import warn
from .doubt import Doubt, Retest
from .filled_links import find_filled
from .mediators import find_clipped, find_sparse
from .screening import is_freely_varying
from .units import warn_if_units_differ

_MOST_DOUBTS = 3  # each takes a new cleaning of the series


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
    for doubt in islice(_doubts(recording, columns, links), _MOST_DOUBTS):
        doubt = doubt._replace(exposed=doubt.exposed & tested)
        if change := doubt.describe_change(recording, links, retest):
            warn(f"{doubt.seen}. Without the rows in doubt, {change}. {doubt.remedy}")
            break  # the remedy changes the network, and so every later doubt
    if recording.trial[-1] > 0:
        among = np.ix_(columns, columns)
        warn_if_units_differ(recording, columns, ~_within_two_links(links[among]) & tested[among])


def _doubts(recording: Recording, columns: Sequence[int], links: Bools) -> Iterator[Doubt]:
    may_have_mediator = len(columns) > 2 and links.any()
    if not is_freely_varying(recording, columns):
        yield from find_filled(recording, columns, links)
        if may_have_mediator:
            yield from find_clipped(recording, columns, links)
    if may_have_mediator and recording.has_gaps.any():
        yield from find_sparse(recording, columns, links)


def _within_two_links(links: Bools) -> Bools:
    """Pairs whose correlation a link, a chain of two or a common driver can explain."""
    reach = links + np.eye(len(links), dtype=np.float32)
    return (reach @ reach > 0) | (links.T.astype(np.float32) @ links > 0)
