"""Running a kernel on all cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from manyspin.errors import InputError

_ceiling: ContextVar[int | None] = ContextVar("thread_ceiling", default=None)


def thread_count() -> int:
    """The cores that this process may use, unless MANYSPIN_THREADS or `at_most` says otherwise."""
    if (ceiling := _ceiling.get()) is not None:
        return ceiling
    if setting := os.environ.get("MANYSPIN_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"MANYSPIN_THREADS must be a whole number of at least 1, got {setting!r}")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    token = _ceiling.set(threads)
    try:
        yield
    finally:
        _ceiling.reset(token)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Our matrices are small. Threads of BLAS gain nothing on them, and stall for ages when a core is busy."""
    import scipy.linalg  # noqa: F401 (its own copy of BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(limits=1, user_api="blas"):
        yield


class Team:
    """Threads that last for one computation. Kernels release the interpreter, so they run side by side."""

    def __init__(self) -> None:
        self._size = thread_count()
        self._pool = ThreadPoolExecutor(max(self._size - 1, 1))

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def share(self, task: Callable[..., object], worthwhile: int, *arguments: object) -> None:
        """Call `task(member, members, *arguments)` once for each of at most `worthwhile` members."""
        members = max(min(self._size, worthwhile), 1)
        others = [self._pool.submit(task, member, members, *arguments) for member in range(1, members)]
        task(0, members, *arguments)
        for other in others:
            other.result()
