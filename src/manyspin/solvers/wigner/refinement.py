"""More paths and shorter steps, as the errors ask for them."""

from __future__ import annotations

import math

import numpy as np
from flint import fmpq

from manyspin.arrays import Floats
from manyspin.compute.workers import Workers, gathered
from manyspin.errors import LimitError
from manyspin.observables.observable import Size
from manyspin.problem.frame import rotating
from manyspin.problem.problem import Problem
from manyspin.problem.trust import SIGMAS, may_be_zero
from manyspin.solvers.hierarchy.readout import Readouts
from manyspin.solvers.method import Resources
from manyspin.solvers.refinement import Refinement
from manyspin.solvers.solution import Solution
from manyspin.solvers.wigner.paths import FIRST_ANGLE, Paths
from manyspin.solvers.wigner.program import Program
from manyspin.solvers.wigner.solution import Reading, SampledPaths
from manyspin.solvers.wigner.sums import CORRECTION, GROUPS, TWIN_CORRECTION, Summing, Sums
from manyspin.solvers.wigner.tape import BLOCK
from manyspin.solvers.wigner.weyl import Weyl, of_degree

_WORK_PER_ORDER = 1e6  # of the exact algebra, for each K_e and each term of the model
_WORK_PER_VALUE, _WORK_PER_BLOCK, _WORK_PER_ROUND = 4, 3e4, 5e7
_MOST_GROWTH, _SPARE = 8, 1.2  # of the paths in one round, and over what the errors ask for
_SHARES = 0.6, 0.5, 0.2  # of the room that the bias leaves: for the paths, their correction and the steps
_MUCH_MORE = 100  # times the work of a round: about what a default budget holds beyond a first try
_BIAS_SHARE = 0.85  # of the tolerance, beyond which no number of paths is worth trying


class MorePaths(Refinement):
    def __init__(self, problem: Problem, check: bool, seed: int, resources: Resources, escapes: float) -> None:
        self._problem, self._resources, self._escapes = problem, resources, escapes
        self._check, self._seed = check, seed
        turned, omega = rotating(problem)
        weyl, parts = Weyl(problem), turned.schedule.parts
        orders = math.comb(weyl.count + 3, 3) if check else 3 * weyl.count
        resources.budget.claim(
            "writing down the paths", _WORK_PER_ORDER * orders * sum(1 + len(one.decoherence) for one in parts)
        )
        self._program = program = Program(weyl, parts, check)
        self._paths, self._angle = Paths(turned, weyl, program), FIRST_ANGLE
        resources.progress.stage("steps of the paths")
        self._legs = self._paths.piloted(seed, resources.budget)
        readouts = Readouts(weyl, [fmpq(1)] * weyl.count, is_centred=False)
        nodes = [n for one in problem.observables.values() for n in one.nodes()]
        table = {(mean, False): readouts.of(mean, bool(omega)) for mean in problem.means}
        table |= {
            (mean, True): readouts.of(mean, False) for node in nodes if node.ignores_precession for mean in node.means
        }
        variances = [
            (readouts.column(0, unit), readouts.column(0, tuple(2 * p for p in unit)))
            for unit in of_degree(weyl.count, 1)
        ]
        self._columns = [powers for _, powers in readouts.columns]
        resources.budget.check("the first paths", self._work(1, int(check), self._angle), self._bytes())
        (start,) = self._paths.starts((seed, GROUPS), 0, 1)
        seen = self._paths.seen(self._paths.mesh(self._legs, FIRST_ANGLE), start, np.zeros(1, dtype=np.uint64), False)
        self._reading = Reading(table, np.nan_to_num(np.median(seen[:, : weyl.count], axis=2)), omega, variances)
        self._sums = Sums(np.zeros(()), 0, 0)
        self._end = ""

    def _bytes(self) -> float:
        return (
            8.0
            * len(self._problem.times)
            * (16 * GROUPS * len(self._columns) + 8 * BLOCK * self._program.registers.count)
        )

    def _work(self, blocks: float, carrying: float, angle: float) -> float:
        """Of so many blocks in each group, of which some carry offsets."""
        steps, program = self._paths.mesh(self._legs, angle).steps, self._program
        reading = _WORK_PER_VALUE * len(self._problem.times) * len(self._columns)
        each = blocks * (steps * program.work + reading + _WORK_PER_BLOCK / BLOCK) + carrying * (
            1.5 * steps * program.carry.work + 3 * reading
        )
        return _WORK_PER_ROUND + GROUPS * BLOCK * each

    def _solved(self, blocks: int, carrying: int) -> Solution:
        """Paths that only now carry offsets are walked again, and count once."""
        old, mesh, resources = self._sums, self._paths.mesh(self._legs, self._angle), self._resources
        ranges = [
            (range(old.carrying, min(carrying, old.blocks)), True),
            (range(old.blocks, carrying), True),
            (range(max(old.blocks, carrying), blocks), False),
        ]
        resources.budget.claim(
            f"{GROUPS * blocks * BLOCK:,} paths",
            self._work(sum(len(own) for own, _ in ranges), carrying - old.carrying, self._angle),
        )
        task = Summing(self._paths, mesh, self._reading.centres, self._columns, self._program.offsets, self._seed)
        items = {k * GROUPS + group: (group, *own) for k, own in enumerate(ranges) if own[0] for group in range(GROUPS)}
        resources.progress.stage(f"{GROUPS * blocks * BLOCK:,} paths")
        outcomes = gathered(task, items, Workers.of(resources.client), resources.progress)
        table = old.table + np.zeros((GROUPS, *outcomes[0].shape))
        for key, outcome in zip(items, outcomes, strict=True):
            kinds = [CORRECTION, TWIN_CORRECTION] if key < GROUPS else slice(None)
            table[key % GROUPS, kinds] += outcome[kinds]
        self._sums = Sums(table, blocks, carrying)
        details = {"name": "wigner", "paths": self._sums.paths, "steps": mesh.steps, "seed": self._seed}
        self._latest = SampledPaths(self._problem, details, self._reading, self._sums, self._escapes)
        return self._latest

    def first(self) -> Solution:
        return self._solved(1, int(self._check))

    def _needs(self, names: list[str]) -> Floats:
        """[time, 3]: by which factors the paths, the offsets and the steps must grow, to reach each time."""
        needs = np.ones((len(self._problem.times), 3))
        for name in names:
            errors, allowed = self._latest.errors(self._problem.observables[name]), self._latest.allowed(name)
            is_small = self._problem.observables[name].size is Size.LARGEST_OR_ONE and may_be_zero(
                self._latest.requested(name)
            )
            allowed = np.maximum(allowed, self._problem.tolerance * is_small)
            # A bias that is itself mostly noise may yet shrink.
            bias = np.maximum(errors.bias - errors.correction, 0)
            room = np.where(bias < _BIAS_SHARE * allowed, allowed - bias - errors.estimate.errors, 0)
            noise = SIGMAS * errors.sampling + errors.step_noise
            step = np.maximum(errors.step - 2 * errors.step_noise, 0)
            own = (np.column_stack([noise, SIGMAS * errors.correction, step]) / np.outer(room, _SHARES)) ** [2, 2, 0.5]
            is_fine = errors.estimate.undefined | (errors.total <= allowed)
            needs = np.maximum(needs, np.where(is_fine[:, None], 1, np.nan_to_num(own, nan=np.inf, posinf=np.inf)))
        return np.maximum.accumulate(needs)

    def following(self, best: Solution, stalls: int) -> Solution | None:
        sums, budget, check = self._sums, self._resources.budget, self._check
        with np.errstate(all="ignore"):
            needs, counts = np.unique(self._needs(self._latest.unfinished()), axis=0, return_counts=True)
        # Sobol's points gain faster than random ones, so a goal that seems too dear may not be.
        hope = _MOST_GROWTH if not self._program.noises else 1
        self._latest.prospect = counts[needs[:, :2].max(axis=1) * needs[:, 2] < _MUCH_MORE * hope].sum() / counts.sum()
        needs = needs[np.isfinite(needs).all(axis=1) & (needs > 1).any(axis=1)]
        if not len(needs):
            self._end = "The bias of the paths is too large there, or cannot be measured."
            return None
        works = [self._work(sums.blocks * a / hope, sums.carrying * b / hope, self._angle / c) for a, b, c in needs]
        affordable = [need for need, work in zip(needs, works, strict=True) if work <= budget.work]
        if not affordable and check:
            budget.check("the next time", works[0])
        more, carried, finer = affordable[-1] if affordable and check else needs[-1]
        if finer > 1:
            finer = min(_SPARE * finer, _MOST_GROWTH / 2)
            budget.check("shorter steps", self._work(sums.blocks, sums.carrying, self._angle / finer))
            self._angle, self._sums = self._angle / finer, Sums(np.zeros(()), 0, 0)
            return self._solved(sums.blocks, sums.carrying)
        carrying = math.ceil(sums.carrying * min(_SPARE * carried, _MOST_GROWTH)) if carried > 1 else sums.carrying
        blocks = max(math.ceil(sums.blocks * min(_SPARE * more, _MOST_GROWTH)) if more > 1 else sums.blocks, carrying)

        def work() -> float:
            kept = sums.carrying if carrying > sums.carrying else sums.blocks  # those that need no new walk
            return self._work(blocks - kept, carrying - sums.carrying, self._angle)

        while blocks > 1.1 * sums.blocks + 1 and work() > budget.work:
            blocks = int(0.9 * blocks)
            carrying = min(carrying, blocks)
        return self._solved(blocks, carrying)

    def advice(self, refusal: LimitError | None) -> str:
        return self._end if refusal is None else f"The paths stopped there, since {refusal}."
