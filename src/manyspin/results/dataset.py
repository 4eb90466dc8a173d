"""Results as xarray datasets."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import xarray

from manyspin.errors import InputError
from manyspin.results.result import Result
from manyspin.results.storage import plain
from manyspin.version import __version__


def over_time(result: Result) -> list[tuple[str, Any]]:
    """The name and the values of each observable and of its error."""
    return [pair for name, error in result.error.items() for pair in ((name, result[name]), (f"{name}_error", error))]


def check_distinct(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(
                f"the dataset would have two entries called {name!r}. Rename that observable or parameter."
            )
        seen.add(name)


def provenance(study: dict[str, Any]) -> dict[str, Any]:
    return {"study": json.dumps(study, default=plain), "manyspin_version": __version__}


def to_dataset(result: Result) -> xarray.Dataset:
    variables = over_time(result)
    check_distinct(["time", *(name for name, _ in variables)])
    settings = {"tolerance": result.tolerance, "error_kind": result.error_kind, "trusted_until": result.trusted_until}
    attributes = {"method": json.dumps(result.method), **settings, **provenance(result.study)}
    return xarray.Dataset({name: ("time", values) for name, values in variables}, {"time": result.times}, attributes)
