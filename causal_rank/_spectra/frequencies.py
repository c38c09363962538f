"""The rate of the rows, and the bands that a user names."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._time.rate import common_step
from .._tools.parameters import check_number
from .._typing import Floats, Ints

_IN_A_BAND = 32  # the frequencies over which a band is averaged


def read_rate(sfreq: float | None, index: pd.Index | None, trial: Ints) -> tuple[float, str]:
    """The sampling rate, and the unit of frequency."""
    if sfreq is not None:
        return check_number("sfreq", sfreq, 0, strict=True), "Hz"
    if index is not None and (step := common_step(index, trial)):
        return step.rate, "Hz"
    return 1.0, "cycles a step"


def read_bands(bands: Any, rate: float, unit: str) -> Floats:
    """For each band, evenly spread frequencies in cycles a step."""
    if not isinstance(bands, Mapping) or not bands:
        raise ValueError(f"bands={bands!r} is not valid: use a dict such as {{'alpha': (8, 12)}}.")
    for name, ends in bands.items():
        is_pair = np.shape(ends) == (2,) and all(isinstance(end, Real) for end in ends)
        if not (is_pair and 0 <= ends[0] < ends[1] <= rate / 2 * (1 + 1e-9)):
            raise ValueError(
                f"bands[{name!r}]={ends!r} is not valid: use (low, high) within 0 and {rate / 2:g} "
                f"{unit}, the highest frequency that these rows show. If that is wrong, pass sfreq."
            )
    low, high = np.array(list(bands.values()), dtype=float).T[..., None] / rate
    return low + (high - low) * (np.arange(_IN_A_BAND) + 0.5) / _IN_A_BAND
