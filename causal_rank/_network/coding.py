"""Whether a detector's input has nodes, and whether its settings and its user can take them."""

from typing import Any

from .._data.frames import as_frame
from .._data.long_table import refuse_long_table
from .._data.nodes import Coding, categories_in, read_angles, read_levels, read_nodes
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
    """None if each column is a node of one number. ``refuser`` names a user that takes no others."""
    X = as_frame(X)
    categories = categories_in(X)
    nodes, angles = ({} if each is None else each for each in (detector.nodes, detector.angles))
    given = [name for name, each in (("nodes", nodes), ("angles", angles)) if not _is_empty(each)]
    if not (categories or given):
        return None
    if categories:
        refuse_long_table(X)
    if not isinstance(estimator, ForecastPTEEstimator):
        refuser = refuser or type(estimator).__name__
    if refuser and given:
        raise ValueError(f"{refuser} cannot take a detector with {given[0]}. {_WHAT_CAN}")
    if refuser:
        if not categories_in(X, numbers_too=False):  # those of text get an error when they are read
            warn(
                f"X has unordered categories in {list_columns(tuple(X.columns), categories)}, which "
                f"{refuser} cannot take as nodes, so it reads their labels as numbers. That can make "
                f"false links. {_WHAT_CAN} If the labels are amounts, use astype(float)."
            )
        return None
    _check_settings(detector, estimator)
    coding = Coding((), tuple(getattr(X, "columns", ())), (), read_levels(X), {})
    series, columns = read_table(coding.numbered(X))
    names, owner = read_nodes(nodes, columns)
    circles = read_angles(angles, series, columns)
    if both := sorted(circles.keys() & coding.levels.keys()):
        raise ValueError(
            f"angles names {list_columns(columns, both)}, which holds categories. Give the angles as "
            "numbers, or leave it out of angles."
        )
    return Coding(names, columns, owner, coding.levels, circles)


def prepare(
    estimator: BasePairEstimator, coding: Coding | None, X: Any, groups: Any = None
) -> LinkTester:
    """The estimator's tester of the nodes. Its checks of X are by column."""
    if coding is None:
        return estimator.prepare(X, groups)
    recording = estimator.prepare(coding.numbered(as_frame(X)), groups).recording
    return estimator._link_tester(coding.expand(recording))


def refuse_nodes(detector: Any, refuser: str) -> None:
    """Raise if a fitted detector has any."""
    if detector._coding_ is not None:
        raise ValueError(
            f"{refuser} cannot take a detector with nodes, angles or unordered categories. Fit one "
            "on single columns of numbers for that, such as each region's mean."
        )


def _is_empty(given: Any) -> bool:
    return isinstance(given, dict) and not given


def _check_settings(detector: Any, estimator: Any) -> None:
    is_linear = estimator.model == "linear"
    for name, is_refused in {
        "max_conditions": not is_auto(detector.max_conditions),
        "conditioning": is_linear and detector.conditioning == "select",
        "n_factors": is_linear and not is_auto(detector.n_factors) and detector.n_factors > 0,
    }.items():
        if is_refused:
            raise ValueError(
                f"{name}={getattr(detector, name)!r} does not work with nodes, angles or unordered "
                f"categories under model={estimator.model!r}. Use {name}='auto'."
            )
