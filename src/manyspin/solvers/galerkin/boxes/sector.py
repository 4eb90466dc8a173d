"""The operators of one charge: their mesh, their evolution at two degrees, and where the mesh is too coarse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats
from manyspin.compute.block_matrix import Numbers
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING
from manyspin.physics.model import Model
from manyspin.problem.schedule.stages import Stage
from manyspin.solvers.budget import Budget
from manyspin.solvers.galerkin.boxes.drift import Guarded, memory
from manyspin.solvers.galerkin.boxes.equations import Equations, Solver
from manyspin.solvers.galerkin.boxes.evolution import Evolution, Windows
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.boxes.level import Projector
from manyspin.solvers.galerkin.boxes.mesh import Mesh
from manyspin.solvers.galerkin.boxes.moves import Diagonals, Moves
from manyspin.solvers.galerkin.boxes.roughness import Roughness
from manyspin.solvers.galerkin.start import charged_jumps, has_local_jumps
from manyspin.solvers.track import PolynomialSegment, Track

_DEGREE = 7  # the quickest for bursts and lasers: 6 needs twice the boxes, and 8 costs more than it saves
_LINE_DEGREE = 11  # a line has no fill, so a higher one pays
_WORK_PER_ROW = 600  # of assembly, for each entry of a block
_REGULARISATION = 1e-30  # of the fastest rate: below all rounding, so that no slow motion passes for rest
_JITTER = 8 * ROUNDING  # on the lower degree's matrix: where both are exact, they must still round differently
_RESIDUAL_WEIGHT = 100  # both degrees can share a residual, unlike their rounding, so it must be far smaller
_CORRECTIONS = 3  # of a steady state: the first ones converge, and the last shows the rounding
_ADJOINT_SHARE = 0.45  # of the state's Krylov space: the adjoint need only say where it is rough
_ADJOINT_SIZE = 12  # of a Krylov space, for a stretch of varying strengths
_STEPS_PER_STRETCH = 12  # that the adjoint takes at once, at their middle strengths


@dataclass
class _Stretch:
    """A part of the state's evolution, as the adjoint needs it."""

    stage: int
    start: float
    length: float
    size: int
    elapsed: Floats
    roughness: Floats  # [time, box]
    steps: int = 1


@dataclass
class Run:
    track: Track
    equations: Equations
    stretches: list[_Stretch] = field(default_factory=list)
    refusal: LimitError | None = None  # why its track ends early
    at_origin: Numbers | None = None  # the state there
    drift: float = 0.0  # by then
    transfers: list[tuple[int, Any]] = field(default_factory=list)  # of a prepared one: from each source charge


class Indicators(NamedTuple):
    errors: Floats  # [box]: its share in the error of a mean
    along_a: Floats  # [box]: the part of that which lies along a
    operator: Numbers  # evolved back to the start of the run


class Sector:
    def __init__(
        self, frame: TogglingFrame, spins: Spins, charge: int, operators: Sequence[Operator], is_prepared: bool
    ) -> None:
        self.frame, self.charge, self._has_trace = frame, charge, not charge and not is_prepared
        potentials = [_potential(part, spins, charge, frame) for part in frame.parts]
        self.frequencies = np.array([frequency for _, frequency in potentials])
        parts = [Moves.of(part, spins, charge, rest) for part, (rest, _) in zip(frame.parts, potentials, strict=True)]
        is_line = not has_local_jumps(frame.parts)
        degree = _LINE_DEGREE if is_line else _DEGREE
        readouts = Diagonals.of([*operators, *[Operator() + 1] * self._has_trace], spins.count)
        self._count, self._spins = len(operators), spins
        self._projectors = [
            Projector(degree - (1 + is_line) * is_coarse, charge, parts, readouts, frame.state, _JITTER * is_coarse)
            for is_coarse in (False, True)
        ]
        shifts = np.unique(np.concatenate([moves.shifts for moves in parts]), axis=0)
        # Linear jumps give the mean field one attractor.
        self._may_have_wells = any(jump.weight > 1 for jump in charged_jumps(frame.parts))
        self._windows: list[Windows] = [{}, {}]  # of each degree: a finer mesh takes no longer or smaller ones
        self.mesh = Mesh.first(spins.count - charge, is_line, shifts)

    def assembled(self, is_coarse: bool, end: float, budget: Budget) -> Run:
        projector = self._projectors[is_coarse]
        level = projector.level(self.mesh)
        budget.claim("assembling the mesh", _WORK_PER_ROW * projector.new_rows * len(level.space.exponents) ** 2)
        return Run(Track(self._count, end), Equations(level, budget))

    def run(self, is_coarse: bool, times: Floats, tolerance: float, feeds: bool, budget: Budget) -> Run:
        """Without `times` it ends at the origin. If it `feeds` others, it takes care over its whole state there."""
        run = self.assembled(is_coarse, math.inf, budget)
        if len(times) and np.isinf(times[-1]):
            self._settle(run)
        else:
            self.evolve(run, is_coarse, run.equations.level.start, 0, times, tolerance, feeds)
        return run

    def evolve(
        self, run: Run, is_coarse: bool, state: Numbers, first: int, times: Floats, tolerance: float, feeds: bool
    ) -> None:
        """From the stage `first`."""
        try:
            self._evolve(run, is_coarse, run.equations.typed(state), first, times, tolerance, feeds)
        except LimitError as refusal:
            if not run.track.segments or (feeds and run.at_origin is None):
                raise
            run.refusal = refusal
        else:
            run.track.end = float(times[-1]) if len(times) else -math.inf

    def _evolve(
        self, run: Run, is_coarse: bool, state: Numbers, first: int, times: Floats, tolerance: float, feeds: bool
    ) -> None:
        equations, stages = run.equations, self.frame.stages
        evolution, roughness = Evolution(equations, tolerance, self._windows[is_coarse]), Roughness(equations.level)
        last = max((k for k, stage in enumerate(stages) if stage.duration), default=-1)
        last, drift = -1 if feeds and last < self.frame.origin else last, run.drift
        for number, stage in list(enumerate(stages))[first:]:
            if number == self.frame.origin:
                run.at_origin, run.drift = state, drift
                if not len(times):
                    return
            if number == last + 1 and last >= first and not stages[last].is_pulse:
                break  # the last segment reaches the end, and knows its own error there
            requested = times[:0] if stage.is_pulse else times - stage.start
            rate, longest = self._drift(equations, stage)
            for piece in evolution.forward(stage, state, requested, number == last and not stage.is_pulse):
                added = rate * max(min(piece.length, longest - piece.start), 0)
                guarded = Guarded(piece.segment, self._has_trace, tolerance, drift, added / (piece.length or 1))
                drift += added
                if not stage.is_pulse:
                    run.track.add(stage.start + piece.start, guarded)
                    run.track.end_before(stage.start + piece.start + piece.length)
                state = piece.samples[-1]
                stretch = _Stretch(
                    number, piece.start, piece.length, piece.size, piece.elapsed, roughness.norms(piece.samples)
                )
                before = run.stretches[-1] if run.stretches else None
                if before and before.stage == number and not piece.size and before.steps < _STEPS_PER_STRETCH:
                    before.elapsed = np.append(before.elapsed, before.length + piece.length)
                    before.roughness = np.vstack([before.roughness, stretch.roughness[-1]])
                    before.length, before.steps = before.length + piece.length, before.steps + 1
                else:
                    run.stretches.append(stretch)

    def _drift(self, equations: Equations, stage: Stage) -> tuple[float, float]:
        """The rate at which rounding moves the state in this stage, and for how long that can add up."""
        strengths, varies = stage.largest_strengths, stage.strengths[:, 1:].any()
        longest = math.inf if varies else memory(self.frame.parts, strengths, self._spins.count)
        return ROUNDING * float(strengths @ equations.fastest), longest

    def _steady_solver(self, equations: Equations, is_state: bool) -> tuple[float, Solver]:
        strengths = self.frame.lasting_stage.strengths[:, 0]
        shift = 1 / (_REGULARISATION * float(strengths @ equations.fastest))
        return shift, equations.solver(strengths, shift, is_state)

    def _settle(self, run: Run) -> None:
        """By inverse iteration, for a model that has one steady state."""
        level = run.equations.level
        shift, solve = self._steady_solver(run.equations, True)
        blocks = run.equations.blocks(self.frame.lasting_stage.strengths[:, 0])
        state = earlier = solve(level.start.real.copy())
        for _ in range(_CORRECTIONS):  # from the residual: inverted blocks alone lose twice the digits
            earlier = state / state[level.pattern.offsets[:-1]].sum()
            state = earlier + shift * solve(run.equations.multiply(blocks, earlier, True))
        state /= state[level.pattern.offsets[:-1]].sum()
        means = [level.readouts @ state, level.readouts @ earlier, np.abs(level.readouts) @ np.abs(state)]
        rate, longest = self._drift(run.equations, self.frame.lasting_stage)
        residual = np.abs(run.equations.multiply(blocks, state, True)).max() / np.abs(state).max()
        drift = max(rate, _RESIDUAL_WEIGHT * residual) * longest
        run.track.add(0.0, Guarded(PolynomialSegment(np.array([means])), True, 0.0, drift))
        run.at_origin, run.drift = state, drift
        if self._may_have_wells:
            points = np.array([cell.points for cell in level.cells])
            averages = [
                self._response(run, readout.real)[level.pattern.offsets[:-1]]
                for readout in level.readouts[: self._count]
            ]
            run.track.relaxation = np.sqrt([np.cov(one, aweights=points, ddof=0).real for one in averages])
        run.stretches.append(_Stretch(0, 0.0, math.inf, 0, np.zeros(1), Roughness(level).norms(state[None])))

    def _response(self, run: Run, operator: Floats) -> Numbers:
        """The operator's deviation from its steady value, integrated over time, up to a constant."""
        assert run.at_origin is not None
        deviation = operator.copy()
        deviation[run.equations.level.pattern.offsets[:-1]] -= operator @ run.at_origin
        shift, solve = self._steady_solver(run.equations, False)
        return shift * solve(deviation)

    def operator(self, run: Run, combination: Complexes) -> Numbers:
        """That sum of the readouts."""
        operator = combination @ run.equations.level.readouts[: self._count]
        return operator.real if self._has_trace else operator

    def indicators(self, run: Run, operator: Numbers, time: float | None) -> Indicators:
        """For the operator's mean at a time, or at the origin if that is None.

        The error is large where both the state and the operator, evolved back from that time, have large top degrees.
        """
        equations, level = run.equations, run.equations.level
        roughness, operator = Roughness(level), equations.typed(operator)
        if run.stretches and math.isinf(run.stretches[0].length):
            blocks, own = equations.blocks(self.frame.lasting_stage.strengths[:, 0]), run.stretches[0].roughness[0]
            response = np.array(
                [self._response(run, part) for part in (operator.real, operator.imag) if part.any()]
                or [0 * operator.real]
            )
            errors = roughness.rates(blocks) * own * roughness.norms(response).sum(axis=0)
            direct = own * roughness.norms(operator[None])[0]
            return Indicators(
                errors + direct,
                errors * roughness.share_of_a(response) + direct * roughness.share_of_a(operator[None]),
                operator,
            )
        evolution = Evolution(equations, 1.0)
        observed = self.frame.origin - 1 if time is None else int(self.frame.stage_at(np.array(time)))
        envelope = roughness.norms(operator[None])[0]
        errors = np.zeros(len(level.cells))
        if time is None and run.at_origin is not None:
            errors = envelope * roughness.norms(run.at_origin[None])[0]
        along_a = errors * roughness.share_of_a(operator[None]) if errors.any() else errors
        for stretch in reversed(run.stretches):
            stage = self.frame.stages[stretch.stage]
            length = min(
                stretch.length,
                time - stage.start - stretch.start if stretch.stage == observed and time is not None else math.inf,
            )
            if stretch.stage > observed or length < 0:
                continue
            piece = evolution.backward(
                stage, operator, stretch.start, length, max(int(_ADJOINT_SHARE * stretch.size), _ADJOINT_SIZE)
            )
            envelopes = np.maximum(np.fmax.accumulate(roughness.norms(piece.samples), axis=0), envelope)
            inside = stretch.elapsed[: np.searchsorted(stretch.elapsed, length) + 1]
            later = np.minimum(np.searchsorted(piece.elapsed, length - inside), len(envelopes) - 1)
            products = stretch.roughness[: len(inside)] * envelopes[later]
            rates = roughness.rates(equations.blocks(stage.largest_strengths))
            share = rates * np.trapezoid(products, np.minimum(inside, length), axis=0) + products.max(axis=0)
            errors, along_a = errors + share, along_a + share * roughness.share_of_a(piece.samples[::4])
            operator, envelope = piece.samples[-1], envelopes[-1]
        return Indicators(errors, along_a, operator)


def _potential(model: Model, spins: Spins, charge: int, frame: TogglingFrame) -> tuple[Operator, float]:
    """T(S+^q), less the precession at the initial state; and the frequency of that, which needs no time steps."""
    if not charge:
        return Operator(), 0.0
    ladder = spins.ordered(charge, 0, 0)
    image, mean = model.derivative(ladder), Scalar()
    for word, coefficient in image.terms.items():
        plus, z, minus, number = word[0][1]
        mean += coefficient * frame.state.expect((plus - charge, z, minus, number))
    return image - ladder * Scalar(0, mean.im), float(mean.imag)
