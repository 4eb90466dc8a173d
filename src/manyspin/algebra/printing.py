"""Operators as text, in the spelling of study files, and as LaTeX."""

import re
from collections.abc import Mapping
from typing import TypeAlias

from manyspin.algebra.scalar import Scalar
from manyspin.algebra.subsystem import Part, Powers

Word: TypeAlias = tuple[tuple[Part, Powers], ...]
"""An ordered product over several subsystems, in order of their names; () is the identity."""


def word_weight(word: Word) -> int:
    return sum(sum(powers) for _, powers in word)


def plain_text(text: str) -> str:
    """For LaTeX, in which a user's name must not become markup."""
    plain = str.maketrans({"_": r"\_", "^": r"\textasciicircum{}", "<": "", ">": ""})
    return rf"\text{{{text.translate(plain)}}}"


def render(terms: Mapping[Word, Scalar], latex: bool) -> str:
    def rank(word: Word) -> tuple[object, ...]:
        return -word_weight(word), [(part.name, [-power for power in powers]) for part, powers in word]

    text = " + ".join(_term(word, terms[word], latex) for word in sorted(terms, key=rank))
    return text.replace("+ -", "- ") or "0"


def _term(word: Word, coefficient: Scalar, latex: bool) -> str:
    factors = [
        symbol if power == 1 else f"{symbol}^{{{power}}}" if latex else f"{symbol}^{power}"
        for part, powers in word
        for symbol, power in part.symbols(powers, latex)
        if power
    ]
    joint = " " if latex else "*"
    number = repr(coefficient)
    if factors and number in ("1", "-1"):
        return number[:-1] + joint.join(factors)
    return joint.join([_latex_number(number) if latex else number, *factors])


def _latex_number(text: str) -> str:
    text = re.sub(r"(?<![\d.+e-])1j|(?<=^-)1j", "j", text).replace("j", "i")
    text = re.sub(r"(\d*i|\d+)/(\d+)", r"\\frac{\1}{\2}", text)
    text = re.sub(r"e\+?(-?\d+)", r" \\times 10^{\1}", text)
    return text.replace("(", r"\left(").replace(")", r"\right)")
