"""Pictures of an optimum and of a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from manyspin.arrays import Floats
from manyspin.errors import InputError
from manyspin.expressions.units import time_axis
from manyspin.plot.canvas import literal, new_grid, tidy
from manyspin.plot.time_series import BEST_MARK, curves
from manyspin.results.data import ResultData

Grid = Callable[[int, int], Sequence[Axes]]
_WIDE = 30  # values that span more than this factor get a logarithmic axis


def _axes(ax: Sequence[Axes] | Grid | None, rows: int, columns: int) -> list[Axes]:
    axes = list((ax or new_grid)(rows, columns) if ax is None or callable(ax) else np.ravel(np.array(ax, dtype=object)))
    if len(axes) < rows * columns:
        raise InputError(f"this picture needs {rows * columns} axes, got {len(axes)}")
    return axes


def _scale(values: Floats) -> str:
    return "log" if values.min() > 0 and values.max() > _WIDE * values.min() else "linear"


def draw_optimum(
    name: str,
    observed: tuple[Floats, float],
    parameters: Mapping[str, tuple[Floats, float]],
    time: float,
    curve: ResultData | None,
    *,
    ax: Sequence[Axes] | Grid | None = None,
    time_unit: str | None = None,
) -> list[Axes]:
    """The observable and each parameter come with their values in all evaluations, and with the best."""
    axes, (heights, best) = _axes(ax, 1, max(len(parameters) + (curve is not None), 1)), observed
    for (parameter, (places, place)), panel in zip(parameters.items(), axes, strict=False):
        panel.plot(places, heights, ".", color="0.5")
        panel.scatter(place, best, color="C1", **BEST_MARK)
        panel.set(xlabel=literal(parameter), ylabel=literal(name), xscale=_scale(places), yscale=_scale(heights))
        tidy(panel, True)
    if curve is not None:
        panel = curves(curve, name, ax=axes[len(parameters)], decibels=False, mark_best=False, time_unit=time_unit)
        panel.scatter(time * (time_axis(time_unit)[0] if time_unit else 1), best, color="C1", **BEST_MARK)
        panel.set_yscale(_scale(curve[name][np.isfinite(curve[name])]) if np.isfinite(curve[name]).any() else "linear")
    return axes


def draw_fit(
    series: Sequence[tuple[Any, ...]],
    points: Floats,
    label: str,
    *,
    ax: Sequence[Axes] | Grid | None = None,
    time_unit: str | None = None,
) -> list[Axes]:
    """Each of the `series` has a name, the points, values, errors and residuals of its data, and the curve."""
    axes, (scale, unit) = _axes(ax, 2, len(series)), time_axis(time_unit) if time_unit else (1.0, "")
    for (name, times, values, errors, residuals, curve), top, bottom in zip(
        series, axes, axes[len(series) :], strict=False
    ):
        top.plot(points * scale, curve, color="C1")
        bottom.axhline(0, color="C1")
        for panel, heights in ((top, values), (bottom, residuals)):
            panel.errorbar(times * scale, heights, errors, fmt="o", markersize=3, linewidth=1)
            tidy(panel, True)
        top.set_ylabel(literal(name))
        bottom.set(xlabel=label + f" ({unit})" * bool(unit), ylabel="residual")
        bottom.sharex(top)
    return axes
