"""A figure as data, and as a picture."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from manyspin.arrays import Floats
from manyspin.files import write_text
from manyspin.formats.text import csv_text
from manyspin.plot.canvas import file_axes, save

_COLOURS = {"OAT": "#0072b2", "TAT": "#d55e00", "TNT": "#009e73"}
_STYLES: dict[str, dict[str, Any]] = {
    "exact": {"linewidth": 4, "alpha": 0.25},
    "trajectories": {"linestyle": "", "marker": "o", "markersize": 3.5, "markerfacecolor": "white"},
    "plain sum": {"linestyle": "--", "linewidth": 1.1},
    "continued": {"linewidth": 1.4},
    "sum turns negative": {"linestyle": "", "marker": "o", "markersize": 6, "clip_on": False},
}


@dataclass(frozen=True)
class Trace:
    model: str
    kind: str  # a key of _STYLES
    x: Floats
    y: Floats
    error: Floats | None = None


@dataclass(frozen=True)
class Panel:
    quantity: str
    axes: dict[str, Any]  # for Axes.set
    traces: list[Trace] = field(default_factory=list)


def write(title: str, panels: list[Panel], folder: Path, name: str) -> None:
    """NAME.csv and NAME.png"""
    rows = [
        [panel.quantity, trace.model, trace.kind, *point]
        for panel in panels
        for trace in panel.traces
        for point in np.column_stack(
            [trace.x, trace.y, trace.x * np.nan if trace.error is None else trace.error]
        ).tolist()
    ]
    write_text(folder / f"{name}.csv", csv_text([["quantity", "model", "kind", "x", "y", "error"], *rows]))
    figure, all_axes = file_axes(-(-len(panels) // 2), min(len(panels), 2))
    for panel, axes in zip(panels, all_axes, strict=True):
        axes.set(**panel.axes)
        for trace in panel.traces:
            style: dict[str, Any] = _STYLES[trace.kind] | {"color": _COLOURS[trace.model]}
            y = np.where(trace.y > 0, trace.y, 1e-99) if axes.get_yscale() == "log" else trace.y
            y = np.where(np.isnan(trace.y), np.nan, y)
            if trace.kind == "sum turns negative":
                axes.plot(trace.x, [axes.get_ylim()[0]], **style)
            else:
                axes.errorbar(trace.x, y, trace.error if trace.kind == "trajectories" else None, **style)
        axes.grid(alpha=0.25)
    traces = [trace for panel in panels for trace in panel.traces]
    handles = {trace.model: Line2D([], [], color=_COLOURS[trace.model], linewidth=3) for trace in traces}
    handles |= {
        kind: Line2D([], [], color="0.2", **style)
        for kind, style in _STYLES.items()
        if any(t.kind == kind for t in traces)
    }
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=4 * min(len(panels), 2),
        frameon=False,
        fontsize="small",
    )
    figure.suptitle(title, fontsize="medium")
    save(figure, folder / f"{name}.png")
