"""A problem as the arrays that the compiled walk reads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.problem.schedule.stages import Schedule
from manyspin.solvers.dicke.basis import Table, Unravelled, local_components


class WalkTables(NamedTuple):
    """A model, its schedule and the times to stop at, as arrays. Legs end at a stop or at the end of a stage."""

    spins: int
    words: Integers
    generators: Complexes  # [part, word]: H - i damping / 2
    dampings: Complexes  # [part, word]
    reach: int
    strengths: Floats  # [stage, part, k]
    durations: Floats
    leg_stages: Integers
    leg_ends: Floats  # from the start of the stage
    leg_stops: Integers  # the number of the time at the leg's end, or -1
    channel_parts: Integers
    channel_dampings: Complexes  # [channel, word]
    collective: Complexes  # [channel, word]: the jump, or zeros for a local one
    local: Complexes  # [channel, 3]: the coefficients of s-, sz and s+, or zeros
    measured: Complexes  # [operator, word]
    cutoff: float  # entries of less probability leave the window

    @property
    def varying(self) -> Floats | None:
        """The strengths, if any of them changes within a stage."""
        return self.strengths if self.strengths[:, :, 1:].any() else None

    @classmethod
    def of(
        cls, spins: Spins, schedule: Schedule, times: Floats, measured: Sequence[Operator], cutoff: float
    ) -> WalkTables:
        parts = [Unravelled.of(part) for part in schedule.parts]
        jumps = [[jump for jump, _ in part.collective] + [Operator()] * len(part.local) for part in parts]
        local = [
            [[0j] * 3] * len(part.collective) + [local_components(jump) for _, jump, _ in part.local] for part in parts
        ]
        groups = [
            [part.hamiltonian - part.damping * 0.5j for part in parts],
            [part.damping for part in parts],
            [damping for part in parts for damping in part.dampings],
            [jump for part in jumps for jump in part],
            list(measured),
        ]
        table = Table.of([operator for group in groups for operator in group], spins.count)
        rows = np.split(table.coefficients, np.cumsum([len(group) for group in groups])[:-1])
        generators, dampings, channel_dampings, collective, measured_rows = (np.array(row) for row in rows)
        charges = np.abs(table.words[:, 0] - table.words[:, 2])
        stages = schedule.stages_at(times)
        leg_stages = np.concatenate([stages, np.arange(len(schedule.starts))])
        ends = np.concatenate(
            [np.minimum(times - schedule.starts[stages], schedule.durations[stages]), schedule.durations]
        )
        order = np.lexsort((ends, leg_stages))
        return cls(
            spins.count,
            table.words,
            generators,
            dampings,
            int(charges[generators.any(axis=0)].max(initial=0)),
            schedule.strengths,
            schedule.durations,
            leg_stages[order],
            ends[order],
            np.where(order < len(times), order, -1),
            np.repeat(np.arange(len(parts)), [len(part.dampings) for part in parts]),
            channel_dampings,
            collective,
            np.array([components for part in local for components in part], dtype=complex).reshape(-1, 3),
            measured_rows,
            cutoff,
        )
