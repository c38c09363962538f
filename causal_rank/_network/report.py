"""The forms in which a network is handed over: matrices, a table, a graph and HTML."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._extras import import_extra
from .survey import Finding

if TYPE_CHECKING:
    import networkx

_ROWS_SHOWN = 30


def to_matrices(findings: Sequence[Finding], names: Sequence[Hashable]) -> dict[str, Any]:
    """The fitted matrices, by attribute name. The diagonal reads as a pair with no link."""
    everything = sorted([*findings, *(Finding(i, i) for i in range(len(names)))])
    values = {
        field: [getattr(finding, field) for finding in everything]
        for field in ("statistic", "effect", "pvalue", "delay", "n_samples_used")
    }
    values["conditions"] = [{names[c]: d for c, d in finding.conditions} for finding in everything]
    values["covariates"] = [{names[c] for c in finding.covariates} for finding in everything]
    return {f"{field}_": np.reshape(values[field], (len(names), -1)) for field in values}


def edge_table(fitted: dict[str, Any], names: Sequence[Hashable]) -> pd.DataFrame:
    """The links found, strongest first."""
    sources, targets = links = np.nonzero(fitted["adjacency_matrix_"])
    effect = fitted["effect_"]
    table = pd.DataFrame(
        {
            "source": [names[i] for i in sources.tolist()],
            "target": [names[j] for j in targets.tolist()],
            "delay": fitted["delay_"][links],
            "effect": effect[links],
            "net_effect": (effect - effect.T)[links],
            **{field: fitted[f"{field}_"][links] for field in ("statistic", "pvalue", "qvalue")},
        }
    )
    return table.sort_values("effect", ascending=False, kind="stable", ignore_index=True)


def to_graph(edges: pd.DataFrame, names: Sequence[Hashable]) -> "networkx.DiGraph":
    """A directed graph that has every series, linked or not."""
    graph = import_extra("networkx").DiGraph()
    graph.add_nodes_from(names)
    for edge in edges.to_dict("records"):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    return graph


def links_html(edges: pd.DataFrame, n_series: int) -> str:
    """A heading and a table of the strongest links, with every name as plain text."""
    heading = f"{len(edges)} link{'s' * (len(edges) != 1)} among {n_series} series"
    if len(edges) > _ROWS_SHOWN:
        heading += f"; the strongest {_ROWS_SHOWN} follow, and <code>edges_</code> has them all"
    shown = edges.head(_ROWS_SHOWN).to_html(index=False, float_format="{:.3g}".format, border=0)
    # The classes keep a notebook from typesetting a name that has dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>'
        f"{shown if len(edges) else ''}</div>"
    )
