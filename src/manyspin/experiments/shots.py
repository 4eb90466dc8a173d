"""The average over noise from shot to shot. Means are averaged first, and the observables formed from those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.arrays import Floats
from manyspin.compute.distributions import Gaussian
from manyspin.errors import InputError, LimitError, located
from manyspin.experiments.source import Noisy, Posed
from manyspin.experiments.sparse_grid import Levels, SparseGrid, before
from manyspin.experiments.tasks import CHANGING_FORM, PILOT_SHARE, Outcome, Task, Team, directly, outcome_of, padded
from manyspin.observables.estimate import Estimate, weighted
from manyspin.observables.observable import Knowledge, Observable, Reader, Size
from manyspin.observables.operations import product
from manyspin.problem.problem import Problem
from manyspin.solvers.refinement import Refinement, refined
from manyspin.solvers.solution import Solution

_MARGIN = 0.1  # of the tolerance, for each shot
_AIM = 0.4  # of the tolerance, for the quadrature
_WORTH_EXPANDING = 0.25  # of the largest doubt
_RAGGED, _HIDDEN = 0.2, 100  # a difference's share of the first, beyond which it counts so many times
_ABOVE_NOISE = 10  # times the shots' own errors: a smaller difference may be theirs
_STAYED = 1e-3  # of a shift: a distribution that moves less has not followed it
_TIGHTENINGS, _MOST_TIGHTENING = 2, 1e-4


def _averaged_nodes(observable: Observable) -> list[Observable]:
    return [node for node in observable.nodes() if node.shot_parts]


@dataclass(frozen=True)
class _With(Observable):
    """An observable whose method must also give some more means, though to no tolerance of their own."""

    observable: Observable
    others: tuple[Observable, ...]

    @property
    def arguments(self) -> tuple[Observable, ...]:
        return self.observable, *self.others

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        return arguments[0]

    @property
    def size(self) -> Size:
        return self.observable.size

    def vanishes(self, knowledge: Knowledge) -> bool:
        return self.observable.vanishes(knowledge)


def _shot(task: Task) -> Outcome:
    with located("in a shot with " + ", ".join(f"{name} = {value:.8g}" for name, value in task.values.items())):
        posed = task.posed()
        team, wanted, observables = Team.of(task, posed), {}, {}
        for name, observable in posed.problem.observables.items():
            wanted[name] = [part for node in _averaged_nodes(observable) for part in node.shot_parts]
            needs = [part for node in observable.means if node.arguments for part in node.shot_parts]
            observables[name] = _With(observable, tuple(needs)) if set(needs) - set(observable.means) else observable
        with np.errstate(all="ignore"):
            solution = directly(
                task, replace(posed, problem=replace(posed.problem, observables=observables)), team.budget
            )
            return outcome_of(solution, wanted, task.work - team.budget.work)


class AveragedSolution(Solution):
    continuous = False

    def __init__(
        self,
        problem: Problem,
        details: dict[str, Any],
        shots: Mapping[str, list[list[Estimate]]],
        differences: Mapping[Levels, Floats],
        frontier: Sequence[Levels],
    ) -> None:
        """`shots` holds, for each node of each observable that is averaged, its parts as [shot, time]."""
        super().__init__(problem, details)
        self._shots, self._differences, self._frontier = shots, differences, frontier
        self._weights = np.sum(list(differences.values()), axis=0)
        self.surprises: set[Levels] = set()  # the differences that are larger than one before them

    def _parts(self) -> dict[Any, list[Estimate]]:
        """By identity too, since two nodes may be equal here and differ in other shots."""
        table: dict[Any, list[Estimate]] = {}
        for name, observable in self.problem.observables.items():
            for node, parts in zip(_averaged_nodes(observable), self._shots[name], strict=True):
                table[id(node)] = table[node] = parts
        return table

    def _reader_with(self, weights: Floats) -> Reader:
        table = self._parts()

        def read(node: Observable) -> Estimate | None:
            parts = table.get(id(node)) or table.get(node)
            return None if parts is None else node.averaged(parts, weights)

        return read

    def doubts(self, observable: Observable) -> tuple[Estimate, dict[Levels, Floats]]:
        """Its estimate as if the quadrature were exact, and what each difference at the frontier adds to the error."""
        times = self.problem.times
        best = observable.estimate(self._reader_with(self._weights), times)

        @cache
        def change(levels: Levels) -> Floats:
            sides = (-1, 1) if observable.is_arithmetic else (-1,)  # a formula may jump on the far side only
            readers = (self._reader_with(self._weights + side * self._differences[levels]) for side in sides)
            moves = [np.abs(observable.estimate(read, times).values - best.values) for read in readers]
            return np.nan_to_num(np.max(moves, axis=0), nan=np.inf, posinf=np.inf)

        doubts = {}
        for levels in self._frontier:
            # Two rules can agree by chance. So a difference counts as no less than those before it lead one to expect.
            expected = np.zeros(len(times))
            for earlier in (one for one in before(levels) if list(map(bool, one)) == list(map(bool, levels))):
                first = tuple(min(level, 1) for level in earlier)
                ratio = np.fmin(change(earlier) / change(first), 1)
                expected = np.fmax(expected, change(earlier) * ratio)
            doubts[levels] = change(levels) + expected
            if sum(levels) == max(levels) > 1:  # differences that do not shrink may be the far wings of a resonance
                largest = change(tuple(min(level, 1) for level in levels)).max()
                is_ragged = (change(levels) > _RAGGED * largest) & (change(levels) > _ABOVE_NOISE * best.errors)
                doubts[levels] = np.where(is_ragged, _HIDDEN * doubts[levels], doubts[levels])
            is_known = np.isfinite(change(levels))
            if any(
                np.max(change(levels)[is_known], initial=0) > np.max(change(one)[is_known], initial=0)
                for one in before(levels)
                if any(one)
            ):
                self.surprises.add(levels)
        return best, doubts

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        def read(node: Observable) -> Estimate:
            best, doubts = self.doubts(node)
            return Estimate(best.values, best.errors + sum(doubts.values()), best.undefined)

        return read

    def peak_and_area(self, name: str) -> tuple[Estimate, Estimate]:
        _, a, b, area = self._shots[name][0]
        both, lower = (
            weighted(product(a, b), w)
            for w in (self._weights, self._weights - sum(self._differences[k] for k in self._frontier))
        )
        return Estimate(both.values, both.errors + np.abs(both.values - lower.values)), weighted(area, self._weights)


def shift_of(name: str, task: Task, noisy: Noisy) -> float:
    """A slope moves a distribution along, unless that is written so as to follow the parameter by itself."""
    if not (shift := task.shifts.get(name, 0.0)) or noisy.follows_value:
        return 0.0
    unmoved = task.moved(name, task.values[name], task.values[name] - shift).posed().noise[name]
    return shift if abs(unmoved.mean - noisy.mean) < _STAYED * abs(shift) else 0.0


def _shape(noisy: Noisy | None) -> list[float]:
    """What must be the same in all shots. Only the centre of a Gaussian can follow the other parameters."""
    if noisy is None:
        return []
    if isinstance(noisy.distribution, Gaussian):
        return [noisy.distribution.sigma]
    return [*noisy.rule.nodes, *noisy.rule.weights]


def _check_independent(task: Task, posed: Posed) -> None:
    for other, noisy in posed.noise.items():
        for value in {float(noisy.rule.nodes.min()), float(noisy.rule.nodes.max())}:
            try:
                there = task.fixed({other: value}).posed().noise
            except InputError:  # the shot itself will say why
                continue
            for name in sorted({*there, *posed.noise} - {other}):
                if _shape(there.get(name)) != _shape(posed.noise.get(name)):
                    raise InputError(
                        f"the noise of {name} would change with that of {other}. Put it on a parameter of its own, "
                        f"which adds to {name} or multiplies it."
                    )


class _Quadrature(Refinement):
    def __init__(self, task: Task, posed: Posed, team: Team) -> None:
        self._problem, self._team, self._names = posed.problem, team, list(posed.noise)
        self._task = replace(task, tolerance=max(_MARGIN * task.tolerance, limits.SMALLEST_TOLERANCE), floors={})
        self._shifts = [shift_of(name, task, one) for name, one in posed.noise.items()]
        self._nodes = {name: _averaged_nodes(observable) for name, observable in posed.problem.observables.items()}
        self._grid = SparseGrid([one.distribution for one in posed.noise.values()])
        self._outcomes: list[Outcome] = []
        self._centres = {name: one.mean for name, one in posed.noise.items() if isinstance(one.distribution, Gaussian)}
        _check_independent(task, posed)
        self._typical, self._tightenings, self._end = 0.0, 0, ""

    def _shot_at(self, point: Sequence[float]) -> Task:
        task = self._task
        for name, value in zip(self._names, np.add(point, self._shifts).tolist(), strict=True):
            task = task.moved(name, self._centres[name], value) if name in self._centres else task.fixed({name: value})
        return task

    def _solved(self) -> AveragedSolution:
        for stop in [1] * (not self._outcomes) + [len(self._grid.points)]:
            tasks = list(map(self._shot_at, list(self._grid.points)[len(self._outcomes) : stop]))
            outcomes = self._team.run(
                f"an average over {stop} shots", _shot, tasks, self._typical, PILOT_SHARE if stop == 1 else 1
            )
            self._outcomes += outcomes
            if stop == 1:
                self._task = self._task.after(outcomes[0])
            elif outcomes:
                self._typical = float(np.mean([outcome.work for outcome in outcomes]))
        details = {"name": self._outcomes[0].details["name"], "shots": len(self._outcomes)}
        shots = {name: self._stacked(name) for name in self._nodes}
        self._latest = AveragedSolution(self._problem, details, shots, self._grid.differences(), self._grid.frontier)
        return self._latest

    def _stacked(self, name: str) -> list[list[Estimate]]:
        counts, length = [len(node.shot_parts) for node in self._nodes[name]], len(self._problem.times)
        if any(len(outcome.estimates[name]) != sum(counts) for outcome in self._outcomes):
            raise InputError(CHANGING_FORM)
        rows = zip(
            *([padded(one, length) for one in outcome.estimates[name]] for outcome in self._outcomes), strict=True
        )
        parts = iter(Estimate(np.array([e.values for e in row]), np.array([e.errors for e in row])) for row in rows)
        return [[next(parts) for _ in range(count)] for count in counts]

    def first(self) -> Solution:
        return self._solved()

    def following(self, best: Solution, stalls: int) -> Solution | None:
        urgency, own = dict.fromkeys(self._grid.frontier, 0.0), 0.0
        for name in best.unfinished():
            estimate, doubts = self._latest.doubts(self._problem.observables[name])
            allowed, total = self._latest.allowed(name), sum(doubts.values())
            is_known = np.isfinite(estimate.errors) | np.isinf(total) & np.isfinite(estimate.values)
            is_coarse = is_known & ~(total <= np.maximum(_AIM * allowed, np.nan_to_num(estimate.errors, posinf=0)))
            for levels, doubt in doubts.items():
                urgency[levels] = max(
                    urgency[levels], np.max(np.fmin(doubt / allowed, 1e30), where=is_coarse, initial=0)
                )
            own = max(
                own, np.max(estimate.errors / allowed, where=np.isfinite(estimate.errors) & (allowed > 0), initial=0)
            )
        if largest := max(urgency.values(), default=0):
            return self._expanded([levels for levels, one in urgency.items() if one >= _WORTH_EXPANDING * largest])
        if own <= 1 - _AIM or self._tightenings == _TIGHTENINGS or self._outcomes[0].advice:
            return None
        tolerance = max(self._task.tolerance * max(_MARGIN / own, _MOST_TIGHTENING), limits.SMALLEST_TOLERANCE)
        self._task = replace(self._task, tolerance=tolerance)
        self._outcomes = []
        self._tightenings = self._tightenings + 1
        return self._solved()

    def _expanded(self, chosen: list[Levels]) -> Solution | None:
        if not all(map(self._grid.can_expand, chosen)):
            self._end = "The observable varies too fast over the noise for the finest quadrature."
            return None
        for levels in chosen:
            steps = self._grid.beyond(levels, levels in self._latest.surprises)
            self._team.budget.check("a finer average", sum(map(self._grid.size, steps)) * self._typical)
            self._grid.expand(levels, steps)
        try:
            return self._solved()
        except InputError as error:
            if isinstance(error, LimitError):
                raise
            self._end = f"A finer average fails {error}."
            return None

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is not None:
            return f"The average was not refined further, since {refusal}. Raise the method's budget."
        return self._end or next(
            (one.advice for one in self._outcomes if one.advice), "The shots' own errors are too large."
        )


def averaged(task: Task, posed: Posed, team: Team) -> Solution:
    return refined(_Quadrature(task, posed, team), team.budget)
