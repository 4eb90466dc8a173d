"""What a subsystem gives: the multiplication of its operators, their bounds, and its variables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly

from manyspin import features, limits
from manyspin.algebra.scalar import Scalar
from manyspin.arrays import Floats
from manyspin.errors import InputError, shown

if TYPE_CHECKING:
    from manyspin.algebra.operator import Operator
    from manyspin.algebra.states import Factor

Powers: TypeAlias = tuple[int, ...]
Polynomial: TypeAlias = fmpq_mpoly
Matrix: TypeAlias = Mapping[tuple[int, int], Scalar]
"""Of one atom, by row and column, without its zeros."""
Blocks: TypeAlias = tuple[tuple[int, ...], ...]
"""The levels that can be occupied, in groups between which there is no coherence."""
LossModel: TypeAlias = Literal["exact", "emulated"]


class Part(ABC):
    """What an ordered product in a word belongs to: a subsystem, or some weighted sums over one."""

    name: str

    @property
    @abstractmethod
    def host(self) -> Subsystem: ...

    @abstractmethod
    def adjoint(self, powers: Powers) -> Powers:
        """The adjoint of an ordered product, which is one too."""

    @abstractmethod
    def charge(self, powers: Powers) -> int:
        """By how much an ordered product raises the host's `charge_operator`."""

    @abstractmethod
    def symbols(self, powers: Powers, latex: bool) -> Iterable[tuple[str, int]]:
        """The symbols of an ordered product, each with its power."""

    @abstractmethod
    def log2_norm(self, powers: Powers) -> float:
        """A bound on the norm of an ordered product, which may be infinite."""


class Uses(NamedTuple):
    """What can give an ensemble's variables a value, or needs them."""

    densities: Sequence[Matrix]  # of the atoms at the start
    collective: Sequence[Operator]
    local: Sequence[Operator]


class Subsystem(Part):
    """A named part of the system, whose operators commute with those of every other part."""

    feature: ClassVar[features.Feature] = features.OTHER_SUBSYSTEMS

    def _check_name(self) -> None:
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise InputError(f"a subsystem's name must be letters and digits, such as 'S', got {shown(self.name)}")

    @abstractmethod
    def multiply(self, left: Powers, right: Powers) -> Iterable[tuple[Powers, int]]:
        """The product of two ordered products, as ordered products with whole coefficients."""

    @property
    def host(self) -> Subsystem:
        return self

    @property
    def charge_count(self) -> int:
        return 1

    def charges(self, powers: Powers) -> Powers:
        """By how much an ordered product raises each of the quantities whose phases can turn by themselves."""
        return (self.charge(powers),)

    @property
    @abstractmethod
    def charge_operator(self) -> Operator:
        """What a precession turns about, such as Sz or the number of quanta."""

    @property
    @abstractmethod
    def axes(self) -> dict[str, Operator]:
        """The Hermitian linear operators, by their spelling in a study file."""

    @property
    def collective_gain(self) -> float:
        """By how much a collective jump acts faster on the mean than its rate says."""
        return 1.0

    @abstractmethod
    def variables(self, loss: LossModel | None) -> SubsystemVariables:
        """Its description for the methods that work on polynomials."""

    def dimension(self, basis: str, levels: int | None) -> int:
        """That of the `matrices`."""
        raise InputError(f"{self!r} has no matrices")

    def matrices(self, qutip: Any, basis: str, dimension: int) -> list[Any]:
        """The factors of its ordered products in QuTiP."""
        raise NotImplementedError

    @property
    def latex_name(self) -> str:
        return self.name if len(self.name) == 1 else r"\mathrm{" + self.name.replace("_", r"\_") + "}"


class Ensemble(Subsystem):
    """A subsystem of `count` identical atoms, which can decohere one by one, and be lost."""

    count: int
    size: int  # the levels of one atom

    @abstractmethod
    def letter(self, place: int) -> Matrix:
        """One atom's matrix of that factor of the ordered products. There are size², and they span all matrices."""

    @abstractmethod
    def in_letters(self, matrix: Matrix) -> Mapping[int, Scalar]: ...

    @abstractmethod
    def portion(self, count: int, name: str, density: Matrix) -> tuple[Ensemble, Factor]:
        """Another ensemble of such atoms, with its product state."""

    def coherent_blocks(self, uses: Uses | None) -> Blocks:
        return (tuple(range(self.size)),)

    @abstractmethod
    def class_variables(self, count: fmpq, loss: LossModel | None, blocks: Blocks) -> SubsystemVariables:
        """Those of so many of its atoms, which need not be a whole number."""

    def variables(self, loss: LossModel | None) -> SubsystemVariables:
        return self.class_variables(fmpq(self.count), loss, self.coherent_blocks(None))

    def cap_of(self, count: fmpq) -> int:
        """A class that is not a whole number of atoms has correlators of every degree."""
        return int(count.p) if count.q == 1 else max(self.count, limits.WEIGHT + 2)

    @property
    @abstractmethod
    def number(self) -> Operator: ...

    @property
    @abstractmethod
    def spin(self) -> tuple[Operator, Operator, Operator]:
        """The components whose squeezing counts."""

    @property
    def charge_operator(self) -> Operator:
        return self.spin[2]

    @property
    def collective_gain(self) -> float:
        return self.count / 2

    @abstractmethod
    def on_one_atom(self, operator: Operator) -> Operator:
        """The linear operator that equals `operator` if the ensemble is a single atom."""

    @abstractmethod
    def dissipate_locally(self, jump: Operator, powers: Powers, number: Operator | int) -> Operator:
        """The dissipator of a linear `jump`, summed over `number` atoms, applied to an ordered product."""

    @abstractmethod
    def dissipate_by_loss(self, powers: Powers) -> Operator:
        """What taking an atom away does to an ordered product, summed over the atoms."""


@dataclass(frozen=True)
class Symbols:
    """One subsystem's variables and the derivatives by them, as polynomials; `i` stands for the imaginary unit."""

    positions: Sequence[Polynomial]
    partials: Sequence[Polynomial]
    i: Polynomial


class SubsystemVariables(ABC):
    """The real variables r in which an operator of a subsystem is a polynomial."""

    cap: int | None = None
    """The largest degree that means anything in the first `capped` variables, which are then at most 1 in size."""
    capped: int = 0
    phases: Sequence[tuple[int, int, Powers]] | None = None
    """Each pair (x, y) for which x + i y is a multiple of the mean of one factor, with that. The rest has no charge."""

    def centre(self, state: Factor) -> Sequence[fmpq]:
        return state.centre()

    def state_at(self, mean: Floats, start: Factor, keeps_symmetry: bool) -> Factor | None:
        """An uncorrelated state with this centre, if there is one that has what is conserved of the `start`."""
        return None

    def holds(self, operator: Operator) -> bool:
        """Whether its factors can stand in a product. Those that a symmetry keeps zero can only stand alone."""
        return True

    @abstractmethod
    def right_factors(self, symbols: Symbols) -> list[Polynomial]:
        """The first-order differential operator O -> O·F for each factor F of an ordered product, in its order."""

    @abstractmethod
    def covariance(self, centre: Sequence[fmpq]) -> list[list[Scalar]]:
        """<δa δb> of one atom's variables, or of a coherent field's, in the uncorrelated state with this centre."""

    @abstractmethod
    def trial_mean(self, random: np.random.Generator, start: Floats, keeps_symmetry: bool, scale: float) -> Floats:
        """Other values of the state's variables that the mean might take. Unbounded ones reach up to `scale`."""

    def symmetric_constraint(self, symbols: Symbols) -> Polynomial | None:
        """A flow towards the surface on which pure states lie that only collective terms move, if there is one."""
        return None

    def local_flow(self, jump: Operator, symbols: Symbols) -> Polynomial:
        """For an ensemble: one atom's master equation under a linear `jump` at rate 1."""
        raise NotImplementedError


def distinct(subsystems: Iterable[Subsystem]) -> tuple[Subsystem, ...]:
    """The subsystems in order of their names, each once."""
    by_name: dict[str, Subsystem] = {}
    for subsystem in subsystems:
        if (known := by_name.setdefault(subsystem.name, subsystem)) is not subsystem and known != subsystem:
            raise InputError(
                f"{known!r} and {subsystem!r} differ but have one name. "
                "Use the same one throughout, or give each its own name."
            )
    return tuple(by_name[name] for name in sorted(by_name))
