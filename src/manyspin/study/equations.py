"""The equations of motion of a study's observables."""

from __future__ import annotations

from collections.abc import Iterator

from manyspin.algebra.operator import Operator
from manyspin.physics.observables import PAIRS, Observable, Squeezing, TwoTime
from manyspin.results.formats import one_line
from manyspin.study.study import Study


def equations(study: Study, latex: bool) -> str:
    operators: dict[Operator, str] = {}
    for name, observable in study.observables.items():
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
    if isinstance(observable, Squeezing):
        sums = [" + ".join(part.name + axis for part in observable.ensembles) for axis in "xyz"]
        s = [f"({text})" if len(observable.ensembles) > 1 else text for text in sums]
        products = [f"{s[a]}^2" if a == b else f"({s[a]}*{s[b]} + {s[b]}*{s[a]})/2" for a, b in PAIRS]
        yield from zip([*sums, *products], observable._operators()[1:], strict=True)
    elif isinstance(observable, TwoTime):
        yield repr(observable.a), observable.a
    else:
        yield name, observable
