"""Figures: making them, labelling them and saving them."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from manyspin.arrays import Floats
from manyspin.errors import InputError
from manyspin.files import check_writable, replacing
from manyspin.formats.text import one_line


def _size(rows: int, columns: int) -> tuple[float, float]:
    return 1.2 + 4.8 * columns, 1.6 + 2.4 * rows


def new_axes(rows: int = 1) -> list[Axes]:
    """Axes that pyplot knows, so that they show in a notebook and with `plt.show()`."""
    from matplotlib import pyplot

    _, axes = pyplot.subplots(rows, sharex=True, squeeze=False, figsize=_size(rows, 1), layout="constrained")
    return list(axes[:, 0])


def new_grid(rows: int, columns: int) -> list[Axes]:
    """Likewise, row by row."""
    from matplotlib import pyplot

    return list(
        pyplot.subplots(rows, columns, squeeze=False, figsize=_size(rows, columns), layout="constrained")[1].flat
    )


def file_axes(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure that is only to be saved, and needs no screen."""
    figure = Figure(figsize=_size(rows, columns), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def in_decibels(values: Floats) -> Floats:
    return 10 * np.log10(np.where(values > 0, values, np.nan))


def literal(text: str) -> str:
    """Users' text, short enough to fit, and kept from being read as mathematics."""
    return textwrap.fill(one_line(text), 32, max_lines=3, placeholder="...").replace("$", r"\$")


def tidy(axes: Axes, has_data: bool) -> None:
    axes.grid(alpha=0.25)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-2, 4) if axis is axes.xaxis else (-3, 6))
            formatter.set_useMathText(True)
            formatter.set_useOffset(False)
    low, high = axes.get_ylim()
    if 0 < high - low < 1e-7 * abs(high):  # a constant, with its rounding
        axes.set_ylim(low - abs(high) / 20, high + abs(high) / 20)
    if not has_data:
        axes.text(0.5, 0.5, "no trusted values", transform=axes.transAxes, horizontalalignment="center")


def add_legend(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Add to the legend. Labels are set afterwards, since matplotlib skips those that start with an underscore."""
    earlier = axes.get_legend()
    handles: list[Any] = list(earlier.legend_handles) if earlier else []
    labels = [text.get_text() for text in earlier.get_texts()] if earlier else []
    for handle, label in entries:
        if label not in labels:
            handles.append(handle)
            labels.append(label)
    if handles:
        legend = axes.legend(handles, [" "] * len(labels), frameon=False, fontsize="small")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)


def check_picture_path(path: Path) -> None:
    kinds = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"})
    if path.suffix[1:].lower() not in kinds:
        raise InputError(f"cannot tell the kind of picture from the name {path}. End it in .{', .'.join(kinds)}.")
    check_writable(path)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150, format=path.suffix[1:].lower())
