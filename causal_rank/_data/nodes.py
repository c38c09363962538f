"""Nodes of several columns: regions, the levels of a category, and an angle's axes and step."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._tools.parameters import check_number
from .._typing import Bools, Floats, Ints
from .recording import Nodes, Recording
from .table import Names, find_column, is_unordered

_FEWEST_IN_LEVEL = 5  # rows. Rarer levels of a category are pooled

Levels = Mapping[int, tuple[tuple[Hashable, ...], ...]]  # by column, in groups that count as one


class Coding(NamedTuple):
    """How the columns of X become nodes. It is fixed in `fit`, and fitted detectors store it."""

    names: Names
    columns: Names  # of X
    owner: tuple[int, ...]  # each column's node
    levels: Levels
    angles: Mapping[int, tuple[float, float]]  # by column, the period and the mean direction

    def expand(self, recording: Recording) -> Recording:
        """A recording of the nodes and their members, from one of the `number_levels` columns."""
        named, members, owner = [], [], []
        is_coded = np.zeros(len(self.names), dtype=bool)
        for node in range(len(self.names)):
            places = np.flatnonzero(np.equal(self.owner, node)).tolist()
            own = np.vstack([self._members(place, recording) for place in places])
            is_coded[node] = any(place in self.levels or place in self.angles for place in places)
            if len(own) == 1 and not is_coded[node]:
                named.append(own[0])
            else:
                named.append(_main_component(own))
                members += list(own)
                owner += [node] * len(own)
        nodes = Nodes(np.r_[np.arange(len(named)), owner].astype(np.int64), is_coded, self.columns)
        return replace(recording, series=np.array(named + members), names=self.names, nodes=nodes)

    def _members(self, place: int, recording: Recording) -> Floats:
        values = recording.series[place]
        if place in self.levels:
            indicators = values == np.arange(1, max(len(self.levels[place]), 2))[:, None]
            return np.where(np.isnan(values), np.nan, indicators)
        if place in self.angles:
            period, mean = self.angles[place]
            angle = 2 * np.pi * values / period - mean
            members = np.cos(angle), np.sin(angle), _sine_of_steps(angle, recording.position)
            # Rounded, so that an angle which rests does so exactly, wherever its zero lies.
            return np.round(members, 12)
        return values[None]


def number_levels(X: Any, levels: Levels) -> Any:
    """With each category as the number of its group. A level that is new joins the first."""
    if levels and not hasattr(X, "columns"):
        raise ValueError("X must be a frame, as it was in fit, since some columns are categories.")
    if levels and isinstance(X, pd.DataFrame):
        X = X.copy()
    for place, groups in levels.items():
        values = _values(X, place)
        number = {level: i for i, some in enumerate(groups) for level in some}
        codes = values.map(number).astype(float).fillna(0).mask(values.isna()).to_numpy()
        if isinstance(X, pd.DataFrame):
            X.isetitem(place, codes)
        else:  # polars
            column = X[X.columns[place]]
            X = X.with_columns(type(column)(column.name, codes))
    return X


def categories_in(X: Any, numbers_too: bool = True) -> list[int]:
    """The columns of unordered categories. One of just two numbers can stay a number."""
    if not (hasattr(X, "columns") and hasattr(X, "dtypes")):
        return []
    found = []
    for place in (i for i, dtype in enumerate(X.dtypes) if is_unordered(dtype)):
        levels = _values(X, place).dropna().drop_duplicates().infer_objects()
        if levels.dtype.kind not in "biuf" or (numbers_too and len(levels) > 2):
            found.append(place)
    return found


def read_levels(X: Any) -> Levels:
    """Each category's, commonest first. That one is the baseline, and the others get indicators."""
    found = {}
    for place in categories_in(X):
        codes, levels = pd.factorize(_values(X, place).to_numpy())
        counts = np.bincount(codes[codes >= 0], minlength=len(levels))
        order = np.argsort(-counts, kind="stable")
        n_common = max(int(np.sum(counts >= _FEWEST_IN_LEVEL)), 1)
        common, rare = order[:n_common], order[n_common:]
        groups = [(levels[each],) for each in common] or [()]
        if counts[rare].sum() >= _FEWEST_IN_LEVEL:
            groups.append(tuple(levels[rare]))
        else:
            groups[0] += tuple(levels[rare])
        found[place] = tuple(groups)
    return found


def read_angles(angles: Any, series: Floats, columns: Names) -> dict[int, tuple[float, float]]:
    """Each angle is measured from its mean direction, so that its zero does not matter."""
    if not isinstance(angles, Mapping):
        raise ValueError(
            f"angles={angles!r} is not valid: use a dict from each column to its period, such as "
            f"{{{columns[0]!r}: 360}}."
        )
    found = {}
    for key, given in angles.items():
        place = find_column(columns, key, "angles")
        period = check_number(f"angles[{key!r}]", given, 0, strict=True)
        mean = np.angle(np.nansum(np.exp(2j * np.pi * series[place] / period)))
        found[place] = period, float(mean)
    return found


def read_nodes(nodes: Any, columns: Names) -> tuple[Names, tuple[int, ...]]:
    """The nodes' names, in the order of their first columns, and each column's node."""
    if not isinstance(nodes, Mapping):
        raise ValueError(
            f"nodes={nodes!r} is not valid: use a dict from each node's name to its columns, such "
            f"as {{'region': {list(columns[:2])!r}}}."
        )
    given: dict[int, Hashable] = {}
    for name, keys in nodes.items():
        if isinstance(keys, str | Mapping) or not isinstance(keys, Collection) or not len(keys):
            raise ValueError(
                f"nodes[{name!r}]={keys!r} is not valid: use a list of one or more columns, such "
                f"as {list(columns[:2])!r}."
            )
        for place in (find_column(columns, key, f"nodes[{name!r}]") for key in keys):
            if place in given:
                raise ValueError(
                    f"nodes has the column {columns[place]!r} in {given[place]!r} and again in "
                    f"{name!r}. Give each column to one node."
                )
            given[place] = name
    if clash := [
        name for place, name in enumerate(columns) if place not in given and name in nodes
    ]:
        raise ValueError(
            f"nodes has a node {clash[0]!r}, and X has a column of that name outside every node. "
            "Rename the node, or add the column to it."
        )
    owners = [given.get(place, name) for place, name in enumerate(columns)]
    if len(names := tuple(dict.fromkeys(owners))) < 2:
        raise ValueError(
            f"nodes puts every column into {names[0]!r}, but a link needs two nodes. Split it."
        )
    return names, tuple(map(names.index, owners))


def _values(X: Any, place: int) -> pd.Series:
    column = X.iloc[:, place] if isinstance(X, pd.DataFrame) else X[X.columns[place]]
    return pd.Series(column.to_numpy(), dtype=object)


def _sine_of_steps(angle: Floats, position: Ints) -> Floats:
    """The sine of the angle's change since the row before.

    A series that turns the angle raises its sine on one side of the circle and lowers it on the
    other, and likewise its cosine. So only the change shows such a link. A row with no earlier one
    gets the median, which keeps this constant for an angle that turns evenly, such as the hour.
    """
    steps = pd.Series(np.sin(np.diff(angle, prepend=np.nan))).where(position > 0)
    typical = steps.median() if steps.count() else 0.0
    return np.where(np.isnan(angle), np.nan, steps.fillna(typical))


def _main_component(members: Floats) -> Floats:
    """The first principal component of the standardised members, where any of them is known."""
    table = pd.DataFrame(members.T)
    scores = ((table - table.mean()) / table.std().replace(0, np.inf)).to_numpy()
    is_known: Bools = ~np.isnan(scores)
    scores = np.where(is_known, scores, 0)
    loadings = np.linalg.eigh(scores.T @ scores)[1][:, -1]
    order: Ints = np.argsort(-np.abs(loadings).round(9), kind="stable")
    component = scores @ loadings * np.sign(loadings[order[0]])
    return np.where(is_known.any(axis=1), component, np.nan)
