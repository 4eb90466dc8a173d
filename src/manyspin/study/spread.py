"""Parameters that differ from atom to atom, as a study or a call in Python spells them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from manyspin import limits
from manyspin.algebra.scalar import Number, real_float
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.spread.profiles import Spread
from manyspin.compute.distributions import Listed
from manyspin.errors import InputError, LimitError, located, shown
from manyspin.study.content import storable
from manyspin.study.noise import read_distribution


def read_spread(name: str, content: Any, number: Callable[[Any], float], centre: Callable[[], float]) -> PerAtom:
    distribution = read_distribution(content, number, centre)
    if isinstance(distribution, Listed) and len(distribution.values) > limits.SPREAD_VALUES:
        raise LimitError(f"a spread can list at most {limits.SPREAD_VALUES:,} different values")
    return PerAtom.of(centre() if distribution is None else Spread(name, distribution))


def spread(
    name: str,
    *,
    mean: Number | None = None,
    sigma: Number | None = None,
    uniform: Sequence[Number] | None = None,
    values: Sequence[Number] | None = None,
    weights: Sequence[Number] | None = None,
) -> PerAtom:
    """A number that differs from atom to atom: Gaussian about its `mean`, `uniform` on (low, high), or from a list.

    It takes arithmetic and numpy's functions, and stands in `atom_sum`, in local channels and in product states.
    """
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f'a spread starts with its name, as in spread("delta", sigma=3), got {shown(name)}')
    given = {"sigma": sigma, "uniform": uniform, "values": values, "weights": weights}

    with located(name):
        if mean is not None and sigma is None:
            raise InputError("mean goes with sigma")
        content = storable({key: value for key, value in given.items() if value is not None})
        return read_spread(name, content, real_float, lambda: real_float(0 if mean is None else mean))
