"""Where the points of a sweep are solved. Both ways yield (number, record) as the points finish."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import contextmanager
from typing import Any

from manyspin.compute.threads import thread_count
from manyspin.errors import InputError
from manyspin.sweeps.points import Record, accident, solve_point

_DIED = "the process that was solving this point died, perhaps for lack of memory"
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
_CONNECT_SECONDS = 15


def on_processes(points: Mapping[int, dict[str, Any]], workers: int | None) -> Generator[tuple[int, Record]]:
    count = min(workers or thread_count(), len(points))
    threads, waiting = max(thread_count() // max(count, 1), 1), deque(points)
    while waiting:
        suspects: list[int] = []
        yield from _until_a_death(points, waiting, count, threads, suspects)
        # A death takes the whole pool with it, so each point that was under way gets another try on its own.
        for number in suspects:
            guilty: list[int] = []
            yield from _until_a_death(points, deque([number]), 1, threads, guilty)
            if guilty:
                yield number, accident(_DIED)


def _until_a_death(
    points: Mapping[int, dict[str, Any]], waiting: deque[int], count: int, threads: int, suspects: list[int]
) -> Iterator[tuple[int, Record]]:
    from loky import ProcessPoolExecutor

    # Idle workers leave by themselves, so none lingers after a sweep that was killed.
    pool = ProcessPoolExecutor(count, timeout=20, env=_ONE_THREAD)
    running: dict[Any, int] = {}
    try:
        while running or (waiting and not suspects):
            while waiting and not suspects and len(running) < count:
                number = waiting.popleft()
                try:
                    running[pool.submit(solve_point, points[number], threads)] = number
                except BrokenExecutor:
                    suspects.append(number)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    suspects.append(number)
                else:
                    yield number, future.result()
    finally:
        pool.shutdown(kill_workers=bool(running))


def on_cluster(points: Mapping[int, dict[str, Any]], client: Any) -> Generator[tuple[int, Record]]:
    """Dask gives each task one thread, and moves the tasks of a worker that dies to another."""
    from distributed import as_completed

    futures = {client.submit(solve_point, content, 1, pure=False): number for number, content in points.items()}
    try:
        for future in as_completed(futures):
            try:
                record = future.result()
            except Exception as error:
                record = accident(f"the cluster could not solve this point: {type(error).__name__}: {error}")
            yield futures.pop(future), record
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))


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
