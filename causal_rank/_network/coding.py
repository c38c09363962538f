"""Whether a detector's input has nodes, and whether its settings and its user can take them."""

from typing import Any

from .._data.frames import as_frame
from .._data.long_table import refuse_long_table
from .._data.nodes import Coding, categories_in, number_levels, read_angles, read_levels, read_nodes
from .._data.table import list_columns, read_table
from .._links.base import LinkTester
from .._pair.forecast import ForecastPTEEstimator
from .._pair.roles import BasePairEstimator
from .._tools.parameters import is_auto
from .._tools.warnings import warn

_WHAT_CAN = (
    "NetworkCausalityDetector(ForecastPTEEstimator()) can, also in SlidingWindowDetector, "
    "NetworkComparison and link_stability."
)


def read_coding(
    detector: Any, estimator: BasePairEstimator, X: Any, refuser: str | None = None
) -> Coding | None:
    """None if each node is one number. ``refuser`` names a caller that can take no other nodes."""
    X = as_frame(X)
    given = {name: getattr(detector, name) for name in ("nodes", "angles")}
    given = {name: each for name, each in given.items() if not _is_nothing(each)}
    if categories := categories_in(X):
        refuse_long_table(X)
    elif not given:
        return None
    if refuser := refuser or _obstacle(detector, estimator):
        if given:
            raise ValueError(f"{refuser} cannot take {' or '.join(given)}. {_WHAT_CAN}")
        if not categories_in(X, numbers_too=False):  # those of text get an error when they are read
            warn(
                f"X has unordered categories in {list_columns(tuple(X.columns), categories)}. "
                f"{refuser} cannot take those as nodes, and reads their labels as numbers, which "
                f"can make false links. {_WHAT_CAN} If the labels are amounts, use astype(float)."
            )
        return None
    levels = read_levels(X)
    series, columns = read_table(number_levels(X, levels))
    names, owner = read_nodes(given.get("nodes", {}), columns)
    angles = read_angles(given.get("angles", {}), series, columns)
    if both := sorted(angles.keys() & levels.keys()):
        raise ValueError(
            f"angles names {list_columns(columns, both)}, which holds categories. Give the angles "
            "as numbers, or leave it out of angles."
        )
    return Coding(names, columns, owner, levels, angles)


def prepare(
    estimator: BasePairEstimator, coding: Coding | None, X: Any, groups: Any = None
) -> LinkTester:
    """The estimator's tester of the nodes. Its checks of X are by column."""
    if coding is None:
        return estimator.prepare(X, groups)
    recording = estimator.prepare(number_levels(as_frame(X), coding.levels), groups).recording
    return estimator._link_tester(coding.expand(recording))


def _is_nothing(given: Any) -> bool:
    return given is None or (isinstance(given, dict) and not given)


def _obstacle(detector: Any, estimator: BasePairEstimator) -> str | None:
    """What keeps a detector from testing nodes, if anything does."""
    if not isinstance(estimator, ForecastPTEEstimator):
        return type(estimator).__name__
    if not is_auto(detector.max_conditions):
        return f"A detector with max_conditions={detector.max_conditions!r}"
    if estimator.model == "linear" and detector.conditioning == "select":
        return "The linear model with conditioning='select'"
    if estimator.model == "linear" and detector.n_factors not in ("auto", 0):
        return f"The linear model with n_factors={detector.n_factors!r}"
    return None
