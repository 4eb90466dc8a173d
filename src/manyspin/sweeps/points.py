"""One point of a sweep: solving it, and keeping it on disk until the sweep is done."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from manyspin.errors import InputError
from manyspin.experiments.source import Values
from manyspin.files import make_folder, write_text
from manyspin.formats.storage import plain, to_document
from manyspin.study.experiment import Experiment
from manyspin.study.study import Study
from manyspin.version import __version__

Record: TypeAlias = dict[str, Any]
"""{"result": a result's document}, or {"failure": the reason}, with "retry" if it may go better another time."""


def solve_point(point: dict[str, Any] | tuple[Experiment, Values]) -> Record:
    """From the content of a study, or from a function and its values."""
    try:
        study = Study(point) if isinstance(point, dict) else point[0].at(point[1])
        if not isinstance(point, dict) and list(study.problem.observables) != list(point[0].problem.observables):
            raise InputError("the names of its observables change with the parameters. Return them as a dict by name.")
        return {"result": to_document(study.solved(progress=False, client=None, workers=1))}
    except InputError as error:
        return {"failure": str(error)}
    except Exception as error:  # whatever befalls one point, the others go on
        return transient_failure(f"{type(error).__name__}: {error}")


def transient_failure(reason: str) -> Record:
    return {"failure": reason, "retry": True}


class Checkpoints:
    """Finished points, a file each, named by a hash of the whole study at that point and of manyspin's version.

    So a point of a changed study can never be taken for one of this study.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        if folder is not None:
            make_folder(folder)

    def _path(self, content: dict[str, Any]) -> Path:
        assert self.folder is not None
        key = json.dumps([__version__, content], sort_keys=True, default=plain)
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"

    def get(self, content: dict[str, Any]) -> Record | None:
        with contextlib.suppress(OSError, ValueError):  # a missing or damaged point is solved again
            if self.folder is not None:
                record = json.loads(self._path(content).read_bytes())
                return record if isinstance(record, dict) and {"result", "failure"} & set(record) else None
        return None

    def put(self, content: dict[str, Any], record: Record) -> None:
        if self.folder is not None and not record.get("retry"):
            write_text(self._path(content), json.dumps(record, default=plain))

    def clear(self, contents: Iterable[dict[str, Any]]) -> None:
        """Remove these points, and the folder unless it holds those of another study."""
        if self.folder is not None:
            for path in [*map(self._path, contents), *self.folder.glob(".*.draft.json")]:
                path.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                self.folder.rmdir()
