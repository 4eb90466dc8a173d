"""Expectation values, put together from their charges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, raw_means
from manyspin.observables.observable import Observable
from manyspin.problem.problem import Problem
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.track import Track


class Term(NamedTuple):
    """One charge of a mean: a readout of that sector, or its conjugate."""

    charge: int  # outside the frame
    sector: int
    readout: int
    is_conjugate: bool


Terms = Mapping[tuple[Observable, bool], Sequence[Term]]  # by mean, and by whether the frame is flipped


@dataclass(frozen=True)
class Means:
    """The expectation values from the tracks of the sectors."""

    frame: TogglingFrame
    terms: Terms
    frequencies: Mapping[int, Floats]
    tracks: Sequence[Mapping[int, Track]]  # the best, those of the lower degree, and perhaps those of the last mesh
    late_time: float  # that stands in for the steady state

    def factors(self, times: Floats) -> list[tuple[Observable, Term, Complexes, Floats]]:
        """Each term with what multiplies it at these times, and the phase in that."""
        stages = self.frame.stage_at(times)
        phases = {sector: self.frame.phases(frequencies, times) for sector, frequencies in self.frequencies.items()}
        rows = []
        for (mean, is_flipped), terms in self.terms.items():
            for term in terms:
                phase = term.charge * self.frame.angles[stages] + (-1 if term.is_conjugate else 1) * phases[term.sector]
                rows.append((mean, term, np.exp(1j * phase) * (self.frame.flipped[stages] == is_flipped), phase))
        return rows

    def __call__(self, times: Floats) -> list[dict[Observable, Estimate]]:
        times = np.where(np.isinf(times), self.late_time, times)
        best, coarse, *earlier = ({sector: track(times) for sector, track in tracks.items()} for tracks in self.tracks)
        sources = [(best, 0), (coarse, 0), (best, 1), *((tables, 0) for tables in earlier)]
        values = {mean: np.zeros((len(sources), len(times)), dtype=complex) for mean, _ in self.terms}
        rounding = {mean: np.zeros(len(times)) for mean in values}
        doubts = {q: track.doubt([other[q] for other in self.tracks[1:]]) for q, track in self.tracks[0].items()}
        for mean, term, factor, phase in self.factors(times):
            rounding[mean] += doubts[term.sector][term.readout]
            rows = np.array([tables[term.sector][kind, term.readout] for tables, kind in sources])
            values[mean] += factor * (rows.conj() if term.is_conjugate else rows)
            own = best[term.sector][2, term.readout].real + 4 * ROUNDING * np.abs(phase * rows[0])
            rounding[mean] += np.where(factor == 0, 0, own)
        return [
            {mean: Estimate(rows[k].real if mean.is_real else rows[k], rounding[mean]) for mean, rows in values.items()}
            for k in range(len(sources))
        ]


def split_by_charge(problem: Problem, frame: TogglingFrame, has_phase: bool) -> tuple[Terms, dict[int, list[Operator]]]:
    """The terms of the problem's means, and the operators that each sector must read for them."""
    readouts: defaultdict[int, dict[Operator, int]] = defaultdict(dict)
    terms: dict[tuple[Observable, bool], list[Term]] = {}
    for mean in cast(list[Expectation], raw_means(problem.means)):
        for is_flipped in set(frame.flipped.tolist()):
            terms[mean, is_flipped] = []
            for charge, part in mean.operator.by_charge().items():
                if abs(charge) <= problem.spins.count * has_phase:
                    is_conjugate, turned = charge * (-1) ** is_flipped < 0, frame.flip(part) if is_flipped else part
                    own = readouts[abs(charge)]
                    readout = own.setdefault(turned.dag() if is_conjugate else turned, len(own))
                    terms[mean, is_flipped].append(Term(charge, abs(charge), readout, is_conjugate))
    return terms, {charge: list(operators) for charge, operators in readouts.items()}
