"""Products of sums over atoms, as words of letters. A letter is one atom's matrix, weighted by a profile and summed.

Two letters commute into a third, whose profile is the product of theirs. That puts any word in order.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby, product
from typing import TypeAlias, cast

from manyspin.algebra.printing import Word, plain_text
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spread.profiles import Profile, largest, text_of, times
from manyspin.algebra.subsystem import Ensemble, Matrix, Part, Powers, Subsystem

Letter: TypeAlias = tuple[Profile, int]
"""With the place of a factor in the ensemble's ordered products."""
Letters: TypeAlias = tuple[Letter, ...]


@dataclass(frozen=True)
class Weighted(Part):
    """The sums over an ensemble that have one profile. In a word they follow its plain ones."""

    ensemble: Ensemble
    profile: Profile

    @property
    def host(self) -> Subsystem:
        return self.ensemble

    @cached_property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.ensemble.name} {text_of(self.profile)}"

    def adjoint(self, powers: Powers) -> Powers:
        return self.ensemble.adjoint(powers)

    def charge(self, powers: Powers) -> int:
        return self.ensemble.charge(powers)

    def symbols(self, powers: Powers, latex: bool) -> Iterable[tuple[str, int]]:
        text = text_of(self.profile)
        for symbol, power in self.ensemble.symbols(powers, latex):
            yield rf"\left[\sum {plain_text(text)} \, {symbol}\right]" if latex else f"sum({text}*{symbol})", power

    def log2_norm(self, powers: Powers) -> float:
        return self.ensemble.log2_norm(powers) + sum(powers) * math.log2(largest(self.profile) or 1e-300)


def profile_of(part: Part) -> Profile:
    return part.profile if isinstance(part, Weighted) else ()


def factors_of(word: Word) -> list[tuple[Subsystem, Letter]]:
    return [(pair[0].host, letter) for pair in word for letter in letters_of((pair,))]


def letters_of(word: Word) -> Letters:
    """Of a word of one subsystem."""
    return tuple((profile_of(part), k) for part, powers in word for k, p in enumerate(powers) for _ in range(p))


def word_of(atoms: Ensemble, letters: Letters) -> Word:
    """Of letters that are in order."""
    return tuple(
        (Weighted(atoms, profile) if profile else atoms, tuple(map(Counter(k for _, k in own).__getitem__, places)))
        for places in [range(atoms.size**2)]
        for profile, own in groupby(letters, lambda letter: letter[0])
    )


def shares_of(word: Word) -> Iterator[tuple[Subsystem, Word]]:
    """Each subsystem with its factors, in their order."""
    for host, share in groupby(sorted(word, key=lambda pair: pair[0].host.name), lambda pair: pair[0].host):
        yield host, tuple(share)


def matrix_product(left: Matrix, right: Matrix) -> Matrix:
    total: dict[tuple[int, int], Scalar] = {}
    for ((i, j), a), ((k, m), b) in product(left.items(), right.items()):
        if j == k:
            total[i, m] = total.get((i, m), Scalar()) + a * b
    return total


@lru_cache(maxsize=1 << 14)
def _on_one_atom(atoms: Ensemble, left: int, right: int) -> Mapping[int, Scalar]:
    return atoms.in_letters(matrix_product(atoms.letter(left), atoms.letter(right)))


def letter_product(atoms: Ensemble, left: Letter, right: Letter) -> list[tuple[Letter, Scalar]]:
    """If both act on the same atom."""
    own = _on_one_atom(atoms, left[1], right[1])
    return [((times(left[0], right[0]), k), factor) for k, factor in own.items() if factor]


@lru_cache(maxsize=1 << 17)
def _appended(atoms: Ensemble, word: Letters, letter: Letter) -> Mapping[Letters, int]:
    if not word or word[-1] <= letter:
        return {(*word, letter): 1}
    rest, last, total = word[:-1], word[-1], Counter[Letters]()
    for swapped, first in _appended(atoms, rest, letter).items():
        for whole, second in _appended(atoms, swapped, last).items():
            total[whole] += first * second
    bracket: dict[Letter, Scalar] = dict(letter_product(atoms, last, letter))
    for one, factor in letter_product(atoms, letter, last):
        bracket[one] = bracket.get(one, Scalar()) - factor
    for one, factor in bracket.items():
        for whole, second in _appended(atoms, rest, one).items() if factor else ():
            total[whole] += int(factor.real) * second
    return {whole: factor for whole, factor in total.items() if factor}


def straightened(atoms: Ensemble, letters: Letters) -> Mapping[Letters, int]:
    """Their product, as words that are in order."""
    words: Mapping[Letters, int] = {(): 1}
    for letter in letters:
        longer = Counter[Letters]()
        for word, first in words.items():
            for whole, second in _appended(atoms, word, letter).items():
                longer[whole] += first * second
        words = longer
    return words


def in_order(factors: Word) -> list[tuple[Word, int]]:
    """A product of ordered products, of any subsystems and profiles and in any order, as words."""
    words: list[tuple[Word, int]] = [((), 1)]
    if len(factors) < 2:
        return [(factors, 1)]
    for host, share in shares_of(factors):
        own: list[tuple[Word, int]] = [(share, 1)]
        if any(part.host is not part for part, _ in share):
            atoms = cast(Ensemble, host)
            own = [(word_of(atoms, one), factor) for one, factor in straightened(atoms, letters_of(share)).items()]
        elif len(share) > 1:
            own = [(((host, one),) * any(one), factor) for one, factor in host.multiply(share[0][1], share[1][1])]
        words = [(word + more, first * second) for word, first in words for more, second in own]
    return words
