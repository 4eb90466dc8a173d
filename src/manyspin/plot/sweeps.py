"""A quantity of a sweep against one parameter, or against two."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from manyspin.arrays import Flags, Floats
from manyspin.errors import InputError, unknown
from manyspin.formats.text import distinct_labels
from manyspin.plot.canvas import add_legend, in_decibels, literal, new_axes, tidy

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_EDGE_MARK: dict[str, Any] = {"marker": "x", "markersize": 8, "linestyle": "", "color": "0.2"}
_EDGE_LABEL = "no turning point in range"
_MOST_LABELS = 10  # a longer legend would hide the curves


def sweep_curves(
    sweep: Dataset,
    name: str = "best_squeezing",
    *,
    against: str | None = None,
    ax: Axes | None = None,
    decibels: bool = True,
    **style: Any,
) -> Axes:
    """`name` against one parameter (by default the first), with a curve for each value of a second one."""
    quantity = _Quantity(sweep, name, (1, 2), decibels, against)
    axes, (first, *second) = ax or new_axes()[0], quantity.dimensions
    x = quantity.sweep[first].values
    values, errors, edges = (
        array.reshape(len(x), -1).T for array in (quantity.values, quantity.errors, quantity.edges)
    )
    defaults: dict[str, Any] = {"marker": "o", "markersize": 4}
    labels = {other: distinct_labels(quantity.sweep[other].values) for other in second}
    for row, (y, error, edge) in enumerate(zip(values, errors, edges, strict=True)):
        (line,) = axes.plot(x, quantity.shown(y), **(defaults | normalize_kwargs(style, Line2D)))
        band = quantity.shown(y - error), quantity.shown(y + error)
        axes.fill_between(x, *band, color=line.get_color(), alpha=0.25, linewidth=0)
        add_legend(axes, [(line, f"{literal(other)} = {texts[row]}") for other, texts in labels.items()])
        _mark_edges(axes, x[edge], quantity.shown(y)[edge])
    axes.set(xlabel=literal(first), ylabel=quantity.label, xscale=_scale(x))
    tidy(axes, bool(np.isfinite(values).any()))
    return axes


def sweep_map(
    sweep: Dataset, name: str = "best_squeezing", *, ax: Axes | None = None, decibels: bool = True, **style: Any
) -> Axes:
    """`name` as a heat map over two parameters. Points without a value stay blank."""
    quantity = _Quantity(sweep, name, (2,), decibels, None)
    axes = ax or new_axes()[0]
    x, y = (quantity.sweep[dimension].values for dimension in quantity.dimensions)
    mesh = axes.pcolormesh(_cell_edges(x), _cell_edges(y), quantity.shown(quantity.values).T, **style)
    axes.figure.colorbar(mesh, ax=axes, label=quantity.label)
    columns, rows = np.nonzero(quantity.edges)
    _mark_edges(axes, x[columns], y[rows])
    first, second = map(literal, quantity.dimensions)
    axes.set(xlabel=first, ylabel=second, xscale=_scale(x), yscale=_scale(y))
    return axes


def sweep_spectra(sweep: Dataset, name: str, axes: Axes) -> None:
    """The real part of `name` against frequency, with a curve for each point of the sweep."""
    parameters = [str(dimension) for dimension in sweep["status"].dims]
    labels, count = [distinct_labels(sweep[one].values) for one in parameters], sweep["status"].size
    for number, place in enumerate(np.ndindex(sweep["status"].shape)):
        point = sweep.isel(dict(zip(parameters, place, strict=True))).sortby("frequency")
        colour = colormaps["viridis"](0.85 * number / max(count - 1, 1))
        (line,) = axes.plot(point["frequency"].values, point[name].values.real, color=colour)
        if count <= _MOST_LABELS or number in (0, count - 1):
            values = (f"{one} = {texts[k]}" for one, texts, k in zip(parameters, labels, place, strict=True))
            add_legend(axes, [(line, literal(", ".join(values)))])
    axes.set(xlabel="frequency", ylabel=literal(name))
    tidy(axes, bool(np.isfinite(sweep[name].values).any()))


class _Quantity:
    def __init__(self, sweep: Dataset, name: str, ranks: tuple[int, ...], decibels: bool, first: str | None) -> None:
        if not hasattr(sweep, "dims"):
            raise InputError(f"the first argument is the dataset of a sweep, got {type(sweep).__name__}")
        if name not in sweep:
            raise unknown("variable", name, map(str, sweep))
        dimensions = list(map(str, sweep[name].dims))
        if len(dimensions) not in ranks or "point" in dimensions or sweep[name].dtype.kind != "f":
            raise InputError(
                f"this picture needs a real number over {' or '.join(map(str, ranks))} parameters, but {name} depends "
                f"on {', '.join(dimensions)}. Fix the others first, as in sweep.isel(point=-1)."
            )
        if first is not None and first not in dimensions:
            raise unknown("parameter", first, dimensions)
        self.sweep = sweep = sweep.sortby(dimensions)
        self.dimensions = sorted(dimensions, key=lambda dimension: dimension != first)

        def array(variable: DataArray) -> Any:
            return variable.transpose(*self.dimensions).values

        self.values = array(sweep[name])
        self.errors = array(sweep.get(f"{name}_error", sweep[name] * np.nan))
        edge = sweep.get(f"{name.removesuffix('_time')}_edge")
        self.edges: Flags = np.zeros(self.values.shape, dtype=bool) if edge is None else array(edge) != ""
        has_best = f"{name}_edge" in sweep or f"best_{name}_edge" in sweep
        self._decibels = decibels and has_best and sweep[name].attrs.get("scale") != "linear"
        self.label = literal(sweep[name].attrs.get("long_name", name.replace("_", " ")) + " (dB)" * self._decibels)
        if "error_kind" in sweep and (sweep["error_kind"] == "uncontrolled").any():
            self.label += "\n(uncontrolled)"

    def shown(self, values: Any) -> Floats:
        return in_decibels(values) if self._decibels else values


def _mark_edges(axes: Axes, x: Floats, y: Floats) -> None:
    if len(x):
        axes.plot(x, y, **_EDGE_MARK)
        add_legend(axes, [(Line2D([], [], **_EDGE_MARK), _EDGE_LABEL)])


def _scale(values: Floats) -> str:
    """Logarithmic if that spaces the values more evenly."""
    if len(values) < 3 or values.min() <= 0:
        return "linear"
    linear, logarithmic = (np.diff(np.sort(scaled)) for scaled in (values, np.log(values)))
    return "log" if logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean() else "linear"


def _cell_edges(values: Floats) -> Floats:
    is_log = _scale(values) == "log"
    centres = np.log(values) if is_log else values
    padded = np.pad(centres, 1, "reflect", reflect_type="odd") if len(centres) > 1 else centres + np.array([-1, 0, 1])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_log else edges
