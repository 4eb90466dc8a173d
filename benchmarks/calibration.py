"""Does a method ever deliver a value that is off by more than the tolerance, and how much does its caution cost?"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from rich.console import Console
from rich.progress import track

import manyspin as ms
from benchmarks.atom_problems import ATOM_FAMILIES
from benchmarks.light_problems import LIGHT_FAMILIES
from benchmarks.pages import table
from benchmarks.problems import FAMILIES as COMPACT_FAMILIES
from benchmarks.problems import Case
from benchmarks.sequence_problems import SEQUENCE_FAMILIES
from benchmarks.spread_problems import SPREAD_FAMILIES
from benchmarks.wide_problems import WIDE_FAMILIES
from manyspin.solvers.method import METHODS, Method

FAMILIES = COMPACT_FAMILIES | SPREAD_FAMILIES | LIGHT_FAMILIES | SEQUENCE_FAMILIES | WIDE_FAMILIES | ATOM_FAMILIES
HEADERS = ["family", "problems", "refused", "delivered", "wrong", "error/tolerance", "error/estimate", "given up"]


@dataclass
class Verdict:
    family: str
    seed: int
    taken: int = 1  # whether the method takes such a problem at all
    refused: int = 0  # for its budget, or as a limit cycle
    delivered: int = 0
    wrong: int = 0
    accurate: int = 0  # leading values that were within the tolerance, delivered or not
    worst: float = 0.0  # the largest true error of a delivered value, in tolerances
    understated: float = 0.0  # the largest true error of a delivered value, in its own reported errors


def loosened(tolerance: float) -> float:
    """From 0.08 to 0.001, for sampled paths."""
    return 0.3 * tolerance**0.3


def judge(task: tuple[str, int], methods: Sequence[str], budget: float, loose: bool = False) -> list[Verdict]:
    """The verdict on each method, for the problem of this family and seed."""
    family, seed = task
    random = np.random.default_rng([seed, *family.encode()])
    tolerance = 10.0 ** -int(random.integers(2, 9))
    tolerance = loosened(tolerance) if loose else tolerance
    case = FAMILIES[family](random)
    return [judged(case, tolerance, METHODS[method](budget=budget), Verdict(family, seed)) for method in methods]


def judged(case: Case, tolerance: float, solver: Method, verdict: Verdict) -> Verdict:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            problem = case.model, case.state, case.times, case.observables
            result = ms.solve(*problem, origin=case.origin, method=solver, tolerance=tolerance)
        except ms.MethodError:
            return replace(verdict, taken=0)
        except (ms.LimitError, ms.NoSteadyStateError):
            return replace(verdict, refused=1)
        for name in result:
            answer, delivered = case.answers[name], np.isfinite(result[name])
            floor = 1e-300 if isinstance(case.times, ms.Frequencies) else 1.0
            size = np.abs(answer) if name == "squeezing" else max(np.abs(answer[delivered]).max(initial=0), floor)
            # The matrices' own rounding is relative to S^weight, and a short mean spin magnifies it in squeezing.
            count = sum(getattr(part, "count", 1) for part in case.state.subsystems)
            scale = (
                size * (1 + size) + 1e-4 * count
                if name == "squeezing"
                else size + 1e-3 * count ** case.observables[name].weight
            )
            off = np.maximum(np.abs(result.untrusted[name] - answer) - case.accuracy * scale, 0)
            verdict.delivered += int(delivered.sum())
            verdict.wrong += int((delivered & ~(off <= tolerance * size)).sum())
            verdict.accurate += int((np.logical_and.accumulate(off <= tolerance * size) | delivered).sum())
            verdict.worst = max(verdict.worst, np.max(off / size / tolerance, where=delivered, initial=0))
            ratio = off / result.error[name]
            verdict.understated = max(verdict.understated, np.max(ratio, where=delivered & (off > 0), initial=0))
    return verdict


def summary(verdicts: list[Verdict]) -> list[object]:
    refused, delivered, wrong, accurate = (
        sum(getattr(verdict, name) for verdict in verdicts) for name in ("refused", "delivered", "wrong", "accurate")
    )
    worst, understated = max(v.worst for v in verdicts), max(v.understated for v in verdicts)
    given_up = f"{1 - delivered / accurate:.0%}" if accurate else "-"
    return [
        sum(verdict.taken for verdict in verdicts),
        refused,
        delivered,
        wrong,
        f"{worst:.2g}",
        f"{understated:.2g}",
        given_up,
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["taylor", "hierarchy"], choices=list(METHODS))
    parser.add_argument("--families", nargs="+", default=list(COMPACT_FAMILIES), choices=list(FAMILIES))
    parser.add_argument(
        "--all",
        dest="families",
        action="store_const",
        const=[*COMPACT_FAMILIES, *SPREAD_FAMILIES],
        help="with those that spread",
    )
    parser.add_argument("--seeds", type=int, default=36, help="problems in each family")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=float, default=1.5, help="of each problem, in nominal seconds")
    parser.add_argument("--loose", action="store_true", help="tolerances from 0.08 to 0.001, for sampled paths")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    os.environ.update(MANYSPIN_THREADS="1", OPENBLAS_NUM_THREADS="1")
    tasks = [(family, seed) for family in options.families for seed in seeds]
    verdicts: dict[str, list[Verdict]] = {method: [] for method in options.methods}
    with multiprocessing.get_context("spawn").Pool() as pool:
        outcomes = pool.imap(partial(judge, methods=options.methods, budget=options.budget, loose=options.loose), tasks)
        for outcome in track(outcomes, "calibrating", len(tasks), console=Console(stderr=True)):
            for method, verdict in zip(options.methods, outcome, strict=True):
                verdicts[method].append(verdict)
                if verdict.wrong or verdict.understated > 1:
                    print(method, verdict, flush=True)
    for method, own in verdicts.items():
        groups = {family: [v for v in own if v.family == family] for family in options.families} | {"all": own}
        text = table(
            HEADERS, [[name, *summary(group)] for name, group in groups.items() if any(v.delivered for v in group)]
        )
        print(method, text, sep="\n")
    return int(any(verdict.wrong for own in verdicts.values() for verdict in own))


if __name__ == "__main__":
    raise SystemExit(main())
