"""The paths of a problem: where they start, the steps that they need, and what they show at its times."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Floats, Integers
from manyspin.problem.problem import Problem
from manyspin.problem.schedule.stages import Stage
from manyspin.solvers.budget import Budget
from manyspin.solvers.wigner.program import Program
from manyspin.solvers.wigner.tape import BLOCK, Registers, Tape
from manyspin.solvers.wigner.walk import quantiles, walk
from manyspin.solvers.wigner.weyl import Weyl, of_degree

FIRST_ANGLE = 0.2
"""Of a step, in radians of the fastest motion that does not just follow."""
_FEWEST_RADIANS, _RADIANS_OF_A_PIECE = 4, 2  # that the whole time counts as, and each piece of a signal
_FINER_PULSES = 10  # since an error of their angle stands beside the noise of N atoms
_SLAVED = 5  # a constant decay so many times faster than all else only follows
_UNCOUPLED = 1e-9  # and all variables do if nothing else shifts their rates
_LEG = 16  # radians of a pilot's leg, at least; and as many as a sixteenth of those so far
_NEIGHBOURHOOD = 0.15  # of the time: other paths may meet a fast stretch so much earlier or later than the pilot's
_WORK_PER_LOOK = 1e6
_EDGE = 2.0**-32  # keeps a point of Sobol's off zero


class _Leg(NamedTuple):
    stage: int
    start: float  # within it
    length: float
    rate: float
    least_rate: float  # that does not come from the paths
    stop: int = -1


@dataclass(frozen=True)
class Mesh:
    legs: Integers
    spans: Floats

    @property
    def steps(self) -> int:
        return 2 * int(self.legs[:, 1].sum())


class Paths:
    def __init__(self, problem: Problem, weyl: Weyl, program: Program) -> None:
        self._problem, self._program, self._stages, self.count = problem, program, list(problem.schedule), weyl.count
        self._mean = np.array([float(problem.state.expect(axis).real) for axis in weyl.axes])
        covariance, self._moments = np.zeros((self.count,) * 2), np.zeros(len(program.offsets))
        for own in weyl.indices.values():
            for powers in of_degree(self.count, 2, own):
                a, b = np.repeat(range(self.count), powers)
                covariance[a, b] = covariance[b, a] = weyl.central_moment(powers)
            for powers in of_degree(self.count, 3, own) if program.offsets else ():
                self._moments[program.offsets.index(powers)] = weyl.central_moment(powers)
        self._widths = np.zeros((0, self.count))
        for own in weyl.indices.values():  # each on its own scale
            variances, axes = np.linalg.eigh(covariance[np.ix_(own, own)])
            widths = np.zeros((len(own), self.count))
            widths[:, own] = (axes * np.sqrt(np.abs(variances))).T
            self._widths = np.vstack([self._widths, widths[variances > 1e-14 * variances.max()]])
        self._codes = program.prelude.code(), program.step.code()
        self._carries = {True: program.carry.code(), False: Tape(Registers()).code()}

    def starts(self, seed: tuple[int, ...], first: int, blocks: int) -> Floats:
        """[block, variable, path], from the points of Sobol's sequence, which each seed scrambles anew."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        sequence = qmc.Sobol(len(self._widths), seed=np.random.default_rng(seed))
        points = (sequence.fast_forward(first * BLOCK) if first else sequence).random(
            1 << (blocks * BLOCK - 1).bit_length()
        )
        states = self._mean + ndtri(points[: blocks * BLOCK] + _EDGE) @ self._widths
        return states.reshape(blocks, BLOCK, -1).transpose(0, 2, 1)

    def _registers(self, start: Floats) -> Floats:
        registers = np.zeros((self._program.registers.count, BLOCK))
        registers[0] = 1
        registers[self._program.state] = start
        registers[self._program.moments] = self._moments[:, None]
        registers[self._program.middle] = start
        return registers.ravel()

    def _walk(self, mesh: Mesh, counter: Integers, twins: tuple[Floats, Floats], carries: bool, seen: Floats) -> None:
        program = self._program
        layout = [
            program.half_step,
            (program.noises or [0])[0],
            len(program.noises),
            self.count + carries * len(program.offsets),
        ]
        codes = (*self._codes, self._carries[carries])
        walk(
            codes,
            np.array(layout),
            self._problem.schedule.strengths,
            mesh.legs,
            mesh.spans,
            quantiles(),
            counter,
            *twins,
            seen,
        )

    def seen(self, mesh: Mesh, start: Floats, counter: Integers, carries: bool) -> Floats:
        """[time, row, path] of one block: its variables and any moments of their offsets, and then its twins'."""
        seen = np.full(
            (len(self._problem.times), 2 * (self.count + carries * len(self._program.offsets)) * BLOCK), np.nan
        )
        self._walk(mesh, counter, (self._registers(start), self._registers(start)), carries, seen)
        return seen.reshape(len(seen), -1, BLOCK)

    def _rate(self, stage: Stage, elapsed: float, registers: Floats) -> tuple[float, float]:
        """The fastest rate of what does not just follow, and the rate that what follows needs by now."""
        states = registers.reshape(-1, BLOCK)[self._program.middle].T  # where a fast mode's noise is averaged out
        x = np.clip(2 * elapsed / stage.duration - 1 + np.array([0, 0.25]), -1, 1)
        strengths = max(np.polynomial.polynomial.polyval(x, stage.strengths.T).T, key=lambda one: np.abs(one).sum())
        if not np.isfinite(states).all():
            return math.inf, math.inf
        rates = np.sort(np.abs(np.linalg.eigvals(self._program.jacobians(strengths, states))), axis=1).max(axis=0)[::-1]
        own, rates = self._program.own_rates(strengths), np.append(rates, 0)
        sizes = np.abs(own)
        shifts = np.maximum.accumulate(np.abs(rates[:-1] - sizes) / (sizes + 1e-300))
        follows = (sizes > _SLAVED * rates[1:]) & (shifts < np.append(np.full(len(own) - 1, 1 / _SLAVED), _UNCOUPLED))
        slaved = max(
            (k + 1 for k in np.flatnonzero(follows) if self._program.may_follow(strengths, sizes[k])), default=0
        )
        # They need resolving too, until they have caught up.
        lags = [abs(one) / max(1, -one.real * elapsed / 2) for one in own[:slaved]]
        return float(rates[slaved]), max(lags, default=0.0)

    def piloted(self, seed: int, budget: Budget) -> list[_Leg]:
        """The legs, with the rates that one block of paths meets on them. They end where those run away."""
        times, schedule, legs, radians = self._problem.times, self._problem.schedule, list[_Leg](), 0.0
        (start,), counter = self.starts((seed, 2**31), 0, 1), np.array([seed % 2**64], dtype=np.uint64)
        registers, homes = self._registers(start), schedule.stages_at(times)
        for number, stage in enumerate(self._stages):
            stops = [(min(times[k] - stage.start, stage.duration), k) for k in np.flatnonzero(homes == number).tolist()]
            elapsed, finer = 0.0, _FINER_PULSES if stage.is_pulse else 1
            least = (
                _RADIANS_OF_A_PIECE / stage.duration
                if stage.is_pulse or stage.strengths[:, 1:].any()
                else _FEWEST_RADIANS / (times[-1] or 1)
            )
            rate, lagging = self._rate(stage, 0.0, registers) if stage.duration else (0.0, 0.0)
            for goal, stop in [*stops, (stage.duration, -1)]:
                while elapsed < goal:
                    floor = max(least, lagging)
                    length = min(
                        goal - elapsed, max(_LEG, radians / _LEG) / max(rate, floor) / (4 if floor > rate else 1)
                    )
                    leg = _Leg(number, elapsed, length, finer * max(rate, floor), finer * floor)
                    trial = registers.copy()
                    budget.claim(
                        "choosing the steps",
                        _WORK_PER_LOOK + 2 * BLOCK * self._program.work * leg.rate * length / FIRST_ANGLE,
                    )
                    self._walk(self.mesh([leg], FIRST_ANGLE), counter, (trial, trial.copy()), False, np.zeros((0, 0)))
                    later, lag = self._rate(stage, elapsed + length, trial)
                    if later > 2 * max(rate, floor):
                        rate = min(later, 4 * max(rate, floor))
                        if elapsed + 1 / rate == elapsed or rate > 1e200:
                            return legs
                        continue
                    legs.append(leg._replace(rate=max(leg.rate, finer * later)))
                    registers, rate, lagging, radians = trial, later, lag, radians + length * max(rate, floor)
                    elapsed = goal if length == goal - elapsed else elapsed + length
                legs += [_Leg(number, elapsed, 0.0, 0.0, 0.0, stop)] * (stop >= 0)
        return self._smoothed(legs)

    def _smoothed(self, legs: list[_Leg]) -> list[_Leg]:
        stages, starts, lengths, rates, least, _ = np.array(legs).T
        times = self._problem.schedule.starts[stages.astype(int)] + starts
        own = np.where((rates > least) & (self._problem.schedule.is_pulse[stages.astype(int)] == 0), rates, 0)
        firsts, lasts = np.searchsorted(
            np.maximum.accumulate(times), [times / (1 + _NEIGHBOURHOOD), (times + lengths) * (1 + _NEIGHBOURHOOD)]
        )
        return [
            leg._replace(rate=max(leg.rate, own[a:b][stages[a:b] == leg.stage].max(initial=0)))
            for leg, a, b in zip(legs, firsts, lasts, strict=True)
        ]

    def mesh(self, legs: list[_Leg], angle: float) -> Mesh:
        table, spans = np.zeros((len(legs), 3), dtype=np.int64), np.zeros((len(legs), 3))
        for k, (number, start, length, rate, _, stop) in enumerate(legs):
            duration = self._stages[number].duration or 1
            table[k] = (number, math.ceil(min(length * rate / (2 * angle), 1e15)), stop)
            spans[k] = (2 * start / duration - 1, 2 * length / duration, length)
        return Mesh(table, spans)
