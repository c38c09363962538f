"""The network as a matrix of effects or of confidences."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._constants import FIRM
from .._results import read_signs, unwrap
from .._tools.docs import fill_doc
from .._tools.extras import import_extra
from .._tools.parameters import check_flag
from .._typing import Bools, Floats, Ints
from ._confidence import has_confidence, read_firm
from ._style import BLUE, ORANGE, axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Dot(NamedTuple):
    face: str
    rim: str
    scale: float  # of the diameter


_FIRM_DOT = _Dot("black", "white", 1.0)
_TENTATIVE_DOT = _Dot("white", "0.4", 0.75)  # smaller, or on a dark cell it would stand out more
_SIGN_MARKS = "±+\N{MINUS SIGN}"  # indexed by the sign
_KEY_HEIGHT = 22  # in typographic points


@fill_doc
def plot_matrix(
    detector: Any, *, sign: bool = False, confidence: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """Colour each ordered pair by its effect, and mark the links found with a dot.

    Rows are sources, and columns are targets. If the detector has a ``confidence_``, the dots of
    firm links (above 0.8) are black, and those of tentative ones are white and smaller.

    Parameters
    ----------
    detector : NetworkCausalityDetector
        A fitted detector.
    sign : bool, default=False
        Whether links that lower their target are orange, and each link is marked with its sign.
    confidence : bool, default=False
        Whether the colour is ``confidence_``, on a scale from 0 to 1, in place of the effect.
        ``sign`` then only marks the links.
    {ax}

    Examples
    --------
    >>> from causal_rank import NetworkCausalityDetector
    >>> from causal_rank.datasets import make_coupled_henon
    >>> from causal_rank.plot import plot_matrix
    >>> X, _ = make_coupled_henon(random_state=0)
    >>> detector = NetworkCausalityDetector(random_state=0).fit(X)
    >>> plot_matrix(detector).get_ylabel()
    'source'
    >>> plot_matrix(detector, confidence=True).images[0].get_clim()
    (0.0, 1.0)
    """
    detector = unwrap(detector, "adjacency_matrix_")
    check_flag("sign", sign)
    check_flag("confidence", confidence)
    if confidence and not has_confidence(detector):
        raise ValueError(
            "confidence=True needs confidence_, but this detector was fitted with confidence=False "
            "or by a version that did not have it. Fit it again with confidence=True."
        )
    signs = read_signs(detector) if sign else None
    firm = read_firm(detector)
    names = [str(name) for name in detector.series_names_]
    side = float(np.clip(3.2 + 0.16 * len(names), 3.6, 12))
    is_crowded = len(names) * max(map(len, names)) > 30
    margin = 0.08 * max(map(len, names))  # inches, for the names
    ax = axes(ax, (side + 1 + margin, side + margin * is_crowded))
    ax.set_facecolor("0.8")  # shows through on the diagonal
    if confidence:
        _colour_by_confidence(ax, detector)
    else:
        _colour_by_effect(ax, detector, signs)
    if firm is None:
        _mark_links(ax, detector.adjacency_matrix_, signs)
    else:
        _mark_graded_links(ax, detector.adjacency_matrix_, firm, signs)
    style = {"fontsize": np.clip(260 / len(names), 4, 10), **plain_text(names)}
    ax.set_xticks(range(len(names)), names, rotation=90 * is_crowded, **style)
    ax.set_yticks(range(len(names)), names, **style)
    ax.set(xlabel="target", ylabel="source")
    title = f"{'signs' if sign else 'dots'} mark the links found"
    ax.set_title(title, fontsize="medium", pad=None if firm is None else _KEY_HEIGHT)
    return ax


def _colour_by_confidence(ax: "Axes", detector: Any) -> None:
    image = ax.imshow(_off_diagonal(detector.confidence_), cmap="Purples", vmin=0, vmax=1)
    bar = ax.figure.colorbar(image, ax=ax, label="confidence", shrink=0.8)
    bar.ax.axhline(FIRM, color="white", linewidth=1)


def _colour_by_effect(ax: "Axes", detector: Any, signs: Ints | None) -> None:
    effects = _off_diagonal(detector.effect_)
    largest = max(effects.max(), 1e-3)
    if signs is None:
        image = ax.imshow(effects, cmap="Blues", vmin=0, vmax=largest)
        extend = "min" if effects.min() < 0 else "neither"
        ax.figure.colorbar(image, ax=ax, label="effect (nats)", shrink=0.8, extend=extend)
        return
    colours = import_extra("matplotlib.colors")
    shades = colours.LinearSegmentedColormap.from_list("", [ORANGE, "white", BLUE])
    image = ax.imshow(effects * signs, cmap=shades, vmin=-largest, vmax=largest)
    ax.figure.colorbar(image, ax=ax, label="effect (nats), times its sign", shrink=0.8)
    both_ways = np.ma.masked_where(~detector.adjacency_matrix_ | (signs != 0), effects)
    ax.imshow(both_ways, cmap="Greys", vmin=0, vmax=2 * largest)


def _off_diagonal(values: Floats) -> np.ma.MaskedArray:
    return np.ma.masked_array(values, np.eye(len(values), dtype=bool))


def _mark_links(ax: "Axes", found: Bools, signs: Ints | None) -> None:
    """All alike: by a dot, or by the sign alone."""
    diameter = np.clip(170 / len(found), 3, 10)
    sources, targets = np.nonzero(found)
    if signs is None:
        ax.scatter(targets, sources, s=diameter**2, color="white", edgecolors="black")
    else:
        _write_signs(ax, found, signs, fontsize=1.4 * diameter)


def _mark_graded_links(ax: "Axes", found: Bools, firm: Bools, signs: Ints | None) -> None:
    """By a filled or a hollow dot, with any sign inside it, and a key."""
    diameter = np.clip(400 / len(found), 3, 12)
    sources, targets = np.nonzero(found)
    dots = [_FIRM_DOT if is_firm else _TENTATIVE_DOT for is_firm in firm[found]]
    ax.scatter(
        targets,
        sources,
        s=[(diameter * dot.scale) ** 2 for dot in dots],
        facecolors=[dot.face for dot in dots],
        edgecolors=[dot.rim for dot in dots],
        linewidths=0.7,
    )
    if signs is not None:
        _write_signs(ax, firm, signs, fontsize=0.9 * diameter, color="white", weight="bold")
        _write_signs(ax, found & ~firm, signs, fontsize=0.75 * diameter, color="black")
    ax.legend(
        handles=[_key(_FIRM_DOT, f"firm (over {FIRM})"), _key(_TENTATIVE_DOT, "tentative")],
        ncols=2,
        frameon=False,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=0,
        handletextpad=0,
        columnspacing=1,
    )


def _write_signs(ax: "Axes", links: Bools, signs: Ints, **style: Any) -> None:
    for source, target in np.argwhere(links).tolist():
        ax.text(
            target, source, _SIGN_MARKS[signs[source, target]], ha="center", va="center", **style
        )


def _key(dot: _Dot, label: str) -> Any:
    line = import_extra("matplotlib.lines").Line2D
    style = {"markerfacecolor": dot.face, "markeredgecolor": dot.rim, "markersize": 10 * dot.scale}
    return line([], [], marker="o", linestyle="none", label=label, **style)
