"""Sums over the atoms of what differs from atom to atom."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from manyspin.algebra.letters import Weighted, letters_of, profile_of, shares_of
from manyspin.algebra.one_atom import element_of, summed
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spread.classes import Classes
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.spread.profiles import Profile
from manyspin.algebra.subsystem import Ensemble, distinct
from manyspin.errors import InputError, shown
from manyspin.physics.signal import Driven


def atom_sum(term: Any, ensemble: Ensemble | None = None) -> Any:
    """The sum over the atoms of one atom's operator: `atom_sum(delta * S.z)`. It is `Driven` if it depends on time.

    Products in `term` are those on one atom. A term that has no atom's operator in it needs the `ensemble`.
    """
    pieces = {profile: Driven.of(factor) for profile, factor in PerAtom.of(term).terms.items()}
    if ensemble is not None and not isinstance(ensemble, Ensemble):
        raise InputError(f"the ensemble must be one such as Spins(100), got {shown(ensemble)}")
    ensembles = [ensemble] if ensemble else ensembles_in(term)
    if pieces and len(ensembles) != 1:
        raise InputError("a sum runs over one ensemble, whose operators stand in it, as in sum(delta*Sz)")
    total = Driven(
        (signal, _summed(ensembles[0], part, profile)) for profile, one in pieces.items() for signal, part in one.terms
    )
    return total if total.drives else total.static


def ensembles_in(term: Any) -> Sequence[Ensemble]:
    parts = distinct(part for factor in PerAtom.of(term).terms.values() for part in Driven.of(factor).subsystems)
    return [part for part in parts if isinstance(part, Ensemble)]


def _summed(atoms: Ensemble, operator: Operator, profile: Profile) -> Operator:
    total = Operator()
    for word, coefficient in operator.terms.items():
        own = dict(shares_of(word)).get(atoms, ())
        if any(isinstance(part, Weighted) or (isinstance(part, Ensemble) and part != atoms) for part, _ in word):
            raise InputError("a sum holds the operators of one atom, and no other sum. Multiply outside it.")
        if atoms.size == 2 and len(letters_of(own)) > 1:
            raise InputError(
                "inside a sum the operators are those of one spin, and must not be multiplied. "
                "For a square of the whole, write sum(g*Sz)^2."
            )
        others = Operator([(tuple(pair for pair in word if pair not in own), coefficient)])
        total += others * summed(atoms, element_of(atoms, Operator([(own, Scalar(1))]), profile))
    return total


def in_class(atoms: Ensemble, linear: Operator, classes: Classes, number: int) -> Operator:
    """A weighted sum as the operator of one atom in one class. That may be an atom of another ensemble."""
    plain = Operator(
        (tuple((atoms, powers) for _, powers in word), coefficient * value)
        for word, coefficient in linear.terms.items()
        for value in [classes.values(profile_of(word[0][0]))[number] if word else 1]
    )
    return atoms.on_one_atom(plain)


def profiles_in(operator: Operator) -> list[tuple[Ensemble, Profile]]:
    parts = {part for word in operator.terms for part, _ in word if isinstance(part, Weighted)}
    return [(part.ensemble, part.profile) for part in parts]
