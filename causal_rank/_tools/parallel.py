"""The one way in which tasks are run: on threads, on processes or on a Dask cluster."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, repeat, zip_longest
from threading import Event, Lock, Thread
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
from joblib import Parallel, delayed, parallel_config, wrap_non_picklable_objects
from tqdm import TqdmWarning

from .blas import single_threaded_blas
from .parameters import active_backend, count_workers, is_dask

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")
Store = Callable[[int, Any], None]  # takes the position of a task and its result

_HEAD_START = 0.01  # seconds; in a shorter run, more threads would only compete for the GIL


def run_tasks(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[Task],
    n_jobs: int | None,
    *,
    progress: str | None = None,
    weights: Sequence[int] | None = None,
    unit: str = "task",
    cancel: Callable[[], None] | None = None,
) -> list[Result]:
    """Return ``[function(shared, task) for task in tasks]``, computed on joblib's active backend.

    The default is threads. A process gets ``function`` and ``shared`` once, and its tasks share
    that copy. Inside a task, BLAS has one thread and `count_workers` is 1.

    ``progress`` labels a bar, on which each task counts for its weight in ``unit``. ``cancel`` is
    called on Ctrl-C or an error, to tell the tasks that are running on threads to give up.
    """
    tasks = list(tasks)
    backend = active_backend()
    n_workers = count_workers(n_jobs)
    weights = [1] * len(tasks) if weights is None else weights
    results: list[Any] = [None] * len(tasks)
    with _progress_bar(progress, sum(weights), unit) as advance:

        def store(position: int, result: Result) -> None:
            results[position] = result
            advance(weights[position])

        if is_dask(backend) and n_jobs != 1:
            _on_cluster(_pack((function, shared)), tasks, backend, store)
        elif min(n_workers, len(tasks)) > 1 and not getattr(backend, "uses_threads", False):
            _on_processes(_pack((function, shared)), tasks, n_workers, store)
        else:
            _on_threads(lambda task: function(shared, task), tasks, n_workers, store, cancel)
    return results


@contextmanager
def _as_worker() -> Iterator[None]:
    """Keep BLAS, joblib and this module from starting workers of their own."""
    with single_threaded_blas(), parallel_config(backend="sequential"):
        yield


def _on_threads(
    run: Callable[[Any], Any],
    tasks: list,
    n_threads: int,
    store: Store,
    cancel: Callable[[], None] | None,
) -> None:
    """The calling thread works too. joblib would have it poll the others, 10 ms at a time."""
    waiting = deque(enumerate(tasks))
    drained = Event()
    errors: list[BaseException] = []

    def give_up(error: BaseException) -> None:
        errors.append(error)
        waiting.clear()
        if cancel is not None and errors[0] is error:
            cancel()

    def work() -> None:
        try:
            with _as_worker():
                for position, task in _drain(waiting):
                    store(position, run(task))
        except BaseException as error:
            give_up(error)
        drained.set()

    def join_in() -> None:
        if not drained.wait(_HEAD_START):
            work()

    others = [Thread(target=join_in, daemon=True) for _ in range(min(n_threads, len(tasks)) - 1)]
    with single_threaded_blas():  # to the end, so that the thread that set the limit lifts it
        try:
            for thread in others:
                thread.start()
            work()
            for thread in others:
                thread.join()
        except BaseException as error:
            give_up(error)
            raise
    if errors:
        raise errors[0]  # the later ones come of being cancelled


def _drain(waiting: deque) -> Iterator:
    """Take items from a queue that other threads take from too."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def _pack(contents: Any) -> bytes:
    """Pickle, also lambdas and classes that were defined in a notebook."""
    return pickle.dumps(wrap_non_picklable_objects([contents], keep_wrapper=False))


def _unpack(packed: Any) -> Any:
    return pickle.loads(packed)[0]


class _Parcel:
    """A function and its shared argument, which travel packed and are unpacked once a process."""

    def __init__(self, packed: Any) -> None:
        self._packed = packed
        self._lock = Lock()
        self._contents: tuple = ()

    def __reduce__(self) -> tuple:
        return _Parcel, (self._packed,)

    def run(self, task: Any) -> Any:
        with self._lock:
            self._contents = self._contents or _unpack(self._packed)
        function, shared = self._contents
        with _as_worker():
            return function(shared, task)


def _on_processes(packed: bytes, tasks: list, n_workers: int, store: Store) -> None:
    # joblib writes an array to one file, and sends each batch no more than the file's name.
    array = np.frombuffer(packed, np.uint8)
    run_id = uuid4().hex
    options = {"n_jobs": n_workers, "max_nbytes": 0}
    try:
        parallel = Parallel(**options, return_as="generator")
    except ValueError:  # a backend that can only return everything at once
        parallel = Parallel(**options)
    jobs = (delayed(_run_in_process)(run_id, array, task) for task in tasks)
    for position, result in enumerate(parallel(jobs)):
        store(position, result)


_latest: dict[str, _Parcel] = {}  # in a worker process, the parcel of the run that it last served


def _run_in_process(run_id: str, array: np.ndarray, task: Any) -> Any:
    if (parcel := _latest.get(run_id)) is None:
        _latest.clear()
        parcel = _latest[run_id] = _Parcel(array.tobytes())  # a copy, so that the file can go
    return parcel.run(task)


def _on_cluster(packed: bytes, tasks: list, backend: Any, store: Store) -> None:
    """Use the backend's client. joblib would wait for ever on a task that Dask has given up."""
    from distributed import as_completed

    client = backend.client
    options = {"pure": False, **backend.submit_kwargs}
    # A task and not scattered data, so that the scheduler can make it again if its holders die.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        parcel = client.submit(_Parcel, packed, **options)
    # Dask would queue the first tasks where the parcel is, and be slow to move them.
    places = [] if {"workers", "resources"} & set(options) else 2 * _threads_in_turn(client)
    hints = chain(({"workers": [p], "allow_other_workers": True} for p in places), repeat({}))
    pending: dict[Any, int] = {}
    try:
        for position, task in enumerate(tasks):
            # Packed, since Dask looks inside lists and tuples for keys and calls.
            future = client.submit(_run_on_cluster, parcel, _pack(task), **next(hints) | options)
            pending[future] = position
        for batch in as_completed(pending, loop=client.loop).batches():
            for future, result in zip(batch, client.gather(batch), strict=True):
                store(pending.pop(future), _unpack(result))
                future.release()
    finally:
        for future in [*pending, parcel]:
            future.release()


def _threads_in_turn(client: Any) -> list[str]:
    """The address of each thread of the cluster: every worker's first, then every second one."""
    threads = ([address] * count for address, count in client.nthreads().items())
    return [address for turn in zip_longest(*threads) for address in turn if address]


def _run_on_cluster(parcel: _Parcel, task: bytes) -> bytes:
    return _pack(parcel.run(_unpack(task)))


@contextmanager
def _progress_bar(label: str | None, total: int, unit: str) -> Iterator[Callable[[int], Any]]:
    """Give a function by which any thread advances the bar."""
    if label is None:
        yield lambda weight: None
        return
    # In a notebook without widgets this import warns, then gives a text bar that works well.
    with warnings.catch_warnings(action="ignore", category=TqdmWarning):
        from tqdm import auto
    lock = Lock()

    def advance(weight: int) -> None:
        with lock:
            bar.update(weight)

    with auto.tqdm(total=total, desc=label, unit=unit) as bar:
        yield advance
