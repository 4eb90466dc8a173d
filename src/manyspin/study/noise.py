"""The distributions of parameters, as a study or a dict in Python spells them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.arrays import Floats
from manyspin.compute import distributions
from manyspin.compute.distributions import Distribution, Gaussian, Listed, Uniform
from manyspin.errors import InputError, LimitError, located, shown
from manyspin.experiments.source import Noisy
from manyspin.study.table import by_name, listed, one_of, spelling, table

ReadNumber = Callable[[Any], float]


def _entries(content: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(content, str):
        return spelling(content.strip().lower().removesuffix("ian"), ["poisson"], "distribution"), {}
    if not isinstance(content, Mapping):
        kinds = '"poisson", { sigma = 0.1 }, { uniform = [0, 1] } or { values = [1, 2] }'
        raise InputError(f"expected {kinds}, got {shown(content)}")
    entries = table(content, ["sigma", "uniform", "values", "weights"])
    kind = one_of(entries, ["sigma", "uniform", "values"])
    if "weights" in entries and kind != "values":
        raise InputError(f"weights go with values, not with {kind}")
    return kind, entries


def _numbers(entries: Mapping[str, Any], key: str, number: ReadNumber) -> Floats:
    with located(key):
        return np.array([number(entry) for entry in listed(entries[key])], dtype=float)


def _placed(kind: str, entries: Mapping[str, Any], number: ReadNumber) -> tuple[Floats, Floats]:
    """The ends of a range, or a list, with weights."""
    values = _numbers(entries, kind, number)
    if kind == "uniform" and (len(values) != 2 or values[0] >= values[1]):
        raise InputError(f"uniform takes [low, high], with low below high, got {shown(entries[kind])}")
    weights = _numbers(entries, "weights", number) if "weights" in entries else np.ones(len(values))
    if len(weights) != len(values) or not weights.any() or weights.min() < 0:
        raise InputError("give at least one value, and as many weights, which must not be negative nor all zero")
    return values, weights


def centres(content: Any, number: ReadNumber) -> dict[str, float]:
    """The means of those that have a place of their own, for parameters that have no other value."""
    means = {}
    for name, entry in by_name(content).items():
        with located(name):
            kind, entries = _entries(entry)
            if kind in ("uniform", "values"):
                values, weights = _placed(kind, entries, number)
                means[name] = float(np.average(values, weights=weights))
    return means


def read_noise(
    content: Any, number: ReadNumber, value: Callable[[str], float], is_count: Callable[[str], bool]
) -> dict[str, Noisy]:
    """Those without any spread are left out."""
    noise, given = {}, by_name(content)
    if len(given) > limits.NOISY_PARAMETERS:
        raise LimitError(f"at most {limits.NOISY_PARAMETERS} parameters can be noisy, got {len(given)}")
    for name, entry in given.items():
        with located(name):
            if (noisy := _noisy(*_entries(entry), number, value(name), is_count(name))) is not None:
                noise[name] = noisy
    return noise


def read_distribution(content: Any, number: ReadNumber, value: Callable[[], float]) -> Distribution | None:
    """`value` gives the centre of one that has no place of its own. None stands for no spread at all."""
    kind, entries = _entries(content)
    noisy = _noisy(kind, entries, number, value() if kind in ("sigma", "poisson") else 0.0, False)
    return None if noisy is None else noisy.distribution


def _noisy(kind: str, entries: Mapping[str, Any], number: ReadNumber, value: float, is_count: bool) -> Noisy | None:
    if kind == "poisson":
        return Noisy(distributions.poisson(value, is_count), follows_value=True)
    if kind == "sigma":
        with located("sigma"):
            sigma = number(entries["sigma"])
        if sigma < 0:
            raise InputError(f"sigma must not be negative, got {sigma:g}")
        return Noisy((distributions.whole_gaussian if is_count else Gaussian)(value, sigma), True) if sigma else None
    values, weights = _placed(kind, entries, number)
    if kind == "uniform":
        return Noisy((distributions.whole_uniform if is_count else Uniform)(*values.tolist()), False)
    if is_count and (np.any(values % 1) or values.min() < 1):
        raise InputError("it counts atoms, so its values must be whole numbers of at least 1")
    return Noisy(Listed.of(values, weights, is_count), follows_value=False)
