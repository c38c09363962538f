"""The forms in which a network is handed over: tables and HTML."""

from collections.abc import Hashable, Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .._constants import FIRM
from .._effects.influence import Influence
from .._typing import Ints

_ROWS_SHOWN = 30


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
    sign, slope, gain = np.array(influences, dtype=float).reshape(-1, 3)[order].T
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
        }
    )


def factor_table(loadings: np.ndarray, names: Sequence[Hashable]) -> pd.DataFrame:
    """A row for each series, and a column for each hidden factor."""
    columns = pd.Index([f"factor_{i + 1}" for i in range(loadings.shape[1])], dtype=object)
    return pd.DataFrame(loadings, pd.Index(list(names), tupleize_cols=False), columns)


def factors_html(factors: pd.DataFrame) -> str:
    """A line for each hidden factor, with the series that it moves most."""
    lines = []
    for _, loadings in factors.items():
        main = loadings.iloc[np.argsort(-loadings.abs().to_numpy(), kind="stable")[:5]]
        lines.append(
            ", ".join(f"{escape(str(name))} ({value:.2f})" for name, value in main.items())
        )
    heading = (
        f"{len(lines)} hidden factor{'s' * (len(lines) != 1)} allowed for, with most weight on"
    )
    items = "".join(f"<li>{line}</li>" for line in lines)
    return _section(f"{heading}:", f"<ul>{items}</ul>") if lines else ""


def links_html(edges: pd.DataFrame, n_series: int) -> str:
    """A heading and a table of the strongest links."""
    heading = f"{len(edges)} link{'s' * (len(edges) != 1)} among {n_series} series"
    if "confidence" in edges and edges["confidence"].notna().any():
        heading += f", {(edges['confidence'] > FIRM).sum()} of them firm (confidence over {FIRM})"
    return table_html(heading, edges)


def table_html(heading: str, edges: pd.DataFrame) -> str:
    """A heading and the first rows of ``edges_``, with every name as plain text."""
    if len(edges) > _ROWS_SHOWN:
        heading += f"; the first {_ROWS_SHOWN} rows follow, and <code>edges_</code> has them all"
    table = edges.head(_ROWS_SHOWN)
    if "confidence" in table:  # a wide table is cut off at the right, so it follows the names
        confidence = (table := table.copy()).pop("confidence")
        if confidence.notna().any():
            table.insert(list(table).index("target") + 1, "confidence", confidence.round(2))
    shown = table.to_html(index=False, float_format="{:.3g}".format, na_rep="", border=0)
    return _section(heading, shown if len(edges) else "")


def _section(heading: str, body: str) -> str:
    """The classes keep a notebook from typesetting dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{body}</div>'
