"""Checks of parameter values, with errors that name the parameter, the value and the remedy."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from ._typing import Seed


def is_integer(value: Any) -> bool:
    """Whether ``value`` is a Python or NumPy integer, and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_auto(value: Any) -> bool:
    """Whether ``value`` is the string "auto"."""
    return isinstance(value, str) and value == "auto"


def check_integer(name: str, value: Any, low: int, high: float = np.inf, also: str = "") -> int:
    """Return ``value`` as an int. ``also`` names what else the caller accepts."""
    if not (is_integer(value) and low <= value <= high):
        bounds = f"of at least {low}" if high == np.inf else f"from {low} to the limit of {high}"
        raise ValueError(f"{name}={value!r} is not valid: use an integer {bounds}{also}.")
    return int(value)


def check_number(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, strict: bool = False
) -> float:
    """Return ``value`` as a finite float within the bounds, which ``strict`` excludes."""
    valid = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
    if not (valid and (low < value < high if strict else low <= value <= high)):
        bounds = f"({low:g}, {high:g})" if strict else f"[{low:g}, {high:g}]"
        raise ValueError(f"{name}={value!r} is not valid: use a finite number in {bounds}.")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str | None], also: str = "") -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if not (isinstance(value, str | None) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not valid: use one of {listed}{also}.")


def count_workers(n_jobs: Any) -> int:
    """The number of workers that ``n_jobs`` means under the active joblib backend."""
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(
            f"n_jobs={n_jobs!r} is not valid: use a positive integer, -1 for all cores, or None."
        )
    return max(1, effective_n_jobs(n_jobs))


def draw_seed(random_state: Seed) -> int:
    """One integer from which all the randomness of a call derives."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return check_integer("random_state", random_state, 0, also=", a NumPy generator, or None")
