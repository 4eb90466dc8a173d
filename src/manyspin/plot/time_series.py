"""Observables against time or frequency, with their errors and the end of trust."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from manyspin.algebra.scalar import real_float
from manyspin.arrays import Floats
from manyspin.errors import InputError, shown, unknown
from manyspin.expressions.units import time_axis
from manyspin.plot.canvas import add_legend, in_decibels, literal, new_axes, tidy
from manyspin.results.data import TIME, ResultData
from manyspin.results.minimum import Minimum

_END_MARK: dict[str, Any] = {"marker": "|", "markersize": 14, "markeredgewidth": 2, "linestyle": ""}
BEST_MARK: dict[str, Any] = {"marker": "*", "s": 120, "edgecolors": "0.2", "linewidths": 0.5, "zorder": 3}


def curves(
    results: ResultData | Mapping[str, ResultData],
    names: str | Sequence[str] = (),
    *,
    ax: Axes | Sequence[Axes] | None = None,
    decibels: bool = True,
    time_scale: float = 1.0,
    time_label: str = "time",
    time_unit: str | None = None,
    mark_best: bool = True,
    label: str = "",
    **style: Any,
) -> Any:
    """Draw the named observables, or all, of one result or of several given as {label: result}.

    Each observable gets its own axes, unless `ax` is a single one. A band shows the error, and a bar the end of trust.
    Squeezing is in `decibels` unless that is false, and a star marks its best value. Times are multiplied by
    `time_scale`, such as N chi; or if they are in seconds, shown in a `time_unit` such as "ms".
    Further keywords style the lines. Returns the axes: one, or a list.
    """
    if not isinstance(results, ResultData | Mapping):
        raise InputError(f"the first argument is a result, or several as {{label: result}}, got {shown(results)}")
    style = normalize_kwargs(style, Line2D)
    time_scale = real_float(time_scale, "time_scale")
    labelled = {label: results} if isinstance(results, ResultData) else dict(results)
    known, unit = observable_names(labelled), ""
    if time_unit is not None:
        if time_scale != 1 or any(result.axis != TIME for result in labelled.values()):
            raise InputError("time_unit goes with a result over times, and in place of time_scale")
        time_scale, unit = time_axis(time_unit)
        time_label = f"{time_label} ({unit})"
    chosen = [names] if isinstance(names, str) else list(names) or known
    for name in chosen:
        if name not in known:
            raise unknown("observable", name, known)
    axes = new_axes(len(chosen)) if ax is None else [ax] * len(chosen) if isinstance(ax, Axes) else list(ax)
    if any(np.isinf(result.times[0]) for result in labelled.values()):
        raise InputError("a steady state is one point, and has no curve. Sweep a parameter, or give times.")
    if len({result.axis for result in labelled.values()}) > 1:
        raise InputError("results over times and over frequencies cannot share a picture")
    if len(axes) != len(chosen):
        raise InputError(
            f"there are {len(chosen)} observables to draw but {len(axes)} axes. Give one, or one for each."
        )
    shared = isinstance(ax, Axes) and len(chosen) > 1
    for name, panel in zip(chosen, axes, strict=True):
        for title, result in labelled.items():
            if name in result:
                as_decibels = decibels and result.columns[name].in_decibels
                caption = literal(f"{name} (dB)" if as_decibels else name)
                entry = " ".join(filter(None, [literal(str(title)), caption if shared else ""]))
                colour = _draw(panel, result, name, entry, as_decibels, time_scale, style)
                if mark_best and result.columns[name].in_decibels:
                    _mark_best(panel, result.best(name), as_decibels, time_scale, unit, colour)
                panel.set_ylabel("" if shared else caption)
        tidy(panel, any(np.isfinite(result[name]).any() for result in labelled.values() if name in result))
    axes[-1].set_xlabel(next(iter(labelled.values())).axis.name if time_label == "time" else time_label)
    return axes[0] if len(set(axes)) == 1 else axes


def observable_names(results: Mapping[str, ResultData]) -> list[str]:
    return list(dict.fromkeys(name for result in results.values() for name in result))


def _draw(
    axes: Axes, result: ResultData, name: str, label: str, decibels: bool, time_scale: float, style: dict[str, Any]
) -> Any:
    """Returns its colour."""
    curve = result.columns[name].shown
    times, values, errors = result.rising_times * time_scale, curve.values, curve.errors
    parts = {"Re": values.real, "Im": values.imag} if np.iscomplexobj(values) else {"": values}
    remark = "(uncontrolled)" if result.error_kind == "uncontrolled" else ""
    defaults: dict[str, Any] = {"marker": "o", "markersize": 3} if len(times) < 12 else {}

    def scaled(array: Floats) -> Floats:
        return in_decibels(array) if decibels else array

    for part, numbers in parts.items():
        (line,) = axes.plot(times, scaled(numbers), **(defaults | style))
        colour = line.get_color()
        axes.fill_between(
            times, scaled(numbers - errors), scaled(numbers + errors), color=colour, alpha=0.25, linewidth=0
        )
        defaults |= {"color": colour, "linestyle": "--"}
        if entry := " ".join(filter(None, [part, label, remark])):
            add_legend(axes, [(line, entry)])
        last = np.flatnonzero(np.isfinite(numbers))[-1:]
        if not result.columns[name].reaches_end:
            axes.plot(times[last], scaled(numbers[last]), color=colour, **_END_MARK)
            axes.update_datalim([(times[-1], 0)], updatey=False)
            add_legend(axes, [(Line2D([], [], color="0.3", **_END_MARK), "end of trust")])
    return colour


def _mark_best(axes: Axes, best: Minimum | None, decibels: bool, time_scale: float, unit: str, colour: Any) -> None:
    """Only a true turning point."""
    if best is not None and best.edge is None:
        value, time = float(in_decibels(np.array(best.value))) if decibels else best.value, best.time * time_scale
        star = axes.scatter(time, value, color=colour, **BEST_MARK)
        add_legend(axes, [(star, f"best: {value:.3g}{' dB' * decibels} at {time:.3g} {unit}".strip())])
