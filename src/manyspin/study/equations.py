"""The equations of motion of a study's observables."""

from __future__ import annotations

from collections.abc import Iterator

from manyspin.algebra.operator import Operator
from manyspin.formats.text import one_line
from manyspin.observables.means import Covariance, Expectation, Mean, spelled
from manyspin.observables.observable import Observable
from manyspin.study.study import Study


def equations(study: Study, latex: bool) -> str:
    operators: dict[Operator, str] = {}
    for name, observable in study.problem.observables.items():
        for label, operator in _operators_behind(name, observable):
            operators.setdefault(operator, label)
    lines = []
    for operator, label in operators.items():
        change = study.model.derivative(operator)
        if latex:
            lines.append(rf"\frac{{d}}{{dt}} \langle {operator.latex()} \rangle = \langle {change.latex()} \rangle")
        else:
            lines.append(f"d<{one_line(label)}>/dt = <{change}>")
    if study.model.pulses:
        lines.append(f"{'%' if latex else '#'} These hold between the pulses.")
    return "\n".join(lines).replace("+ -", "- ") + "\n"


def _operators_behind(name: str, observable: Observable) -> Iterator[tuple[str, Operator]]:
    if isinstance(observable, Expectation) and observable.is_bare:
        yield name, observable.operator
    for mean in observable.means:
        assert isinstance(mean, Mean)
        evolved = mean.operators if isinstance(mean, Covariance) else mean.operators[:1]
        yield from ((spelled(operator), operator) for operator in evolved)
        if isinstance(mean, Covariance):
            a, b = (text if text.isidentifier() else f"({text})" for text in map(spelled, mean.operators))
            yield f"{a}^2" if a == b else f"({a}*{b} + {b}*{a})/2", mean.arguments[2].operator
