"""To and from QuTiP, which is needed for `to_qutip` alone."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np

from manyspin import limits
from manyspin.algebra.bloch import BlochState
from manyspin.algebra.mode import CoherentField, Mode, PhaselessField
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Number
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import Factor, State
from manyspin.algebra.subsystem import Ensemble, Subsystem, distinct
from manyspin.errors import InputError, LimitError, TrustWarning, located, shown, unknown
from manyspin.physics.channels import Channel, Jump, Local
from manyspin.solvers.dicke.basis import initial_ket
from manyspin.solvers.dicke.blocks import Blocks

_LOST_PROBABILITY = 1e-6  # QuTiP's own default tolerance: less does not show in its results


def piqs_channels(
    spins: Spins,
    *,
    emission: Number = 0,
    dephasing: Number = 0,
    pumping: Number = 0,
    collective_emission: Number = 0,
    collective_dephasing: Number = 0,
    collective_pumping: Number = 0,
) -> list[Channel]:
    """The channels that the same keywords give in `qutip.piqs.Dicke`."""
    if not isinstance(spins, Ensemble):
        raise InputError(f"the first argument is the ensemble, as in piqs_channels(Spins(20), ...), got {shown(spins)}")
    described = {
        "emission": (Local, spins.minus, emission),
        "dephasing": (Local, spins.z, dephasing),
        "pumping": (Local, spins.plus, pumping),
        "collective_emission": (Jump, spins.minus, collective_emission),
        "collective_dephasing": (Jump, spins.z, collective_dephasing),
        "collective_pumping": (Jump, spins.plus, collective_pumping),
    }
    channels: list[Channel] = []
    for keyword, (kind, jump, rate) in described.items():
        with located(keyword):
            channels.append(kind(jump, rate))
    return [channel for channel in channels if channel.rate]


def to_qutip(
    value: Operator | Mode | State,
    subsystems: Sequence[Subsystem] | None = None,
    *,
    basis: Literal["symmetric", "piqs", "full"] = "symmetric",
    levels: int | None = None,
) -> Any:
    """An operator or a state as a `Qobj` on the tensor product of `subsystems`: by default its own, in order of name.

    Spins are in the N + 1 "symmetric" states of `qutip.jmat`, the Dicke basis of "piqs", or the "full" 2^N states.
    Modes are cut off at `levels`. A state becomes a ket if it is pure and the basis is not "piqs", else a density
    matrix.
    """
    try:
        import qutip
    except ImportError:
        raise InputError("to_qutip needs QuTiP. Install it with: pip install qutip") from None
    value = value.a if isinstance(value, Mode) else value
    if not isinstance(value, Operator | State):
        raise InputError(f"only an operator or a state converts to QuTiP, got {shown(value)}")
    parts = list(value.subsystems if subsystems is None else subsystems)
    if not parts or len(distinct([*parts, *value.subsystems])) != len(parts):
        raise InputError("list every subsystem of the space once, as in to_qutip(operator, [S, cavity])")
    if basis not in ("symmetric", "piqs", "full"):
        raise unknown("basis", basis, ["symmetric", "piqs", "full"])
    sizes = [part.dimension(basis, levels) for part in parts]
    if math.prod(sizes) > limits.QUTIP_DIMENSION:
        raise LimitError(f"a space for QuTiP can have at most {limits.QUTIP_DIMENSION:,} states")
    if isinstance(value, State):
        value.require(tuple(parts), "the space")
        is_ket = basis != "piqs" and all(factor.is_pure for factor in value.factors.values())
        if not is_ket and math.prod(sizes) ** 2 > 100 * limits.QUTIP_DIMENSION:
            raise LimitError(f"a density matrix for QuTiP can have at most {100 * limits.QUTIP_DIMENSION:,} entries")
        pieces = [
            _state(qutip, part, value.factors[part], basis, size) for part, size in zip(parts, sizes, strict=True)
        ]
        for part, piece, size in zip(parts, pieces, sizes, strict=True):
            _warn_if_cut_off(part, piece, size)
        return qutip.tensor([piece if is_ket or piece.isoper else piece.proj() for piece in pieces])
    factors = {part: part.matrices(qutip, basis, size) for part, size in zip(parts, sizes, strict=True)}
    total = 0 * qutip.tensor([factors[part][0] for part in parts])
    for word, coefficient in value.terms.items():
        powers = dict(word)
        own = [math.prod(map(pow, factors[p], powers.get(p, ())), start=factors[p][0] ** 0) for p in parts]
        total += complex(coefficient) * qutip.tensor(own)
    return total


def _warn_if_cut_off(part: Subsystem, piece: Any, size: int) -> None:
    kept = float(np.real(piece.tr()) if piece.isoper else piece.norm() ** 2)
    if kept < 1 - _LOST_PROBABILITY:
        message = f"The cut-off levels={size} keeps only {kept:.6g} of the probability of {part.name}. Raise levels."
        warnings.warn(TrustWarning(message), stacklevel=3)


def _state(qutip: Any, part: Subsystem, state: Factor, basis: str, size: int) -> Any:
    if isinstance(state, CoherentField):
        return qutip.coherent(size, complex(state.amplitude), method="analytic")
    if isinstance(state, PhaselessField):
        if state.quanta.real >= size:
            raise InputError(f"{size} levels cannot hold the mode's {state.quanta} quanta. Raise levels.")
        quanta = float(state.quanta)
        return qutip.thermal_dm(size, quanta, method="analytic") if state.is_thermal else qutip.fock(size, int(quanta))
    spins = cast(Spins, part)
    if basis == "piqs":
        from scipy.sparse import block_diag

        blocks = Blocks(spins, 0, spins.count // 2 + 1, spins.count)
        return qutip.Qobj(block_diag(blocks.matrices(blocks.density(state)), format="csr"))
    if not state.is_pure:
        assert isinstance(state, BlochState)
        if basis == "symmetric":
            raise InputError("a mixed product state lies outside the symmetric states. Use basis='piqs' or 'full'.")
        x, y, z = map(float, state.vector)
        return qutip.tensor([qutip.Qobj([[1 + z, x - 1j * y], [x + 1j * y, 1 - z]]) / 2] * spins.count)
    if basis == "symmetric":
        return qutip.Qobj(initial_ket(state))
    downs = np.bitwise_count(np.arange(size))
    return qutip.Qobj(initial_ket(state)[downs] / np.sqrt(np.bincount(downs)[downs]), dims=[[2] * spins.count, [1]])
