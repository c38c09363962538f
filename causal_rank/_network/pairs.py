"""The ordered pairs that the user's knowledge leaves open."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from .._data.table import Names, find_column
from .._tools.parameters import is_integer
from .._typing import Bools


def choose_pairs(
    names: Names, sources: Any, targets: Any, forbidden: Any, is_exogenous: Bools
) -> Bools:
    """Mark the ordered pairs that the user's knowledge leaves open."""
    pairs = np.outer(
        mark_columns(names, sources, "sources"), mark_columns(names, targets, "targets")
    )
    pairs &= ~is_exogenous & ~np.eye(len(names), dtype=bool)
    for pair in read_forbidden(names, forbidden):
        pairs[pair] = False
    if not pairs.any():
        raise ValueError(
            f"sources={sources!r}, targets={targets!r} and forbidden={forbidden!r} leave no pair "
            "to test. Allow at least one source for a target other than itself that is not "
            "exogenous."
        )
    return pairs


def among(pairs: Bools, columns: Collection[int]) -> Bools:
    """Those of the pairs that lie among some series."""
    is_listed = np.isin(range(len(pairs)), list(columns))
    return pairs & np.outer(is_listed, is_listed)


def read_forbidden(names: Names, forbidden: Any) -> tuple[tuple[int, ...], ...]:
    """The positions of each pair's source and target."""
    if not _is_list(forbidden) or not all(_is_list(p) and len(p) == 2 for p in forbidden):
        raise ValueError(
            f"forbidden={forbidden!r} is not valid: use a list of (source, target) pairs, such as "
            f"[({names[0]!r}, {names[1]!r})]."
        )
    return tuple(tuple(find_column(names, key, "forbidden") for key in pair) for pair in forbidden)


def _is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str)


def mark_columns(
    names: Names, keys: Collection[Hashable] | Hashable, parameter: str, by_label: bool = False
) -> Bools:
    """Mark the columns that a parameter names. None names all.

    An integer that is one column's label and another's position is an error, unless ``by_label``.
    """
    marked = np.full(len(names), keys is None)
    if keys is not None:
        is_one = not _is_list(keys) or (
            isinstance(keys, tuple) and keys in [n for n in names if isinstance(n, tuple)]
        )
        listed: Any = [keys] if is_one else keys
        for key in listed:
            is_label = by_label and is_integer(key) and key in names
            marked[names.index(key) if is_label else find_column(names, key, parameter)] = True
    return marked
