"""The pictures that the command line saves."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from manyspin.plot.canvas import file_axes, save
from manyspin.plot.sweeps import sweep_curves, sweep_map, sweep_spectra
from manyspin.plot.time_series import curves, observable_names
from manyspin.results.data import FREQUENCY, ResultData

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_PANELS = 36
_MOST_CURVES = 5


def draw_results(results: Mapping[str, ResultData], path: Path) -> None:
    count = len(observable_names(results))
    panels, columns = (1, 1) if count > _MOST_PANELS else (count, 1 if count <= 3 else 2 if count <= 12 else 3)
    figure, axes = file_axes(-(-panels // columns), columns)
    for spare in axes[panels:]:
        spare.remove()
    curves(results, ax=axes[:panels] if panels > 1 else axes[0], decibels=count <= _MOST_PANELS)
    for panel in axes[:panels][-columns:]:
        panel.set_xlabel(axes[panels - 1].get_xlabel())
    save(figure, path)


def draw_sweep(sweep: Dataset, fallback: str, path: Path) -> None:
    """The first minimum if there is one, and otherwise the real part of `fallback` at the last time, or its spectra."""
    figure, (axes,) = file_axes()
    if FREQUENCY.name in sweep.coords and "point" in sweep[FREQUENCY.name].dims:
        sweep_spectra(sweep, fallback, axes)
        save(figure, path)
        return
    best = [
        str(name).removesuffix("_edge")
        for name in sweep
        if str(name).startswith("best_") and str(name).endswith("_edge")
    ]
    name, last = next(iter(best), fallback), sweep.isel(point=sweep["time"].fillna(-1).argmax("point"))
    if not best:
        part = "Re " if last[name].dtype.kind == "c" else ""
        last[name] = last[name].real.assign_attrs(long_name=f"{part}{name} at the last time")
    sizes = last[name].sizes
    if len(sizes) == 2 and min(sizes.values()) > _MOST_CURVES:
        sweep_map(last, name, ax=axes)
    else:
        sweep_curves(last, name, ax=axes, against=str(max(sizes, key=lambda dimension: sizes[dimension])))
    save(figure, path)
