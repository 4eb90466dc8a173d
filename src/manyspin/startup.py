"""Starting and ending quickly. Left to Python, each takes a tenth of the time of a short command."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """For imports, which make many objects and no garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # they join the oldest objects without being looked at
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def as_whole_process() -> Iterator[None]:
    """Garbage is seldom looked for. After a `sys.exit` and the libraries' own clean-up, nothing is taken apart."""
    gc.freeze()
    gc.set_threshold(100_000)
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # early, so that it runs after the libraries that a command loads
    try:
        yield
    except SystemExit as stop:
        statuses += [stop.code] if isinstance(stop.code, int) else []
        raise


def _leave(statuses: list[int]) -> None:
    for status in statuses:
        with contextlib.suppress(OSError, ValueError):  # Python's own exit then reports it
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            os._exit(status)
