"""Is the series' kernel really vectorised, and how near does it come to the processor's peak?"""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from flint import fmpq

import manyspin as ms
from benchmarks.workloads import model_of
from manyspin.compute.lanes import WIDTH, broadcast, fused, lane
from manyspin.compute.threads import at_most, thread_count
from manyspin.moments import push
from manyspin.moments.cone import Cone, Outline
from manyspin.moments.generator import generator
from manyspin.moments.monomials import list_monomials
from manyspin.moments.stencil import Stencil
from manyspin.moments.variables import Variables

_ORDER = 300
_FLOPS_PER_LINK = 17  # a product, four fused multiply-adds and eight sums
_CHAINS, _ROUNDS = 10, 10**8


def _fused_chains(rounds: int, x: float) -> float:
    """Independent fused multiply-adds in registers: as fast as one core can go."""
    y = broadcast(x)
    a, b, c, d, e = broadcast(1.0), broadcast(2.0), broadcast(3.0), broadcast(4.0), broadcast(5.0)
    f, g, h, i, j = broadcast(6.0), broadcast(7.0), broadcast(8.0), broadcast(9.0), broadcast(10.0)
    for _ in range(rounds):
        a, b, c, d, e = fused(y, y, a), fused(y, y, b), fused(y, y, c), fused(y, y, d), fused(y, y, e)
        f, g, h, i, j = fused(y, y, f), fused(y, y, g), fused(y, y, h), fused(y, y, i), fused(y, y, j)
    total = a + b + c + d + e + f + g + h + i + j
    return lane(total, 0) + lane(total, 1) + lane(total, 2) + lane(total, 3)


def _seconds(task: Callable[[], object]) -> float:
    durations = []
    for _ in range(3):
        start = time.perf_counter()
        task()
        durations.append(time.perf_counter() - start)
    return min(durations)


def report() -> str:
    spins = ms.Spins(10_000)
    model = model_of("tat", spins, 1)
    variables, wanted = Variables(spins.coherent("+x"), model), list_monomials(3, 2).astype(int)
    stencil = Stencil.of(list(variables.terms(generator(model, variables))), 3, inner=0)
    cone = Cone.trace(Outline.of(stencil, variables, 0, 2, _ORDER), wanted[:1], wanted)
    links = [((cone.sources >= 0) & (lengths[cone.sources] > 0)).sum(axis=1) for lengths in cone.lengths[:-1]]
    flops = _FLOPS_PER_LINK * float(np.sum(np.array(links) * cone.lengths[1:]))

    def pushed() -> None:
        push.push(cone, {(0, 0, 0): fmpq(1)}, wanted, lambda _: None)

    with at_most(1):
        alone = _seconds(pushed)
    together, chains = _seconds(pushed), numba.njit(_fused_chains)
    peak = 2 * WIDTH * _CHAINS * _ROUNDS / _seconds(lambda: chains(_ROUNDS, 0.5))
    step = cast(Any, push.step_rows).dispatcher
    fresh = numba.njit(step.signatures[0], error_model="numpy")(step.py_func)  # cached code cannot be inspected
    kinds = re.findall(r"\bvfn?m(?:add|sub)\d+(pd|sd)\b", fresh.inspect_asm(step.signatures[0]))
    return (
        f"The kernel's machine code has {kinds.count('pd')} packed and {kinds.count('sd')} scalar x86 fused "
        f"multiply-adds. At order {_ORDER} it does {flops / alone / 1e9:.1f} useful GFLOP/s on one core, "
        f"{flops / alone / peak:.0%} of that core's measured peak of {peak / 1e9:.0f}. "
        f"On {thread_count()} cores it is {alone / together:.1f} times as fast."
    )
