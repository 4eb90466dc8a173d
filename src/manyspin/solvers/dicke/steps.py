"""One step on a fixed set of entries: exact for a diagonal generator, and otherwise by Faber's or Taylor's series."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from manyspin.arrays import Complexes, Floats
from manyspin.compute.faber import LEAST_SIZE, Ellipse
from manyspin.compute.lanes import WIDTH
from manyspin.compute.threads import Team
from manyspin.compute.workers import check_cancelled
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.dicke.entries import Entries, Form, Readers
from manyspin.solvers.dicke.ladder.propagation import recentred
from manyspin.solvers.dicke.products import Operation, add_product, faber_terms, joined, planes
from manyspin.solvers.track import PolynomialSegment

TAYLOR_ORDER = 28
WORK_PER_LINK, WORK_PER_ENTRY = 0.4, 4  # of one product
_WORK_PER_STEP, _WORK_PER_CALL = 2e5, 1e4
_TRUNCATION = 0.01  # of a step's allowed error, for the terms left out: one more gains a factor of two
_TAIL_SAFETY = 8  # on the last terms that were made, for the size of those that were not
_LEAST_ERROR = ROUNDING / 4  # of the state, for the terms left out
_OPEN_ANGLE, _CLOSED_ANGLE = 50.0, 400.0  # a step times the ellipse's size: shorter if the state can leave its entries
_GROWTHS = (2.0, 8.0)  # e-foldings at the ellipse's tip in a step, which may cancel: if rounding counts, and if not
_ROOM_FOR_GROWTH = 1e-15  # of the state: a step that may be off by more does not mind that
_SAMPLES = np.arange(1, 9) / 8  # of a step, for the largest that each coefficient gets
_CHUNK_BYTES, _LEAST_CHUNK = 2**21, 12  # of the terms that are held at once
_LINKS_PER_THREAD = 400_000  # a product of fewer is done before another thread has woken
_TRIAL_ANGLE = 10  # the step for which Taylor's terms are computed, in units of the fastest motion
_LARGEST_TERM = 30  # in units of the state; larger terms would cancel
_POINTS_AT_ONCE = 2**20  # times and entries together, of a diagonal step's readouts


class Request(NamedTuple):
    state: Entries
    longest: float
    stops: Floats  # the times from now at which the whole state is wanted
    readers: Readers | None
    allowed: float  # the error for each unit of time


class Step(NamedTuple):
    length: float
    states: Complexes  # [stop, entry], for the stops before its end, and then for that
    means: Callable[[Floats], Complexes] | None  # [operator, time], at the times elapsed
    error: float  # from truncation and rounding
    leaks: Floats  # [entry]: a bound on what it has fed to entries that are not kept
    peaks: Floats  # [entry]: a bound on its magnitude
    angle: float
    work: float


def _stops_within(request: Request, length: float) -> Floats:
    return np.append(request.stops[request.stops < length], length)


def _product_work(matrix: Operation) -> float:
    return WORK_PER_LINK * matrix.links + WORK_PER_ENTRY * len(matrix.outflow)


@dataclass(frozen=True)
class _DiagonalMeans:
    readers: Readers
    values: Complexes
    rates: Complexes  # [part, place]
    integrals: Floats  # [power of the time elapsed / length, part]
    length: float

    def __call__(self, elapsed: Floats) -> Complexes:
        exposures = polynomial.polyval(elapsed / self.length, self.integrals).T
        pieces = np.array_split(exposures, 1 + len(elapsed) * len(self.values) // _POINTS_AT_ONCE)
        return np.vstack([self.readers.of_read(np.exp(piece @ self.rates) * self.values) for piece in pieces]).T


def diagonal_step(request: Request, matrices: Sequence[Operation], strengths: Floats) -> Step:
    """`strengths` is [part, power of the time elapsed / the longest step]."""
    state, length, readers = request.state, request.longest, request.readers
    rates = np.array([matrix.diagonal for matrix in matrices])
    integrals = length * np.asarray(polynomial.polyint(strengths.T), dtype=float)
    states = np.exp(polynomial.polyval(_stops_within(request, length) / length, integrals).T @ rates) * state.values
    means = readers and _DiagonalMeans(
        readers, state.values[readers.places], rates[:, readers.places], integrals, length
    )
    # The rounding of a phase lasts, while an entry that decays takes that of its rate along.
    angles = length * np.abs(strengths).sum(axis=1) @ np.abs(rates.imag)
    sizes = np.abs(state.values)
    angle = float(angles.max(initial=0)) + 1
    return Step(
        length, states, means, 4 * ROUNDING * state.norm, 0 * sizes, sizes, angle, _WORK_PER_STEP + 60 * states.size
    )


def _faber_means(ellipse: Ellipse, frequency: float, count: int, terms: Complexes, elapsed: Floats) -> Complexes:
    return (ellipse.coefficients(elapsed, count)[:, : len(terms)] @ terms).T * np.exp(1j * frequency * elapsed)


def faber_step(request: Request, matrix: Operation, team: Team, may_leak: bool) -> Step:
    """If it `may_leak`, it ends early once it has leaked more than is allowed."""
    state, readers, (low, high, bottom, top) = request.state, request.readers, matrix.bounds.tolist()
    frequency = 0.0 if state.form is Form.HERMITIAN else (top + bottom) / 2
    ellipse = Ellipse.around(low, high, max(top - frequency, frequency - bottom, LEAST_SIZE * abs(frequency)))
    norm = state.norm
    length = min(request.longest, (_OPEN_ANGLE if may_leak else _CLOSED_ANGLE) / ellipse.size)
    if ellipse.tip:
        is_loose = request.allowed * min(length, _GROWTHS[1] / ellipse.tip) > _ROOM_FOR_GROWTH * norm
        length = min(length, _GROWTHS[int(is_loose)] / ellipse.tip)
    length = request.longest / math.ceil(request.longest / length) if request.longest < 10 * length else length
    times, count, allowed = _stops_within(request, length), ellipse.terms(length), request.allowed * length
    weights = ellipse.coefficients(np.concatenate([times, length * _SAMPLES]), count)
    envelope = np.abs(weights[len(times) :]).max(axis=0)
    envelope[0], tails = 1, np.cumsum(envelope[::-1])[::-1]
    used = max(int(np.count_nonzero(_TAIL_SAFETY * tails * norm > max(_TRUNCATION * allowed, _LEAST_ERROR * norm))), 2)
    size = len(state.values)
    chunk, members = max(_CHUNK_BYTES // (16 * size), _LEAST_CHUNK), matrix.links // _LINKS_PER_THREAD
    terms, shapes = planes(min(chunk, used) + 2, state.values), np.full(used, ellipse.shape)
    terms[1] = terms[0]
    terms[0], shapes[2:3] = 0, 2 * ellipse.shape
    padded, norms = np.abs(terms[1]).sum(axis=0), np.full(used, norm / state.copies)
    sums, means = np.outer(weights[: len(times), 0], terms[1]), [readers(state.values[None])] if readers else []
    common, peaks = (matrix.sliced, complex(ellipse.centre, frequency), ellipse.size), padded[WIDTH : WIDTH + size]
    for first in range(1, used, chunk):
        check_cancelled()
        stop = min(first + chunk, used)
        for k, end in (
            zip(range(first, stop), range(first + 1, stop + 1), strict=True) if members > 1 else [(first, stop)]
        ):
            shares = np.zeros((max(members, 1), end - k))
            team.share(
                faber_terms, members, *common, shapes[k:end], envelope[k:end], terms[k - first :], padded, shares
            )
            norms[k:end] = shares.sum(axis=0)
        new = terms[2 : stop - first + 2]
        sums += weights[: len(times), first:stop] @ new.reshape(len(new), -1)
        means += [readers.of_read(joined(new, readers.places))] if readers else []
        terms[:2] = terms[stop - first : stop - first + 2]
        if may_leak and state.copies * length * (matrix.outflow @ peaks) > allowed:
            break
    states = joined(sums.reshape(len(times), 2, -1), size)
    states *= np.exp(1j * frequency * times)[:, None] if frequency else 1
    error = _TAIL_SAFETY * tails[min(used, count - 1)] * norms[-4:].max() + ROUNDING * (envelope[:used] @ norms)
    segment = partial(_faber_means, ellipse, frequency, count, np.vstack(means)) if readers else None
    work = _WORK_PER_STEP + stop * (_product_work(matrix) + 0.2 * states.size)
    leaks = state.copies * length * matrix.outflow * peaks
    return Step(length, states, segment, state.copies * error, leaks, peaks, matrix.speed * length, work)


def taylor_step(request: Request, matrices: Sequence[Operation], strengths: Floats) -> Step:
    """As long as its last terms allow. `strengths` is [part, power of the time elapsed / the longest step]."""
    state, readers, largest = request.state, request.readers, np.abs(strengths).sum(axis=1)
    speed = float(largest @ [matrix.speed for matrix in matrices])
    unit = min(request.longest, _TRIAL_ANGLE / speed if speed else np.inf)
    local = [np.trim_zeros(recentred(row, 0.0, unit / request.longest), "b") for row in strengths]
    split, orders = planes(TAYLOR_ORDER + 1, state.values), np.arange(TAYLOR_ORDER + 1)
    flat = split.reshape(len(split), -1)
    for k in range(1, TAYLOR_ORDER + 1):
        for matrix, strength in zip(matrices, local, strict=True):
            recent = strength[:k][::-1] * (unit / k)
            add_product(matrix.sliced, (recent @ flat[k - len(recent) : k]).reshape(2, -1), split[k])
    terms = joined(split, len(state.values))
    magnitudes = np.abs(terms)
    sizes = state.copies * magnitudes.sum(axis=1) + 1e-300
    allowed = max(_TRUNCATION * request.allowed * unit, 8 * ROUNDING * sizes[0])
    ratio = min(np.min((allowed / sizes[-3:]) ** (1 / orders[-3:])), 1e3)
    ratio = min(ratio, np.min((_LARGEST_TERM * sizes[0] / sizes[1:]) ** (1 / orders[1:])))
    length = float(min(ratio * unit, request.longest))
    powers = (length / unit) ** orders
    states = (((_stops_within(request, length)[:, None] / unit) ** orders) @ terms.view(float)).view(complex)
    means = readers and PolynomialSegment(readers(terms) * powers[:, None], length)
    peaks = powers @ magnitudes
    leaks = state.copies * length * (largest @ [matrix.outflow for matrix in matrices]) * peaks
    error = 2 * (sizes * powers)[-3:].max() + ROUNDING * (sizes @ powers)
    work = _WORK_PER_STEP + TAYLOR_ORDER * sum(2 * _product_work(matrix) + _WORK_PER_CALL for matrix in matrices)
    return Step(length, states, means, float(error), leaks, peaks, speed * length, work)
