"""The calls that give many numbers at one time: a histogram, its Fisher information, and pictures of the state."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from manyspin import features, limits
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Number, real_float
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, TrustWarning, shown
from manyspin.observables.component import Component
from manyspin.observables.whole_state import Distribution, Husimi, OnSphere, Profile, StateMean, WignerFunction
from manyspin.physics.model import Model, Pulse, hermitian
from manyspin.problem.checking import checked_problem, checked_tolerance
from manyspin.problem.points import says_steady
from manyspin.problem.problem import DEFAULT_TOLERANCE
from manyspin.result import Result
from manyspin.results.profiles import Histogram, Information, SphereFunction, checked_noise
from manyspin.solvers.method import Method
from manyspin.solving import run

Time = float | Literal["steady"]

_FEWEST_RINGS, _MOST_RINGS = 91, {Husimi: 361, WignerFunction: 1201}  # polar angles of a default grid
_RINGS_PER_WIDTH = 6  # times the root of N: two for each standard deviation of a coherent state
_PHASE = 0.02  # the first step of the signal, in units of the finest fringe that there can be
_TRIES = 3  # steps of the signal
_FINEST = 1e-11  # the tolerance of the histograms behind a Fisher information, whose differences are taken


@dataclass(frozen=True)
class Question:
    model: Model
    state: State
    method: Method | str
    tolerance: float
    for_study: bool = False

    def _read(self, mean: StateMean, time: Any, shape: tuple[int, ...]) -> tuple[Result, Floats, Floats]:
        """The values and their errors, trusted or not."""
        times = time if says_steady(time) else [real_float(time, "the time, which is a single one,")]
        problem = checked_problem(self.model, self.state, times, {repr(mean): mean}, self.tolerance)
        result = run(problem, self.method, None, for_study=self.for_study)
        profile = result.columns[repr(mean)].estimate
        if not isinstance(profile, Profile):
            return result, np.full(shape, np.nan), np.full(shape, np.inf)
        return result, profile.table[0], profile.table_errors[0]

    def _trusted(self, mean: StateMean, time: Any, shape: tuple[int, ...]) -> tuple[Result, Floats, Floats]:
        result, values, errors = self._read(mean, time, shape)
        for note in result.notes():
            warnings.warn(note, stacklevel=4)
        return (result, values, errors) if result.complete else (result, values * np.nan, errors * np.nan)

    def histogram(self, time: Any, component: Any, is_trusted: bool = True) -> Histogram:
        counted = Component.of_spins(component, "a distribution")
        read = self._trusted if is_trusted else self._read
        result, values, errors = read(Distribution(counted), time, (counted.atoms + 1,))
        return Histogram(repr(counted), float(result.times[0]), counted.outcomes, values, errors, result.method)

    def on_sphere(self, kind: type[OnSphere], time: Any, ensemble: Any, theta: Any, phi: Any) -> SphereFunction:
        spins = _only_ensemble(self.state) if ensemble is None else ensemble
        if not isinstance(spins, Ensemble) or spins.feature is not features.SPINS:
            raise InputError(f"the ensemble must be one such as Spins(100), got {shown(ensemble)}")
        # A cat's fringes are as fine as 1/N, but they leave no trace in the Husimi function.
        detail = 2 * spins.count if kind is WignerFunction else _RINGS_PER_WIDTH * math.sqrt(spins.count)
        rings = int(np.clip(detail, _FEWEST_RINGS, _MOST_RINGS[kind])) | 1
        polar = np.linspace(0, np.pi, rings) if theta is None else _checked_angles(theta, "theta")
        azimuths = np.linspace(-np.pi, np.pi, 2 * rings - 1) if phi is None else _checked_angles(phi, "phi")
        if polar.min() < 0 or polar.max() > np.pi:
            raise InputError("theta is the polar angle from +z, and runs from 0 to pi")
        if len(polar) * len(azimuths) > limits.DIRECTIONS:
            raise LimitError(f"a function on the sphere can have at most {limits.DIRECTIONS:,} directions")
        mean = kind(spins, tuple(polar.tolist()), tuple(azimuths.tolist()))
        result, values, errors = self._trusted(mean, time, (len(polar), len(azimuths)))
        name = repr(mean).removeprefix("the ")
        return SphereFunction(name, float(result.times[0]), polar, azimuths, values, float(errors.max()), result.method)


def _only_ensemble(state: Any) -> Ensemble:
    ensembles = [part for part in getattr(state, "subsystems", ()) if isinstance(part, Ensemble)]
    if len(ensembles) != 1:
        raise InputError("the state must hold exactly one ensemble, or else name one, as in ensemble=S")
    return ensembles[0]


def _checked_angles(given: Any, name: str) -> Floats:
    angles = np.atleast_1d(np.asarray(given))
    if angles.dtype.kind not in "iuf" or angles.ndim != 1 or not len(angles) or not np.isfinite(angles).all():
        raise InputError(f"{name} must be a list of finite angles in radians, got {shown(given)}")
    return angles.astype(float)


def distribution(
    model: Model,
    state: State,
    time: Time,
    component: Operator,
    *,
    detection: Number = 0,
    method: Method | str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
) -> Histogram:
    """The probability of every outcome of a spin component, to the tolerance times the largest.

    `detection` is the standard deviation of the detector's Gaussian noise, in units of the outcome.
    """
    noise = checked_noise(detection)
    return Question(model, state, method, tolerance).histogram(time, component).detected(noise)


def husimi(
    model: Model,
    state: State,
    time: Time,
    *,
    ensemble: Ensemble | None = None,
    theta: ArrayLike | None = None,
    phi: ArrayLike | None = None,
    method: Method | str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
) -> SphereFunction:
    """The probability that all spins are found along each direction. By default those cover the sphere."""
    return Question(model, state, method, tolerance).on_sphere(Husimi, time, ensemble, theta, phi)


def wigner_function(
    model: Model,
    state: State,
    time: Time,
    *,
    ensemble: Ensemble | None = None,
    theta: ArrayLike | None = None,
    phi: ArrayLike | None = None,
    method: Method | str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
) -> SphereFunction:
    """The Wigner function, summed over the total spins. Its integral over the sphere is 1."""
    return Question(model, state, method, tolerance).on_sphere(WignerFunction, time, ensemble, theta, phi)


def classical_fisher(
    model: Model,
    state: State,
    time: float,
    component: Operator,
    generator: Operator,
    *,
    at: float | None = None,
    detection: Number = 0,
    method: Method | str = "auto",
    tolerance: float = 1e-3,
) -> Information:
    """What the `distribution` of a component tells about a small θ in exp(-i θ generator).

    That turn acts at the time `at`, by default the last, and after any pulses there. As in experiments, the information
    comes from the Hellinger distance between histograms (Strobel et al., Science 345, 424).
    """
    end, turn = real_float(time, "the time"), hermitian(generator, "the generator")
    moment = end if at is None else real_float(at, "at")
    noise = checked_noise(detection)
    allowed = checked_tolerance(tolerance)
    if not 0 <= moment <= end:
        raise InputError(f"the turn must act between 0 and the time {end:g}, got at = {moment:g}")
    if not turn.weight or math.isinf(span := 2 * norm_bound(turn)):
        raise InputError(f"the generator must be an operator of spins, such as S.y, got {shown(generator)}")

    def histogram(angle: float) -> Histogram:
        turned = model
        if angle:
            turned = Model(model.hamiltonian, model.decoherence, pulses=[*model.pulses, Pulse(moment, turn * angle)])
        return Question(turned, state, method, _FINEST).histogram(end, component, is_trusted=False).detected(noise)

    step, middle = _PHASE / span, histogram(0)
    for _ in range(_TRIES):
        near, far = (_hellinger(middle, [histogram(angle), histogram(-angle)], angle) for angle in (step, 2 * step))
        value, bias = (4 * near.value - far.value) / 3, abs(near.value - far.value)
        rounding = (4 * near.error + far.error) / 3
        if bias + rounding <= allowed * max(value, 1):
            return Information(max(value, 0.0), bias + rounding)
        if not math.isfinite(bias + rounding):
            break
        # The bias grows as the square of the step, and the rounding falls as that.
        step *= float(np.clip((rounding / max(bias - rounding, 1e-300)) ** 0.25, 0.1, 10))
    cause = f"it is about {value:.3g}, but known only to {bias + rounding:.1e}"
    message = f"The Fisher information is withheld: {cause if math.isfinite(value) else 'so is its distribution'}."
    warnings.warn(TrustWarning(message), stacklevel=2)
    return Information(math.nan, math.nan)


def _hellinger(middle: Histogram, sides: list[Histogram], angle: float) -> Information:
    def roots(one: Histogram) -> tuple[Floats, Floats]:
        root = np.sqrt(one.probabilities)
        return root, np.fmin(np.sqrt(one.errors), one.errors / np.maximum(root, 1e-300))

    (centre, doubt), value, error = roots(middle), 0.0, 0.0
    for root, own in map(roots, sides):
        value += float(((root - centre) ** 2).sum())
        error += float((doubt + own) @ (2 * np.abs(root - centre) + doubt + own))
    return Information(2 * value / angle**2, 2 * error / angle**2)
