"""The regimes in the user's terms: labels of the index, names of the series, and warnings."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.recording import Recording
from .._data.table import list_columns
from .._network.report import labels
from .._tools.warnings import warn
from .._typing import Floats, Ints
from .partition import FEWEST_IN_REGIME, MOST_REGIMES
from .search import Regimes

_TIMES = "datetime64", "datetime", "date", "timedelta64", "period", "integer", "floating"
_IF_WEIGHTS_WAVER = (
    "If a link depends on the state of some series, pass that as by. SlidingWindowDetector shows "
    "how the links move in time."
)


class Timeline(NamedTuple):
    """The spells of the regimes, along an axis that can be drawn."""

    name: str
    edges: pd.Index
    regimes: Ints  # between each two edges
    intervals: pd.Index  # the two ends of each change point's, in turn


def timeline_in_time(regime: Ints, located: Ints, index: pd.Index) -> Timeline:
    """By the index if that runs forwards, and else by the number of the row."""
    if index.inferred_type not in _TIMES or not index.is_monotonic_increasing:
        index = pd.RangeIndex(len(index))
    starts = np.append(0, located[:, 0])
    name = index.name or ("row" if isinstance(index, pd.RangeIndex) else "time")
    edges = index[np.append(starts, -1)]
    return Timeline(str(name), edges, regime[starts], index[located[:, 1:].ravel()])


def timeline_by(name: str, key: Floats, thresholds: Floats) -> Timeline:
    """Over the values of the series that sets the regime."""
    edges = pd.Index([key.min(), *thresholds, key.max()])
    return Timeline(f"last value of {name}", edges, np.arange(len(edges) - 1), edges[:0])


def change_points_table(located: Ints, index: pd.Index) -> pd.DataFrame:
    """With labels of the index, which are tuples if it has several levels."""
    columns = zip(("position", "low", "high"), located.T, strict=True)
    table = {name: index.to_flat_index()[rows] for name, rows in columns}
    return pd.DataFrame(table | {"row": located[:, 0]})


def changes_table(found: Regimes, recording: Recording, alpha: float) -> pd.DataFrame:
    """The links that change, surest first."""
    sources, targets = np.nonzero(found.link_qvalue <= alpha)
    table = {
        "source": labels(recording.names, sources),
        "target": labels(recording.names, targets),
        "pvalue": found.link_pvalue[sources, targets],
        "qvalue": found.link_qvalue[sources, targets],
    }
    return pd.DataFrame(table).sort_values("pvalue", kind="stable", ignore_index=True)


def check_outcome(
    found: Regimes, recording: Recording, n_regimes: int | None, alpha: float
) -> None:
    """Refuse regimes that the rows cannot hold, and warn of a number that is in doubt."""
    n_rows = len(recording.trial)
    needs = f"Each regime needs {FEWEST_IN_REGIME} rows that can be forecast"
    if n_regimes not in (None, 1) and found.partition is None:
        raise ValueError(
            f"X has too few rows (n_samples={n_rows}) for n_regimes={n_regimes}. {needs}, and with "
            "by, values of its own. Give more rows, or lower n_regimes."
        )
    if n_regimes is None and found.n_rows < 2 * FEWEST_IN_REGIME:
        warn(
            f"X has too few rows (n_samples={n_rows}) to tell regimes apart, so one is reported. "
            f"{needs}. Give more rows."
        )
    elif found.skipped:
        warn(
            f"The links into {list_columns(recording.names, found.skipped)} were not tested for "
            "changes: too few rows have all that their forecast needs. Give more rows, or drop the "
            "series that are mostly missing."
        )
    elif n_regimes is None and found.partition is None and found.pvalue <= alpha:
        warn(
            f"Some weight changes (p = {found.pvalue:.2g}), but not between clear regimes, so one "
            f"is reported. {_IF_WEIGHTS_WAVER}"
        )
    if found.partition and found.partition.temperature > 1:
        warn(
            "Some weights also change every few rows, so the regimes show only what lasts, and "
            f"the change points are rough. {_IF_WEIGHTS_WAVER}"
        )
    if n_regimes not in (None, 1) and found.pvalue > alpha:
        warn(
            f"No link clearly changes (p = {found.pvalue:.2g}), so the n_regimes={n_regimes} "
            "regimes may be chance, and their networks differ by construction. Use "
            "n_regimes='auto'."
        )
    if n_regimes is None and found.partition and found.partition.labels.max() + 1 == MOST_REGIMES:
        warn(
            f"{MOST_REGIMES} regimes were found, which is the most that n_regimes='auto' tries. "
            "Give n_regimes for more. If the links drift, SlidingWindowDetector shows them better."
        )
