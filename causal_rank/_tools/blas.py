"""Hold BLAS to one thread. The regressions are small, and the tasks supply the threads."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from ctypes import CDLL
from functools import cache, partial
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

Swap = Callable[[int], int]  # sets the calling thread's limit, and returns the one before

_lock = Lock()
_limits: list[AbstractContextManager] = []  # one entry for each block that is open


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit the calling thread. Blocks may nest, and overlap with those of other threads."""
    swaps, process_wide = _libraries()
    with ExitStack() as stack:
        for swap in swaps:
            stack.callback(swap, swap(1))
        # The first block in sets a process-wide limit, and the last one out lifts it.
        with _lock:
            _limits.append(_limits[0] if _limits else _set_limit(process_wide))
            stack.callback(_lift_limit)
        yield


@cache
def _libraries() -> tuple[list[Swap], ThreadpoolController]:
    """The libraries with a limit for each thread, and those with one for the process."""
    blas = ThreadpoolController().select(user_api="blas")
    swaps = {library.filepath: _find_swap(library) for library in blas.lib_controllers}
    others = [path for path, swap in swaps.items() if swap is None]
    return [swap for swap in swaps.values() if swap is not None], blas.select(filepath=others)


def _find_swap(library: Any) -> Swap | None:
    # Whether threadpoolctl's limit on these holds for a thread or a process varies by version.
    dynlib = CDLL(library.filepath)
    if library.internal_api == "mkl":
        return getattr(dynlib, "MKL_Set_Num_Threads_Local", None)
    uses_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    if uses_openmp and hasattr(dynlib, "omp_set_num_threads"):
        return partial(_swap_openmp, dynlib)
    return None


def _swap_openmp(dynlib: Any, n_threads: int) -> int:
    before = dynlib.omp_get_max_threads()
    dynlib.omp_set_num_threads(n_threads)
    return before


def _set_limit(libraries: ThreadpoolController) -> AbstractContextManager:
    limit = libraries.limit(limits=1)
    # threadpoolctl 3.8 ignores every other thread until this one has left such a block.
    with libraries.limit(limits=1):
        return limit


def _lift_limit() -> None:
    with _lock:
        limit = _limits.pop()
        if not _limits:
            with limit:  # leaving it restores what it found
                pass
