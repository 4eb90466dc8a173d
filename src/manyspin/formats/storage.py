"""Results as JSON, and back. docs/results.md describes the format."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.algebra.scalar import exact, is_number
from manyspin.errors import InputError, located, shown
from manyspin.files import decode, read_bytes
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable
from manyspin.observables.spectra import CoherentPeak, Linewidth
from manyspin.observables.squeezing import Squeezing
from manyspin.observables.squeezing_report import SqueezingReport
from manyspin.results.data import FREQUENCY, TIME, Column, ResultData
from manyspin.results.minimum import Minimum
from manyspin.version import __version__

_FORMATS = {TIME: 1, FREQUENCY: 2}  # the second has frequencies in place of the times, and is otherwise the same


def _nullable(values: Any) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _encoded(values: Any, errors: Any) -> dict[str, Any]:
    imaginary = np.where(np.isfinite(values), values.imag, np.nan)
    return {"real": _nullable(values.real), "imag": _nullable(imaginary), "error": _nullable(errors)}


def plain(value: Any) -> Any:
    """What JSON can hold for a number that is none of Python's own."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if not is_number(value):
        raise TypeError(f"cannot store {shown(value)}")
    return repr(exact(value))


def to_document(result: ResultData) -> dict[str, Any]:
    details = {}
    for name, column in result.columns.items():
        estimate, rest = column.estimate, slice(column.delivered, None)
        details[name] = {
            "complex": np.iscomplexobj(estimate.values),
            "undefined": np.flatnonzero(estimate.undefined).tolist(),
            "untrusted": _encoded(estimate.values[rest], estimate.errors[rest]),
        }
        if column.in_decibels:
            report = result.squeezing(name)
            details[name]["squeezing"] = {
                measure: {"values": _nullable(getattr(report, measure)), "error": _nullable(error)}
                for measure, error in report.error.items()
            }
        if column.has_best:
            best = result.best(name)
            details[name]["minimum"] = best and {k: _nullable(v) if k != "edge" else v for k, v in asdict(best).items()}
        if not column.is_resolved:
            details[name]["unresolved"] = True
        if peak := result.peaks.get(name):
            details[name]["coherent_peak"] = _encoded(np.array(peak.weight), np.array(peak.error))
        if estimate.undefined.any() and column.why_undefined == Linewidth.why_undefined:
            details[name]["why_undefined"] = column.why_undefined
    return {
        "format": _FORMATS[result.axis],
        **({"origin": _nullable(result.origin)} if result.origin else {}),
        result.axis.plural: _nullable(result.times),
        "trusted_until": _nullable(result.trusted_until),
        "observables": {name: _encoded(result[name], errors) for name, errors in result.error.items()},
        "method": result.method,
        "study": result.study,
        "version": __version__,
        "tolerance": result.tolerance,
        "error_kind": result.error_kind,
        "advice": result.advice,
        "details": details,
    }


def as_json(result: ResultData) -> str:
    return json.dumps(to_document(result), allow_nan=False, default=plain) + "\n"


def from_document(document: dict[str, Any]) -> ResultData:
    axis = FREQUENCY if document["format"] == _FORMATS[FREQUENCY] else TIME
    times, origin = (  # null stands for the steady state
        np.nan_to_num(np.array(entry, dtype=float), nan=np.inf)
        for entry in (document[axis.plural], document.get("origin", 0))
    )
    rising = np.argsort(times, kind="stable").tolist()
    columns, reports, minima, peaks = {}, {}, {}, {}
    for name, delivered in document["observables"].items():
        details = document["details"][name]
        count = len(times) - len(details["untrusted"]["real"])
        real, imaginary, errors = (
            np.array([delivered[key][k] for k in rising[:count]] + details["untrusted"][key], dtype=float).reshape(
                times.shape
            )
            for key in ("real", "imag", "error")
        )
        undefined = np.isin(np.arange(len(times)), details["undefined"])
        estimate = Estimate(real + 1j * imaginary if details["complex"] else real, errors, undefined)
        is_given = np.array([delivered["real"][k] is not None for k in rising])
        is_squeezing = "squeezing" in details
        why_undefined = details.get("why_undefined", (Squeezing if is_squeezing else Observable).why_undefined)
        columns[name] = Column(
            estimate, count, "minimum" in details, is_squeezing, "unresolved" not in details, why_undefined, is_given
        )
        if is_squeezing:
            measures, bounds = (
                {measure: np.array(entry[key], dtype=float) for measure, entry in details["squeezing"].items()}
                for key in ("values", "error")
            )
            reports[name] = SqueezingReport(**measures, error=bounds)
        if best := details.get("minimum"):
            numbers = {k: math.nan if v is None else v for k, v in best.items() if k != "edge"}
            minima[name] = Minimum(**numbers, edge=best["edge"])
        if peak := details.get("coherent_peak"):
            x, y, error = np.array([peak[key] for key in ("real", "imag", "error")], dtype=float).tolist()
            peaks[name] = CoherentPeak(complex(x, y) if details["complex"] else x, error)
    settings = {key: document[key] for key in ("method", "tolerance", "error_kind", "advice", "study")}
    return ResultData(
        times, columns, **settings, reports=reports, minima=minima, axis=axis, origin=float(origin), peaks=peaks
    )


def read_json(path: str | os.PathLike[str]) -> ResultData:
    with located(os.fspath(path)):
        text = decode(read_bytes(Path(path), limits.RESULT_BYTES))
        try:
            document = json.loads(text)
            if document["format"] not in _FORMATS.values():
                raise InputError(f"the file has format {shown(document['format'])}. Use a newer manyspin to read it.")
            return from_document(document)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"this is no whole result in JSON ({type(error).__name__}: {error})") from None
