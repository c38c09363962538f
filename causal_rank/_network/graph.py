"""The network as a graph that networkx can write to a file. It needs the extra ``plot``."""

from collections.abc import Hashable, Sequence

import networkx
import numpy as np
import pandas as pd


def to_graph(edges: pd.DataFrame, names: Sequence[Hashable]) -> networkx.DiGraph:
    """A directed graph that has every series, linked or not."""
    graph = networkx.DiGraph()
    nodes = {name: _plain(name) for name in names}
    graph.add_nodes_from(nodes.values())
    for edge in edges.to_dict("records"):
        if "lags" in edge:
            edge["lags"] = _Lags(edge["lags"])
        graph.add_edge(nodes[edge.pop("source")], nodes[edge.pop("target")], **edge)
    return graph


class _WrittenAsText(type):
    """GraphML and GEXF hold no tuples, and look each value's type up among those that they hold."""

    def __hash__(cls) -> int:
        return hash(str)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is str


class _Lags(tuple, metaclass=_WrittenAsText):
    """A tuple for programs, and its text in a file."""


def _plain(name: Hashable) -> Hashable:
    """A label in a form that JSON and GraphML can hold."""
    if isinstance(name, tuple):
        return tuple(map(_plain, name))
    if isinstance(name, np.number | np.bool_ | np.str_):
        return name.item()
    return name if isinstance(name, str | int | float) else _Label(name)


class _Label(str):
    """The text of a label such as a Timestamp, which still finds the node by the label itself."""

    label: Hashable

    def __new__(cls, label: Hashable) -> "_Label":
        text = super().__new__(cls, label)
        text.label = label
        return text

    def __hash__(self) -> int:
        return hash(self.label)

    def __eq__(self, other: object) -> bool:
        return other == self.label or str.__eq__(self, other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other
