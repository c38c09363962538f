"""Hold BLAS to one thread. The regressions are small, and joblib supplies the threads."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_blas = cache(lambda: ThreadpoolController().select(user_api="blas"))
_lock = Lock()
_limits: list[AbstractContextManager] = []  # one entry for each thread inside


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""
    with _lock:
        _limits.append(_limits[0] if _limits else _set_limit())
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                with limit:  # leaving it restores what it found
                    pass


def _set_limit() -> AbstractContextManager:
    limit = _blas().limit(limits=1)
    # threadpoolctl 3.8 ignores every other thread until this one has left such a block.
    with _blas().limit(limits=1):
        return limit
