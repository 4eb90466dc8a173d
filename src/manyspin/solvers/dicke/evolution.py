"""A state carried through a schedule, on the entries that matter as it moves.

What flows to the other entries is lost, and counted. Since the exact evolution does not increase the trace norm, the
sum of those losses bounds the error (the finite state projection of Munsky and Khammash, J. Chem. Phys. 124, 044104).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Flags, Floats
from manyspin.compute.progress import Progress
from manyspin.compute.threads import Team
from manyspin.problem.charges import Lattice, charges_moved
from manyspin.problem.schedule.stages import Schedule
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke import steps
from manyspin.solvers.dicke.entries import Entries, Form, Readers
from manyspin.solvers.dicke.generator import Generator, Terms
from manyspin.solvers.dicke.ladder.propagation import recentred
from manyspin.solvers.dicke.products import Operation
from manyspin.solvers.dicke.rotations import Rotation
from manyspin.solvers.dicke.selection import assembled, reached
from manyspin.solvers.track import PolynomialSegment

_NEGLIGIBLE = 1e-4  # of a step's allowed error: the most that all the entries which are not worth keeping may hold
_NEARLY_LEAKING = 1e-3  # of that too: the next step would then leak more than is allowed
_SHRUNK = 0.4  # of the entries that mattered when they were chosen: with fewer, choosing anew pays
_NEARLY_ALL = 0.55  # of all entries: the rest cost less than choosing again, and with them nothing can leak
_FEW_ENTRIES = 500  # a step on these costs less than choosing them
_FIRST_FUEL, _LASTING_STEPS = 2.0, 6  # a margin that lasts longer than so many steps was too wide
_BLAMED = 0.01  # of a leak that passes the cut-off of a mode, for that to be raised
_STATE_BYTES = 2**25  # of the whole states that one step gives
_LOOK_EVERY = 3  # steps, at whether they have shrunk
_FULL_STEP = 3  # radians: a shorter step says nothing of the work to come


class CutOffTooLow(Exception):
    """Its argument lists the modes."""


class Place(NamedTuple):
    stage: int = 0
    elapsed: float = 0.0


@dataclass(frozen=True)
class Piece:
    start: float
    length: float
    means: Callable[[Floats], Complexes] | None
    stops: range  # of the times that fall in it
    states: Complexes  # [stop, entry]
    end: Entries
    place: Place  # of its end


class Evolution:
    def __init__(
        self, generator: Generator, schedule: Schedule, accuracy: float, budget: Budget, is_truncated: bool = False
    ) -> None:
        """`accuracy` is the relative error aimed at. If it `is_truncated`, the cut-offs count as exact."""
        self.generator, self.schedule, self._accuracy = generator, schedule, accuracy
        self.budget, self.is_truncated = budget, is_truncated
        self.stages, self._rotations = list(schedule), dict[int, Rotation]()
        self._last_uses = len(self.stages) - 1 - np.argmax(np.abs(schedule.strengths[::-1]).sum(axis=2) > 0, axis=0)
        self.fuel = _FIRST_FUEL

    def place_of(self, time: float) -> Place:
        """After any pulses at that time."""
        stage = int(self.schedule.stages_at(np.array(time)))
        return Place(stage, min(time - self.stages[stage].start, self.stages[stage].duration))

    def pieces(
        self,
        state: Entries,
        start: Place,
        end: Place,
        stops: Floats,
        progress: Progress,
        operators: Sequence[Operator] = (),
        charges: Sequence[Sequence[int]] | None = None,
    ) -> Iterator[Piece]:
        """With the state at the `stops` and the means of the `operators`. It keeps what the `charges` can read."""
        homes = self.schedule.stages_at(stops)
        scale, acting = self._accuracy * (float(np.linalg.norm(state.values)) or 1), -1
        with Team() as team:
            for number in range(start.stage, end.stage + 1):
                stage, parts = self.stages[number], np.flatnonzero(self._last_uses >= number).tolist()
                if charges is not None and len(parts) != acting:
                    moved = charges_moved([self.schedule.parts[k] for k in parts], state.space.parts)
                    state, acting = state.of_charges(Lattice(moved), charges), len(parts)
                first, stop = np.searchsorted(homes, [number, number + 1]).tolist()
                span = start.elapsed * (number == start.stage), end.elapsed if number == end.stage else stage.duration
                allowed = scale / (len(self.stages) * (stage.duration or 1))  # each stage has an equal share
                if stage.is_pulse and (rotation := self._rotation(int(np.argmax(stage.largest_strengths)))):
                    state = rotation.applied(state, _NEGLIGIBLE * allowed / (len(state.keys) + 1), self.budget)
                    continue
                offsets = np.minimum(stops[first:stop] - stage.start, span[1])
                for piece in _Stage(self, number, operators, allowed, team).pieces(state, *span, offsets, first):
                    state = piece.end
                    if not stage.is_pulse:
                        progress.report(piece.start / (self.schedule.starts[-1] or 1))
                        yield piece

    def _rotation(self, part: int) -> Rotation | None:
        if part not in self._rotations:
            self._rotations[part] = Rotation(self.generator.space, self.generator.parts[part].hamiltonian)
        is_diagonal = self.generator.terms(np.eye(len(self.generator.parts))[part]).links == 1
        return self._rotations[part] if self._rotations[part].is_worthwhile and not is_diagonal else None


class _Stage:
    """The steps through one stage, and the choice of entries for them."""

    def __init__(
        self, evolution: Evolution, number: int, operators: Sequence[Operator], allowed: float, team: Team
    ) -> None:
        self._evolution = evolution
        self._number = number
        self._operators = operators
        self._allowed = allowed
        self._team = team
        self._stage = stage = evolution.stages[number]
        generator, largest = evolution.generator, stage.largest_strengths
        self._is_constant = not stage.strengths[:, 1:].any()
        self._all_terms = generator.terms(stage.strengths[:, 0] if self._is_constant else _unequal(largest))
        self._terms: list[Terms] = [self._all_terms]
        self._strengths = np.ones((1, 1))
        if not self._is_constant:
            self._terms = [generator.terms(unit) for unit in np.eye(len(largest))[largest > 0]]
            self._strengths = stage.strengths[largest > 0]
        self._matrices: list[Operation] = []
        self._readers: Readers | None = None
        self._core = self._age = 0

    def _choose(self, state: Entries, sizes: Floats, horizon: float) -> Entries:
        evolution, budget = self._evolution, self._evolution.budget
        core = state.keys[self._matters(sizes, horizon) | evolution.is_truncated]
        if self._all_terms.links > 1 and len(core):
            fuel = math.inf if evolution.is_truncated else evolution.fuel
            core = reached(state, core, self._all_terms, budget, fuel, horizon)
            whole = math.prod(levels.entry_count for levels in state.space.levels)
            if not state.space.modes and state.form is not Form.KETS and state.copies * len(core) > _NEARLY_ALL * whole:
                core = reached(state, core, self._all_terms, budget)
        state = state.on(core)
        self._matrices = []  # before the new ones are made
        self._matrices = [Operation(assembled(state, terms, budget)) for terms in self._terms]
        self._readers = Readers.of(state, self._operators) if self._operators and not self._stage.is_pulse else None
        self._core, self._age = int(self._matters(sizes, horizon).sum()), 0
        return state

    def _matters(self, sizes: Floats, horizon: float) -> Flags:
        return sizes > _NEGLIGIBLE * self._allowed * horizon / max(len(sizes), _FEW_ENTRIES)

    def _step(self, state: Entries, elapsed: float, longest: float, stops: Floats) -> steps.Step:
        request, duration = steps.Request(state, longest, stops, self._readers, self._allowed), self._stage.duration
        if self._is_constant and self._all_terms.links > 1 and len(state.keys):
            may_leak = not self._evolution.is_truncated and bool(self._matrices[0].outflow.any())
            return steps.faber_step(request, self._matrices[0], self._team, may_leak)
        strengths = np.array(
            [recentred(row, 2 * elapsed / duration - 1, 2 * longest / duration) for row in self._strengths]
        )
        is_diagonal = self._all_terms.links == 1 or not len(state.keys)
        return (steps.diagonal_step if is_diagonal else steps.taylor_step)(request, self._matrices, strengths)

    def pieces(self, state: Entries, elapsed: float, end: float, stops: Floats, first: int) -> Iterator[Piece]:
        evolution, stage = self._evolution, self._stage
        if elapsed >= end:
            means = Readers.of(state, self._operators)(state.values) if self._operators else None
            segment = None if means is None else PolynomialSegment(means[None])
            states = np.broadcast_to(state.values, (len(stops), len(state.values)))
            span = range(first, first + len(stops))
            yield Piece(stage.start + end, 0.0, segment, span, states, state, Place(self._number, end))
            return
        state = self._choose(state, np.abs(state.values), end - elapsed)
        while elapsed < end:
            most = max(_STATE_BYTES // (16 * len(state.keys) + 1), 1)
            ahead = stops[stops > elapsed]
            goal = end if len(ahead) <= most else float(ahead[most - 1])
            step = self._step(state, elapsed, goal - elapsed, np.maximum(stops - elapsed, 0))
            evolution.budget.claim(f"the evolution of {len(state.keys):,} entries", step.work)
            leak = 0.0 if evolution.is_truncated else float(step.leaks.sum()) / (self._allowed * step.length)
            if not leak <= 1:
                _check_cutoffs(state, step.leaks)
                evolution.fuel *= 2 if self._age <= 1 else 1
                state = self._choose(state, step.peaks, step.length)
                continue
            error = state.error + step.error + (leak * self._allowed * step.length)
            error += step.angle * evolution.schedule.accuracy * state.norm
            state, start = replace(state, values=step.states[-1], error=error), elapsed
            elapsed = goal if step.length == goal - elapsed else elapsed + step.length
            count, states = len(step.states) - 1, step.states[:-1]
            if elapsed >= end:
                count, states = len(stops), step.states[np.minimum(np.arange(len(stops)), len(states))]
            place = Place(self._number, elapsed)
            yield Piece(stage.start + start, step.length, step.means, range(first, first + count), states, state, place)
            stops, first, self._age = stops[count:], first + count, self._age + 1
            if elapsed < end:
                state = self._looked_ahead(state, step, leak, end - elapsed)

    def _looked_ahead(self, state: Entries, step: steps.Step, leak: float, remaining: float) -> Entries:
        evolution, sizes = self._evolution, np.abs(state.values)
        if step.angle > _FULL_STEP:  # not one that a stop has cut short
            evolution.budget.foresee(f"the evolution of {len(sizes):,} entries", step.work * remaining / step.length)
        if evolution.is_truncated:
            return state
        if leak > _NEARLY_LEAKING and not _modes_to_blame(state, step.leaks):
            evolution.fuel *= 1.5 if self._age <= 1 else 0.7 if self._age > _LASTING_STEPS else 1
            return self._choose(state, step.peaks, step.length)
        has_shrunk = (
            self._age % _LOOK_EVERY == 0 and self._matters(step.peaks, step.length).sum() < _SHRUNK * self._core
        )
        return self._choose(state, step.peaks, step.length) if has_shrunk else state


def _unequal(strengths: Floats) -> Floats:
    """So that parts which vary apart do not cancel in their sum."""
    return strengths * np.sqrt(np.arange(2, len(strengths) + 2) + 0.1)


def _modes_to_blame(state: Entries, leaks: Floats) -> list[int]:
    space, blamed = state.space, []
    for k, cutoff in space.cutoffs.items():
        levels = space.level(state.rows, k)
        levels = levels if state.form is Form.KETS else np.maximum(levels, space.level(state.columns, k))
        blamed += [k] * bool(leaks[levels >= cutoff - space.margin].sum() > _BLAMED * leaks.sum())
    return blamed


def _check_cutoffs(state: Entries, leaks: Floats) -> None:
    if modes := _modes_to_blame(state, leaks):
        raise CutOffTooLow(modes)
