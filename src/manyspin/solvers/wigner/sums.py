"""Moments summed over paths, in groups whose scatter gives the sampling error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats
from manyspin.compute.workers import check_cancelled
from manyspin.moments.moving import about_mean
from manyspin.solvers.wigner.paths import Mesh, Paths
from manyspin.solvers.wigner.tape import BLOCK
from manyspin.solvers.wigner.weyl import lowered

GROUPS = 32
PLAIN, TWIN, CORRECTION, TWIN_CORRECTION = range(4)
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Summing:
    """A task, for a group and a range of its blocks."""

    paths: Paths
    mesh: Mesh
    centres: Floats  # [time, variable], about which the moments are taken
    columns: Sequence[Powers]
    offsets: Sequence[Powers]
    seed: int

    def __call__(self, item: tuple[int, range, bool]) -> Floats:
        """[kind, time, column]. After the correction's columns come the squares of the offsets' means."""
        (group, blocks, carries), count = item, self.paths.count
        total = np.zeros((4, len(self.centres), len(self.columns) + count))
        starts, batch = self.paths.starts((self.seed, group), blocks.start, len(blocks)), []
        counters = np.random.SeedSequence([self.seed, group]).generate_state(blocks.stop, np.uint64)
        for block, start in zip(blocks, starts, strict=True):
            check_cancelled()
            batch.append(self.paths.seen(self.mesh, start, counters[block : block + 1], carries))
            if block == blocks[-1] or len(batch) * batch[0].size > _VALUES_AT_ONCE:
                with np.errstate(all="ignore"):
                    self._add(np.concatenate(batch, axis=2).transpose(1, 0, 2), carries, total)
                batch = []
        return total

    def _add(self, seen: Floats, carries: bool, total: Floats) -> None:
        count, centres = self.paths.count, self.centres.T[:, :, None]
        for rows, plain, correction in zip(
            np.split(seen, 2), (PLAIN, TWIN), (CORRECTION, TWIN_CORRECTION), strict=True
        ):
            products = self._products(rows[:count] - centres)
            for k, powers in enumerate(self.columns):
                total[plain, :, k] += products[powers].sum(axis=1)
            if not carries:
                continue
            moments = dict(zip(self.offsets, rows[count:], strict=True))
            total[correction, :, len(self.columns) :] += (rows[count : 2 * count] ** 2).sum(axis=2).T
            for k, powers in enumerate(self.columns):
                for j, rest, ways in about_mean(powers):
                    if j in moments:
                        total[correction, :, k] += ways * np.einsum("tp,tp->t", moments[j], products[rest])

    def _products(self, deviations: Floats) -> dict[Powers, Floats]:
        products = {(0,) * len(deviations): np.ones(deviations.shape[1:])}
        for powers in sorted({rest for one in self.columns for _, rest, _ in about_mean(one)}, key=sum)[1:]:
            axis = int(np.flatnonzero(powers)[0])
            products[powers] = products[lowered(powers, axis)] * deviations[axis]
        return products


@dataclass(frozen=True)
class Sums:
    table: Floats  # [group, kind, time, column]
    blocks: int  # in each group
    carrying: int  # of those, with offsets

    @property
    def paths(self) -> int:
        return GROUPS * self.blocks * BLOCK

    def resampled(self) -> Floats:
        """[kind, resample, time, column]: the means of all groups, and then with each one left out."""
        means = self.table / (BLOCK * np.array([self.blocks] * 2 + [max(self.carrying, 1)] * 2))[:, None, None]
        total = means.sum(axis=0)
        return np.concatenate([[total / GROUPS], (total - means) / (GROUPS - 1)]).transpose(1, 0, 2, 3)
