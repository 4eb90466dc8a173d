"""What an evolution in the Dicke basis costs if it keeps all the entries that its symmetries allow."""

from __future__ import annotations

import math

import numpy as np

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.observables.whole_state import Counted
from manyspin.problem.charges import charge_of, charges_of
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.basis import Unravelled
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.readout.gauge import state_means
from manyspin.solvers.dicke.readout.sphere import WORK_PER_RECURRENCE
from manyspin.solvers.dicke.selection import matrix_bytes
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.dicke.steps import WORK_PER_ENTRY, WORK_PER_LINK

# A term is one product of the bands with the window.
_TERMS_PER_RADIAN = 0.8  # Chebyshev's series needs one, and the bound on the phase is a little loose
_TERMS_PER_JUMP = 100  # a jump ends a step, and so do the candidates that are rejected
_TERMS_PER_STOP = 200  # the shortest step, and the measurement
_STOPS_PER_STAGE = 4  # a stage that depends on time takes at least so many steps
_TAYLOR_SLOWING = 8  # Taylor's series takes 48 terms for 6 radians
_WINDOW_OVERHEAD = 60  # the margins on both sides
_WORK_PER_BAND, _WORK_PER_SUM = 0.2, 0.3  # for each entry of a term, on vector lanes
_SPARE_VECTORS = 10  # the recurrence, the measurement and the stored kets

_PRODUCTS_PER_RADIAN, _PRODUCTS_PER_JUMP = 1.2, 3.5  # of Faber's series
_VARYING_SLOWING = 6  # Taylor's takes more, each with a matrix for every part
_PRODUCTS_PER_STAGE = 150  # as much as choosing the entries and assembling their matrix takes
_WORK_PER_STAGE, _WORK_PER_VARYING_STEP = 1e6, 3e5
_WORK_PER_AMPLITUDE = 20
_LINKS_OF_NEIGHBOURS = 12  # more links than these reach beyond the next entry of the lattice
_WORK_PER_UNKNOWN, _WORK_PER_FILL = 1e4, 0.15  # of building and iterating; of factorising, by the square of the cut
_BYTES_PER_UNKNOWN, _BYTES_PER_FILL = 2000, 20
_RISING_CUTOFFS = 2.5  # the work of all the cut-offs of a steady state, in units of that of the first
_WORK_PER_READ_ENTRY, _BYTES_PER_READ_ENTRY = 150, 100
_WORK_PER_TURN, _WORK_PER_DENSE_ENTRY = 0.4, 1.0  # for each entry and level, of a ket and of a matrix
_SHIFTS_PER_SPECTRUM = 8  # factorisations, in units of the real one of the steady state


def walk_cost(problem: Problem) -> Cost:
    """That of one ket's walk, if its window takes in all of m."""
    motion = Layout.of(problem).motion(is_turning=False)
    schedule = problem.schedule
    size = problem.spins.count + _WINDOW_OVERHEAD
    stops = len(problem.times) + _STOPS_PER_STAGE * len(schedule.starts)
    terms = _TERMS_PER_RADIAN * motion.phase + _TERMS_PER_JUMP * motion.jumps + _TERMS_PER_STOP * stops
    slowing = 1 if schedule.is_constant else _TAYLOR_SLOWING * (1 + len(schedule.parts))
    vectors = 2 * motion.bands + _SPARE_VECTORS + 4 * slowing
    return Cost(terms * slowing * size * (_WORK_PER_BAND * motion.bands + _WORK_PER_SUM), size * 16 * vectors)


def _links(part: Unravelled, layout: Layout) -> int:
    """About how many other entries one reads."""

    def count(operator: Operator) -> int:
        return len(charges_of(operator, layout.subsystems))

    fan, motion = max(one.bands_per_factor for one in layout.held.levels), part.hamiltonian + part.damping
    moving = sum(map(any, charges_of(motion, layout.subsystems))) * fan
    jumps = [jump for jump, _ in part.collective if any(map(any, charges_of(jump, layout.subsystems)))]
    local = min(sum(3 * count(jump) ** 2 for _, jump, _ in part.local), 27 * len(layout.subsystems)) * fan
    return moving * (1 if layout.stays_pure else 2) + sum((count(jump) * fan) ** 2 for jump in jumps) + local


def table_cost(layout: Layout, space: Space) -> Cost:
    """That of the bands, which span the whole space however few entries are kept."""
    amplitudes = float(space.size) * (2 + sum(_links(part, layout) + 2 for part in layout.parts))
    return Cost(_WORK_PER_AMPLITUDE * amplitudes, 2 * 16 * amplitudes)


def _entry_count(layout: Layout, space: Space, classes: int) -> float:
    """Each conserved charge leaves only the diagonals that are read."""
    if layout.stays_pure:
        return float(space.size)
    sizes = sorted((size for levels in space.levels for size in levels.charge_ranges if size > 1), reverse=True)
    conserved = sizes[: max(len(sizes) - len(layout.lattice.basis), 0)] if layout.state_charges is not None else []
    parities = math.prod(next(filter(None, row)) for row in layout.lattice.basis) if layout.state_charges else 1
    share = min((1.5 if conserved else 1) * classes / math.prod(conserved) / parities, 1)
    return share * math.prod(levels.entry_count for levels in space.levels)


def _classes(layout: Layout) -> int:
    charges = np.array(layout.state_charges or [charge_of((), layout.subsystems)])
    return len(set(map(tuple, layout.lattice.remainders(np.vstack([charges, -charges])).tolist())))


def evolution_cost(layout: Layout) -> Cost:
    problem, space, schedule = layout.problem, layout.space, layout.turned.schedule
    entries = _entry_count(layout, space, _classes(layout)) / (1 if layout.stays_pure else 2)
    links = np.array([_links(part, layout) for part in layout.parts])
    rates = [
        _PRODUCTS_PER_RADIAN * space.norm(part.hamiltonian - part.hamiltonian.coefficient(1)) / (1 + layout.stays_pure)
        + _PRODUCTS_PER_JUMP * space.norm(part.damping)
        for part in layout.parts
    ]
    largest, varies = np.abs(schedule.strengths).sum(axis=2), schedule.strengths[:, :, 1:].any(axis=(1, 2))
    acting = (largest > 0) @ links
    products = np.where(acting > 0, schedule.durations * (largest @ rates), 0) * np.where(varies, _VARYING_SLOWING, 1)
    per_product = entries * (WORK_PER_LINK * (acting + 1) + WORK_PER_ENTRY) + varies * _WORK_PER_VARYING_STEP / 30
    work = float(((products + _PRODUCTS_PER_STAGE) * per_product).sum()) + _WORK_PER_STAGE * len(acting)
    runs = len(layout.wanted) + sum(one is not None for one in layout.wanted) + (problem.origin > 0)
    if features.SQUARED_COMMUTATOR in problem.features:
        runs, work = runs + 2, work + 2 * len(problem.times) * entries * max(space.shape)
    tables = table_cost(layout, space)
    return Cost(max(runs, 1) * work + tables.work, matrix_bytes(entries, int(acting.max()) + 1) + tables.bytes)


def readout_cost(layout: Layout) -> Cost:
    """That of the observables that need a whole state at each time."""
    means, space = [mean for mean in state_means(layout.problem) if not mean.is_diagonal], layout.space
    if not means:
        return Cost(0)
    entries, levels = _entry_count(layout, space, _classes(layout)), max(space.shape)
    each = {(mean.component if isinstance(mean, Counted) else mean.feature): mean.feature for mean in means}
    work = entries * _WORK_PER_READ_ENTRY * len(each)
    for feature in each.values():
        if feature is features.WIGNER:
            work += WORK_PER_RECURRENCE / 3 * levels**2 * max(levels, entries / levels)
        elif not layout.stays_pure or feature in (features.COUNTING, features.DISTRIBUTION):
            work += entries * levels * (_WORK_PER_TURN if layout.stays_pure else _WORK_PER_DENSE_ENTRY)
    return Cost(len(layout.problem.times) * (work + _WORK_PER_STAGE), _BYTES_PER_READ_ENTRY * entries)


def factor_cost(unknowns: float, space: Space, links: float) -> Cost:
    """That of a sparse factorisation, which fills in by the size of a cut through the lattice of entries."""
    cut = min(
        2 * unknowns / max(space.shape) * np.clip(links / _LINKS_OF_NEIGHBOURS, 0.5, 1 if len(space.parts) > 1 else 3),
        unknowns / 2,
    )
    work, size = _WORK_PER_UNKNOWN + _WORK_PER_FILL * cut**2, _BYTES_PER_UNKNOWN + _BYTES_PER_FILL * cut
    return Cost(unknowns * work + _WORK_PER_STAGE, unknowns * size)


def steady_cost(layout: Layout, space: Space) -> Cost:
    has_phase = any(factor.charges() for factor in layout.problem.state.factors.values())
    unknowns = _entry_count(layout, space, _classes(layout) if has_phase else 1)
    work, size = factor_cost(unknowns, space, _links(layout.parts[0], layout))
    repeats = (_RISING_CUTOFFS if space.modes else 1) * (1 + _SHIFTS_PER_SPECTRUM * len(layout.problem.spectra))
    return Cost(repeats * work, size + table_cost(layout, space).bytes)
