"""The points of a sweep gathered into one dataset, and that dataset as a file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from manyspin.errors import InputError
from manyspin.files import check_writable, replacing, write_text
from manyspin.formats.dataset import axis_of, check_distinct, netcdf_name, new_dataset, over_time, peaks_of, provenance
from manyspin.formats.storage import from_document
from manyspin.formats.text import csv_text
from manyspin.observables.spectra import Spectrum
from manyspin.results.data import FREQUENCY, TIME, Axis
from manyspin.study.experiment import Experiment
from manyspin.sweeps.points import Record

_BEST = {"": "value", "_error": "error", "_time": "time", "_time_error": "time_error"}
_TEXTS = ("status", "reason", "method", "error_kind")


def _axis(study: Experiment) -> Axis:
    return FREQUENCY if study.problem.is_over_frequencies else TIME


def _layout(study: Experiment) -> tuple[list[str], list[str], list[str]]:
    """The names of the curves, of the numbers and of the texts that each point has."""
    minimised = list(filter(study.problem.has_best, study.problem.observables))
    spectra = [name for name, observable in study.problem.observables.items() if isinstance(observable, Spectrum)]
    curves = [_axis(study).name, *(name + suffix for name in study.problem.observables for suffix in ("", "_error"))]
    numbers = [*(f"best_{name}{suffix}" for name in minimised for suffix in _BEST), "trusted_until"]
    numbers += [f"coherent_{name}{suffix}" for name in spectra for suffix in ("", "_error")]
    return curves, numbers, [*(f"best_{name}_edge" for name in minimised), *_TEXTS]


def check_names(study: Experiment) -> None:
    names = ["point", *study.grid, *(name for group in _layout(study) for name in group)]
    names += [
        f"{part} {name}" for name, o in study.problem.observables.items() if not o.is_real for part in ("Re", "Im")
    ]
    check_distinct(names)
    check_distinct(map(netcdf_name, names))


def gather(study: Experiment, records: Sequence[Record]) -> xarray.Dataset:
    """`records` run through the grid with the last parameter fastest. The times may differ from point to point."""
    length = max([1, *(len(record["result"][_axis(study).plural]) for record in records if "result" in record)])
    curves, numbers, texts = _layout(study)
    is_complex = {name for name, observable in study.problem.observables.items() if not observable.is_real}
    arrays: dict[str, Any] = {name: np.full((len(records), length), np.nan) for name in curves}
    arrays |= {name: np.full((len(records), length), complex(np.nan, np.nan)) for name in is_complex}
    arrays |= {name: np.full(len(records), np.nan) for name in numbers}
    arrays |= {name: np.full(len(records), "", dtype=object) for name in texts}
    for index, record in enumerate(records):
        for name, value in _entries(record).items():
            if name not in arrays:  # the minimum of a formula that is real at this point alone
                continue
            if np.iscomplexobj(value):
                arrays[name] = arrays[name].astype(complex, copy=False)
            arrays[name][(index, slice(len(value))) if name in curves else index] = value
    arrays |= {name: arrays[name].astype(str) for name in texts}
    shape = [len(values) for values in study.grid.values()]
    variables = {
        name: ([*study.grid, "point"][: len(shape) + array.ndim - 1], array.reshape(*shape, *array.shape[1:]))
        for name, array in arrays.items()
    }
    gathered = new_dataset(variables, study.grid, provenance(study.content)).set_coords(_axis(study).name)
    for name, observable in study.problem.observables.items():
        if study.problem.has_best(name) and not observable.in_decibels:
            gathered[name].attrs["scale"] = gathered[f"best_{name}"].attrs["scale"] = "linear"
    return gathered


def _entries(record: Record) -> dict[str, Any]:
    if "failure" in record:
        return {"status": "failed", "reason": record["failure"]}
    result = from_document(record["result"])
    entries = dict(over_time(result) + peaks_of(result)) | {
        result.axis.name: result.times,
        "trusted_until": result.trusted_until,
        "status": "complete" if result.complete else "partial",
        "reason": " ".join(map(str, result.notes())),
        "method": result.method["name"],
        "error_kind": result.error_kind,
    }
    for name, best in result.minima.items():
        entries |= {f"best_{name}{suffix}": getattr(best, field) for suffix, field in _BEST.items()}
        entries[f"best_{name}_edge"] = best.edge or ""
    return entries


def check_output(path: Path) -> None:
    if path.suffix.lower() not in (".nc", ".csv"):
        raise InputError(f"cannot tell the format from the name {path}. End it in .nc for netCDF, or in .csv.")
    check_writable(path)


def save(dataset: xarray.Dataset, path: Path) -> None:
    """Neither format has complex numbers, so such a variable becomes two."""
    for name in [str(name) for name, variable in dataset.items() if np.iscomplexobj(variable)]:
        dataset = dataset.assign({f"Re {name}": dataset[name].real, f"Im {name}": dataset[name].imag}).drop_vars(name)
    if path.suffix.lower() == ".csv":
        along = axis_of(dataset)
        axes = list(dataset[along].dims)
        frame = dataset[[along, *dataset]].to_dataframe(axes).reset_index()
        frame = frame[frame[along].notna() | (frame["point"] == 0)][[*axes[:-1], along, *dataset]]
        write_text(path, csv_text([list(frame), *frame.itertuples(index=False)]))
        return
    renamed = dataset.rename({name: netcdf_name(str(name)) for name in dataset.variables})
    with replacing(path) as draft:
        renamed.to_netcdf(draft, engine="h5netcdf")
