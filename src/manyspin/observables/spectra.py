"""Spectra of the steady state, and their width."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import pi

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.errors import InputError, shown
from manyspin.features import Feature
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Expectation, spelled
from manyspin.observables.observable import Knowledge, Observable, Size
from manyspin.observables.two_times import Correlation, OfTwo


@dataclass(frozen=True)
class CoherentPeak:
    """The spectrum leaves out `weight` · δ(ω), with weight = 2π <A><B>. That is NaN if it misses the tolerance."""

    weight: complex
    error: float

    def __str__(self) -> str:
        return f"{self.weight:.7g}" + f" ± {self.error:.1g}" * (self.error > 0)


class Spectral(OfTwo):
    @property
    def features(self) -> tuple[Feature, ...]:
        return (features.SPECTRA,)

    @cached_property
    def is_real(self) -> bool:
        return self.a == self.b.dag()

    @cached_property
    def halves(self) -> tuple[Correlation, Correlation]:
        """The connected correlator at times t > 0, and the conjugate of that at -t."""
        return Correlation(self.a, self.b, connected=True), Correlation(self.b.dag(), self.a.dag(), connected=True)

    @cached_property
    def steady_means(self) -> list[Observable]:
        return [Expectation(self.a), Expectation(self.b), Expectation(self.a * self.b)]

    def __repr__(self) -> str:
        return f"{type(self).__name__.lower()}({spelled(self.a)}, {spelled(self.b)})"


class Spectrum(Spectral):
    """The integral over all t of exp(-i ω t) (<A(t) B(0)> - <A><B>) in the steady state, over `Frequencies`.

    `Spectrum(S.plus, S.minus)` is that of the emitted light. `Result.coherent_peak` gives the part that is left out.
    """

    @property
    def has_best(self) -> bool:
        return False

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return self, *self.steady_means

    def vanishes(self, knowledge: Knowledge) -> bool:
        return all(half.vanishes(knowledge) for half in self.halves)

    def coherent_peak(self, both: Estimate, area: Estimate, tolerance: float) -> CoherentPeak:
        """From <A><B>. It is judged beside the whole area <A B>, of which it may be a vanishing part."""
        value, error = complex(both.values[0]), float(both.errors[0])
        if error > tolerance * max(abs(value), abs(area.values[0])):
            return CoherentPeak(float("nan"), float("nan"))
        return CoherentPeak(2 * pi * (value.real if self.is_real else value), 2 * pi * error)


class Linewidth(Spectral):
    """The full width, in ω, of the highest peak of `Spectrum(A, B)`, between the nearest points of half its height."""

    why_undefined = "the spectrum is zero"

    def __init__(self, a: Operator, b: Operator) -> None:
        super().__init__(a, b)
        if not self.is_real:
            raise InputError(
                "only a real spectrum has a width, so the first operator must be the adjoint of the second, "
                f"as in linewidth(Sp, Sm); got {shown(self.a)} and {shown(self.b)}"
            )

    @property
    def size(self) -> Size:
        return Size.OWN_VALUE
