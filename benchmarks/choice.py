"""`auto` on each study, timed against every single method and against its own count of work."""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import manyspin as ms
from benchmarks.pages import fill, table
from manyspin.compute.interpreter import INTERPRETER
from manyspin.compute.progress import Progress
from manyspin.compute.workers import Crew
from manyspin.experiments.evaluation import derived_result, is_plain
from manyspin.experiments.tasks import Team
from manyspin.result import result_of
from manyspin.solvers.budget import WORK_PER_SECOND
from manyspin.solvers.method import Resources, all_methods
from manyspin.solving import solved
from manyspin.study.text import read_study

EXAMPLES, HOPELESS = Path(ms.__file__).parent / "examples", Path(__file__).parent / "studies"
_GRACE = 0.05  # seconds beyond twice the best
_REPEATED = 1.0  # seconds: a longer run hardly shows the loading of its code
_COUNTED = 0.1  # seconds: a shorter run is mostly fixed costs, which are not counted


@dataclass(frozen=True)
class Run:
    method: str
    seconds: float
    work: float  # in nominal seconds
    is_complete: bool
    reason: str = ""


def _once(path: Path, name: str, budget: float | None) -> Run:
    content = read_study(path)
    options = {"name": name, "tolerance": ms.Study(content).tolerance} | ({"budget": budget} if budget else {})
    study = ms.Study(content | {"method": options})
    start, account = time.perf_counter(), study.method.full_budget()
    try:
        if is_plain(study.own):
            result = result_of(solved(study.problem, study.method, Resources(account, Progress()), True))
        else:
            result = derived_result(study, study.own, Team(account, Progress(), Crew(1)))
    except (ms.MethodError, ms.LimitError) as refusal:
        return Run(name, time.perf_counter() - start, 0.0, False, str(refusal))
    seconds, work = time.perf_counter() - start, study.method.budget - account.work / WORK_PER_SECOND
    return Run(result.method["name"], seconds, work, result.complete, result.method.get("reason", ""))


def timed(path: Path, name: str, budget: float | None = None) -> Run:
    """The quickest of a few runs, since the first loads its code."""
    runs = [_once(path, name, budget)]
    while len(runs) < 3 and runs[-1].seconds < _REPEATED * (3 - len(runs)) and (runs[-1].is_complete or name == "auto"):
        runs.append(_once(path, name, budget))
    return min(runs, key=lambda run: run.seconds)


def compared(path: Path) -> tuple[Run, list[Run]]:
    """With the single methods that finish. One that takes longer than `auto` need not."""
    auto = timed(path, "auto")
    names = [one.name for one in all_methods() if one.error_kind == "estimated" and one.name != "auto"]
    singles = [timed(path, name, 2 * max(auto.seconds, auto.work) + 0.05) for name in names if auto.is_complete]
    return auto, sorted((run for run in singles if run.is_complete), key=lambda run: run.seconds)


def _is_slow(auto: Run, singles: list[Run]) -> bool:
    return any(auto.seconds > 2 * single.seconds + _GRACE for single in singles)


def _misses(auto: Run, singles: list[Run]) -> list[str]:
    best = singles[0] if singles else auto
    conditions = {
        f"{best.method} alone takes {best.seconds:.2g} s": _is_slow(auto, singles),
        f"{auto.work:.2g} s are counted": auto.seconds > _COUNTED and not 0.5 <= auto.work / auto.seconds <= 2,
        "it outlasts 1.2 budgets": auto.seconds > 1.2 * ms.Auto().budget,
    }
    return [text for text, holds in conditions.items() if holds]


def report(paths: list[Path]) -> str:
    runs, INTERPRETER.seconds_left = {}, 0  # or a later run than the first might compile
    for path in paths:
        runs[path] = auto, singles = compared(path)
        others = ", ".join(f"{one.method} {one.seconds:.3f} ({one.work:.3f})" for one in singles)
        print(
            f"{path.stem}: {auto.method} {auto.seconds:.3f} ({auto.work:.3f}) | {others}",
            *_misses(auto, singles),
            sep=" ! ",
            flush=True,
        )
    finished = [pair for pair in runs.values() if pair[0].is_complete]
    in_time = sum(not _is_slow(auto, singles) for auto, singles in finished)
    ratios = np.array([auto.work / auto.seconds for auto, _ in runs.values() if auto.seconds > _COUNTED])
    text = (
        f"Of {len(runs)} studies, `auto` finishes {len(finished)}, and {in_time} of those within twice the time of the "
        f"best single method plus 50 ms. Of the {len(ratios)} that take over {_COUNTED} s, "
        f"{np.sum(np.abs(np.log2(ratios)) <= 1)} count their work within a factor of two. These miss or end early:"
    )
    rows = [
        [
            path.stem,
            auto.method,
            f"{auto.seconds:.2g} s",
            "; ".join(["no method finishes"] * (not auto.is_complete) + misses),
        ]
        for path, (auto, singles) in runs.items()
        if (misses := _misses(auto, singles)) or not auto.is_complete
    ]
    return f"{text}\n\n{table(['study', 'method', 'time', ''], rows)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", type=Path, help="without any, the usual ones go into docs/performance.md")
    given = parser.parse_args().studies
    usual = [path for folder in (EXAMPLES, HOPELESS) for path in sorted(folder.glob("*.toml"))]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        text = report(given or [path for path in usual if read_study(path).keys().isdisjoint({"sweep", "optimise"})])
    print(text)
    if not given:
        fill("performance.md", "choice", text)


if __name__ == "__main__":
    main()
