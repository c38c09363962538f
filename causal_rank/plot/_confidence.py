"""Firm and tentative links. Wherever they are drawn, the first are filled and the others hollow."""

from typing import Any

import numpy as np

from .._constants import FIRM
from .._typing import Bools


def has_confidence(detector: Any) -> bool:
    """It has none with ``confidence=False``, or if an earlier version fitted it."""
    return not np.isnan(getattr(detector, "confidence_", np.nan)).all()


def read_firm(detector: Any) -> Bools | None:
    """The firm links, as [source, target]. None if there is no confidence, or no link to grade."""
    found = detector.adjacency_matrix_
    if not (has_confidence(detector) and found.any()):
        return None
    return found & (detector.confidence_ > FIRM)
