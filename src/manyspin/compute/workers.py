"""The one way to spread tasks: over threads, local processes or a Dask cluster."""

from __future__ import annotations

import pickle
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from manyspin.compute.progress import Progress
from manyspin.compute.threads import at_most, thread_count
from manyspin.errors import InputError, shown
from manyspin.version import __version__

Task: TypeAlias = Callable[[Any], Any]
Outcomes: TypeAlias = Generator[tuple[int, Any]]

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
_POLL_SECONDS = 0.2  # Ctrl-C does not interrupt an endless wait on every system
_IDLE_SECONDS = 20  # then a process leaves by itself, so none lingers after a run that was killed
_WORTH_STARTING_SECONDS = 2.0  # a process takes about one to load the libraries
_WORTH_SENDING_SECONDS = 0.2  # for one round
_CONNECT_SECONDS = 15
_PATIENCE_SECONDS = 3  # before saying that a cluster has no workers
_cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)


@dataclass(frozen=True)
class Lost:
    """The outcome of a task whose worker died."""

    reason: str


class Workers(ABC):
    @staticmethod
    def of(client: Any) -> Workers:
        """For tasks that spend their time in kernels."""
        return Threads() if client is None else Cluster(client)

    @abstractmethod
    def run(self, task: Task, items: Mapping[int, Any]) -> Outcomes:
        """(key, task(item)) as they finish, or (key, Lost). Closing the generator drops the rest."""


def workers_for(count: Any, client: Any, local: Callable[[int | None], Workers]) -> Workers:
    """From a user's number of processes, or client."""
    if client is not None and count is not None:
        raise InputError("workers are local processes. Give those or a cluster, not both.")
    if count is not None and (isinstance(count, bool) or not isinstance(count, Real) or count < 1 or count % 1):
        raise InputError(f"the number of workers must be a whole number of at least 1, got {shown(count)}")
    return local(None if count is None else int(float(count))) if client is None else Cluster(client)


def gathered(task: Task, items: Mapping[int, Any], workers: Workers, progress: Progress) -> list[Any]:
    """All outcomes, in the order of the items."""
    outcomes = {}
    with closing(workers.run(task, items)) as finishing:
        for key, outcome in finishing:
            if isinstance(outcome, Lost):
                raise InputError(f"{outcome.reason}. Give the workers more memory, or run without the cluster.")
            outcomes[key] = outcome
            progress.report(len(outcomes) / len(items))
    return [outcomes[key] for key in items]


def check_cancelled() -> None:
    """For a long task to call now and then, since a thread cannot be stopped from outside."""
    if (event := _cancellation.get()) is not None and event.is_set():
        raise KeyboardInterrupt


def _finishing(
    running: dict[Future[Any], int], waiting: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Future[Any]]]:
    """Futures leave `running` as they finish, and more may be put in meanwhile."""
    while running:
        if not (done := wait(running, _POLL_SECONDS, FIRST_COMPLETED).done):
            waiting()
        for future in done:
            yield running.pop(future), future


def _with_threads(task: Task, item: Any, threads: int) -> Any:
    with at_most(threads):
        return task(item)


class Threads(Workers):
    def run(self, task: Task, items: Mapping[int, Any]) -> Outcomes:
        cancelled = threading.Event()
        pool = ThreadPoolExecutor(thread_count(), initializer=_cancellation.set, initargs=(cancelled,))
        try:
            for key, future in _finishing({pool.submit(_with_threads, task, one, 1): k for k, one in items.items()}):
                yield key, future.result()
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Processes(Workers):
    count: int | None = None  # by default one for each core
    stay: bool = False  # for a while, for the next round of tasks

    def run(self, task: Task, items: Mapping[int, Any]) -> Outcomes:
        count = self.count or thread_count()
        count = count if self.stay else min(count, len(items))
        threads, waiting = max(thread_count() // max(count, 1), 1), deque(items.items())
        while waiting:
            suspects = yield from _until_a_death(task, waiting, count, threads, self.stay)
            # A death takes the whole pool with it, so each task that was under way gets another try on its own.
            for key in suspects:
                if (yield from _until_a_death(task, deque([(key, items[key])]), 1, threads)):
                    yield key, Lost("the process that was working on it died, perhaps for lack of memory")


def _until_a_death(
    task: Task, waiting: deque[tuple[int, Any]], count: int, threads: int, stay: bool = False
) -> Generator[tuple[int, Any], None, list[int]]:
    """Returns the keys of the tasks that were under way when a process died."""
    from loky import ProcessPoolExecutor, get_reusable_executor

    pool = (get_reusable_executor if stay else ProcessPoolExecutor)(count, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
    running: dict[Future[Any], int] = {}
    suspects: list[int] = []

    def fill() -> None:
        while waiting and not suspects and len(running) < count:
            key, item = waiting.popleft()
            try:
                running[pool.submit(_with_threads, task, item, threads)] = key
            except BrokenExecutor:
                suspects.append(key)

    try:
        fill()
        for key, future in _finishing(running):
            if isinstance(future.exception(), BrokenExecutor):
                suspects.append(key)
            else:
                fill()
                yield key, future.result()
    finally:
        if running or not stay:
            pool.shutdown(kill_workers=bool(running))
    return suspects


class Crew(Workers):
    """For many rounds of tasks in Python. They run here, until they have taken longer than starting processes does."""

    def __init__(self, count: int | None = None) -> None:
        self._processes, self._spent, self._done = Processes(count, stay=True), 0.0, 0

    def run(self, task: Task, items: Mapping[int, Any]) -> Outcomes:
        waiting, can_spread = dict(items), (self._processes.count or thread_count()) > 1
        for key, item in items.items():
            is_long = len(waiting) > 1 and len(waiting) * self._spent > self._done * _WORTH_SENDING_SECONDS
            if self._spent > _WORTH_STARTING_SECONDS and is_long and can_spread and _can_travel(item):
                yield from self._processes.run(task, waiting)
                return
            start, outcome = time.monotonic(), task(waiting.pop(key))
            self._spent, self._done = self._spent + time.monotonic() - start, self._done + 1
            yield key, outcome


def _can_travel(item: Any) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(item)
    except Exception:  # a user's function may hold anything, such as an open file
        return False
    return True


class Cluster(Workers):
    """Dask gives each task one thread, and moves the tasks of a worker that dies to another."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "scheduler_info"):
            raise InputError(f"the client must be a distributed.Client, got {shown(client)}")
        self._client, self._idle_since, self._has_warned = client, time.monotonic(), False

    def run(self, task: Task, items: Mapping[int, Any]) -> Outcomes:
        import cloudpickle  # it also takes the functions of a script or a notebook

        remote, packed = _checking_version(__version__), cloudpickle.dumps((_with_threads, task))
        futures = {
            k: self._client.submit(remote, packed, cloudpickle.dumps(one), pure=False) for k, one in items.items()
        }
        try:
            for key, finished in _finishing({_signalling(one): k for k, one in futures.items()}, self._while_idle):
                yield key, self._outcome(finished.result())
                futures.pop(key).release()
        finally:
            if futures and self._client.status == "running":
                self._client.cancel(list(futures.values()))

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            version, outcome = future.result()
        except KilledWorker:
            return Lost("every worker that took it on died, perhaps for lack of memory")
        except Exception as error:  # the cluster can fail in any way, and may have gone away
            return Lost(f"the cluster could not do it: {type(error).__name__}: {error}")
        if version != __version__:
            found = f"manyspin {version}" if version else "no manyspin"
            raise InputError(f"a worker of the cluster has {found}, and this is {__version__}. Install the same there.")
        return outcome

    def _while_idle(self) -> None:
        if not self._has_warned and time.monotonic() > self._idle_since + _PATIENCE_SECONDS:
            self._idle_since = time.monotonic()
            if self._client.status == "running" and not self._client.nthreads():
                self._has_warned = True
                address = self._client.scheduler.address
                message = f"The cluster has no workers, so the work waits. Start some with `dask worker {address}`."
                warnings.warn(UserWarning(message), stacklevel=1)


def _signalling(remote: Any) -> Future[Any]:
    """A plain future that finishes with the Dask one."""
    local: Future[Any] = Future()
    remote.add_done_callback(local.set_result)
    return local


def _checking_version(wanted: str) -> Callable[[bytes, bytes], tuple[str, Any]]:
    """A nested function travels by value, so it runs even on a worker that lacks this module."""

    def remote(task: bytes, item: bytes) -> tuple[str, Any]:
        try:
            from manyspin.version import __version__ as found
        except ImportError:
            return "", None
        if found != wanted:
            return found, None
        limited, function = pickle.loads(task)
        return found, limited(function, pickle.loads(item), 1)

    return remote


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
