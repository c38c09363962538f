"""Compare the links of nodes: each series of a target node has an equation of its own."""

from collections.abc import Mapping

import numpy as np

from .._cleaning.series import known, standardise
from .._data.recording import Recording
from .._regression.evidence import simes
from .._tools.warnings import warn
from .conditions import Conditions
from .links import Comparison


def warn_of_absent_levels(recording: Recording, conditions: Conditions) -> None:
    """A condition in which a level of a category never occurs has no weight for it."""
    if (nodes := recording.nodes) is None:
        return
    for node in np.flatnonzero(nodes.is_coded).tolist():
        members = recording.series[nodes.members(node)]
        for code, label in enumerate(conditions.labels.tolist()):
            if _rank(members[:, conditions.code == code]) < _rank(members):
                warn(
                    f"{recording.names[node]!r} has a level that never occurs in the condition "
                    f"{label!r}, so differences in its links may be false. Make that level a gap, "
                    "with cat.remove_categories."
                )
                break


def join_members(
    recording: Recording, found: Mapping[int, Mapping[int, Comparison] | None]
) -> dict[tuple[int, int], Comparison]:
    """By source and target node, from the comparisons into each series."""
    joined = {}
    n_series = np.bincount(recording.owner)
    for target in dict.fromkeys(recording.owner[list(found)].tolist()):
        own = [each or {} for series, each in found.items() if recording.owner[series] == target]
        for source in dict.fromkeys(source for each in own for source in each):
            some = [each[source] for each in own if source in each]
            table = np.max([each.table for each in some], axis=0)
            if n_series[[source, target]].max() > 1:
                table[:, 1:] = np.nan  # a node has no slope
            pvalue = simes(np.array([each.pvalue for each in some]), np.ones(len(some)) / len(own))
            is_shared = any(each.is_shared for each in some)
            joined[source, target] = Comparison(min(pvalue, 1), is_shared, table)
    return joined


def _rank(members: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(known(standardise(members))))
