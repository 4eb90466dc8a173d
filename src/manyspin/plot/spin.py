"""The mean spin on the sphere, with its uncertainty."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from manyspin.algebra.scalar import real_float, whole_number
from manyspin.arrays import Floats
from manyspin.errors import InputError
from manyspin.formats.text import distinct_labels
from manyspin.plot.canvas import add_legend, new_axes
from manyspin.results.data import ResultData


def mean_spin(
    result: ResultData,
    name: str | None = None,
    *,
    ax: Axes | None = None,
    ellipses: int = 5,
    sigmas: float = 1.0,
    **style: Any,
) -> Axes:
    """The path of the mean spin in azimuth and latitude, with its uncertainty ellipse at a few trusted times.

    `name` is a squeezing in the result. The ellipses span `sigmas` standard deviations; keywords style the path.
    """
    report, scale = result.squeezing(name), real_float(sigmas, "sigmas")
    trusted = np.flatnonzero(
        np.isfinite(report.covariance).all(axis=(1, 2)) & np.isfinite(report.mean_spin).all(axis=1)
    )
    trusted = trusted[np.argsort(result.times[trusted], kind="stable")]
    if not len(trusted):
        raise InputError("the result has no trusted mean spin to draw")
    axes = ax or new_axes()[0]
    path = _angles(report.mean_spin[trusted])
    path[:, 0] = np.unwrap(path[:, 0], period=360)
    defaults: dict[str, Any] = {"color": "0.4", "linewidth": 1}
    axes.plot(*path.T, **(defaults | normalize_kwargs(style, Line2D)))
    chosen = np.unique(
        np.linspace(0, len(trusted) - 1, whole_number(ellipses, "ellipses", least=1)).round().astype(int)
    )
    labels = distinct_labels(result.times[trusted[chosen]], digits=3)
    for place, shade, label in zip(chosen, np.linspace(0, 0.85, len(chosen)), labels, strict=True):
        point, colour = trusted[place], colormaps["viridis"](shade)
        outline = _angles(_ellipse(report.mean_spin[point], scale**2 * report.covariance[point]))
        outline[:, 0] = path[place, 0] + (outline[:, 0] - path[place, 0] + 180) % 360 - 180
        (patch,) = axes.fill(*outline.T, facecolor=(colour, 0.15), edgecolor=colour)
        axes.plot(*path[place], ".", color=colour)
        add_legend(axes, [(patch, f"t = {label}")])
    axes.set(xlabel="azimuth (degrees)", ylabel="latitude (degrees)")
    axes.set_aspect(1 / max(np.cos(np.radians(path[:, 1].mean())), 0.1), adjustable="datalim")
    axes.grid(alpha=0.25)
    return axes


def _ellipse(mean: Floats, covariance: Floats) -> Floats:
    across = np.linalg.svd(mean[None])[2][1:]
    variances, directions = np.linalg.eigh(across @ covariance @ across.T)
    turn = np.linspace(0, 2 * np.pi, 201)
    circle = np.column_stack([np.cos(turn), np.sin(turn)])
    return mean + circle * np.sqrt(np.abs(variances)) @ directions.T @ across


def _angles(vectors: Floats) -> Floats:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
