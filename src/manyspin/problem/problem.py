"""A checked question, as every method receives it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.product_states import Independent, SpreadState
from manyspin.algebra.scalar import real_number
from manyspin.algebra.spins import Spins
from manyspin.algebra.spread.classes import Spreading
from manyspin.algebra.spread.profiles import Profile, largest
from manyspin.algebra.states import UNEQUAL_NEED_PRODUCT, State
from manyspin.algebra.subsystem import Blocks, Ensemble, Subsystem
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, NoSteadyStateError, shown
from manyspin.features import Feature
from manyspin.moments.variables import Claim, Variables, coherent_blocks
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, LinearMean, Mean, spelled
from manyspin.observables.observable import Observable, Setting, depends_on_time
from manyspin.observables.spectra import Linewidth, Spectral, Spectrum
from manyspin.observables.squeezing import Squeezing
from manyspin.observables.two_times import Correlation
from manyspin.physics.channels import Local, Loss
from manyspin.physics.model import Model
from manyspin.physics.sums import profiles_in
from manyspin.problem.points import Frequencies, checked_origin, checked_times, says_steady
from manyspin.problem.schedule.stages import Schedule
from manyspin.problem.symmetry import Step, Symmetries, steps_of

_Derived = TypeVar("_Derived")

DEFAULT_TOLERANCE = 1e-4
_TIME_ROUNDING = 0.01  # of the tolerance: the most that adding the origin may round the span of the times


@dataclass(frozen=True)
class Problem:
    model: Model
    state: State
    times: Floats  # in rising order, from the start of the evolution or from a steady origin; or the frequencies
    observables: dict[str, Observable]
    tolerance: float
    given_times: Floats  # the same in the user's order, and from the origin
    origin: float = 0.0  # infinite for the steady state
    is_over_frequencies: bool = False

    @classmethod
    def checked(cls, model: Any, state: Any, times: Any, observables: Any, tolerance: Any, origin: Any = 0) -> Problem:
        if not isinstance(model, Model):
            raise InputError(f"the model must be a Model, as in Model(S.z**2), got {shown(model)}")
        if isinstance(state, list | tuple) and state and all(isinstance(factor, State) for factor in state):
            state = math.prod(state[1:], start=state[0])
        if not isinstance(state, State):
            raise InputError(f"the state must be a State, as in S.coherent('+x'), got {shown(state)}")
        state.require(model.subsystems, "the model")
        named = _named(observables)
        for name, observable in named.items():
            state.require(observable.subsystems, f"the observable {name!r}")
            if observable.weight > limits.OBSERVABLE_WEIGHT:
                raise LimitError(
                    f"the observable {name!r} can have at most {limits.OBSERVABLE_WEIGHT} factors in a term"
                )
        is_spectrum, start = isinstance(times, Frequencies), checked_origin(origin)
        points = (
            times.values.copy() if is_spectrum else np.array([np.inf]) if says_steady(times) else checked_times(times)
        )
        if is_spectrum or says_steady(times):
            if 0 < start < math.inf:
                raise InputError("a steady state, and so its spectrum, has no origin in time. Leave the origin out.")
            start = 0.0
        offset = start if start < math.inf else 0.0
        is_closed = not any(channel.rate for channel in model.decoherence)
        setting = Setting(start, is_closed and all(factor.is_pure for factor in state.factors.values()))
        named = {name: observable.in_setting(setting) for name, observable in named.items()}
        rising = np.sort(points) + offset
        problem = cls(model, state, rising, named, checked_tolerance(tolerance), points, start, is_spectrum)
        problem._check_points()
        problem._check_spread()
        return problem

    def _check_spread(self) -> None:
        for atoms, profiles in self._profiles.items():
            if not isinstance(self.state.factors[atoms], Independent):
                raise InputError(UNEQUAL_NEED_PRODUCT)
            if self.model.losing("emulated"):
                raise InputError("emulated loss cannot go with atoms that differ. Use exact loss.")
            for profile in profiles:
                largest(profile)
        _ = self.spreading

    def _check_points(self) -> None:
        if 0 < _TIME_ROUNDING * self.tolerance * self.given_times.max() < ROUNDING * self.offset:
            raise LimitError("the origin is too late to resolve such short times. Use an earlier one, or 'steady'.")
        if not self.is_over_frequencies and any(isinstance(mean, Spectrum) for mean in self.means):
            raise InputError(
                "a spectrum needs frequencies in place of the times: frequencies = { start, stop, points } "
                "in a study, or Frequencies(values) in Python"
            )
        if not self.is_steady and any(isinstance(mean, Linewidth) for mean in self.means):
            raise InputError('a linewidth is that of the steady state. Give "steady" as the times.')
        if self.is_over_frequencies and not any(isinstance(mean, Spectrum) for mean in self.means):
            raise InputError(
                "only a spectrum depends on frequency. Ask for one, such as spectrum(Sp, Sm), or give times."
            )
        if self.is_steady and features.TWO_TIMES in self.features:
            raise InputError(
                f'a steady state cannot go with {features.TWO_TIMES.words}. Give times, and "steady" as the origin.'
            )
        if self.settles and not self.model.is_static:
            raise InputError(
                f"a steady state cannot go with {features.TIME_DEPENDENCE.words}. Ask for late times instead."
            )
        if self.is_steady and any(map(depends_on_time, self.observables.values())):
            raise InputError("a steady state has no time, so no observable can contain t. Ask for late times instead.")
        if self.settles and not any(channel.rate for channel in self.model.decoherence):
            raise NoSteadyStateError(
                "a closed system has no steady state: it never stops moving. Add decoherence, or give times."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}  # balls cannot be pickled

    def at(self, times: Floats) -> Problem:
        """The same at other times from the start, which rise."""
        return replace(self, times=times, given_times=times, origin=0.0, is_over_frequencies=False)

    @cached_property
    def at_rest(self) -> Problem:
        """What it needs of the steady state alone."""
        if not self.spectra and not self.origin:
            return self
        terms: list[Observable] = []
        for term in (term for observable in self.observables.values() for term in observable.terms_of_formula()):
            if isinstance(term, Spectral):
                terms += term.steady_means
            elif isinstance(term, Mean) and features.TWO_TIMES in term.features:
                pairs = term.terms if isinstance(term, LinearMean) else [(one, None) for one in term.operators]
                terms += [Expectation(o if p is None else p.applied_to(o)) for o, p in pairs]
            else:
                terms.append(term)
        return replace(self.at(np.array([np.inf])), observables={repr(term): term for term in terms})

    @property
    def without_spectra(self) -> Problem:
        """With the steady means that they need in their place."""
        return self.at_rest if self.spectra else self

    @property
    def is_steady(self) -> bool:
        """Whether all is read in the steady state."""
        return self.is_over_frequencies or bool(np.isinf(self.times[-1]))

    @property
    def settles(self) -> bool:
        """Whether the steady state is needed, at the end or as the origin."""
        return self.is_steady or self.origin == math.inf

    @property
    def offset(self) -> float:
        """By how much the `times` lie beyond those that were given."""
        return self.origin if self.origin < math.inf else 0.0

    @cached_property
    def spectra(self) -> list[Spectral]:
        return [mean for mean in self.means if isinstance(mean, Spectral)]

    @property
    def halves(self) -> list[Correlation]:
        """The correlators behind the spectra."""
        return list(dict.fromkeys(half for mean in self.spectra for half in mean.halves))

    def has_best(self, name: str) -> bool:
        return self.observables[name].has_best and not self.is_over_frequencies

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.model, np.zeros(1) if self.is_steady else self.times, self.offset)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        """All that a method must take to solve it."""
        conditions = {
            features.SEVERAL_SUBSYSTEMS: len(self.state.subsystems) > 1,
            features.SPREAD: bool(self._profiles),
            features.TIME_DEPENDENCE: not self.model.is_static,
            features.STEADY_STATE: self.settles,
            features.CORRELATED_STATES: not self.state.is_uncorrelated,
        }
        present = [
            *(part.feature for part in self.state.subsystems),
            *(feature for channel in self.model.decoherence for feature in channel.features),
            *(feature for feature, holds in conditions.items() if holds),
            *(feature for factor in self.state.factors.values() for feature in factor.features),
            *(feature for mean in self.means for feature in mean.features),
        ]
        present += [features.LATER_ORIGIN] * (self.origin > 0 and features.TWO_TIMES in present)
        return tuple(dict.fromkeys(present))

    @cached_property
    def means(self) -> list[Observable]:
        """All that a method must give."""
        return list(dict.fromkeys(mean for observable in self.observables.values() for mean in observable.means))

    @cached_property
    def _profiles(self) -> dict[Ensemble, set[Profile]]:
        """Through which the atoms of each ensemble differ."""
        channels = [one for one in self.model.decoherence if isinstance(one, Local | Loss)]
        operators = [*self.model.collective, *(one.operator for one in channels if isinstance(one, Local))]
        operators += [operator for mean in self.means if isinstance(mean, Mean) for operator in mean.operators]
        pairs = [pair for operator in operators for pair in profiles_in(operator)]
        pairs += [(one.ensemble, profile) for one in channels if one.share for profile in one.share.terms]
        states = (factor for factor in self.state.factors.values() if isinstance(factor, SpreadState))
        profiles: dict[Ensemble, set[Profile]] = {}
        for atoms, profile in [*pairs, *((state.atoms, one) for state in states for one in state.profiles)]:
            profiles.setdefault(atoms, set()).add(profile)
        return profiles

    @cached_property
    def spreading(self) -> Spreading:
        return Spreading(self._profiles)

    def in_classes(self, counts: Sequence[int]) -> Problem:
        """With so many nodes along each axis of the `spreading`."""
        factors = dict(self.state.factors)
        for atoms in self._profiles:
            factors[atoms] = cast(Independent, factors[atoms]).divided(atoms, self.spreading.classes(atoms, counts))
        return replace(self, state=State(factors))

    @property
    def read_in_products(self) -> list[Operator]:
        return [one for mean in self.means if isinstance(mean, Mean) and mean.weight > 1 for one in mean.operators]

    def variables(self, centred: bool, claim: Claim) -> Variables:
        """Only those that it needs."""
        return Variables(self.state, self.model, centred, self.read_in_products, claim)

    def coherent_blocks(self, atoms: Ensemble) -> Blocks:
        return coherent_blocks(atoms, self.state.factors[atoms], self.model, self.read_in_products)

    @property
    def spins(self) -> Spins:
        """The only subsystem, for the methods that take no other."""
        (part,) = self.state.subsystems
        return cast(Spins, part)

    @property
    def weight(self) -> int:
        return max((mean.weight for mean in self.means), default=0)

    def is_undefined_at_start(self, observable: Observable) -> bool:
        """By the exact means of the state, unless a pulse acts on that first."""
        if self.settles:
            return False
        start = np.zeros(1)

        def read(node: Observable) -> Estimate | None:
            if not isinstance(node, LinearMean):
                return Estimate(start + np.nan, start + np.inf) if node.is_mean and not node.arguments else None
            products = (o if p is None else p.in_state(self.state).applied_to(o) for o, p in node.terms)
            value = np.array([complex(self.state.expect(sum(products, Operator())))])
            return node.total([Estimate(value, ROUNDING * np.abs(value))], start)

        with np.errstate(all="ignore"), contextlib.suppress(LimitError):
            if all(pulse.time for pulse in self.model.pulses):
                return bool(observable.estimate(read, start).undefined[0])
        return False

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        return {}

    def derived(self, make: Callable[[Problem], _Derived]) -> _Derived:
        """What a method works out for its objection, its cost and its solution alike, made once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    @cached_property
    def _vanishing(self) -> dict[Observable, bool]:
        return {}

    def vanishes(self, observable: Observable) -> bool:
        """Whether a symmetry or a conservation law keeps it zero."""
        if observable not in self._vanishing:
            moves = self.settles or self.times[-1] > 0 or bool(self.model.pulses)
            if not moves or self.model.is_static:
                steps = [Step([self.model] * bool(moves), is_pulse=False, is_observed=True)]
            else:
                steps = steps_of(self.schedule, self.times)
            reflects = {features.EMULATED_LOSS, features.ATOMS, features.SPREAD}.isdisjoint(self.features)
            symmetries = Symmetries(self.model, steps, self.state, self.settles, reflects)
            self._vanishing[observable] = False
            with contextlib.suppress(LimitError):  # an initial mean that cannot be had shows nothing
                self._vanishing[observable] = observable.vanishes(symmetries)
        return self._vanishing[observable]


def checked_tolerance(tolerance: Any) -> float:
    value = real_number(tolerance, "the tolerance")
    if not 0 < value < 1 or float(value) < limits.SMALLEST_TOLERANCE:
        raise InputError(
            f"the tolerance is relative and must be from {limits.SMALLEST_TOLERANCE:g} to below 1, "
            f"got {shown(tolerance)}"
        )
    return float(value)


def _default_name(observable: Any, among: list[Any]) -> str:
    """As in a study file."""
    if isinstance(observable, Squeezing) and sum(isinstance(other, Squeezing) for other in among) == 1:
        return "squeezing"
    if isinstance(observable, Operator) and len(observable.subsystems) == 1 and spelled(observable).isidentifier():
        return spelled(observable)
    return observable.name if isinstance(observable, Subsystem) else repr(observable)


def _named(observables: Any) -> dict[str, Observable]:
    if isinstance(observables, Mapping):
        pairs = list(observables.items())
    else:
        several = isinstance(observables, Iterable) and not isinstance(observables, str)
        given = list(observables) if several else [observables]
        pairs = []
        for observable in given:  # two signals, such as two lambdas, can print alike
            name = _default_name(observable, given)
            others = {id(one) for own, one in pairs if own.partition(" #")[0] == name and one != observable}
            pairs.append((f"{name} #{len(others) + 1}" if others else name, observable))
    if not pairs:
        raise InputError("there are no observables. Name at least one, as in {'Sx': S.x}.")
    for name, _ in pairs:
        if not isinstance(name, str):
            raise InputError(f"the name of an observable must be text, got {shown(name)}")
    return {
        name: value
        if isinstance(value, Observable)
        else Expectation(as_operator(value, f"the observable {name!r}"), is_bare=True)
        for name, value in pairs
    }
