"""Checks of parameter values, with errors that name the parameter, the value and the remedy."""

from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
from joblib import parallel_config
from joblib.parallel import get_active_backend

from .._typing import Seed

# Limits that turn a typing mistake into an error, and not into hours of work.
MAX_STEPS = 1000  # for what costs a pass over the rows each
MAX_COUNT = 1_000_000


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


def read_auto(name: str, value: Any, low: int, high: float = np.inf) -> int | None:
    """Return ``value`` as an int, or None for "auto"."""
    return None if is_auto(value) else check_integer(name, value, low, high, ", or 'auto'")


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


def check_verbose(value: Any) -> None:
    """A flag, or a level as scikit-learn's estimators take."""
    if not isinstance(value, bool | np.bool_):
        check_integer("verbose", value, 0, also=", True or False")


def check_flag(name: str, value: Any) -> None:
    """Raise unless ``value`` is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not valid: use True or False.")


def count_workers(n_jobs: Any) -> int:
    """The number of workers that ``n_jobs`` means under the active joblib backend."""
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(
            f"n_jobs={n_jobs!r} is not valid: use a positive integer, -1 for all cores, or None."
        )
    if n_jobs == 1:
        return 1
    backend = active_backend()
    if n_jobs is None:
        n_jobs = get_active_backend()[1]
    if n_jobs is None:  # whoever asks for processes or a cluster wants more than one worker
        n_jobs = 1 if getattr(backend, "uses_threads", False) else -1
    return max(1, int(backend.effective_n_jobs(n_jobs)))


def is_backend_chosen() -> bool:
    """Whether the user, or joblib inside one of its workers, has said where tasks are to run."""
    with parallel_config() as config:
        settings = config["backend"], config["prefer"], config["require"]
    # What is not set is a placeholder that holds the default.
    return any(getattr(each, "default_value", each) is not None for each in settings)


def active_backend() -> Any:
    """The joblib backend that the user chose, or else threads. A Dask task gets no cluster."""
    with parallel_config() as config:
        prefer = "processes" if config["prefer"] == "processes" else "threads"
    backend = get_active_backend(prefer=prefer)[0]
    if is_dask(backend):
        from distributed import get_worker

        with suppress(ValueError):  # raised anywhere but in a task
            get_worker()
            with parallel_config(backend="sequential"):
                return get_active_backend()[0]
    return backend


def is_dask(backend: Any) -> bool:
    """Whether this is joblib's backend for Dask, whose class is neither public nor always there."""
    return hasattr(backend, "client") and hasattr(backend, "submit_kwargs")


def draw_seed(random_state: Seed) -> int:
    """One integer from which all the randomness of a call derives."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return check_integer("random_state", random_state, 0, also=", a NumPy generator, or None")
