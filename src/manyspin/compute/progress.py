"""A progress bar on standard error that appears only once the work has proved long."""

import sys
import time
from importlib.util import find_spec
from typing import Any

_PATIENCE_SECONDS = 1.0


class Progress:
    """`shown` is True, False, or None to show it in terminals and notebooks only."""

    def __init__(self, shown: bool | None = False) -> None:
        interactive = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._shown = interactive if shown is None else shown
        self._due = time.monotonic() + _PATIENCE_SECONDS
        self._bar: Any = None
        self._task: Any = None
        self._stage = ""

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._shown = False

    def stage(self, description: str) -> None:
        self._stage = description
        self.report(0.0)

    def report(self, fraction: float) -> None:
        """Say what share of the present stage is done."""
        if not self._shown or time.monotonic() < self._due:
            return
        if self._bar is None:
            self._open()
        self._bar.update(self._task, completed=fraction, description=self._stage)

    def _open(self) -> None:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=console,
            disable=console.is_jupyter and find_spec("ipywidgets") is None,  # a notebook draws bars with those alone
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(self._stage, total=1.0 + 1e-9)  # never "finished": stages follow each other
        self._bar.start()
