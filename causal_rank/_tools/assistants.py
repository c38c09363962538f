"""Processes that join the calling thread in a long run.

A process takes seconds to start. So the caller begins at once, and never depends on an assistant:
whatever one fails to deliver in time, the caller does itself. An error is thus raised where it
would be without them.
"""

import sys
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from multiprocessing.util import Finalize
from threading import Condition, Event, Thread
from typing import Any
from uuid import uuid4
from weakref import ref

from joblib.externals.loky import ProcessPoolExecutor, process_executor

from .parcel import as_worker, pack, parcel_of

# All in seconds.
_WORTH_A_START = 3.0  # of work that is left
_WORTH_A_PARCEL = 0.7  # the same, for a process that is running
_SET_UP = 0.15  # of a run, which its first task may spend on what all tasks share
_GLANCE = 0.05  # between two estimates of the work that is left
_BATCH = 0.2  # of tasks that are sent at once, so that the wait between batches matters little
_LINGER = 60.0  # for which an idle process stays, for the next stage or fit

_BEFORE_QUEUES_CLOSE = 100  # a priority at exit, above those of the executor's own parts

_idle: deque[tuple[ProcessPoolExecutor, float]] = deque()  # each of one process, and since when


def run_with_assistants(
    function: Callable[[Any, Any], Any],
    shared: Any,
    tasks: list,
    n_assistants: int,
    store: Callable[[int, Any], None],
) -> None:
    """Run ``function(shared, task)`` for each task, and ``store`` it with the task's position."""
    run = _Run(tasks, n_assistants + 1, store)
    with suppress(Exception):  # what cannot be pickled stays here
        packed = pack((function, shared))  # now, since tasks fill caches
        for _ in range(n_assistants):
            Thread(target=_assist, args=(run, packed), daemon=True).start()
    try:
        with as_worker():
            while (position := run.next_for_caller()) is not None:
                run.deliver({position: function(shared, tasks[position])}, by_caller=True)
    finally:
        run.end()


def start_assistants(prepare: Callable[[Any], Any], shared: Any, n_assistants: int) -> None:
    """Have some processes call ``prepare(shared)``, and do not wait for them."""
    executors = []
    with suppress(Exception):
        for _ in range(n_assistants):
            executors.append(_take_executor())
            executors[-1].submit(_prepare, uuid4().hex, pack((prepare, shared)))
    _idle.extend((executor, time.monotonic()) for executor in executors)


class _Run:
    """Which tasks wait, which are with assistants, and how long one takes."""

    def __init__(self, tasks: list, n_workers: int, store: Callable[[int, Any], None]) -> None:
        self.tasks = tasks
        self.over = Event()
        self._n_workers = n_workers
        self._store = store
        self._waiting = deque(range(len(tasks)))
        self._lent: set[int] = set()
        self._changed = Condition()
        self._start = time.monotonic()
        self._n_by_caller = 0

    @property
    def pace(self) -> float:
        """The caller's seconds for a task. It counts the task in hand as done, so errs low."""
        return (time.monotonic() - self._start) / (self._n_by_caller + 1)

    @property
    def seconds_left(self) -> float:
        elapsed = max(time.monotonic() - self._start - _SET_UP, 0)
        return elapsed / (self._n_by_caller + 1) * len(self._waiting)

    def next_for_caller(self) -> int | None:
        """A task that waits, or else one that is overdue, or else None."""
        with self._changed:
            if not self._waiting:
                self._changed.wait_for(lambda: not self._lent, max(self.pace, _BATCH))
                self._waiting.extend(sorted(self._lent))
                self._lent.clear()
            return self._waiting.popleft() if self._waiting else None

    def lend(self) -> list[int]:
        """A batch, which gets smaller towards the end so that all workers finish together."""
        with self._changed:
            fair_share = len(self._waiting) // (2 * self._n_workers)
            size = max(min(int(_BATCH / self.pace), fair_share), 1)
            batch = [self._waiting.pop() for _ in range(min(size, len(self._waiting)))]
            self._lent.update(batch)
            return batch

    def deliver(self, results: dict[int, Any], by_caller: bool = False) -> None:
        with self._changed:
            for position, result in results.items():
                if by_caller or position in self._lent:  # or else the caller has taken it back
                    self._store(position, result)
                self._lent.discard(position)
            self._n_by_caller += by_caller
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self.over.set()
            self._waiting.clear()
            self._lent.clear()


def _assist(run: _Run, packed: bytes) -> None:
    """On a thread of its own, feed one process with batches, once that is worth while."""
    while True:
        if run.over.wait(_GLANCE):
            return
        if run.seconds_left >= (_WORTH_A_PARCEL if _is_any_running() else _WORTH_A_START):
            break
    run_id = uuid4().hex
    executor = _take_executor()
    try:
        future = executor.submit(_run_batch, run_id, [], packed)
        batch: list[int] = []
        while _arrives(future, run):
            run.deliver(dict(zip(batch, future.result(), strict=True)))
            if not (batch := run.lend()):
                break
            future = executor.submit(_run_batch, run_id, [run.tasks[i] for i in batch])
    except Exception:  # the process died, or could not start, or a task failed
        executor.shutdown(wait=False, kill_workers=True)
        return
    _idle.append(entry := (executor, time.monotonic()))
    # A batch that is no longer wanted may finish if it is quick, which saves the next run a start.
    if batch and not wait([future], _WORTH_A_PARCEL).done:
        with suppress(ValueError):  # if another run has taken it
            _idle.remove(entry)
        executor.shutdown(wait=False, kill_workers=True)


def _arrives(future: Future, run: _Run) -> bool:
    """Wait for a result. False if the run ends first."""
    while not wait([future], _GLANCE).done:
        if run.over.is_set():
            return False
    return True


def _is_any_running() -> bool:
    return any(time.monotonic() - since < _LINGER for _, since in _idle.copy())


def _take_executor() -> ProcessPoolExecutor:
    """An idle one restarts its process if that has ended."""
    try:
        return _idle.pop()[0]
    except IndexError:
        executor = ProcessPoolExecutor(1, timeout=_LINGER, initializer=_allow_growth)
        # A process of multiprocessing waits for its children before it ends, idle ones too.
        Finalize(None, _stop, (ref(executor),), exitpriority=_BEFORE_QUEUES_CLOSE)
        return executor


def _stop(reference: Callable[[], ProcessPoolExecutor | None]) -> None:
    if executor := reference():
        executor.shutdown(kill_workers=True)


# These run in the other process.


def _allow_growth() -> None:
    """loky takes 300 MB of prepared series for a leak, and would restart the process."""
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize


def _prepare(run_id: str, packed: bytes) -> None:
    prepare, shared = parcel_of(run_id, lambda: packed).open()
    with as_worker():
        prepare(shared)


def _run_batch(run_id: str, tasks: list, packed: bytes | None = None) -> list:
    parcel = parcel_of(run_id, lambda: packed)
    return [parcel.run(task) for task in tasks]
