"""Observables as a study file spells them."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, cast

from manyspin import limits
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import whole_number
from manyspin.errors import InputError, LimitError, located, shown, unknown
from manyspin.expressions.evaluate import Evaluator, Value, as_static_operator
from manyspin.expressions.parser import Node
from manyspin.observables.fisher import fisher, fisher_bound
from manyspin.observables.least_variance import least_var
from manyspin.observables.means import cov, mean, var
from manyspin.observables.observable import Observable
from manyspin.observables.operations import OPERATIONS
from manyspin.observables.slope import gain, slope
from manyspin.observables.spectra import Linewidth, Spectrum
from manyspin.observables.squeezing import Squeezing
from manyspin.observables.two_times import Correlation, ShortTimeResponse, SquaredCommutator
from manyspin.observables.whole_state import entropy, fidelity, parity, probability
from manyspin.study.scope import Scope
from manyspin.study.table import listed

_OF_OPERATORS: dict[str, tuple[Callable[..., Observable], tuple[str, ...]]] = {  # with an example of the arguments
    "mean": (mean, ("Sz",)),
    "var": (var, ("Sz",)),
    "cov": (cov, ("Sy", "Sz")),
    "least_var": (least_var, ("Sy", "Sz")),
    "correlation": (Correlation, ("Sp", "Sm")),
    "connected": (partial(Correlation, connected=True), ("Sp", "Sm")),
    "reverse_correlation": (partial(Correlation, reverse=True), ("Sp", "Sm")),
    "reverse_connected": (partial(Correlation, connected=True, reverse=True), ("Sp", "Sm")),
    "spectrum": (Spectrum, ("Sp", "Sm")),
    "linewidth": (Linewidth, ("Sp", "Sm")),
    "otoc": (SquaredCommutator, ("Sp", "Sm")),
    "short_time_response": (ShortTimeResponse, ("Sp", "Sm")),
    "parity": (parity, ("Sx",)),
}
_BARE = ("squeezing", "fidelity", "entropy", "fisher")  # these need no arguments


def read_observables(content: Any, scope: Scope) -> dict[str, Observable | Operator]:
    """A list of expressions, each its own name, or a table of names and expressions."""
    pairs = content.items() if isinstance(content, Mapping) else [(entry, entry) for entry in listed(content)]
    if len(pairs) > limits.OBSERVABLES:
        raise LimitError(f"there can be at most {limits.OBSERVABLES:,} observables, got {len(pairs):,}")
    observables: dict[str, Observable | Operator] = {}
    for name, source in pairs:
        if not isinstance(source, str):
            raise InputError(f'an observable is an expression in quotes, such as "Sx", got {shown(source)}')
        if name.strip() == "t" and source != name:
            raise InputError("t names the time. Choose another name.")
        if name.strip() in observables:
            raise InputError(f"{shown(name)} is listed twice. Keep one.")
        with located(shown(name)):
            observables[name.strip()] = _observable(source, scope)
    return observables


def _observable(source: str, scope: Scope) -> Observable | Operator:
    tree = scope.tree(source)
    value = Evaluator(source, scope.lookup, partial(_special, scope, tree))(tree)
    return value if isinstance(value, Observable) else as_static_operator(value)


def _special(scope: Scope, whole: Node, node: Node, value_of: Callable[[Node], Value]) -> Value | None:
    word, is_call = node.text.lower(), node.kind == "call"
    if (value := scope.special(node, value_of)) is not None:
        return value
    if word in _BARE and (is_call or node is whole or not scope.has_parameter(node.text)):
        return _of_system(word, node.operands, scope, value_of)
    if is_call and word == "probability":
        if len(node.operands) != 2:
            raise InputError("probability takes a spin component and its outcome, as in probability(Sz, 0)")
        return probability(as_static_operator(value_of(node.operands[0])), _number(value_of(node.operands[1])))
    if is_call and word in ("slope", "gain"):
        return _by_parameter(word, node.operands, scope, value_of)
    if is_call and word == "fisher_bound":
        if not node.operands:
            raise InputError("fisher_bound takes an order, as in fisher_bound(Sy, 2) or fisher_bound(2)")
        order = whole_number(_number(value_of(node.operands[-1])), "the order, which comes last,", least=1)
        return fisher_bound(*_turning(node.operands[:-1], scope, value_of), order=order)
    if is_call and word in _OF_OPERATORS:
        make, example = _OF_OPERATORS[word]
        takes_three = word in ("correlation", "connected")
        if len(node.operands) not in (len(example), len(example) + takes_three):
            count = "one operator" if len(example) == 1 else "two operators" + " or three" * takes_three
            raise InputError(f"{word} takes {count}, as in {word}({', '.join(example)}), got {len(node.operands)}")
        return make(*(as_static_operator(value_of(operand)) for operand in node.operands))
    known = (
        [_BARE[0], *_OF_OPERATORS, *_BARE[1:], "probability", "fisher_bound", "slope", "gain", "sum"]
        if is_call
        else list(_BARE)
    )
    is_taken = word in (*OPERATIONS, "dag", "ln") or word.startswith("arc") or scope.has_parameter(node.text)
    if not is_taken and is_call and len(word) > 2:  # a shorter word is an operator that lacks its *
        raise unknown("function", node.text, [*known, *filter(str.isalnum, OPERATIONS)])
    if not is_taken and not is_call and difflib.get_close_matches(word, known, cutoff=0.7):
        raise unknown("observable", node.text, known)
    return None


def _of_system(word: str, operands: Sequence[Node], scope: Scope, value_of: Callable[[Node], Value]) -> Observable:
    if word == "squeezing":
        weights = [value_of(one) for one in operands[-1:] if one.kind != "name" or scope.has_parameter(one.text)]
        names = [one.text if one.kind == "name" else "..." for one in operands[: len(operands) - len(weights)]]
        return Squeezing(
            *map(scope.ensemble, names) if names else scope.ensembles, weight=cast(Any, [*weights, None][0])
        )
    if word == "fisher":
        return fisher(*_turning(operands, scope, value_of))
    if operands:
        raise InputError(f"{word} is that of the whole system, and takes no arguments")
    return fidelity() if word == "fidelity" else entropy()


def _by_parameter(word: str, operands: Sequence[Node], scope: Scope, value_of: Callable[[Node], Value]) -> Observable:
    if len(operands) not in (2, 2 + (word == "gain")) or operands[1].kind != "name":
        noise = ", and optionally the detection noise" * (word == "gain")
        raise InputError(f"{word} takes what is measured and the name of a parameter{noise}, as in {word}(Sy, phi)")
    name, signal = operands[1].text, value_of(operands[0])
    if not scope.has_parameter(name):
        raise InputError(f"{name} is no parameter. Define it in [parameters], as in {name} = 0.")
    scope.parameter(name)
    scope.slopes.add(name)
    if word == "slope":
        return slope(signal if isinstance(signal, Observable) else as_static_operator(signal), name)
    return gain(as_static_operator(signal), name, *(_number(value_of(operand)) for operand in operands[2:]))


def _turning(operands: Sequence[Node], scope: Scope, value_of: Callable[[Node], Value]) -> list[Any]:
    """An operator, or ensembles: by default all."""
    ensembles = {part.name: part for part in scope.ensembles}
    named = [ensembles.get(operand.text) if operand.kind == "name" else None for operand in operands]
    given = [part or as_static_operator(value_of(operand)) for part, operand in zip(named, operands, strict=True)]
    return given or list(ensembles.values())


def _number(value: Value) -> Any:
    operator = as_static_operator(value)
    return operator if operator.weight else operator.coefficient(1)
