"""What a signal can be made from besides a formula: samples, windows of time, or a Python function."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from manyspin.algebra.scalar import Scalar
from manyspin.arrays import Complexes, Floats
from manyspin.errors import InputError, shown

_SHOWN_EDGES = 8


@dataclass(frozen=True)
class Sampled:
    times: tuple[float, ...]
    values: tuple[complex, ...]

    @property
    def is_real(self) -> bool:
        return not any(value.imag for value in self.values)

    def __call__(self, times: Floats) -> NDArray[Any]:
        slack = 1e-12 * self.times[-1]
        if times.size and (times.min() < self.times[0] - slack or times.max() > self.times[-1] + slack):
            raise InputError(
                f"a signal is sampled from t = {self.times[0]:g} to {self.times[-1]:g} only. Cover the whole evolution."
            )
        return np.asarray(np.interp(times, self.times, self.values))

    def line_at(self, time: float) -> tuple[complex, complex]:
        """The value and the slope."""
        k = min(max(bisect_right(self.times, time) - 1, 0), len(self.times) - 2)
        slope = (self.values[k + 1] - self.values[k]) / (self.times[k + 1] - self.times[k])
        return self.values[k] + slope * (time - self.times[k]), slope

    def __str__(self) -> str:
        return "samples(t)"


@dataclass(frozen=True)
class Windows:
    """1 from the first of the `edges` to the second, from the third to the fourth, and so on; otherwise 0."""

    edges: tuple[Scalar, ...]
    is_real = True

    @cached_property
    def times(self) -> tuple[float, ...]:
        return tuple(map(float, self.edges))

    def __hash__(self) -> int:
        return hash(self.times)

    def __call__(self, times: Floats) -> NDArray[Any]:
        return np.searchsorted(self.times, times, side="right") % 2.0

    def line_at(self, time: float) -> tuple[complex, complex]:
        return bisect_right(self.times, time) % 2, 0

    def __str__(self) -> str:
        steps = [f"step(t - {time:.15g})" if time else "step(t)" for time in self.times[:_SHOWN_EDGES]]
        text = "".join(f" {'+-'[k % 2]} {step}" for k, step in enumerate(steps))[3:]
        return f"({text}{' ...' * (len(self.times) > _SHOWN_EDGES)})"


@dataclass(frozen=True)
class Called:
    function: Callable[[Any], Any]
    resolution: float | None

    @property
    def is_real(self) -> bool:
        """By the type of what it returns."""
        try:
            with np.errstate(all="ignore"):
                return not np.iscomplexobj(self.function(0.0))
        except (ArithmeticError, ValueError):
            return True

    def takes_arrays(self, times: Floats) -> bool:
        probe = times.ravel()[:: max(times.size // 5, 1)]
        try:
            together = np.asarray(self.function(probe.copy()), dtype=complex)
        except Exception:  # a function of one float may fail on an array in any way
            return False
        return together.shape == probe.shape and np.allclose(together, self._each(probe), rtol=1e-12, atol=0)

    def _each(self, times: Floats) -> Complexes:
        values = [self.function(time) for time in times.ravel().tolist()]
        try:
            return np.array(list(map(complex, values))).reshape(times.shape)
        except (TypeError, ValueError):
            raise InputError(f"the function of a signal must return a number, got {shown(values[0])}") from None

    def __call__(self, times: Floats) -> Complexes:
        if times.size > 100 and self.takes_arrays(times):
            return np.asarray(self.function(times.ravel().copy()), dtype=complex).reshape(times.shape)
        return self._each(times)

    def __str__(self) -> str:
        return f"{getattr(self.function, '__name__', 'function')}(t)"
