"""Signals as piecewise polynomials."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from manyspin import limits
from manyspin.arrays import Complexes, Flags, Floats
from manyspin.compute.precision import precision
from manyspin.errors import InputError, LimitError, shown
from manyspin.physics.signal import Signal
from manyspin.physics.sources import Called, Sampled, Windows
from manyspin.problem.schedule.smoothness import is_smooth

DEGREE = 12
ACCURACY = 1e-13
_NODES = chebyshev.chebpts1(DEGREE + 3)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE + 2)).T
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, DEGREE - k)) for k in range(DEGREE + 1)])
SLIVER = 2.0**-49  # of the whole time: an interval this short that is still rough holds a jump
_COEFFICIENT_NOISE = 2e-15  # of a piece's size: what rounding leaves in a coefficient that is zero
_SLIVER_SHARE = 1e-3  # of the signal's area: more than this in slivers is no jump, but a pole
_TAIL = 1e-2  # of the signal's size: a smaller piece need be no more accurate than one of that size
_MOST_TIME_NOISE = 1e-7  # of a piece's size, for the rounding of t
_PROBE_SLACK = 100  # the error between the nodes may be so many times that of the last coefficients
_PROBES = 2**20  # of a function that takes arrays; a sixteenth of it for one that does not


def knots_of(signal: Signal, end: float) -> Floats:
    """Times from 0 to `end` between which the signal is a polynomial, to within ACCURACY of its size."""
    if (edges := _edges(signal)) is not None:
        return np.unique([0, *(time for time in edges if 0 < time < end), end])
    sources = [node.content for node in signal.nodes() if node.kind == "source"]
    given = [
        time for source in sources if isinstance(source, Sampled | Windows) for time in source.times if 0 < time < end
    ]
    probes = _probe_times([source for source in sources if isinstance(source, Called)], end)
    bisection = _Bisection(signal, end, probes)
    knots, jumps = bisection.refine(np.unique([0, *given, end]), edges_known=False)
    if len(jumps):  # start again from the jumps, without the many intervals that closed in on them
        knots, _ = bisection.refine(np.unique([0, *given, *jumps, end]), edges_known=True)
    return knots


def _edges(signal: Signal) -> list[float] | None:
    """The times of its jumps, if it is plainly constant between them."""
    if signal.kind == "source":
        return list(signal.content.times) if isinstance(signal.content, Windows) else None
    if signal.kind in ("step", "sign"):
        (argument,) = signal.operands
        if argument.kind == "t":
            return []
        if argument.kind == "-" and {operand.kind for operand in argument.operands} == {"t", "constant"}:
            return [operand.content.real for operand in argument.operands if operand.kind == "constant"]
    edges = list(map(_edges, signal.operands))
    return None if signal.kind == "t" or None in edges else [time for each in edges for time in each or ()]


def polynomials(signal: Signal, knots: Floats) -> Complexes:
    """[piece, k]: the coefficient of x^k, where x runs from -1 to 1 over the piece."""
    values = _sampled(signal, knots[:-1], knots[1:])
    if _edges(signal) is not None:
        return np.pad(values[:, [len(_NODES) // 2]], [(0, 0), (0, DEGREE)])
    coefficients = (values @ _TO_CHEBYSHEV)[:, : DEGREE + 1]
    noise = _COEFFICIENT_NOISE * np.abs(values).max(axis=1, keepdims=True)
    real, imaginary = (np.where(np.abs(part) > noise, part, 0) for part in (coefficients.real, coefficients.imag))
    return (real + 1j * imaginary) @ _TO_POWERS


def _sampled(signal: Signal, starts: Floats, stops: Floats) -> Complexes:
    times = ((starts + stops) / 2)[:, None] + ((stops - starts) / 2)[:, None] * _NODES
    values = signal(times)
    for time in times[~np.isfinite(values)][:1]:
        raise InputError(f"{shown(signal)} is not finite at t = {time:.6g}")
    return values


def _probe_times(functions: Sequence[Called], end: float) -> Floats:
    counts = [0.0]
    for function in functions:
        default = _PROBES if function.takes_arrays(np.linspace(0.01, 1, 5) * end) else _PROBES // 16
        counts.append(default if function.resolution is None else 2 * end / function.resolution)
    if max(counts) > 32 * _PROBES:
        raise LimitError("the resolution of a signal must be at least 6e-8 of the whole time. Write it as a formula.")
    count = math.ceil(max(counts))
    return (np.arange(count) + 0.5) * (end / max(count, 1))


class _Bisection:
    def __init__(self, signal: Signal, end: float, probes: Floats) -> None:
        self._signal, self._end, self._probes = signal, end, probes
        self._probed = signal(probes)
        self._size = float(np.abs(self._probed[np.isfinite(self._probed)]).max(initial=0))

    def refine(self, knots: Floats, edges_known: bool) -> tuple[Floats, Floats]:
        """The knots with the ones that had to be added, and the times of jumps."""
        starts, stops, found, slivers = knots[:-1], knots[1:], [knots], []
        area = sliver_area = 0.0
        while len(starts):
            values = _sampled(self._signal, starts, stops)
            rough, short = ~self._fits(starts, stops, values, edges_known), stops - starts <= SLIVER * self._end
            areas = np.abs(values).mean(axis=1) * (stops - starts)
            area, sliver_area = area + areas[~rough].sum(), sliver_area + areas[rough & short].sum()
            slivers.append(((starts + stops) / 2)[rough & short])
            starts, stops = starts[rough & ~short], stops[rough & ~short]
            found.append((starts + stops) / 2)
            starts, stops = np.concatenate([starts, found[-1]]), np.concatenate([found[-1], stops])
            if sum(map(len, found)) > limits.SIGNAL_PIECES:
                raise LimitError(
                    f"{shown(self._signal)} needs over {limits.SIGNAL_PIECES:,} smooth pieces up to t = {self._end:g}. "
                    "Shorten the time, or move to a rotating frame."
                )
        jumps = np.sort(np.concatenate(slivers))
        if sliver_area > _SLIVER_SHARE * area:
            raise InputError(
                f"{shown(self._signal)} has a pole, or a feature too short to resolve, near t = {jumps[0]:.6g}. "
                "Write an instant rotation as a pulse."
            )
        return np.unique(np.concatenate(found)), jumps[np.diff(jumps, prepend=0) > 4 * SLIVER * self._end]

    def _fits(self, starts: Floats, stops: Floats, values: Complexes, edges_known: bool) -> Flags:
        coefficients, sizes = values @ _TO_CHEBYSHEV, np.abs(values).max(axis=1)
        self._size = max(self._size, float(np.median(np.abs(values), axis=1).max()))
        # The rounding of t itself makes a steep signal noisy, which no shorter piece can mend.
        noise = 2.0**-50 * stops / (stops - starts) * np.abs(coefficients[:, 1:4]).sum(axis=1)
        allowed = ACCURACY * np.maximum(sizes, self._size * _TAIL) + np.minimum(noise, _MOST_TIME_NOISE * sizes)
        fits = np.abs(coefficients[:, -2:]).sum(axis=1) <= allowed
        with precision(64):
            for piece in np.flatnonzero(fits):
                start, stop = starts[piece], stops[piece]
                fits[piece] = is_smooth(self._signal, start, stop, edges_known) and (
                    self._misfit(start, stop, coefficients[piece]) <= _PROBE_SLACK * allowed[piece]
                )
        return fits

    def _misfit(self, start: float, stop: float, coefficients: Complexes) -> float:
        """How far the polynomial is from a Python function at the probes, and next to the ends of the piece."""
        margin = 8 * SLIVER * self._end
        if not len(self._probes) or stop - start < 4 * margin:
            return 0.0
        ends = np.array([start + margin, stop - margin])
        inside = slice(*np.searchsorted(self._probes, ends))
        times = np.concatenate([ends, self._probes[inside]])
        fitted = chebyshev.chebval((2 * times - start - stop) / (stop - start), coefficients)
        return float(np.abs(fitted - np.concatenate([self._signal(ends), self._probed[inside]])).max())
