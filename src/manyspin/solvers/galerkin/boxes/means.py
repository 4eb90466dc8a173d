"""Expectation values, put together from their charges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import LinearMean
from manyspin.observables.observable import Observable
from manyspin.observables.preparation import IDENTITY, Preparation
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.boxes.transfer import Sources, feeds_of
from manyspin.solvers.track import Track


class Key(NamedTuple):
    """It names a sector: the state's own, or one that a preparation makes at the origin."""

    charge: int
    preparation: Preparation | None = None  # in the frame


class Term(NamedTuple):
    """One charge of a mean: a readout of that sector, or its conjugate."""

    charge: int  # outside the frame
    sector: Key
    readout: int
    is_conjugate: bool


Terms = Mapping[tuple[LinearMean, bool], Sequence[Term]]  # by mean, and by whether the frame is flipped


@dataclass(frozen=True)
class Means:
    """The expectation values from the tracks of the sectors."""

    frame: TogglingFrame
    terms: Terms
    frequencies: Mapping[Key, Floats]
    tracks: Sequence[Mapping[Key, Track]]  # the best, those of the lower degree, and perhaps those of the last mesh
    late_time: float  # that stands in for the steady state

    def factors(self, times: Floats) -> list[tuple[LinearMean, Term, Complexes, Floats]]:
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
        any_doubt = max((doubt.max(initial=0) for doubt in doubts.values()), default=0)
        for mean, term, factor, phase in self.factors(times):
            rounding[mean] += doubts[term.sector][term.readout] if term.sector.preparation is None else any_doubt
            rows = np.array([tables[term.sector][kind, term.readout] for tables, kind in sources])
            values[mean] += factor * (rows.conj() if term.is_conjugate else rows)
            own = best[term.sector][2, term.readout].real + 4 * ROUNDING * np.abs(phase * rows[0])
            rounding[mean] += np.where(factor == 0, 0, own)
        return [
            {mean: mean.total([Estimate(rows[k], rounding[mean])], times) for mean, rows in values.items()}
            for k in range(len(sources))
        ]


class Split:
    """Means taken apart by charge, with the operators that each sector must read for them."""

    def __init__(self, frame: TogglingFrame, spins: Spins, has_phase: bool) -> None:
        self._frame, self._spins, self._most = frame, spins, spins.count * has_phase
        self.readouts: defaultdict[Key, dict[Operator, int]] = defaultdict(dict)
        self.sources: dict[Key, Sources] = {}

    def terms(self, means: Sequence[LinearMean]) -> Terms:
        return {
            (mean, is_flipped): [term for pair in mean.terms for term in self._terms(*pair, is_flipped)]
            for mean in means
            for is_flipped in set(self._frame.flipped.tolist())
        }

    def _read(self, key: Key, operator: Operator) -> int:
        return self.readouts[key].setdefault(operator, len(self.readouts[key]))

    def _terms(self, operator: Operator, preparation: Preparation | None, is_flipped: bool) -> Iterator[Term]:
        for charge, part in operator.by_charge().items():
            is_conjugate, turned = charge * (-1) ** is_flipped < 0, self._frame.flip(part) if is_flipped else part
            in_frame = preparation and self._frame.at_origin(preparation)
            key = Key(abs(charge), in_frame and (in_frame.adjoint() if is_conjugate else in_frame))
            if abs(charge) <= (self._spins.count if preparation else self._most) and (
                not preparation or self._is_fed(key)
            ):
                yield Term(charge, key, self._read(key, turned.dag() if is_conjugate else turned), is_conjugate)

    def _is_fed(self, key: Key) -> bool:
        """Whether any of the state's sectors feeds this prepared one."""
        assert key.preparation is not None
        if key not in self.sources:
            feeds = [
                feed for feed in feeds_of(key.preparation, key.charge, self._spins) if abs(feed.source) <= self._most
            ]
            whole = key.preparation.applied_to(IDENTITY).by_charge() if key.preparation.is_centred else {}
            trace = [
                (q, self._read(Key(abs(q)), part.dag() if q < 0 else part))
                for q, part in whole.items()
                if abs(q) <= self._most and key.charge <= self._most
            ]
            centring = feeds_of(Preparation(), key.charge, self._spins)[0] if trace else None
            for feed in [*feeds, *filter(None, [centring])]:
                self._read(Key(abs(feed.source)), feed.product.dag() if feed.source < 0 else feed.product)
            self.sources[key] = Sources(feeds, centring, trace)
        return bool(self.sources[key].feeds or self.sources[key].centring)
