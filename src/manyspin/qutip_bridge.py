"""To and from QuTiP, which is needed for `to_qutip` alone."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.bloch import BlochState
from manyspin.algebra.mode import CoherentField, Mode, PhaselessField
from manyspin.algebra.operator import Operator
from manyspin.algebra.product_states import SpreadState
from manyspin.algebra.scalar import Number
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import Factor, State
from manyspin.algebra.subsystem import Ensemble, Subsystem, distinct
from manyspin.errors import InputError, LimitError, TrustWarning, located, shown, unknown
from manyspin.physics.channels import Channel, Jump, Local
from manyspin.physics.sums import profiles_in
from manyspin.problem.points import checked_times
from manyspin.problem.problem import Problem
from manyspin.result import Result
from manyspin.solvers.dicke.basis import initial_ket
from manyspin.solvers.dicke.embedding import embedded, in_dicke_basis
from manyspin.solvers.dicke.entries import Entries, Form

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
    if not isinstance(spins, Ensemble) or spins.feature is not features.SPINS:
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
    value: Operator | Mode | State | Result,
    subsystems: Sequence[Subsystem] | None = None,
    *,
    basis: Literal["symmetric", "piqs", "full"] = "symmetric",
    levels: int | None = None,
    time: Number | None = None,
) -> Any:
    """An operator or a state as a `Qobj` on the tensor product of `subsystems`: by default its own, in order of name.

    Spins are in the N + 1 "symmetric" states of `qutip.jmat`, the Dicke basis of "piqs", or the "full" 2^N states.
    Atoms are in the symmetric states of `Atoms.occupations`, or the full space. Modes are cut off at `levels`.
    A state becomes a ket if it is pure and the basis is not "piqs", else a density matrix. A result of `dicke` gives
    its state at `time`, by default the last, with its own cut-offs unless `levels`.
    """
    try:
        import qutip
    except ImportError:
        raise InputError("to_qutip needs QuTiP. Install it with: pip install qutip") from None
    value = value.a if isinstance(value, Mode) else value
    if not isinstance(value, Operator | State | Result):
        raise InputError(f"only an operator, a state or a result converts to QuTiP, got {shown(value)}")
    if time is not None and not isinstance(value, Result):
        raise InputError("only a result has a state for each time. Leave out the time.")
    own = _problem_of(value).state.subsystems if isinstance(value, Result) else value.subsystems
    parts = list(own if subsystems is None else subsystems)
    if not parts or len(distinct([*parts, *own])) != len(parts):
        raise InputError("list every subsystem of the space once, as in to_qutip(operator, [S, cavity])")
    if _differs(value):
        raise InputError("QuTiP has no atoms that differ. Write each class of them as an ensemble of its own.")
    if basis not in ("symmetric", "piqs", "full"):
        raise unknown("basis", basis, ["symmetric", "piqs", "full"])
    if isinstance(value, Result):
        _problem_of(value).state.require(tuple(parts), "the space")
        return _from_entries(qutip, _evolved(value, time), parts, basis, levels)
    sizes = _sizes(parts, basis, [levels] * len(parts))
    if isinstance(value, State):
        value.require(tuple(parts), "the space")
        if any(factor.features or part.feature is features.ATOMS for part, factor in value.factors.items()):
            return _from_entries(qutip, in_dicke_basis(value), parts, basis, levels)
        is_ket = basis != "piqs" and all(factor.is_pure for factor in value.factors.values())
        _check_entries(sizes, is_ket)
        pieces = [
            _state(qutip, part, value.factors[part], basis, size) for part, size in zip(parts, sizes, strict=True)
        ]
        for part, piece, size in zip(parts, pieces, sizes, strict=True):
            _warn_if_cut_off(part.name, piece, size, 3)
        return qutip.tensor([piece if is_ket or piece.isoper else piece.proj() for piece in pieces])
    factors = {part: part.matrices(qutip, basis, size) for part, size in zip(parts, sizes, strict=True)}
    total = 0 * qutip.tensor([factors[part][0] for part in parts])
    for word, coefficient in value.terms.items():
        powers = {part.host: own for part, own in word}
        each = [math.prod(map(pow, factors[p], powers.get(p, ())), start=factors[p][0] ** 0) for p in parts]
        total += complex(coefficient) * qutip.tensor(each)
    return total


def _differs(value: Operator | State | Result) -> bool:
    if isinstance(value, State):
        return any(isinstance(factor, SpreadState) for factor in value.factors.values())
    return bool(profiles_in(value)) if isinstance(value, Operator) else features.SPREAD in _problem_of(value).features


def _sizes(parts: Sequence[Subsystem], basis: str, levels: Sequence[int | None]) -> list[int]:
    sizes = [part.dimension(basis, own) for part, own in zip(parts, levels, strict=True)]
    if math.prod(sizes) > limits.QUTIP_DIMENSION:
        raise LimitError(f"a space for QuTiP can have at most {limits.QUTIP_DIMENSION:,} states")
    return sizes


def _check_entries(sizes: Sequence[int], is_ket: bool) -> None:
    if not is_ket and math.prod(sizes) ** 2 > 100 * limits.QUTIP_DIMENSION:
        raise LimitError(f"a density matrix for QuTiP can have at most {100 * limits.QUTIP_DIMENSION:,} entries")


def _problem_of(result: Result) -> Problem:
    if result.solution is None or result.method["name"] != "dicke":
        raise InputError('only a result of the method "dicke" holds the state, and no file does. Solve with that.')
    if "shots" in result.method:
        raise InputError("an average over shots holds no state. Solve one shot, without the noise.")
    return result.solution.problem


def _evolved(result: Result, time: Number | None) -> Entries:
    from manyspin.solvers.dicke.whole import whole_state

    problem = _problem_of(result)
    last = problem.times[-1] if problem.is_steady else result.times.max() + problem.offset
    when = last if time is None else checked_times([time])[0] + problem.offset
    state = whole_state(problem, float(when))
    if not state.error <= problem.tolerance:
        raise LimitError(f"the whole state misses the tolerance {problem.tolerance:g}: its error is {state.error:.1e}")
    return state


def _from_entries(qutip: Any, state: Entries, parts: Sequence[Subsystem], basis: str, levels: int | None) -> Any:
    cutoffs = {state.space.parts[k]: cutoff for k, cutoff in state.space.cutoffs.items()}
    sizes = _sizes(parts, basis, [cutoffs.get(part) if levels is None else levels for part in parts])
    _check_entries(sizes, state.form is Form.KETS and basis == "symmetric")
    matrix = embedded(state, parts, sizes, basis)
    dims = [
        size
        for part, whole in zip(parts, sizes, strict=True)
        for size in ([part.size] * part.count if basis == "full" and isinstance(part, Ensemble) else [whole])
    ]
    converted = qutip.Qobj(matrix, dims=[dims, dims if matrix.shape[1] > 1 else [1] * len(dims)])
    if levels is not None and cutoffs:
        _warn_if_cut_off(", ".join(part.name for part in cutoffs), converted, levels, 4)
    return converted


def _warn_if_cut_off(name: str, piece: Any, size: int, depth: int) -> None:
    kept = float(np.real(piece.tr()) if piece.isoper else piece.norm() ** 2)
    if kept < 1 - _LOST_PROBABILITY:
        message = f"The cut-off levels={size} keeps only {kept:.6g} of the probability of {name}. Raise levels."
        warnings.warn(TrustWarning(message), stacklevel=depth)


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
        return qutip.Qobj(embedded(in_dicke_basis(State({part: state})), [part], [size], basis))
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
