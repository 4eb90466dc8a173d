"""Where to refine: which readouts make the error, and which boxes to halve for them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import raw_means
from manyspin.observables.observable import Observable
from manyspin.solvers.galerkin.boxes.means import Key, Means
from manyspin.solvers.galerkin.boxes.mesh import Mesh

AIM = 0.2  # of the tolerance
_MOST_GAIN = 5  # tolerances that one round aims to remove: halving once gains no more, and wider marking is wasted
_MOST_MARKED = 0.35  # of the boxes in one round: on a coarse mesh the indicators are too rough for more
_ONE_WAY = 0.7  # with this share of the roughness along one axis, a box is halved along that one alone
_STEP, _LEAST_STEP = 1e-2, 1e3 * ROUNDING  # for a derivative: of a mean's error, and at least this of its value


def blame(means: Means, ratios: Sequence[tuple[Observable, float]], time: Floats) -> tuple[dict[Key, Complexes], float]:
    """For errors at one time, in tolerances: each sector's combination of readouts in them, and the steps' share."""
    best, coarse, loose = ({mean: one.values[0] for mean, one in table.items()} for table in means(time)[:3])
    gradient: defaultdict[Observable, complex] = defaultdict(complex)
    by_degree = by_time = 0.0
    for observable, ratio in ratios:
        slopes = _slopes(observable, best, {m: abs(best[m] - coarse[m]) for m in best}, time)
        distance, lag = (
            sum(slope @ [(o[m] - best[m]).real, (o[m] - best[m]).imag] for m, slope in slopes.items())
            for o in (coarse, loose)
        )
        scale = ratio / (abs(distance) + abs(lag) or 1)
        by_degree, by_time = by_degree + scale * abs(distance), by_time + scale * abs(lag)
        for mean, (by_real, by_imaginary) in slopes.items():
            direction = scale * np.conj(distance) / abs(distance) if distance else scale
            gradient[mean] += complex((direction * by_real).real, -(direction * by_imaginary).real)
    combinations = {charge: np.zeros(track.count, dtype=complex) for charge, track in means.tracks[0].items()}
    for mean, term, factor, _ in means.factors(np.where(np.isinf(time), means.late_time, time)):
        share = np.nan_to_num(gradient[mean] * factor[0], nan=1.0)
        combinations[term.sector][term.readout] += np.conj(share) if term.is_conjugate else share
    return combinations, float(np.nan_to_num(by_time / (by_time + by_degree))) if by_time else 0.0


def halved(meshes: Mapping[Key, Mesh], indicators: Mapping[Key, Floats], ratio: float) -> dict[Key, Mesh]:
    """The meshes that change if the worst boxes are halved, until the rest of the error is within the aim."""
    errors = np.sort(np.nan_to_num(np.concatenate([own for own, _ in indicators.values()]), nan=0.0, posinf=1e300))
    if not errors.any() or ratio < AIM:
        return {}
    harmless = int(np.searchsorted(np.cumsum(errors / errors.sum()), AIM / np.clip(ratio, 1, _MOST_GAIN)))
    kept = min(max(harmless, int((1 - _MOST_MARKED) * len(errors))), len(errors) - 1)
    threshold, changed = max(errors[kept], errors[errors > 0].min()), {}
    for key, (own, part_along_a) in indicators.items():
        mesh, is_marked, share_of_a = meshes[key], own >= threshold, part_along_a / np.where(own > 0, own, 1)
        if is_marked.any():
            along_a, along_b = (share_of_a > 1 - _ONE_WAY) | mesh.is_line, (share_of_a < _ONE_WAY) & (not mesh.is_line)
            changed[key] = mesh.split(is_marked & along_a, is_marked & along_b)
    return changed


def _slopes(
    observable: Observable, means: Mapping[Observable, complex], scales: Mapping[Observable, float], time: Floats
) -> dict[Observable, Complexes]:
    """Its derivatives by the real and imaginary part of each expectation value, by steps well below `scales`."""
    own = raw_means(observable.means)
    steps = np.array([_STEP * scales[mean] + _LEAST_STEP * abs(means[mean]) + 1e-150 for mean in own])
    table = {}
    for k, mean in enumerate(own):
        values = np.full(2 * len(own) + 1, means[mean], dtype=complex)
        values[2 * k : 2 * k + 2] += steps[k], 1j * steps[k]
        table[mean] = Estimate(values.real if mean.is_real else values, np.zeros(len(values)))
    values = observable.estimate(table.get, np.repeat(time, 2 * len(own) + 1)).values
    return dict(zip(own, (values[:-1] - values[-1]).reshape(-1, 2) / steps[:, None], strict=True))
