"""The amplitudes of the noise that jumps give the paths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from manyspin.physics.channels import Jump
from manyspin.physics.model import Model
from manyspin.problem.rates import damping_rates
from manyspin.solvers.wigner.tape import Monomials, Tape, Term
from manyspin.solvers.wigner.weyl import Weyl, of_degree

Amplitudes: TypeAlias = list[dict[int, int]]
"""For each noise, the register of its amplitude in each variable."""


class Kick(NamedTuple):
    """One real noise of a collective jump."""

    part: int
    rate: float
    entries: dict[int, Monomials]  # by variable


def kicks_of(weyl: Weyl, parts: Sequence[Model]) -> list[Kick]:
    return [
        Kick(
            k, float(jump.fixed_rate), {row: weyl.listed([one]) for row, one in enumerate(column) if not one.is_zero()}
        )
        for k, part in enumerate(parts)
        for jump in part.decoherence
        if isinstance(jump, Jump)
        for column in weyl.kicks(jump.operator)
    ]


def collective_noise(kicks: Sequence[Kick], prelude: Tape, step: Tape, middle: Sequence[int]) -> Amplitudes:
    """Constant amplitudes go into the prelude."""
    amplitudes = Amplitudes()
    for part, rate, entries in kicks:
        root, column = prelude.root([Term(rate, part=part)]), {}
        tape = step if any(any(powers) for each in entries.values() for _, powers, _ in each) else prelude
        for row, each in entries.items():
            column[row] = tape.sum([tape.product(c, [root, *np.repeat(middle, p).tolist()]) for c, p, _ in each])
        amplitudes.append(column)
    return amplitudes


def local_noise(weyl: Weyl, parts: Sequence[Model], tape: Tape, middle: Sequence[int], scratch: int) -> Amplitudes:
    """By Cholesky's method for each ensemble. A path may lie just outside the sphere, so pivots have a floor."""
    units, amplitudes = of_degree(weyl.count, 1), Amplitudes()
    for subsystem, own in weyl.indices.items():
        models = [
            Model(0, [c for c in part.decoherence if not isinstance(c, Jump) and subsystem in c.subsystems])
            for part in parts
        ]
        if not any(model.decoherence for model in models):
            continue
        pairs = of_degree(weyl.count, 2, own)
        motions = [
            weyl.motion(model, pairs) if model.decoherence else dict.fromkeys(pairs, weyl.one * 0) for model in models
        ]
        floor = [Term(rate, part=k) for k, model in enumerate(models) for rate in damping_rates(model)]
        columns: list[dict[int, int]] = []
        for pivot in own:
            entries = {}
            for row in range(pivot, own.stop):
                pair = tuple(np.add(units[row], units[pivot]).tolist())
                entries[row] = tape.products(weyl.listed([one[pair] for one in motions]), middle)
                entries[row] += [Term(-1.0, one[row], one[pivot]) for one in columns if row in one and pivot in one]
            if entries[pivot]:
                columns.append({pivot: (root := tape.root(entries.pop(pivot)))})
                if any(entries.values()):
                    scale = tape.sum([Term(1.0, root, tape.inverse([Term(1.0, root, root), *floor]))])
                    columns[-1] |= {
                        row: tape.sum([Term(1.0, scale, tape.sum(terms, scratch))])
                        for row, terms in entries.items()
                        if terms
                    }
        amplitudes += columns
    return amplitudes
