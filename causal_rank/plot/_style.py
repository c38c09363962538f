"""Colours, axes and text that all the plots share."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

from .._extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito, which stays distinct under colour blindness.
BLUE, VERMILION, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
ORANGE, PURPLE = "#E69F00", "#CC79A7"
SIGNS = {1: (BLUE, "raises"), -1: (ORANGE, "lowers"), 0: ("#000000", "both")}
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, "#56B4E9", "#000000")


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The given axes, or new ones on a figure of ``size`` inches."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot").subplots(figsize=size, layout="constrained")[1]


def plain_text(texts: Iterable[Any]) -> dict[str, Any]:
    """Text properties that show ``texts`` as they are, in any script that has a font here."""
    families = list(import_extra("matplotlib").rcParams["font.family"])
    fallbacks = {_family_with(char) for text in texts for char in str(text) if not char.isascii()}
    return {"parse_math": False, "usetex": False, "family": families + sorted(fallbacks - {""})}


@cache
def _family_with(character: str) -> str:
    """An installed font that has the character, preferring matplotlib's own; "" if none has."""
    fonts = import_extra("matplotlib.font_manager")
    for font in sorted(fonts.fontManager.ttflist, key=lambda font: font.name != "DejaVu Sans"):
        is_placeholder = font.name.startswith("Last Resort")
        if not is_placeholder and fonts.get_font(font.fname).get_char_index(ord(character)):
            return font.name
    return ""
