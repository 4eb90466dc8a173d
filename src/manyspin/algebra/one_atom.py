"""What happens to each atom separately, for any number of levels and any profiles.

A word is a sum of products over distinct atoms. On those a local channel acts letter by letter.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache, reduce
from typing import TypeAlias

from manyspin.algebra.letters import Letter, Letters, letter_product, letters_of, shares_of, word_of
from manyspin.algebra.operator import Operator
from manyspin.algebra.printing import Word
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.spread.profiles import Profile, times
from manyspin.algebra.subsystem import Ensemble, Matrix

Element: TypeAlias = Mapping[Letter, Scalar]
"""An operator of one atom."""


def _added(terms: Iterable[tuple[Letter, Scalar]]) -> Element:
    total = defaultdict[Letter, Scalar](Scalar)
    for letter, factor in terms:
        total[letter] += factor
    return {letter: factor for letter, factor in total.items() if factor}


def _times(atoms: Ensemble, left: Element, right: Element) -> Element:
    pairs = ((a, b, x * y) for a, x in left.items() for b, y in right.items())
    return _added((one, both * factor) for a, b, both in pairs for one, factor in letter_product(atoms, a, b))


def element_of(atoms: Ensemble, operator: Operator, profile: Profile = ()) -> Element:
    """An operator of the ensemble, if that is a single atom, times the profile."""
    identity = atoms.in_letters({(k, k): Scalar(1) for k in range(atoms.size)})
    terms: list[tuple[Letter, Scalar]] = []
    for word, coefficient in operator.terms.items():
        start: Element = {(profile, k): factor * coefficient for k, factor in identity.items()}
        terms += reduce(lambda own, letter: _times(atoms, own, {letter: Scalar(1)}), letters_of(word), start).items()
    return _added(terms)


def summed(atoms: Ensemble, element: Element) -> Operator:
    return Operator((word_of(atoms, (letter,)), factor) for letter, factor in element.items())


def matrix_of(atoms: Ensemble, operator: Operator) -> Matrix:
    """On one atom, for an operator without profiles."""
    total = defaultdict[tuple[int, int], Scalar](Scalar)
    for (_, k), factor in element_of(atoms, operator).items():
        for place, entry in atoms.letter(k).items():
            total[place] += entry * factor
    return {place: entry for place, entry in total.items() if entry}


def letters_in(atoms: Ensemble, operator: Operator) -> set[Letter]:
    shares = (share for word in operator.terms for host, share in shares_of(word) if host == atoms)
    return {letter for share in shares for letter in letters_of(share)}


def _sorted(*letters: Letter) -> Letters:
    return tuple(sorted(letters))


@lru_cache(maxsize=1 << 14)
def over_distinct_atoms(atoms: Ensemble, letters: Letters) -> Mapping[Letters, Scalar]:
    """The word as a sum of products whose letters each act on another atom."""
    if not letters:
        return {(): Scalar(1)}
    total, last = defaultdict[Letters, Scalar](Scalar), letters[-1]
    for own, coefficient in over_distinct_atoms(atoms, letters[:-1]).items():
        total[_sorted(*own, last)] += coefficient
        for k, letter in enumerate(own):
            for merged, factor in letter_product(atoms, letter, last):
                total[_sorted(*own[:k], *own[k + 1 :], merged)] += coefficient * factor
    return {own: coefficient for own, coefficient in total.items() if coefficient}


@lru_cache(maxsize=1 << 14)
def _as_operator(atoms: Ensemble, distinct: Letters) -> Operator:
    terms = [(word_of(atoms, distinct), Scalar(1))]
    for lower, factor in over_distinct_atoms(atoms, distinct).items():
        if len(lower) < len(distinct):
            terms += (_as_operator(atoms, lower) * -factor).terms.items()
    return Operator(terms)


def _letter_by_letter(atoms: Ensemble, word: Word, image: Callable[[Letter], Element]) -> Operator:
    total = defaultdict[Letters, Scalar](Scalar)
    for own, coefficient in over_distinct_atoms(atoms, letters_of(word)).items():
        for k, letter in enumerate(own):
            for other, factor in image(letter).items():
                total[_sorted(*own[:k], *own[k + 1 :], other)] += coefficient * factor
    return Operator(term for own, c in total.items() if c for term in (_as_operator(atoms, own) * c).terms.items())


def _scaled(element: Element, share: PerAtom) -> Element:
    return _added(((times(p, q), k), a * b) for (p, k), a in element.items() for q, b in share.terms.items())


def local_dissipator(atoms: Ensemble, jump: Operator, share: PerAtom) -> Callable[[Word], Operator]:
    """For the jump on each atom, at that atom's share of the rate."""
    own, adjoint = element_of(atoms, jump), element_of(atoms, jump.dag())
    damping = _scaled(_times(atoms, adjoint, own), PerAtom.of(-0.5))

    @cache
    def image(letter: Letter) -> Element:
        one = {letter: Scalar(1)}
        pairs = (_times(atoms, adjoint, one), own), (damping, one), (one, damping)
        return _scaled(_added(term for pair in pairs for term in _times(atoms, *pair).items()), share)

    return lambda word: _letter_by_letter(atoms, word, image)


def loss_dissipator(atoms: Ensemble, share: PerAtom) -> Callable[[Word], Operator]:
    return lambda word: _letter_by_letter(atoms, word, lambda letter: _scaled({letter: Scalar(-1)}, share))


def product_mean(atoms: Ensemble, word: Word, letter_mean: Callable[[int], Scalar]) -> Scalar:
    """If all atoms are in one state, and the word has no profiles."""
    return sum(
        (
            math.prod((letter_mean(k) for _, k in own), start=factor * math.perm(atoms.count, len(own)))
            for own, factor in over_distinct_atoms(atoms, letters_of(word)).items()
        ),
        Scalar(),
    )
