"""What the algebra needs to know of an ensemble or a mode."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TypeAlias

from manyspin.errors import InputError, shown

Powers: TypeAlias = tuple[int, ...]


class Subsystem(ABC):
    """A named part of the system, whose operators commute with those of every other part."""

    name: str

    def _check_name(self) -> None:
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise InputError(f"a subsystem's name must be letters and digits, such as 'S', got {shown(self.name)}")

    @abstractmethod
    def _product(self, left: Powers, right: Powers) -> Iterable[tuple[Powers, int]]:
        """The product of two ordered products, as ordered products with whole coefficients."""

    @abstractmethod
    def _adjoint(self, powers: Powers) -> Powers:
        """The adjoint of an ordered product, which is one too."""

    @abstractmethod
    def _charge(self, powers: Powers) -> int:
        """By how much an ordered product raises Sz, or the number of quanta."""

    @abstractmethod
    def _factors(self, powers: Powers, latex: bool) -> Iterable[tuple[str, int]]:
        """The symbols of an ordered product, each with its power."""

    def _latex_name(self) -> str:
        return self.name if len(self.name) == 1 else r"\mathrm{" + self.name.replace("_", r"\_") + "}"


def distinct(subsystems: Iterable[Subsystem]) -> tuple[Subsystem, ...]:
    """The subsystems in order of their names, each once."""
    by_name: dict[str, Subsystem] = {}
    for subsystem in subsystems:
        if by_name.setdefault(subsystem.name, subsystem) != subsystem:
            raise InputError(
                f"{by_name[subsystem.name]!r} and {subsystem!r} differ but have one name. "
                "Use the same one throughout, or give each its own name."
            )
    return tuple(by_name[name] for name in sorted(by_name))
