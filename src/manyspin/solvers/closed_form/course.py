"""The evolution as blocks of twists that keep a charge, with maps between them that mix charges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, cast

import numpy as np
from flint import acb_mat, arb

from manyspin import features
from manyspin.algebra.bloch import BlochState
from manyspin.algebra.scalar import exact
from manyspin.algebra.subsystem import Ensemble
from manyspin.compute.precision import precision
from manyspin.physics.signal import Driven, Signal
from manyspin.physics.sources import Windows
from manyspin.problem.problem import Problem
from manyspin.problem.schedule.stages import snapped
from manyspin.solvers.closed_form import links
from manyspin.solvers.closed_form.actions import Action, NoClosedForm, Z
from manyspin.solvers.closed_form.links import IDENTITY, INTO, OUT_OF, Totals, Turn, Twist

_BITS = 320  # the squeezing of 1e15 spins cancels about 200 of them
_BITS_PER_MAP = 2  # that a ball loses in a long product of rotations


@dataclass
class _Block:
    before: acb_mat  # from the end of the block before it, or from the initial state
    links: list[Turn | Twist] = field(default_factory=list)
    totals: list[Totals] = field(default_factory=lambda: [Totals()])  # before each link, and after the last
    _products: dict[tuple[int, int, int], acb_mat] = field(default_factory=dict)

    def add(self, link: Turn | Twist) -> None:
        self.links.append(link)
        self.totals.append(self.totals[-1].then(link.totals))

    def product(self, first: int, stop: int, charge: int) -> acb_mat:
        """For a charge at the block's start. Halves are shared between times, and keep the balls small."""
        if stop - first < 2:
            return self.links[first].matrix(charge * self.totals[first].sign) if stop > first else IDENTITY
        if (first, stop, charge) not in self._products:
            middle = first + (1 << (stop - first - 1).bit_length() - 1)
            self._products[first, stop, charge] = self.product(middle, stop, charge) * self.product(
                first, middle, charge
            )
        return self._products[first, stop, charge]


class Stretch:
    """The first `count` links of a block, and then any part of the next. Charges are those at its end."""

    def __init__(self, block: _Block, count: int, partial: Twist | None = None) -> None:
        self._block, self._count, self._partial, self.before = block, count, partial, block.before
        self.totals = block.totals[count] if partial is None else block.totals[count].then(partial.totals)
        self.shifts = [shift * self.totals.sign for shift in self.totals.shifts]
        self._matrices: dict[int, acb_mat] = {}

    def matrix(self, charge: int) -> acb_mat:
        """With the map before it."""
        if charge not in self._matrices:
            matrix = self._block.product(0, self._count, charge * self.totals.sign) * self.before
            matrix = matrix if self._partial is None else self._partial.matrix(charge) * matrix
            self._matrices[charge] = links.between(self.totals.twist * arb(charge)) * matrix if self.shifts else matrix
        return self._matrices[charge]

    def damping(self, charge: int) -> arb:
        return (self.totals.damping * arb(-(charge**2) / 2)).exp()


class Cut(NamedTuple):
    """The evolution up to one time."""

    stretches: list[Stretch]
    trailing: acb_mat  # after the last twist


class _Place(NamedTuple):
    blocks: int
    links: int  # of the last of those
    pending: acb_mat  # since then, into (1, x, y, z)


def _exact_starts(problem: Problem) -> list[arb]:
    """An echo needs its two halves equal to more digits than the doubles of the schedule have."""
    model = problem.model
    signals = [signal for signal, _ in Driven.of(model.hamiltonian).drives]
    signals += [channel.rate for channel in model.decoherence if isinstance(channel.rate, Signal)]
    windows = [node.content for signal in signals for node in signal.nodes() if isinstance(node.content, Windows)]
    edges = [*(exact(pulse.time) for pulse in model.pulses), *(edge for one in windows for edge in one.edges)]
    known = dict(zip(snapped(np.array(list(map(float, edges))), problem.schedule.starts).tolist(), edges, strict=True))
    return [arb(known[start].re if start in known else start) for start in problem.schedule.starts.tolist()]


class Course:
    """Use its balls within `precision(bits)`."""

    def __init__(self, problem: Problem) -> None:
        ensembles = [part for part in problem.state.subsystems if part.feature is features.SPINS]
        modes = [part for part in problem.state.subsystems if part.feature is features.MODES]
        if len(ensembles) != 1 or not isinstance(problem.state.factors[ensembles[0]], BlochState):
            raise NoClosedForm("anything but one ensemble in a product state, with any modes that it pushes")
        if modes and any(set(m.subsystems) - {*ensembles} or features.FIDELITY in m.features for m in problem.means):
            raise NoClosedForm("an observable of a mode")
        self.spins, self.fields = cast(Ensemble, ensembles[0]), [problem.state.factors[mode] for mode in modes]
        self.bloch, self._schedule = problem.state.factors[self.spins].centre(), problem.schedule
        parts = [Action.of(part, self.spins, modes) for part in self._schedule.parts]
        if not self._schedule.is_constant:
            raise NoClosedForm("strengths that change other than in steps")
        rows = list(map(tuple, self._schedule.strengths[:, :, 0].tolist()))
        actions = {row: Action.sum(parts, row) for row in set(rows)}
        self._actions, self._is_pushed = [actions[row] for row in rows], any(any(part.pushes) for part in parts)
        if self._is_pushed and any(one.axis and one.generator[one.axis, one.axis] for one in actions.values()):
            raise NoClosedForm("spin flips while a mode is pushed")
        free = [len(list(run)) for is_free, run in groupby(self._actions, lambda one: not one.axis) if is_free]
        self.bits = _BITS + _BITS_PER_MAP * max(free)
        self._blocks: list[_Block] = []
        self._places: list[tuple[_Place, int, int, list[arb]]] = []  # at the start of each stage, and once in its block
        with precision(self.bits):
            self._starts = _exact_starts(problem)
            self.start = INTO[Z] * acb_mat(4, 1, [1, *map(arb, self.bloch)])
            self._follow(len(modes))
        self._whole = [Stretch(block, len(block.links)) for block in self._blocks]

    def _follow(self, modes: int) -> None:
        pending, phases, pulses = OUT_OF[Z], [arb(0)] * modes, dict[Action, acb_mat]()
        starts = self._starts
        for number, action in enumerate(self._actions):
            is_pulse, stop = self._schedule.is_pulse[number], starts[min(number + 1, len(starts) - 1)]
            duration = arb(1) if is_pulse else stop - starts[number]
            before = _Place(*self._lengths(), pending)
            if action.axis:
                self._enter(links.cleaned(INTO[action.axis] * pending))
            self._places.append((before, *self._lengths(), phases))
            if action.axis:
                self._blocks[-1].add(Twist(action, duration, phases))
                pending = OUT_OF[action.axis]
            elif is_pulse:
                if action not in pulses:
                    pulses[action] = links.free_motion(action, duration, 1.0)
                pending = pulses[action] * pending
            else:
                pending = links.free_motion(action, duration, float(stop)) * pending
            phases = [phase + duration * arb(rate) for phase, rate in zip(phases, action.frequencies, strict=True)]

    def _lengths(self) -> tuple[int, int]:
        return len(self._blocks), len(self._blocks[-1].links) if self._blocks else 0

    def _enter(self, matrix: acb_mat) -> None:
        sign = links.sign_of(matrix)
        if self._blocks and sign and not (self._is_pushed and links.flips_spins(matrix)):
            self._blocks[-1].add(Turn(matrix, Totals(sign)))
        else:
            self._blocks.append(_Block(matrix))

    def cut(self, time: float) -> Cut:
        """After any pulses at that time."""
        number = int(self._schedule.stages_at(np.array(time)))
        action, (before, blocks, count, phases) = self._actions[number], self._places[number]
        elapsed = arb(0) if time == self._schedule.starts[number] else arb(time) - self._starts[number]
        if action.axis and not elapsed.is_zero():
            last = Stretch(self._blocks[blocks - 1], count, Twist(action, elapsed, phases))
            return Cut([*self._whole[: blocks - 1], last], INTO[Z] * OUT_OF[action.axis])
        pending = before.pending if elapsed.is_zero() else links.free_motion(action, elapsed, time) * before.pending
        stretches = self._whole[: before.blocks]
        if stretches and before.links < len(self._blocks[before.blocks - 1].links):
            stretches[-1] = Stretch(self._blocks[before.blocks - 1], before.links)
        return Cut(stretches, links.cleaned(INTO[Z] * pending))

    def blocks_at(self, times: Sequence[float]) -> list[int]:
        """How many blocks each time has seen."""
        starts, stages = self._schedule.starts, self._schedule.stages_at(np.array(times)).tolist()
        return [
            self._places[k][1] if t > starts[k] else self._places[k][0].blocks
            for k, t in zip(stages, times, strict=True)
        ]

    @property
    def length(self) -> int:
        return len(self._actions)
