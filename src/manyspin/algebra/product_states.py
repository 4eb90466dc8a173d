"""States in which the atoms are independent: all alike, or each with its own."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import Any, cast

import numpy as np
from flint import fmpq

from manyspin import limits
from manyspin.algebra.letters import Letters, letters_of, profile_of
from manyspin.algebra.one_atom import over_distinct_atoms
from manyspin.algebra.printing import Word
from manyspin.algebra.scalar import Scalar, exact
from manyspin.algebra.spread.classes import ALIKE, Classes, Spreading, converged
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.spread.profiles import Profile
from manyspin.algebra.states import Factor, State
from manyspin.algebra.subsystem import Ensemble, Matrix, Powers
from manyspin.arrays import Complexes
from manyspin.errors import InputError, LimitError, located

_TRIAL_NODES = 3  # along each parameter, at which a state is checked when it is made


def dense(matrix: Matrix, size: int) -> Complexes:
    table = np.zeros((size, size), dtype=complex)
    for place, entry in matrix.items():
        table[place] = complex(entry)
    return table


class Independent(Factor):
    numbers: Sequence[PerAtom] = ()

    @property
    def profiles(self) -> list[Profile]:
        """Through which it differs from atom to atom."""
        return [profile for number in self.numbers for profile in number.terms]

    def divided(self, atoms: Ensemble, classes: Classes) -> Divided:
        return Divided(atoms, classes, self.in_classes(classes), self.numbers)

    @abstractmethod
    def in_classes(self, classes: Classes) -> Sequence[Alike]:
        """The state of the atoms in each."""

    def expect_share(self, share: Word) -> Scalar:
        """By quadrature, if the atoms differ."""
        atoms, profiles = cast(Ensemble, share[0][0].host), [*self.profiles, *(profile_of(p) for p, _ in share)]
        if not any(profiles):
            return self.expect(share[0][1])
        return exact(converged(profiles, lambda own: self.divided(atoms, own).mean(share)))


class Alike(Independent):
    """Every atom has the same density matrix."""

    @property
    @abstractmethod
    def density(self) -> Matrix: ...

    def in_classes(self, classes: Classes) -> Sequence[Alike]:
        return [self] * len(classes)


class _Unequal(Independent):
    atoms: Ensemble

    def expect(self, powers: Powers) -> Scalar:
        return self.expect_share(((self.atoms, powers),))

    def centre(self) -> tuple[fmpq, ...]:
        raise NotImplementedError("each class has its own")

    def charge_steps(self) -> list[Powers]:
        return list(map(tuple, np.eye(self.atoms.charge_count, dtype=int).tolist()))


@dataclass(frozen=True, eq=False)
class Divided(_Unequal):
    """The state of an ensemble whose distribution is replaced by classes."""

    atoms: Ensemble
    classes: Classes
    states: Sequence[Alike]
    numbers: Sequence[PerAtom] = ()  # that the states were made from

    def in_classes(self, classes: Classes) -> Sequence[Alike]:
        assert classes is self.classes
        return self.states

    @property
    def is_pure(self) -> bool:
        return all(state.is_pure for state in self.states)

    @cached_property
    def densities(self) -> Complexes:
        """[class, level, level]"""
        of = cache(lambda state: dense(state.density, self.atoms.size))
        return np.array([of(state) for state in self.states])

    def expect_share(self, share: Word) -> Scalar:
        return exact(self.mean(share)[0])

    def mean(self, share: Word) -> tuple[complex, float]:
        """That of a word, and the scale of its terms. The atoms fill the classes evenly."""
        atoms, classes, letters = self.atoms, self.classes, letters_of(share)
        if len(letters) > limits.SUMMED_WEIGHT:
            raise LimitError(f"among atoms that differ a term can have at most {limits.SUMMED_WEIGHT} factors")

        @cache
        def each(profile: Profile, k: int) -> Complexes:
            return classes.values(profile) * np.einsum("ij,kji->k", dense(atoms.letter(k), atoms.size), self.densities)

        @cache
        def distinct(own: Letters) -> Complexes:
            """All choices of atoms, less those in which the first letter shares its atom; and the same in magnitude."""
            total = np.full(2, complex(not own))
            for size in range(len(own)):
                for chosen in combinations(range(1, len(own)), size):
                    values = np.prod([each(*own[k]) for k in (0, *chosen)], axis=0)
                    rest = distinct(tuple(one for k, one in enumerate(own) if k and k not in chosen))
                    means = classes.weights @ values * (-1) ** size, classes.weights @ np.abs(values)
                    total += rest * means * (atoms.count * math.factorial(size))
            return total

        terms = over_distinct_atoms(atoms, letters).items()
        value, scale = sum((distinct(own) * [complex(c), abs(c)] for own, c in terms), np.zeros(2))
        return complex(value), float(scale.real)

    def __str__(self) -> str:
        return f"{len(self.classes)} classes"


def _numbers_in(argument: Any) -> Iterator[PerAtom]:
    if isinstance(argument, PerAtom):
        yield argument
    for entry in argument if isinstance(argument, tuple) else ():
        yield from _numbers_in(entry)


@dataclass(frozen=True)
class SpreadState(_Unequal):
    """That which `make` gives for each atom's values of the `arguments`, which may be nested in tuples."""

    atoms: Ensemble
    make: Callable[..., Alike]
    arguments: tuple[Any, ...]
    makes_kets: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "numbers", list(_numbers_in(self.arguments)))

    def in_classes(self, classes: Classes) -> Sequence[Alike]:
        values = {one: np.real_if_close(classes.of(one)) for one in self.numbers}
        make = cache(self.make)

        def at(argument: Any, k: int) -> Any:
            if isinstance(argument, tuple):
                return tuple(at(entry, k) for entry in argument)
            return exact(values[argument][k]) if isinstance(argument, PerAtom) else argument

        with located("the state of some of the atoms"):
            return [make(*at(self.arguments, k)) for k in range(len(classes))]

    def check(self) -> None:
        spreading = Spreading({0: self.profiles})
        self.in_classes(spreading.classes(0, [_TRIAL_NODES] * len(spreading.axes)))

    @property
    def is_pure(self) -> bool:
        """Trials could miss a few mixed atoms."""
        return self.makes_kets

    def __str__(self) -> str:
        return "a product state that varies as " + ", ".join(map(repr, self.numbers))


def _frozen(argument: Any) -> Any:
    if isinstance(argument, PerAtom):
        return argument.simplest()
    is_nested = isinstance(argument, list | tuple) or bool(getattr(argument, "ndim", False))
    return tuple(map(_frozen, argument)) if is_nested else argument


def product_state(atoms: Ensemble, make: Callable[..., Alike], *arguments: Any, makes_kets: bool = False) -> State:
    """From arguments that may differ from atom to atom."""
    given = _frozen(arguments)
    if not (numbers := list(_numbers_in(given))):
        return State({atoms: make(*given)})
    if not all(number.is_number for number in numbers):
        raise InputError("a state takes numbers, and neither operators nor the time")
    state = SpreadState(atoms, make, given, makes_kets)
    state.check()
    return State({atoms: state})


def classes_of(state: Factor) -> tuple[Classes, Sequence[Factor]]:
    """With the state in each."""
    return (state.classes, state.states) if isinstance(state, Divided) else (ALIKE, [state])
