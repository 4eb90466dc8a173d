"""Operators as polynomials in the variables of their subsystems, and multiplication as a differential operator."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

from flint import fmpq

from manyspin.algebra.letters import Letter, factors_of
from manyspin.algebra.operator import Operator
from manyspin.algebra.product_states import Alike, classes_of
from manyspin.algebra.scalar import exact
from manyspin.algebra.spread.classes import Classes
from manyspin.algebra.states import Factor, State
from manyspin.algebra.subsystem import (
    Blocks,
    Ensemble,
    Polynomial,
    Powers,
    Subsystem,
    SubsystemVariables,
    Symbols,
    Uses,
)
from manyspin.moments.ring import Claim, SymbolRing, Term, unclaimed
from manyspin.observables.preparation import Preparation
from manyspin.physics.channels import Local
from manyspin.physics.model import Model

Moments: TypeAlias = dict[Powers, fmpq]
_WORK_PER_PRODUCT = (60, 12)  # for a term, and for each variable


class _FirstOrder:
    """A differential operator of first order in the variables `indices`, out of `count`."""

    def __init__(self, whole: Polynomial, indices: range, count: int) -> None:
        self.length = len(whole)
        self._whole, self._plain = whole, whole.subs({1 + count + index: 0 for index in indices})
        self._flow = [(1 + index, whole.derivative(1 + count + index)) for index in indices]

    def _along(self, inner: Polynomial) -> Polynomial:
        return 0 if inner.is_constant() else sum(speed * inner.derivative(index) for index, speed in self._flow)

    def after(self, differential: Polynomial) -> Polynomial:
        return self._whole * differential + self._along(differential)

    def applied_to(self, function: Polynomial) -> Polynomial:
        return self._plain * function + self._along(function)


class Block(NamedTuple):
    """The variables of a subsystem, or of one class of its atoms."""

    part: Subsystem
    kind: SubsystemVariables
    indices: range
    state: Factor
    number: int  # of the class


def coherent_blocks(atoms: Ensemble, state: Factor, model: Model, read: Sequence[Operator] | None) -> Blocks:
    """`read` holds the operators that will stand in products. Without them all levels are kept, in one block."""
    if read is None:
        return atoms.coherent_blocks(None)
    densities = [one.density for one in classes_of(state)[1] if isinstance(one, Alike)]
    local = [one.operator for one in model.decoherence if isinstance(one, Local) and one.ensemble == atoms]
    return atoms.coherent_blocks(Uses(densities, [*model.collective, *read], local))


class Variables(SymbolRing):
    """The real variables of a state's subsystems, measured from the state's centre if `centred`."""

    def __init__(
        self,
        state: State,
        model: Model,
        centred: bool = True,
        read: Sequence[Operator] | None = None,
        claim: Claim = unclaimed,
    ) -> None:
        """Given all that is `read` in products, it leaves out the variables that stay zero."""
        self.state, self.blocks, self.centre = state, list[Block](), list[fmpq]()
        self.indices: dict[Subsystem, range] = {}
        for part, factor in state.factors.items():
            first, (classes, states), loss = len(self.centre), classes_of(factor), model.losses.get(part)
            if isinstance(part, Ensemble):
                levels = coherent_blocks(part, factor, model, read)
                kinds = [part.class_variables(count, loss, levels) for count in classes.counts(part.count)]
            else:
                kinds = [part.variables(loss)]
            for number, (kind, own) in enumerate(zip(kinds, states, strict=True)):
                start, self.centre = len(self.centre), [*self.centre, *kind.centre(own)]
                self.blocks.append(Block(part, kind, range(start, len(self.centre)), own, number))
            self.indices[part] = range(first, len(self.centre))
        super().__init__(len(self.centre), claim)
        self.positions = [symbol + offset * centred for symbol, offset in zip(self.positions, self.centre, strict=True)]
        self._caps = [(indices[: kind.capped], kind.cap) for _, kind, indices, *_ in self.blocks if kind.cap]
        self._factors = {one.indices: one.kind.right_factors(self.of(one)) for one in self.blocks}
        self._right: dict[tuple[Subsystem, Letter], _FirstOrder] = {}
        self._symbols: dict[Operator, Polynomial] = {}

    def degree_caps(self) -> list[tuple[range, int]]:
        """Groups of variables with the largest degree that means anything: N spins hold at most N Pauli matrices."""
        return self._caps

    def degree_ceiling(self) -> int | None:
        """The largest total degree that means anything, if there is one."""
        is_capped = sum(len(indices) for indices, _ in self._caps) == self.count
        return sum(cap for _, cap in self._caps) if is_capped else None

    def blocks_of(self, part: Subsystem) -> list[Block]:
        return [block for block in self.blocks if block.part == part]

    def classes(self, part: Subsystem) -> Classes:
        return classes_of(self.state.factors[part])[0]

    def of(self, block: Block) -> Symbols:
        own = slice(block.indices.start, block.indices.stop)
        return Symbols(self.positions[own], self.partials[own], self.i)

    def _right_factor(self, part: Subsystem, letter: Letter) -> _FirstOrder:
        if (part, letter) not in self._right:
            values = self.classes(part).values(letter[0]).tolist()
            each = (
                self._factors[one.indices][letter[1]] * exact(values[one.number]).re for one in self.blocks_of(part)
            )
            self._right[part, letter] = _FirstOrder(self.reduced(sum(each)), self.indices[part], self.count)
        return self._right[part, letter]

    def times_operator(self, operator: Operator, before: Polynomial | None = None) -> Polynomial:
        """The differential operator O -> O·operator, applied after `before`."""
        return self._multiplied(operator, self.one if before is None else before, _FirstOrder.after)

    def operator_times(self, operator: Operator) -> Polynomial:
        """The differential operator O -> operator·O."""
        return self.conjugate(self.times_operator(operator.dag()))

    def preparing(self, preparation: Preparation) -> Polynomial:
        """The differential operator of a preparation, without its centring."""
        return sum(self.times_operator(right, self.operator_times(left)) for left, right in preparation.sandwiches)

    def preparing_start(self, preparation: Preparation) -> list[list[Term]]:
        """The terms of its real and of its imaginary part, if it acts on the initial state."""
        return [list(self.terms(part)) for part in self.parts(self.preparing(preparation.in_state(self.state)))]

    def symbol(self, operator: Operator) -> Polynomial:
        if operator not in self._symbols:
            self._symbols[operator] = self._multiplied(operator, self.one, _FirstOrder.applied_to)
        return self._symbols[operator]

    def product_symbol(self, a: Operator, b: Operator) -> Polynomial:
        """That of a·b, without the detour through ordered products."""
        return self._multiplied(b, self.symbol(a), _FirstOrder.applied_to)

    def _multiplied(
        self, operator: Operator, start: Polynomial, step: Callable[[_FirstOrder, Polynomial], Polynomial]
    ) -> Polynomial:
        total = self.one * 0
        for word, coefficient in operator.terms.items():
            term = start
            for factor in factors_of(word):
                right = self._right_factor(*factor)
                self._spend(_WORK_PER_PRODUCT, len(term) * right.length + len(total) / 4)
                term = self.reduced(step(right, term))
            total += term * self.constant(coefficient)
        return self.reduced(total)

    def exists(self, powers: Powers) -> bool:
        """Whether there are enough spins for this correlator."""
        return all(sum(powers[indices.start : indices.stop]) <= cap for indices, cap in self.degree_caps())

    def existing(self, symbol: Polynomial) -> Polynomial:
        return self.ring.from_dict({powers: c for powers, c in symbol.terms() if self.exists(powers[1:])})

    def coefficients(self, operator: Operator) -> list[Moments]:
        """Those of the operator's polynomial: the real part, and the imaginary part if there is one."""
        real, imaginary = self.parts(self.symbol(operator))
        return [self._coefficients(part) for part in ([real] if imaginary.is_zero() else [real, imaginary])]

    def product_coefficients(self, a: Operator, b: Operator) -> Moments:
        """Those of {a, b}/2 for Hermitian a and b."""
        return self._coefficients(self.parts(self.product_symbol(a, b))[0])

    def _coefficients(self, real: Polynomial) -> Moments:
        return {powers: c for powers, _, c in self.terms(real) if self.exists(powers)}

    def initial_moments(self, degree: int) -> Moments:
        """The moments of the state about its centre that are not zero, up to `degree`."""
        moments: Moments = {(): fmpq(1)}
        for block in self.blocks:
            own = {(): fmpq(1)} if block.state.is_uncorrelated else block.state.central_moments(degree)
            moments = {
                before + powers + (0,) * (len(block.indices) - len(powers)): first * second  # the rest start sharp
                for (before, first), (powers, second) in product(moments.items(), own.items())
                if sum(before) + sum(powers) <= degree
            }
        return moments

    def initial_cost(self, degree: int) -> tuple[float, float]:
        """The work and the bytes of `initial_moments`."""
        factors = self.state.factors.values()
        count = math.prod(factor.moment_count(degree) for factor in factors)
        return 5e3 * count + sum(factor.moment_work(degree) for factor in factors), 400 * count


def moments_after(terms: Iterable[Term], moments: Mapping[Powers, fmpq]) -> Moments:
    """The moments of f -> <D f>, for the differential operator D with these terms."""
    result: defaultdict[Powers, fmpq] = defaultdict(fmpq)
    for (p, q, coefficient), (source, value) in product(terms, moments.items()):
        if all(have >= need for have, need in zip(source, p, strict=True)):
            target = tuple(e - a + b for e, a, b in zip(source, p, q, strict=True))
            result[target] += coefficient * value * math.prod(map(math.perm, target, q))
    return {powers: value for powers, value in result.items() if value}
