"""One page on a fitted detector, as plain text and as HTML."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.nodes import Coding
from .grounds import Provenance
from .report import ROWS_SHOWN, count_links, describe_factors, labels, list_html, section

_WRAPPER = textwrap.TextWrapper(width=100, initial_indent="- ", subsequent_indent="  ")
_MOST_NAMED = 10  # items in one line


class Section(NamedTuple):
    """A heading over some sentences, or over a table whose cells are text."""

    heading: str
    body: Sequence[str] | pd.DataFrame


class Summary:
    """It prints as text, and a notebook shows it as HTML. Empty sections are left out."""

    def __init__(self, title: str, sections: Sequence[Section]) -> None:
        self._title = title
        self._sections = [each for each in sections if len(each.body)]

    def __repr__(self) -> str:
        parts = [self._title]
        for heading, body in self._sections:
            if isinstance(body, pd.DataFrame):
                text = body.to_string(index=False)
            else:
                text = "\n".join(map(_WRAPPER.fill, body))
            parts.append(f"{heading}\n{text}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [section(f"<strong>{escape(self._title)}</strong>", "")]
        for heading, body in self._sections:
            if isinstance(body, pd.DataFrame):
                html = body.to_html(index=False, border=0)
            else:
                html = list_html(body)
            parts.append(section(escape(heading), html))
        return "".join(parts)


def summarise(detector: Any) -> Summary:
    """From what the detector holds. One that an earlier version stored holds less."""
    provenance: Provenance | None = getattr(detector, "_provenance", None)
    sections = [
        Section("Data and settings", _data_and_settings(detector, provenance)),
        Section("Nodes, whose links have no sign, slope or gain", _nodes(detector._coding_)),
        Section("Cleaning", _cleaning(getattr(detector, "cleaning_", pd.DataFrame()))),
        _table("Links, strongest first, with 90% intervals", _links(detector.edges_), "edges_"),
        Section("Pairs that move together in the same step, with no direction", _open(detector)),
        Section("Hidden factors, and their main loadings", describe_factors(detector.factors_)),
        Section("Warnings", provenance.warnings if provenance else ()),
    ]
    if provenance and provenance.degrees is not None:
        tests = _granger_tests(detector, provenance.degrees)
        sections.append(_table("Granger's F-tests, clearest first", tests, "pvalue_"))
    return Summary(count_links(detector.edges_, len(detector.series_names_)), sections)


def _table(heading: str, table: pd.DataFrame, attribute: str) -> Section:
    if len(table) > ROWS_SHOWN:
        heading += f" (the first {ROWS_SHOWN} of {len(table):,}; see {attribute})"
    return Section(heading, table.head(ROWS_SHOWN))


def _data_and_settings(detector: Any, provenance: Provenance | None) -> list[str]:
    if provenance is None:
        return [
            "An earlier version fitted this detector, and kept no record of its data or warnings."
        ]
    data = f"{provenance.n_rows:,} rows"
    if provenance.n_trials > 1:
        data += f" in {provenance.n_trials:,} trials"
    if provenance.n_missing:
        data += f", with {provenance.n_missing:,} values missing"
    tested = detector._grounds.tested
    used = np.unique(detector.n_samples_used_[tested])
    span = f"{used[0]:,}" if len(used) == 1 else f"{used[0]:,} to {used[-1]:,}"
    return [
        f"{data}. {tested.sum():,} ordered pairs were tested, on {span} rows each.",
        f"{provenance.settings}, in causal_rank {provenance.version}.",
    ]


def _nodes(coding: Coding | None) -> list[str]:
    """A line for each node that is more than one number."""
    if coding is None:
        return []
    parts = defaultdict(list)
    for place, (column, node) in enumerate(zip(coding.columns, coding.owner, strict=True)):
        kind = (
            f" (an angle, of period {coding.angles[place][0]:g})" if place in coding.angles else ""
        )
        if groups := coding.levels.get(place):
            pooled = [_some([*map(str, some)]) for some in groups if len(some) > 1]
            rare = f"; for want of rows, {pooled[0]} count as one" if pooled else ""
            kind = f" ({sum(map(len, groups))} levels{rare})"
        if kind or coding.owner.count(node) > 1:
            parts[coding.names[node]].append(f"{column}{kind}")
    return [f"{name}: {_some(columns)}." for name, columns in parts.items()]


def _cleaning(table: pd.DataFrame) -> list[str]:
    """A line for each treatment, with the series that had it."""
    treated = defaultdict(list)
    for name, row in zip(table.index, table.to_dict("records"), strict=True):
        for column, value in row.items():
            if value and not pd.isna(value):
                treated[_treatment(str(column), value)].append(_with_detail(name, value))
    return [f"{treatment}: {_some(names)}." for treatment, names in treated.items()]


def _treatment(column: str, value: Any) -> str:
    if column == "trend":
        return "A linear trend" if np.isinf(value) else "Trends removed (above a period, in rows)"
    named = {
        "log": "Logs",
        "spikes": "Spikes removed",
        "cycles": "Cycles (periods, in rows)",
        "breaks": "Breaks (at rows)",
    }
    return named.get(column, column.replace("_", " ").capitalize() + " removed")


def _with_detail(name: Any, value: Any) -> str:
    if isinstance(value, bool | np.bool_) or value == np.inf:
        return str(name)
    return f"{name} ({_some([f'{each:.6g}' for each in np.round(np.ravel(value), 1)])})"


def _some(items: Sequence[str]) -> str:
    more = f", and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more


def _links(edges: pd.DataFrame) -> pd.DataFrame:
    columns = {end: [str(name) for name in edges[end]] for end in ("source", "target")}
    if "confidence" in edges and edges["confidence"].notna().any():
        columns["confidence"] = [f"{value:.2f}" for value in edges["confidence"]]
    columns["lag"] = [str(delay + 1) for delay in edges["delay"]]
    columns["effect"] = [f"{value:.2g}" for value in edges["effect"]]
    columns["q"] = [f"{value:.1g}" for value in edges["qvalue"]]
    for size in ("slope", "gain"):
        if size in edges:
            figures = edges.reindex(columns=[size, f"{size}_low", f"{size}_high"]).to_numpy()
            columns[size] = [_with_interval(*row) for row in figures]
    return pd.DataFrame(columns)


def _with_interval(value: float, low: float, high: float) -> str:
    if np.isnan(value):
        return "none"
    return f"{value:.3g}" if np.isnan(low) else f"{value:.3g} [{low:.3g}, {high:.3g}]"


def _open(detector: Any) -> list[str]:
    table = getattr(detector, "same_step_", pd.DataFrame())
    pairs = [f"{first} and {second} ({r:.2f})" for first, second, r, _ in table.to_numpy(object)]
    return [f"{_some(pairs)}, by partial correlation."] if pairs else []


def _granger_tests(detector: Any, degrees: np.ndarray) -> pd.DataFrame:
    sources, targets = np.nonzero(degrees[..., 0])
    order = np.lexsort([-detector.statistic_[sources, targets], detector.pvalue_[sources, targets]])
    at = sources[order], targets[order]
    above, below = degrees[at].T
    # The statistic is half the log of the ratio of the two residual sums of squares.
    ratios = np.expm1(2 * detector.statistic_[at]) * below / above
    return pd.DataFrame(
        {
            "source": [str(name) for name in labels(detector.series_names_, at[0])],
            "target": [str(name) for name in labels(detector.series_names_, at[1])],
            "F": [f"{value:.2f}" for value in ratios],
            "df": [f"{a}, {b}" for a, b in zip(above, below, strict=True)],
            "p": [f"{value:.2g}" for value in detector.pvalue_[at]],
            "q": [f"{value:.2g}" for value in detector.qvalue_[at]],
        }
    )
