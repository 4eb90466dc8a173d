"""One step of the paths.

The step is the implicit midpoint rule, by a few sweeps that solve each subsystem's constant linear motion exactly. So
it keeps the variance of a stiff mode and the noise that this passes on, however long it is. Noise has its size at the
midpoint of the drift.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from manyspin.arrays import Floats
from manyspin.physics.model import Model
from manyspin.solvers.wigner.area import lie_bracket, missed_area
from manyspin.solvers.wigner.noise import Kick, collective_noise, kicks_of, local_noise
from manyspin.solvers.wigner.offsets import write_offsets
from manyspin.solvers.wigner.tape import ONE, Registers, Tape, Term
from manyspin.solvers.wigner.weyl import Weyl, of_degree

_SWEEPS = 2  # with the noise, after one without
_NO_TURN = 1e-6  # radians in a lifetime
_WORK_PER_NOISE = 0.5


class Program:
    def __init__(self, weyl: Weyl, parts: Sequence[Model], with_offsets: bool) -> None:
        self._weyl, self._parts, count = weyl, parts, weyl.count
        self._units, self._modes = of_degree(count, 1), weyl.modes
        self._is_one_spin = len(weyl.pairs) == 1
        self.offsets = [powers for degree in (1, 2, 3) for powers in of_degree(count, degree)] * with_offsets
        motions = [weyl.motion(part, self.offsets or self._units) for part in parts]
        self._motion = {powers: self._weyl.listed([one[powers] for one in motions]) for powers in motions[0]}
        self.registers = registers = Registers()
        self.state, self.moments = registers.new(count), registers.new(len(self.offsets))
        (self.half_step,), self.middle = registers.new(1), registers.new(count)
        self.prelude, self.step, self.carry = Tape(registers), Tape(registers), Tape(registers)
        """What depends on the step and the strengths alone; the paths; and after that the offsets."""
        self._root_step = self.prelude.root([Term(2.0, self.half_step)])
        self._solvers = {block: self._solver(block) for block in self._blocks()}
        self.noises: list[int] = []
        self._write_step()
        if with_offsets:
            write_offsets(self, self._motion, self._amplitudes, self._modes)

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs only the tapes, and flint's polynomials cannot be sent."""
        return {name: value for name, value in vars(self).items() if name != "_weyl"}

    def _blocks(self) -> list[tuple[int, ...]]:
        """The pairs of variables that turn into each other, and the rest alone. Modes come first, since they follow."""
        pairs = {k: pair for pair in self._weyl.pairs for k in pair}
        return list(dict.fromkeys([*self._weyl.modes, *(pairs.get(k, (k,)) for k in range(self._weyl.count))]))

    def _linear(self, row: int, column: int, factor: float) -> list[Term]:
        """The constant part of that derivative of the drift, times the factor and half a step."""
        return [
            Term(factor * c, self.half_step, ONE, k)
            for c, powers, k in self._motion[self._units[row]]
            if powers == self._units[column]
        ]

    def _solver(self, block: tuple[int, ...]) -> list[list[int]]:
        return self.prelude.inverted([[self._linear(a, b, -1) for b in block] for a in block])

    def _sweep(self, starts: Sequence[int], at: list[int]) -> None:
        """`at` holds the latest midpoint of each variable."""
        tape = self.step
        for block, solver in self._solvers.items():
            sides = []
            for row in block:
                own = [self._units[k] for k in block]
                rest = tape.products([one for one in self._motion[self._units[row]] if one[1] not in own], at)
                sides.append(
                    tape.sum(
                        [Term(1.0, starts[row]), Term(1.0, self.half_step, tape.sum(rest, self._scratch))],
                        self._sides[row - block[0]],
                    )
                    if rest
                    else starts[row]
                )
            for row, entries in zip(block, solver, strict=True):
                at[row] = tape.sum([Term(1.0, *pair) for pair in zip(entries, sides, strict=True)], self.middle[row])

    def _write_step(self) -> None:
        tape, at = self.step, list(self.state)
        self._scratch, *self._sides = self.registers.new(3)
        self._sweep(self.state, at)
        jumps = kicks_of(self._weyl, self._parts)
        self._amplitudes = collective_noise(jumps, self.prelude, tape, self.middle)
        self._amplitudes += local_noise(self._weyl, self._parts, tape, self.middle, self._scratch)
        self.noises, starts = self.registers.new(len(self._amplitudes)), list(self.state)
        for row, variable in enumerate(self.state):
            if kicks := [
                Term(1.0, one[row], noise)
                for one, noise in zip(self._amplitudes, self.noises, strict=True)
                if row in one
            ]:
                starts[row] = tape.sum(
                    [Term(1.0, variable), Term(0.5, self._root_step, tape.sum(kicks, self._scratch))]
                )
        for mode in self._weyl.modes:
            self._add_area(mode, jumps, starts)
        for _ in range(_SWEEPS):
            self._sweep(starts, at)
        for variable, middle in zip(self.state, self.middle, strict=True):
            tape.sum([Term(2.0, middle), Term(-1.0, variable)], variable)

    def _add_area(self, mode: tuple[int, ...], jumps: Sequence[Kick], starts: list[int]) -> None:
        diffusion = {(a, b): list[Term]() for a in mode for b in mode}
        for part, rate, entries in jumps:
            constants = [(a, c) for a in mode for c, powers, _ in entries.get(a, []) if not any(powers)]
            for (a, c), (b, d) in product(constants, repeat=2):
                diffusion[a, b].append(Term(rate * c * d, self.half_step, ONE, part))
        if not any(diffusion.values()) or not (self._linear(mode[0], mode[1], 1) or diffusion[mode[0], mode[1]]):
            return
        z = [[self.prelude.sum([Term(0.0), *self._linear(a, b, -1)]) for b in mode] for a in mode]
        spread = [[self.prelude.sum([Term(0.0), *diffusion[a, b]]) for b in mode] for a in mode]
        area = missed_area(self.prelude, z, self._solvers[mode], spread, self.half_step)
        push = self.prelude.sum([Term(1.0, area, self.half_step)])
        drifts = {row: self._motion[unit] for row, unit in enumerate(self._units) if row not in mode}
        for row, drift in lie_bracket(self.step, drifts, mode, self.middle).items():
            starts[row] = self.step.sum([Term(1.0, starts[row]), Term(1.0, push, drift)])

    def may_follow(self, strengths: Floats, rate: float) -> bool:
        """Whether steps may be long beside all linear motion from that rate up.

        Such steps average its noise away. They lose any square of that noise, and the area that it encloses in a spin
        or between two fast subsystems.
        """
        matrix, fast = self._linear_motion(strengths), list[int]()
        for block in self._solvers:
            own = matrix[np.ix_(block, block)]
            if np.abs(np.linalg.eigvals(own)).max() >= rate * (1 - 1e-9):
                fast += block
                is_turning = block not in self._modes and abs(own[0, -1] - own[-1, 0]) > _NO_TURN * rate
                if is_turning and not self._is_one_spin:
                    return False
        for block in self._solvers:
            for powers in (powers for row in block for _, powers, k in self._motion[self._units[row]] if strengths[k]):
                factors = [k for k in fast for _ in range(powers[k])]
                if len(factors) > 1 or (block[0] in fast and not set(factors) <= set(block)):
                    return False
        return True

    @property
    def work(self) -> float:
        """Of one step of one path, with its share of the one twice as long."""
        return 1.5 * self.step.work + _WORK_PER_NOISE * len(self.noises)

    def jacobians(self, strengths: Floats, states: Floats) -> Floats:
        """[path, variable, variable], of the drift at [path, variable]."""
        matrices = np.zeros((len(states), self._weyl.count, self._weyl.count))
        for row, unit in enumerate(self._units):
            for c, powers, part in self._motion[unit]:
                for column in np.flatnonzero(powers) if strengths[part] else ():
                    rest = np.subtract(powers, self._units[column])
                    matrices[:, row, column] += c * strengths[part] * powers[column] * np.prod(states**rest, axis=1)
        return matrices

    def _linear_motion(self, strengths: Floats) -> Floats:
        matrix = np.zeros((self._weyl.count,) * 2)
        for block in self._solvers:
            for row, column in product(block, repeat=2):
                matrix[row, column] = sum(one.factor * strengths[one.part] for one in self._linear(row, column, 1))
        return matrix

    def own_rates(self, strengths: Floats) -> Any:
        """The eigenvalues of the constant motion that each step solves exactly, the largest first."""
        return sorted(np.linalg.eigvals(self._linear_motion(strengths)), key=abs, reverse=True)
