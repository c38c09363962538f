"""A function and its shared argument, on their way to another process, and how it runs there."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

from joblib import parallel_config, wrap_non_picklable_objects

from .blas import single_threaded_blas


@contextmanager
def as_worker() -> Iterator[None]:
    """Keep BLAS, joblib and `run_tasks` from starting workers of their own."""
    with single_threaded_blas(), parallel_config(backend="sequential"):
        yield


def pack(contents: Any) -> bytes:
    """Pickle, also lambdas and classes that were defined in a notebook."""
    return pickle.dumps(wrap_non_picklable_objects([contents], keep_wrapper=False))


def unpack(packed: Any) -> Any:
    return pickle.loads(packed)[0]


class Parcel:
    """A function and its shared argument, which travel packed and are unpacked once a process."""

    def __init__(self, packed: Any) -> None:
        self._packed = packed
        self._lock = Lock()
        self._contents: tuple = ()

    def __reduce__(self) -> tuple:
        return Parcel, (self._packed,)

    def open(self) -> tuple:
        with self._lock:
            self._contents = self._contents or unpack(self._packed)
        return self._contents

    def run(self, task: Any) -> Any:
        function, shared = self.open()
        with as_worker():
            return function(shared, task)


_latest: dict[str, Parcel] = {}  # in a worker process, the parcel of the run that it last served


def parcel_of(run_id: str, packed: Callable[[], Any]) -> Parcel:
    """In a worker process, the one parcel of a run. ``packed`` is called only for a new one."""
    if run_id not in _latest:
        parcel = Parcel(packed())
        parcel.open()  # while the last one is alive, since they may have contents in common
        _latest.clear()
        _latest[run_id] = parcel
    return _latest[run_id]
