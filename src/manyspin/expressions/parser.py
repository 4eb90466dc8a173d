"""The grammar of expressions: from tokens to a tree."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from manyspin import limits
from manyspin.errors import InputError, LimitError
from manyspin.expressions.tokens import Token, pointing, tokenize
from manyspin.expressions.units import without_unit


@dataclass(frozen=True)
class Node:
    """A chain is a run of sums or of products: its operands are steps, whose text is the sign before them."""

    kind: Literal["number", "name", "call", "chain", "step", "negate", "power"]
    text: str
    place: int
    operands: tuple[Node, ...] = ()


def parse(
    source: str, ensembles: Collection[str] = (), names: Collection[str] = (), atoms: Collection[str] = ()
) -> Node:
    """`ensembles` are the names after which a bare sign looks like a ladder operator; `names` are no units.

    The arguments of `atoms` are the names of levels, which may be any text.
    """
    tokens = tokenize(source)
    for token, sign in pairwise(tokens):
        touches = token.text in ensembles and sign.text in ("+", "-") and token.stop == sign.start
        if touches and not re.match(r"[\w.(]", source[sign.stop :]):
            spelling = token.text + ("p" if sign.text == "+" else "m")
            raise pointing(source, token.start, f"{token.text}{sign.text} could also start a sum. Write {spelling}.")
    return _Parser(source, tokens, names, atoms).whole()


class _Parser:
    def __init__(self, source: str, tokens: list[Token], names: Collection[str], atoms: Collection[str]) -> None:
        self._source, self._tokens, self._names, self._atoms = source, tokens, names, atoms
        self._index = self._depth = 0

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _take(self, *symbols: str) -> Token | None:
        token = self._next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self._index += 1
        return token

    def whole(self) -> Node:
        tree = self._sum()
        if self._next.kind != "end":
            raise self._unexpected()
        return tree

    def _sum(self) -> Node:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Node:
        return self._chain(self._signed, "*", "/")

    def _chain(self, operand: Callable[[], Node], *symbols: str) -> Node:
        first, steps = operand(), []
        while symbol := self._take(*symbols):
            steps.append(Node("step", symbol.text, symbol.start, (operand(),)))
        return Node("chain", "", first.place, (first, *steps)) if steps else first

    def _signed(self) -> Node:
        self._descend()
        if sign := self._take("+", "-"):
            operand = self._signed()
            node = Node("negate", "-", sign.start, (operand,)) if sign.text == "-" else operand
        else:
            node = self._marked()
            if symbol := self._take("^", "**"):
                node = Node("power", "^", symbol.start, (node, self._signed()))
        self._depth -= 1
        return node

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            message = f"an expression can be nested at most {limits.EXPRESSION_DEPTH} deep"
            raise pointing(self._source, self._next.start, message, LimitError)

    def _marked(self) -> Node:
        """An atom with any daggers and raised powers behind it."""
        node, depth = self._atom(), self._depth
        while (mark := self._next).kind == "raised" or mark.text == "†":
            self._descend()
            self._index += 1
            if mark.kind == "raised":
                node = Node("power", "^", mark.start, (node, Node("number", mark.text, mark.start)))
            else:
                node = Node("call", "dag", mark.start, (node,))
        self._depth = depth
        return node

    def _atom(self) -> Node:
        token = self._next
        if self._take("("):
            node = self._sum()
            self._close(token)
            return node
        if token.kind not in ("number", "name"):
            found = "the expression ends" if token.kind == "end" else f"there is {token.text!r}"
            raise pointing(self._source, token.start, f"{found} where a number or a name should stand")
        self._index += 1
        if token.kind == "number":
            return Node("number", token.text, token.start)
        if not (opening := self._take("(")):
            return Node("name", token.text, token.start)
        argument = self._level if token.text in self._atoms else self._sum
        arguments = [argument()]
        while (token.text in self._atoms or not self._at_decimal_comma()) and self._take(","):
            arguments.append(argument())
        self._close(opening)
        return Node("call", token.text, token.start, tuple(arguments))

    def _level(self) -> Node:
        start, text = self._next.start, ""
        while self._next.kind != "end" and self._next.text not in ("(", ",", ")"):
            text, self._index = text + self._next.text, self._index + 1
        return Node("name", text, start)

    def _close(self, opening: Token) -> None:
        if self._next.kind == "end":
            raise pointing(self._source, opening.start, "this bracket is never closed")
        if not self._take(")"):
            raise self._unexpected()

    def _at_decimal_comma(self) -> bool:
        before, comma, *after = self._tokens[self._index - 1 : self._index + 2]
        return comma.text == "," and before.kind == after[0].kind == "number" and before.stop + 1 == after[0].start

    def _unexpected(self) -> InputError:
        before, token = self._tokens[self._index - 1], self._next
        if self._at_decimal_comma():
            left, right = before.text, self._tokens[self._index + 1].text
            message = f"a comma between digits is ambiguous. Write {left}.{right} for a decimal, or {left}{right}."
        elif token.text == ",":
            message = 'one expression ends here. Put each in its own quotes, as in ["Sx", "Sy"].'
        elif token.text in ("i", "I") and before.kind == "number":
            message = f"write the imaginary number as {before.text}j"
        elif (
            before.kind == "number"
            and token.text not in self._names
            and (advice := without_unit(before.text, token.text))
        ):
            message = advice
        elif token.kind in ("name", "number") or token.text == "(":
            message = f"a sign is missing. For a product, write {before.text}*{token.text}."
        else:
            message = f"{token.text!r} is out of place"
        return pointing(self._source, token.start, message)
