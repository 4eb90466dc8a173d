"""Trust at scale: seeded problems of all families, each by one controlled method. A run that is stopped resumes."""

from __future__ import annotations

import argparse
import itertools
import json
import multiprocessing
import os
import traceback
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

from benchmarks.calibration import FAMILIES, HEADERS, Verdict, judged, loosened, summary
from benchmarks.pages import fill, table
from benchmarks.wide_problems import WIDE_FAMILIES
from manyspin.solvers.method import METHODS

CONTROLLED = ["auto", "closed-form", "taylor", "hierarchy", "galerkin", "dicke", "wigner"]
_BUDGET, _LARGER_BUDGET = 0.3, 1.5  # nominal seconds; paths, cavities and classes do not start with the first
_SHARE_OF_PATHS = 0.05  # of the problems outside their own families, since they cost the most
# Problems in each round. The rare families are those whose exact answers take a second or more.
_RARE = [
    "closed",
    "laser",
    "through_zero",
    "noisy_burst",
    "open_cavity",
    "past_the_optimum",
    "symmetric_atoms",
    "cavity",
]
_FEWER = ["unstable", "lossy", "crystal", "large_pulses", "few_atoms", "few_unequal", "listed_classes"]
_DEAR = ["bad_cavity", "coupled_modes", "dispersive", "broadened_line", "exchange"]
_IN_A_ROUND = (
    dict.fromkeys(FAMILIES, 15) | dict.fromkeys([*_FEWER, *WIDE_FAMILIES], 3) | dict.fromkeys([*_RARE, *_DEAR], 1)
)
# When a guard is mended, the families that meet it get new seeds.
_FIRST_SEEDS = dict.fromkeys(FAMILIES, 900_000)
_VERDICTS = Path("trial.jsonl")  # of a run that has not ended


def _tasks() -> Iterator[tuple[str, int]]:
    for done in itertools.count():
        for family, count in _IN_A_ROUND.items():
            yield from ((family, _FIRST_SEEDS[family] + done * count + k) for k in range(count))


def tried(task: tuple[str, int]) -> tuple[str, Verdict]:
    """By the first method, in a seeded order, that takes the problem and can start on it."""
    family, seed = task
    random = np.random.default_rng([seed, *family.encode()])
    tolerance, case = 10.0 ** -random.integers(2, 9), FAMILIES[family](random)
    names = [name for name in random.permutation(CONTROLLED).tolist() if name != "wigner"]
    if random.random() < (0.5 if family in WIDE_FAMILIES else _SHARE_OF_PATHS):
        names.insert(0, "wigner")
    for name in names:
        own = loosened(tolerance) if name == "wigner" else tolerance
        budget = _LARGER_BUDGET if name == "wigner" or family in _DEAR else _BUDGET
        try:
            verdict = judged(case, own, METHODS[name](budget=budget), Verdict(family, seed))
        except Exception:  # it counts as wrong, and must not end a run of hours
            traceback.print_exc()
            return name, Verdict(family, seed, wrong=1)
        if verdict.taken and not verdict.refused:
            return name, verdict
    return "none", Verdict(family, seed, refused=1)


def _stored(path: Path) -> list[tuple[str, Verdict]]:
    """A last line that was cut off is dropped."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    path.write_text("".join(f"{line}\n" for line in lines))
    return [(name, Verdict(**fields)) for name, fields in map(json.loads, lines)]


def _tables(outcomes: list[tuple[str, Verdict]]) -> str:
    verdicts = [verdict for _, verdict in outcomes]
    by_method = {f"`{name}`": [v for own, v in outcomes if own == name] for name in CONTROLLED} | {"all": verdicts}
    by_family = {family: [v for v in verdicts if v.family == family] for family in FAMILIES}
    return "\n\n".join(
        table([label, *HEADERS[1:]], [[name, *summary(group)] for name, group in groups.items() if group])
        for label, groups in (("method", by_method), ("family", by_family))
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=10_000)
    parser.add_argument("--write", action="store_true", help="put the tables into docs/accuracy.md")
    options = parser.parse_args()
    tasks = list(itertools.islice(_tasks(), options.problems))
    outcomes = {(verdict.family, verdict.seed): (name, verdict) for name, verdict in _stored(_VERDICTS)}
    missing = [task for task in tasks if task not in outcomes]
    os.environ.update(MANYSPIN_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool() as pool, _VERDICTS.open("a") as file:
        for name, verdict in track(
            pool.imap_unordered(tried, missing), "trying", len(missing), console=Console(stderr=True)
        ):
            outcomes[verdict.family, verdict.seed] = name, verdict
            print(json.dumps([name, asdict(verdict)]), file=file, flush=True)
            if verdict.wrong:
                print(name, verdict, flush=True)
    print(text := _tables([outcomes[task] for task in tasks]))
    if options.write:
        fill("accuracy.md", "trial", text)
        _VERDICTS.unlink()
    return int(any(outcomes[task][1].wrong for task in tasks))


if __name__ == "__main__":
    raise SystemExit(main())
