"""One step of the paths, and of the signed moments that measure their bias.

The step is the implicit midpoint rule, by a few sweeps that solve each subsystem's constant linear motion exactly. So
it keeps the variance of a stiff mode and the noise that this passes on, however long it is. Noise has its size at the
midpoint of the drift.

Beside a path run the moments of an offset, up to the third. They move with the exact K_e about the path, less what the
path itself takes. To first order that is all by which paths err.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from manyspin.algebra.subsystem import Polynomial, Powers
from manyspin.arrays import Floats
from manyspin.moments.moving import about_mean
from manyspin.physics.channels import Jump
from manyspin.physics.model import Model
from manyspin.problem.rates import damping_rates
from manyspin.solvers.wigner.area import Monomials, commutator, missed_area
from manyspin.solvers.wigner.tape import ONE, Registers, Tape, Term
from manyspin.solvers.wigner.weyl import Weyl, of_degree

_SWEEPS = 2  # with the noise, after one without
_OFFSET_SWEEPS = 3
_NO_TURN = 1e-6  # radians in a lifetime
_WORK_PER_NOISE = 0.5


class Program:
    def __init__(self, weyl: Weyl, parts: Sequence[Model], with_offsets: bool) -> None:
        self._weyl, self._parts, count = weyl, parts, weyl.count
        self._units, self._modes = of_degree(count, 1), weyl.modes
        self._is_one_spin = len(weyl.pairs) == 1
        self.offsets = [powers for degree in (1, 2, 3) for powers in of_degree(count, degree)] * with_offsets
        motions = [weyl.motion(part, self.offsets or self._units) for part in parts]
        self._motion = {powers: self._listed([one[powers] for one in motions]) for powers in motions[0]}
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
            self._write_offsets()

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs only the tapes, and flint's polynomials cannot be sent."""
        return {name: value for name, value in vars(self).items() if name != "_weyl"}

    def _listed(self, by_part: Sequence[Polynomial]) -> Monomials:
        return [(float(c), powers, k) for k, one in enumerate(by_part) for powers, _, c in self._weyl.terms(one)]

    def _terms(self, tape: Tape, monomials: Monomials, at: Sequence[int]) -> list[Term]:
        return [tape.product(c, np.repeat(at, powers).tolist(), part) for c, powers, part in monomials]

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
        return self._inverted([[self._linear(a, b, -1) for b in block] for a in block])

    def _inverted(self, entries: list[list[list[Term]]]) -> list[list[int]]:
        """The inverse of 1 plus a matrix that damps and turns, by Gauss and Jordan. Its pivots are positive."""
        tape, size = self.prelude, len(entries)
        rows = [[tape.sum([Term(float(a == b)), *entries[a][b]]) for b in range(size)] for a in range(size)]
        for k in range(size):
            inverse, rows[k][k] = tape.inverse([Term(1.0, rows[k][k])]), ONE
            rows[k] = [tape.sum([Term(1.0, inverse, one)]) for one in rows[k]]
            for a in set(range(size)) - {k}:
                factor = rows[a][k]
                rows[a] = [
                    tape.sum([Term(float(b != k), rows[a][b]), Term(-1.0, factor, rows[k][b])]) for b in range(size)
                ]
        return rows

    def _sweep(self, starts: Sequence[int], at: list[int]) -> None:
        """`at` holds the latest midpoint of each variable."""
        tape = self.step
        for block, solver in self._solvers.items():
            sides = []
            for row in block:
                own = [self._units[k] for k in block]
                rest = self._terms(tape, [one for one in self._motion[self._units[row]] if one[1] not in own], at)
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
        self._amplitudes = [*self._collective_noise(), *self._local_noise()]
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
            self._add_area(mode, starts)
        for _ in range(_SWEEPS):
            self._sweep(starts, at)
        for variable, middle in zip(self.state, self.middle, strict=True):
            tape.sum([Term(2.0, middle), Term(-1.0, variable)], variable)

    def _add_area(self, mode: tuple[int, ...], starts: list[int]) -> None:
        diffusion = {(a, b): list[Term]() for a in mode for b in mode}
        for k, part in enumerate(self._parts):
            for channel in (one for one in part.decoherence if isinstance(one, Jump)):
                for column in self._weyl.kicks(channel.operator):
                    kicks = [(a, c) for a in mode for c, powers, _ in self._listed([column[a]]) if not any(powers)]
                    for (a, c), (b, d) in product(kicks, repeat=2):
                        diffusion[a, b].append(Term(float(channel.fixed_rate) * c * d, self.half_step, ONE, k))
        if not any(diffusion.values()) or not (self._linear(mode[0], mode[1], 1) or diffusion[mode[0], mode[1]]):
            return
        z = [[self.prelude.sum([Term(0.0), *self._linear(a, b, -1)]) for b in mode] for a in mode]
        spread = [[self.prelude.sum([Term(0.0), *diffusion[a, b]]) for b in mode] for a in mode]
        area = missed_area(self.prelude, z, self._solvers[mode], spread, self.half_step)
        push = self.prelude.sum([Term(1.0, area, self.half_step)])
        drifts = {row: self._motion[unit] for row, unit in enumerate(self._units) if row not in mode}
        for row, drift in commutator(self.step, drifts, mode, self.middle).items():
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

    def _collective_noise(self) -> list[dict[int, int]]:
        """For each noise, the register of its amplitude in each variable."""
        amplitudes = []
        for k, part in enumerate(self._parts):
            for channel in (one for one in part.decoherence if isinstance(one, Jump)):
                root = self.prelude.root([Term(float(channel.fixed_rate), part=k)])
                for column in self._weyl.kicks(channel.operator):
                    entries = {row: self._listed([one]) for row, one in enumerate(column) if not one.is_zero()}
                    tape = (
                        self.step
                        if any(any(powers) for each in entries.values() for _, powers, _ in each)
                        else self.prelude
                    )
                    amplitudes.append(
                        {
                            row: tape.sum(
                                [
                                    tape.product(c, [root, *np.repeat(self.middle, powers).tolist()])
                                    for c, powers, _ in each
                                ]
                            )
                            for row, each in entries.items()
                        }
                    )
        return amplitudes

    def _local_noise(self) -> list[dict[int, int]]:
        """By Cholesky's method for each ensemble. A path may lie just outside the sphere, so pivots have a floor."""
        weyl, tape, amplitudes = self._weyl, self.step, list[dict[int, int]]()
        for subsystem, own in weyl.indices.items():
            models = [
                Model(0, [c for c in part.decoherence if not isinstance(c, Jump) and subsystem in c.subsystems])
                for part in self._parts
            ]
            if not any(model.decoherence for model in models):
                continue
            pairs = of_degree(weyl.count, 2, own)
            motions = [
                weyl.motion(model, pairs) if model.decoherence else dict.fromkeys(pairs, weyl.one * 0)
                for model in models
            ]
            floor = [Term(rate, part=k) for k, model in enumerate(models) for rate in damping_rates(model)]
            columns: list[dict[int, int]] = []
            for pivot in own:
                entries = {}
                for row in range(pivot, own.stop):
                    pair = tuple(np.add(self._units[row], self._units[pivot]).tolist())
                    entries[row] = self._terms(tape, self._listed([one[pair] for one in motions]), self.middle)
                    entries[row] += [Term(-1.0, one[row], one[pivot]) for one in columns if row in one and pivot in one]
                if entries[pivot]:
                    columns.append({pivot: (root := tape.root(entries.pop(pivot)))})
                    if any(entries.values()):
                        scale = tape.sum([Term(1.0, root, tape.inverse([Term(1.0, root, root), *floor]))])
                        columns[-1] |= {
                            row: tape.sum([Term(1.0, scale, tape.sum(terms, self._scratch))])
                            for row, terms in entries.items()
                            if terms
                        }
            amplitudes += columns
        return amplitudes

    def _coefficients(self) -> dict[tuple[Powers, Powers], list[Term]]:
        """For (q, j): that of u^j in K_q at the midpoint plus u, less what the path takes. A term has one register."""
        expanded: defaultdict[tuple[Powers, Powers], Monomials] = defaultdict(list)
        for q, monomials in self._motion.items():
            for c, powers, part in monomials:
                for j, rest, ways in about_mean(powers):
                    if sum(j) <= 3 and (any(j) or sum(q) > 1):
                        expanded[q, j].append((c * ways, rest, part))
        terms = {link: self._terms(self.carry, monomials, self.middle) for link, monomials in expanded.items()}
        for q in of_degree(self._weyl.count, 2):
            a, b = np.repeat(range(len(q)), q).tolist()
            if taken := [Term(-1.0, one[a], one[b]) for one in self._amplitudes if a in one and b in one]:
                terms.setdefault((q, (0,) * len(q)), []).extend(taken)
        return {
            link: own
            if (len(own) == 1 and own[0].b == ONE) or all(one.a == ONE for one in own)
            else [Term(1.0, self.carry.sum(own))]
            for link, own in terms.items()
        }

    def _write_offsets(self) -> None:
        tape, by_order = self.carry, defaultdict[Powers, list[tuple[Powers, list[Term]]]](list)
        for (q, j), terms in self._coefficients().items():
            by_order[q].append((j, terms))
        moments, middles = (
            dict(zip(self.offsets, own, strict=True)) for own in (self.moments, self.registers.new(len(self.offsets)))
        )
        at, modes = {(0,) * self._weyl.count: ONE} | moments, self._modes
        # Moments that differ only in the quadratures of their modes turn into each other, and are solved together.
        families = defaultdict[tuple[int, ...], list[Powers]](list)
        for e in self.offsets:
            quanta = [e[x] + e[p] for x, p in modes]
            families[
                -sum(e), -sum(quanta), *quanta, *(e[k] for k in range(len(e)) if not any(k in own for own in modes))
            ].append(e)
        links, solvers = dict[Powers, list[tuple[Powers, Term]]](), []
        for _, family in sorted(families.items()):
            constant = {(e, source): list[Term]() for e in family for source in family}
            for e in family:
                links[e] = []
                for (_, rest, ways), (j, terms) in ((one, link) for one in about_mean(e) for link in by_order[one[0]]):
                    source = tuple(np.add(rest, j).tolist())
                    for term in terms if source in at else ():
                        if (e, source) in constant and term.a == ONE:
                            constant[e, source].append(Term(-ways * term.factor, self.half_step, ONE, term.part))
                        else:
                            links[e].append((source, term._replace(factor=ways * term.factor)))
            solvers.append((family, self._inverted([[constant[e, source] for source in family] for e in family])))
        sides = self.registers.new(max(len(family) for family, _ in solvers))
        for family, solver in solvers * _OFFSET_SWEEPS:
            for e, side in zip(family, sides, strict=False):
                tape.sum([term._replace(b=at[source]) for source, term in links[e]], side)
                tape.sum([Term(1.0, moments[e]), Term(1.0, self.half_step, side)], side)
            for e, row in zip(family, solver, strict=True):
                at[e] = tape.sum([Term(1.0, *pair) for pair in zip(row, sides, strict=False)], middles[e])
        for e in self.offsets:
            tape.sum([Term(2.0, middles[e]), Term(-1.0, moments[e])], moments[e])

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
