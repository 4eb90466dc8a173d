"""The step of the signed moments that measure the bias of the paths.

Beside a path run the moments of an offset, up to the third. They move with the exact K_e about the path, less what the
path itself takes. To first order that is all by which paths err.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from manyspin.algebra.subsystem import Powers
from manyspin.moments.moving import about_mean
from manyspin.solvers.wigner.noise import Amplitudes
from manyspin.solvers.wigner.tape import ONE, Monomials, Registers, Tape, Term
from manyspin.solvers.wigner.weyl import of_degree

Motion: TypeAlias = Mapping[Powers, Monomials]
_OFFSET_SWEEPS = 3


class Carrier(Protocol):
    """The tapes and the registers of the paths that carry the offsets."""

    registers: Registers
    prelude: Tape
    carry: Tape
    offsets: list[Powers]
    state: list[int]
    middle: list[int]
    moments: list[int]
    half_step: int


def _coefficients(program: Carrier, motion: Motion, amplitudes: Amplitudes) -> dict[tuple[Powers, Powers], list[Term]]:
    """For (q, j): that of u^j in K_q at the midpoint plus u, less what the path takes. A term has one register."""
    expanded: defaultdict[tuple[Powers, Powers], Monomials] = defaultdict(list)
    for q, monomials in motion.items():
        for c, powers, part in monomials:
            for j, rest, ways in about_mean(powers):
                if sum(j) <= 3 and (any(j) or sum(q) > 1):
                    expanded[q, j].append((c * ways, rest, part))
    terms = {link: program.carry.products(monomials, program.middle) for link, monomials in expanded.items()}
    for q in of_degree(len(program.state), 2):
        a, b = np.repeat(range(len(q)), q).tolist()
        if taken := [Term(-1.0, one[a], one[b]) for one in amplitudes if a in one and b in one]:
            terms.setdefault((q, (0,) * len(q)), []).extend(taken)
    return {
        link: own
        if (len(own) == 1 and own[0].b == ONE) or all(one.a == ONE for one in own)
        else [Term(1.0, program.carry.sum(own))]
        for link, own in terms.items()
    }


def write_offsets(program: Carrier, motion: Motion, amplitudes: Amplitudes, modes: Sequence[tuple[int, ...]]) -> None:
    tape, by_order = program.carry, defaultdict[Powers, list[tuple[Powers, list[Term]]]](list)
    for (q, j), terms in _coefficients(program, motion, amplitudes).items():
        by_order[q].append((j, terms))
    moments, middles = (
        dict(zip(program.offsets, own, strict=True))
        for own in (program.moments, program.registers.new(len(program.offsets)))
    )
    at = {(0,) * len(program.state): ONE} | moments
    # Moments that differ only in the quadratures of their modes turn into each other, and are solved together.
    families = defaultdict[tuple[int, ...], list[Powers]](list)
    for e in program.offsets:
        quanta = [e[x] + e[p] for x, p in modes]
        families[
            -sum(e), -sum(quanta), *quanta, *(e[k] for k in range(len(e)) if not any(k in own for own in modes))
        ].append(e)
    links, solvers = dict[Powers, list[tuple[Powers, Term]]](), []
    for _, family in sorted(families.items()):
        constant = {(e, source): list[Term]() for e in family for source in family}
        for e in family:
            links[e] = []
            for (_, rest, ways), (j, terms) in ((one, link) for one in about_mean(e) for link in by_order[one[0]]):
                source = tuple(np.add(rest, j).tolist())
                for term in terms if source in at else ():
                    if (e, source) in constant and term.a == ONE:
                        constant[e, source].append(Term(-ways * term.factor, program.half_step, ONE, term.part))
                    else:
                        links[e].append((source, term._replace(factor=ways * term.factor)))
        solvers.append((family, program.prelude.inverted([[constant[e, source] for source in family] for e in family])))
    sides = program.registers.new(max(len(family) for family, _ in solvers))
    for family, solver in solvers * _OFFSET_SWEEPS:
        for e, side in zip(family, sides, strict=False):
            tape.sum([term._replace(b=at[source]) for source, term in links[e]], side)
            tape.sum([Term(1.0, moments[e]), Term(1.0, program.half_step, side)], side)
        for e, row in zip(family, solver, strict=True):
            at[e] = tape.sum([Term(1.0, *pair) for pair in zip(row, sides, strict=False)], middles[e])
    for e in program.offsets:
        tape.sum([Term(2.0, middles[e]), Term(-1.0, moments[e])], moments[e])
