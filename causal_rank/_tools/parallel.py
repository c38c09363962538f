"""The one way in which tasks are run: on threads, on processes or on a Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, repeat, zip_longest
from threading import Event, Lock, Thread
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
from joblib import Parallel, delayed
from tqdm import TqdmWarning

from .assistants import run_with_assistants, start_assistants
from .blas import single_threaded_blas
from .parameters import active_backend, count_workers, is_backend_chosen, is_dask
from .parcel import Parcel, as_worker, pack, parcel_of, unpack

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
    holds_gil: bool = False,
) -> list[Result]:
    """Return ``[function(shared, task) for task in tasks]``, computed on joblib's active backend.

    The default is threads. If a task mostly ``holds_gil``, they would slow each other, so the
    calling thread works alone, and processes join it if the run is long. A process gets
    ``function`` and ``shared`` once, and its tasks share that copy. Inside a task, BLAS has one
    thread and `count_workers` is 1.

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
            _on_cluster(pack((function, shared)), tasks, backend, store)
        elif min(n_workers, len(tasks)) > 1 and not getattr(backend, "uses_threads", False):
            _on_processes(pack((function, shared)), tasks, n_workers, store)
        elif min(n_workers, len(tasks)) > 1 and holds_gil and not is_backend_chosen():
            run_with_assistants(function, shared, tasks, n_workers - 1, store)
        else:
            _on_threads(lambda task: function(shared, task), tasks, n_workers, store, cancel)
    return results


def prepare_processes(prepare: Callable[[Shared], Any], shared: Shared, n_jobs: int | None) -> None:
    """Ahead of long runs that hold the GIL, start their processes, and ``prepare`` in each."""
    if not is_backend_chosen():
        start_assistants(prepare, shared, count_workers(n_jobs) - 1)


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
            with as_worker():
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


def _run_in_process(run_id: str, array: np.ndarray, task: Any) -> Any:
    return parcel_of(run_id, array.tobytes).run(task)  # a copy, so that the file can go


def _on_cluster(packed: bytes, tasks: list, backend: Any, store: Store) -> None:
    """Use the backend's client. joblib would wait for ever on a task that Dask has given up."""
    from distributed import as_completed

    client = backend.client
    options = {"pure": False, **backend.submit_kwargs}
    # A task and not scattered data, so that the scheduler can make it again if its holders die.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        parcel = client.submit(Parcel, packed, **options)
    # Dask would queue the first tasks where the parcel is, and be slow to move them.
    places = [] if {"workers", "resources"} & set(options) else 2 * _threads_in_turn(client)
    hints = chain(({"workers": [p], "allow_other_workers": True} for p in places), repeat({}))
    pending: dict[Any, int] = {}
    try:
        for position, task in enumerate(tasks):
            # Packed, since Dask looks inside lists and tuples for keys and calls.
            future = client.submit(_run_on_cluster, parcel, pack(task), **next(hints) | options)
            pending[future] = position
        for batch in as_completed(pending, loop=client.loop).batches():
            for future, result in zip(batch, client.gather(batch), strict=True):
                store(pending.pop(future), unpack(result))
                future.release()
    finally:
        for future in [*pending, parcel]:
            future.release()


def _threads_in_turn(client: Any) -> list[str]:
    """The address of each thread of the cluster: every worker's first, then every second one."""
    threads = ([address] * count for address, count in client.nthreads().items())
    return [address for turn in zip_longest(*threads) for address in turn if address]


def _run_on_cluster(parcel: Parcel, task: bytes) -> bytes:
    return pack(parcel.run(unpack(task)))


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
