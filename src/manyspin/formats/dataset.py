"""Results as xarray datasets."""

from __future__ import annotations

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import xarray

from manyspin.errors import InputError
from manyspin.formats.storage import plain
from manyspin.results.data import ResultData
from manyspin.version import __version__

_LONGEST_NAME = 255  # bytes


def over_time(result: ResultData) -> list[tuple[str, Any]]:
    """The name and the values of each observable and of its error."""
    return [pair for name, error in result.error.items() for pair in ((name, result[name]), (f"{name}_error", error))]


def peaks_of(result: ResultData) -> list[tuple[str, Any]]:
    """The same for the coherent peak of each spectrum."""
    return [
        pair
        for name, peak in result.peaks.items()
        for pair in ((f"coherent_{name}", peak.weight), (f"coherent_{name}_error", peak.error))
    ]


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


def netcdf_name(name: str) -> str:
    """netCDF takes no slash, control character or last space, and wants a letter, a digit or _ in front."""
    clean = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", unicodedata.normalize("NFC", name)).rstrip(" ")
    clean = clean.replace("/", "\N{DIVISION SLASH}")
    encoded = (clean if re.match(r"\w", clean) else f"_{clean}").encode()
    if len(encoded) <= _LONGEST_NAME:
        return encoded.decode()
    digest = hashlib.sha256(encoded).hexdigest()[:8]
    start, end = encoded[: _LONGEST_NAME - 52], encoded[-40:]  # the end tells a value from its error
    return f"{start.decode(errors='ignore')}~{digest}~{end.decode(errors='ignore')}"


class _Renaming(xarray.Dataset):  # type: ignore[no-untyped-call]
    """A dataset with names that netCDF does not take. It keeps them, and cleans them as it is written."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        names = {name: netcdf_name(str(name)) for name in self.variables}
        check_distinct(names.values())
        if options.get("encoding"):
            options["encoding"] = {names.get(name, name): entry for name, entry in options["encoding"].items()}
        return xarray.Dataset.to_netcdf(self.rename(names), *arguments, **options)


def new_dataset(variables: dict[str, Any], coordinates: dict[str, Any], attributes: dict[str, Any]) -> xarray.Dataset:
    is_clean = all(name == netcdf_name(name) for name in (*variables, *coordinates))
    return (xarray.Dataset if is_clean else _Renaming)(variables, coordinates, attributes)


def to_dataset(result: ResultData) -> xarray.Dataset:
    variables, axis = over_time(result), result.axis.name
    check_distinct([axis, *dict(peaks_of(result)), *(name for name, _ in variables)])
    settings = {"tolerance": result.tolerance, "error_kind": result.error_kind, "trusted_until": result.trusted_until}
    attributes = {"method": json.dumps(result.method), **settings, **provenance(result.study)}
    attributes |= {"origin": result.origin} if result.origin else {}
    curves = {name: (axis, values) for name, values in variables}
    return new_dataset(curves | dict(peaks_of(result)), {axis: result.times}, attributes)


def axis_of(sweep: xarray.Dataset) -> str:
    """The name of the coordinate that holds the times or the frequencies."""
    return next(str(name) for name, coordinate in sweep.coords.items() if "point" in coordinate.dims)
