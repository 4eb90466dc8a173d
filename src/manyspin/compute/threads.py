"""Running a kernel on all cores."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from manyspin.errors import InputError

_ceiling: ContextVar[int | None] = ContextVar("thread_ceiling", default=None)
_blas_is_limited = threading.Lock()


def thread_count() -> int:
    """The cores that this process may use, unless MANYSPIN_THREADS or `at_most` says otherwise."""
    if (ceiling := _ceiling.get()) is not None:
        return ceiling
    if setting := os.environ.get("MANYSPIN_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"MANYSPIN_THREADS must be a whole number of at least 1, got {setting!r}")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota(Path("/"))))


@cache
def cpu_quota(root: Path) -> float:
    """The cores' worth of time that Linux grants this process: the least over its control groups and their parents."""
    quotas = [math.inf]
    for line in ["::/", *_words(root / "proc/self/cgroup")]:
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        for folder in (group, *group.parents):
            new, old = root / "sys/fs/cgroup" / folder, root / "sys/fs/cgroup/cpu" / folder
            words = _words(new / "cpu.max") or _words(old / "cpu.cfs_quota_us") + _words(old / "cpu.cfs_period_us")
            if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
                quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").split()
    except OSError:
        return []


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    token = _ceiling.set(threads)
    try:
        yield
    finally:
        _ceiling.reset(token)


@cache
def _libraries() -> Any:
    """Finding them takes longer than a small problem does."""
    import scipy.linalg  # noqa: F401 (its own copy of BLAS must be loaded before it can be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Our matrices are small. Threads of BLAS gain nothing on them, and stall for ages when a core is busy."""
    # The limit may be one for the whole process. A second solve that set it too would later "restore" ours.
    if not _blas_is_limited.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_is_limited.release()


class Team:
    """Threads that last for one computation. Kernels release the interpreter, so they run side by side."""

    def __init__(self) -> None:
        self.size = thread_count()
        self._pool = ThreadPoolExecutor(max(self.size - 1, 1))

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def share(self, task: Callable[..., object], worthwhile: int, *arguments: object) -> None:
        """Call `task(member, members, *arguments)` once for each of at most `worthwhile` members."""
        members = max(min(self.size, worthwhile), 1)
        others = [self._pool.submit(task, member, members, *arguments) for member in range(1, members)]
        task(0, members, *arguments)
        for other in others:
            other.result()
