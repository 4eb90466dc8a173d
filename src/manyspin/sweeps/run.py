"""Running a sweep."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from manyspin import limits
from manyspin.compute.progress import Progress
from manyspin.compute.workers import Lost, Processes, workers_for
from manyspin.errors import InputError, LimitError, TrustWarning
from manyspin.formats.text import distinct_labels
from manyspin.results.data import ABSOLUTE_ONLY
from manyspin.study.experiment import Experiment
from manyspin.study.function import as_experiment
from manyspin.sweeps.points import Checkpoints, solve_point, transient_failure

if TYPE_CHECKING:
    import xarray


def sweep(
    study: Experiment | Callable[..., Any] | str | os.PathLike[str],
    grid: Mapping[str, Any] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xarray.Dataset:
    """Run a study, its file or a function at every combination of the values in `grid` or in its [sweep] table.

    The points go to `workers` local processes (by default one for each core), or to the Dask `client`. With `output`
    (.nc or .csv) the dataset is saved, and finished points are kept beside it until then, so that the same call resumes
    a sweep of a study that was killed. A point that fails is recorded with its reason.
    """
    from manyspin.sweeps import dataset  # late, since xarray is slow to import

    study = as_experiment(study, sweep=grid)
    if not study.grid:
        raise InputError("there is nothing to sweep. Add a [sweep] table, with a line such as gamma = [0, 1, 10].")
    team = workers_for(workers, client, Processes)
    dataset.check_names(study)
    points = study.points()
    if len(points) * len(study.times) * len(study.problem.observables) > limits.SWEEP_VALUES:
        raise LimitError(f"a sweep can hold at most {limits.SWEEP_VALUES:,} values. Use fewer points or fewer times.")
    path = None if output is None else Path(output)
    if path is not None:
        dataset.check_output(path)
    study.warn_of_unused()

    checkpoints = Checkpoints(path and path.with_name(path.name + ".points"))
    contents = list(map(study.content_at, points))
    records = {k: record for k, content in enumerate(contents) if content and (record := checkpoints.get(content))}
    missing = {k: contents[k] or (study, values) for k, values in enumerate(points) if k not in records}
    finishing = team.run(solve_point, missing)
    with Progress(progress) as bar, closing(finishing):
        bar.stage(f"sweep of {len(points)} points")
        for number, outcome in finishing:
            record = transient_failure(outcome.reason) if isinstance(outcome, Lost) else outcome
            if content := contents[number]:
                checkpoints.put(content, record)
            records[number] = record
            bar.report(len(records) / len(points))

    gathered = dataset.gather(study, [records[number] for number in range(len(points))])
    if path is not None:
        dataset.save(gathered, path)
    if not any(record.get("retry") for record in records.values()):
        checkpoints.clear(filter(None, contents))
    _warn_of_gaps(gathered)
    return gathered


def _warn_of_gaps(gathered: xarray.Dataset) -> None:
    statuses, reasons = (gathered[name].values.ravel().tolist() for name in ("status", "reason"))
    counts = Counter(statuses)
    small = [k for k, reason in enumerate(reasons) if statuses[k] == "complete" and ABSOLUTE_ONLY in reason]
    if counts["complete"] < len(statuses) or small:
        index = (
            statuses.index("failed" if counts["failed"] else "partial")
            if counts["complete"] < len(statuses)
            else small[0]
        )
        place = np.unravel_index(index, gathered["status"].shape)
        point = ", ".join(
            f"{name} = {distinct_labels(gathered[name].values)[k]}"
            for name, k in zip(gathered["status"].dims, place, strict=True)
        )
        summary = f"Of {len(statuses)} points, {counts['failed']} failed and {counts['partial']} end early"
        summary += f", and {len(small)} have curves too small for their errors" * bool(small)
        warnings.warn(TrustWarning(f"{summary}; see status and reason. At {point}: {reasons[index]}"), stacklevel=3)
