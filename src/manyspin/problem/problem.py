"""A checked question, as every method receives it. The public `manyspin.Problem` holds only the arguments of one."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.algebra.product_states import Independent, SpreadState
from manyspin.algebra.spins import Spins
from manyspin.algebra.spread.classes import Spreading
from manyspin.algebra.spread.profiles import Profile
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Blocks, Ensemble
from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.features import Feature
from manyspin.moments.ring import Claim
from manyspin.moments.variables import Variables, coherent_blocks
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, LinearMean, Mean
from manyspin.observables.observable import Observable
from manyspin.observables.spectra import Spectral
from manyspin.observables.two_times import Correlation
from manyspin.physics.channels import Local, Loss
from manyspin.physics.model import Model
from manyspin.physics.sums import profiles_in
from manyspin.problem.schedule.stages import Schedule
from manyspin.problem.symmetry import Step, Symmetries, steps_of

_Derived = TypeVar("_Derived")

DEFAULT_TOLERANCE = 1e-4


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
            features.SPREAD: bool(self.profiles),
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
    def profiles(self) -> dict[Ensemble, set[Profile]]:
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
        return Spreading(self.profiles)

    def in_classes(self, counts: Sequence[int]) -> Problem:
        """With so many nodes along each axis of the `spreading`."""
        factors = dict(self.state.factors)
        for atoms in self.profiles:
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
