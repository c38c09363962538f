"""The forms in which a network is handed over: tables and HTML."""

from collections.abc import Hashable, Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._constants import FIRM, TAIL
from .._effects.influence import Influence
from .._typing import Ints

ROWS_SHOWN = 30


def labels(names: Sequence[Hashable], positions: np.ndarray) -> pd.Index:
    """Some of the names, with the type of all of them even if these are none."""
    return pd.Index(list(names), tupleize_cols=False).take(positions)


def positions(some: Iterable[Hashable], names: Sequence[Hashable]) -> Ints:
    """The reverse of `labels`."""
    place = {name: i for i, name in enumerate(names)}
    return np.array([place[name] for name in some], dtype=np.int64)


def edge_table(
    fitted: dict[str, Any],
    tested: np.ndarray,
    names: Sequence[Hashable],
    influences: Sequence[Influence],
) -> pd.DataFrame:
    """The links found, strongest first."""
    effect = fitted["effect_"]
    is_link = fitted["adjacency_matrix_"]
    order = np.argsort(-effect[is_link], kind="stable")
    sources, targets = links = tuple(np.argwhere(is_link)[order].T)
    figures = np.array([(each.sign, *each.slope, *each.gain) for each in influences], dtype=float)
    sign, slope, slope_error, gain, gain_error = figures.reshape(-1, 5)[order].T
    width = -ndtri(TAIL)
    return pd.DataFrame(
        {
            "source": labels(names, sources),
            "target": labels(names, targets),
            "delay": fitted["delay_"][links],
            "effect": effect[links],
            "net_effect": np.where(tested.T, effect - effect.T, np.nan)[links],
            **{field: fitted[f"{field}_"][links] for field in ("statistic", "pvalue", "qvalue")},
            **({"lags": fitted["lags_"][links]} if "lags_" in fitted else {}),
            "sign": sign.astype(np.int64),
            "slope": slope,
            "lag": fitted["delay_"][links] + 1,
            "gain": gain,
            "confidence": fitted["confidence_"][links],
            "slope_low": slope - width * slope_error,
            "slope_high": slope + width * slope_error,
            "gain_low": gain - width * gain_error,
            "gain_high": gain + width * gain_error,
        }
    )


def factor_table(loadings: np.ndarray, names: Sequence[Hashable]) -> pd.DataFrame:
    """A row for each series, and a column for each hidden factor."""
    columns = pd.Index([f"factor_{i + 1}" for i in range(loadings.shape[1])], dtype=object)
    return pd.DataFrame(loadings, pd.Index(list(names), tupleize_cols=False), columns)


def describe_factors(factors: pd.DataFrame) -> list[str]:
    """A line for each hidden factor, with the series that it moves most."""
    lines = []
    for _, loadings in factors.items():
        main = loadings.iloc[np.argsort(-loadings.abs().to_numpy(), kind="stable")[:5]]
        lines.append(", ".join(f"{name} ({value:.2f})" for name, value in main.items()))
    return lines


def factors_html(factors: pd.DataFrame) -> str:
    """Those lines under a heading."""
    lines = describe_factors(factors)
    heading = (
        f"{len(lines)} hidden factor{'s' * (len(lines) != 1)} allowed for, with most weight on"
    )
    return section(f"{heading}:", list_html(lines)) if lines else ""


def list_html(lines: Iterable[str]) -> str:
    """With each line as plain text."""
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def count_links(edges: pd.DataFrame, n_series: int) -> str:
    """In one line."""
    heading = f"{len(edges)} link{'s' * (len(edges) != 1)} among {n_series} series"
    if "confidence" in edges and edges["confidence"].notna().any():
        heading += f", {(edges['confidence'] > FIRM).sum()} of them firm (confidence over {FIRM})"
    return heading


def links_html(edges: pd.DataFrame, n_series: int) -> str:
    """A heading and a table of the strongest links."""
    return table_html(count_links(edges, n_series), edges)


def table_html(heading: str, edges: pd.DataFrame) -> str:
    """A heading and the first rows of ``edges_``, with every name as plain text."""
    if len(edges) > ROWS_SHOWN:
        heading += f"; the first {ROWS_SHOWN} rows follow, and <code>edges_</code> has them all"
    table = edges.head(ROWS_SHOWN)
    if "confidence" in table:  # a wide table is cut off at the right, so it follows the names
        confidence = (table := table.copy()).pop("confidence")
        if confidence.notna().any():
            table.insert(list(table).index("target") + 1, "confidence", confidence.round(2))
    shown = table.to_html(index=False, float_format="{:.3g}".format, na_rep="", border=0)
    return section(heading, shown if len(edges) else "")


def section(heading: str, body: str) -> str:
    """The classes keep a notebook from typesetting dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{body}</div>'
