"""The pictures that the command line saves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from manyspin.expressions.units import time_axis
from manyspin.plot.canvas import file_axes, literal, save
from manyspin.plot.states import histogram, sphere
from manyspin.plot.sweeps import sweep_curves, sweep_map, sweep_spectra
from manyspin.plot.time_series import curves, observable_names
from manyspin.results.data import FREQUENCY, ResultData
from manyspin.results.profiles import Histogram, SphereFunction

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_PANELS = 36
_MOST_CURVES = 5


def draw_results(
    results: Mapping[str, ResultData],
    path: Path,
    time_unit: str | None = None,
    states: Sequence[tuple[str, Histogram | SphereFunction]] = (),
) -> None:
    """The curves, unless they are steady states, and then the `states` with the label of each."""
    count = 0 if any(math.isinf(result.times[0]) for result in results.values()) else len(observable_names(results))
    lines = 1 if count > _MOST_PANELS else count
    panels = lines + len(states)
    columns = 1 if panels <= (1 if states else 3) else 2 if panels <= 12 else 3
    figure, axes = file_axes(-(-panels // columns), columns)
    for spare in axes[panels:]:
        spare.remove()
    if lines:
        curves(results, ax=axes[:lines] if lines > 1 else axes[0], decibels=count <= _MOST_PANELS, time_unit=time_unit)
    for panel in axes[:lines][-columns:]:
        panel.set_xlabel(axes[lines - 1].get_xlabel())
    scale, unit = time_axis(time_unit) if time_unit else (1.0, "")
    for (label, state), panel in zip(states, axes[lines:], strict=False):
        if isinstance(state, Histogram):
            histogram(state, ax=panel)
        else:
            sphere(state, ax=panel)
        when = "steady state" if math.isinf(state.time) else f"t = {state.time * scale:.4g} {unit}".strip()
        panel.set_title(", ".join(filter(None, [literal(label), when])), fontsize="medium")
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
