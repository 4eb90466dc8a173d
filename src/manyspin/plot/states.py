"""Pictures of the state at one time: a histogram, and a function on the sphere, flat or round."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from manyspin.algebra.scalar import real_float
from manyspin.arrays import Floats
from manyspin.errors import InputError, shown
from manyspin.plot.canvas import add_legend, literal, new_axes, tidy
from manyspin.results.profiles import Histogram, SphereFunction

_VISIBLE = 1e-3  # of the largest value: a smaller one shows neither as a bar nor as a colour
_PIXELS = 801
_CLEAR_MEAN = 0.3  # a mean direction shorter than this is no place to look from
_LINE: dict[str, Any] = {"color": "0.45", "linewidth": 0.4}


def histogram(counts: Histogram, *, ax: Axes | None = None, label: str = "", **style: Any) -> Axes:
    """The bars of a `distribution`, over the outcomes that occur. Further keywords style them."""
    if not isinstance(counts, Histogram):
        raise InputError(f"a histogram is what manyspin.distribution returns, got {shown(counts)}")
    axes, values = ax or new_axes()[0], counts.probabilities
    if len(visible := np.flatnonzero(values >= _VISIBLE * values.max())):
        first, stop = max(visible[0] - 1, 0), min(visible[-1] + 2, len(values))
        edges = counts.outcomes[first] - 0.5 + np.arange(stop - first + 1)
        defaults: dict[str, Any] = {"fill": True, "alpha": 0.7}
        bars = axes.stairs(values[first:stop], edges, **(defaults | style))
        add_legend(axes, [(bars, literal(label))] * bool(label))
    axes.set(xlabel=literal(counts.name), ylabel="probability")
    tidy(axes, bool(len(visible)))
    return axes


def _sorted(function: SphereFunction) -> tuple[Floats, Floats, Floats]:
    if not isinstance(function, SphereFunction):
        raise InputError(f"expected what manyspin.husimi or manyspin.wigner_function returns, got {shown(function)}")
    (theta, rows), (phi, columns) = (np.unique(one, return_index=True) for one in (function.theta, function.phi))
    if min(len(theta), len(phi)) < 2:
        raise InputError("a picture needs at least two values of theta and two of phi")
    return theta, phi, function.values[np.ix_(rows, columns)]


def _colours(values: Floats) -> dict[str, Any]:
    """Zero is white, and anything negative is blue."""
    largest = float(np.nan_to_num(np.abs(values)).max()) or 1.0
    is_signed = bool(values.min() < -_VISIBLE * largest)
    return {"cmap": "RdBu_r" if is_signed else "Reds", "vmin": -largest * is_signed, "vmax": largest}


def _finished(axes: Axes, image: Any, function: SphereFunction) -> Axes:
    if function.is_trusted:
        axes.figure.colorbar(image, ax=axes, label=function.name)
    else:
        axes.text(0.5, 0.5, "no trusted values", transform=axes.transAxes, horizontalalignment="center")
    return axes


def flat(function: SphereFunction, *, ax: Axes | None = None, **style: Any) -> Axes:
    """A Husimi or Wigner function against the azimuth and the polar angle, with +z at the top."""
    (theta, phi, values), axes = _sorted(function), ax or new_axes()[0]
    x, y = np.degrees(phi), np.degrees(theta)
    image = axes.pcolormesh(x, y, values, shading="nearest", rasterized=True, **(_colours(values) | style))
    axes.set(xlabel="azimuth (degrees)", ylabel="polar angle (degrees)", xlim=(x[0], x[-1]), ylim=(y[-1], y[0]))
    return _finished(axes, image, function)


def _direction(theta: Any, phi: Any) -> Floats:
    return np.stack(np.broadcast_arrays(np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)), -1)


def _best_view(theta: Floats, phi: Floats, values: Floats) -> tuple[float, float]:
    weights = np.nan_to_num(np.abs(values)) * np.sin(theta)[:, None]
    x, y, z = np.tensordot(weights, _direction(theta[:, None], phi), 2) / (weights.sum() or 1)
    if np.linalg.norm([x, y, z]) > _CLEAR_MEAN:
        return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    row, column = np.unravel_index(np.argmax(np.nan_to_num(values)), values.shape)
    return theta[row] + (0.9 if theta[row] < 1.6 else -0.9), phi[column] + 0.4  # askew, to show what lies round it


def sphere(function: SphereFunction, *, ax: Axes | None = None, view: Any = None, **style: Any) -> Axes:
    """The same on a globe, seen from `view` = (theta, phi), or by default from where the state is."""
    from scipy.interpolate import RegularGridInterpolator

    (theta, phi, values), axes = _sorted(function), ax or new_axes()[0]
    if view is not None and np.shape(view) != (2,):
        raise InputError(f"the view is a pair of angles (theta, phi), got {shown(view)}")
    polar, azimuth = _best_view(theta, phi, values) if view is None else (real_float(v, "the view") for v in view)
    front, up = _direction(polar, azimuth), _direction(polar - np.pi / 2, azimuth)
    frame = np.array([np.cross(up, front), up, front])
    right, high = np.meshgrid(*[np.linspace(-1, 1, _PIXELS)] * 2)
    depth = np.sqrt(np.where(np.hypot(right, high) <= 1, np.abs(1 - right**2 - high**2), np.nan))
    x, y, z = np.tensordot(frame.T, [right, high, depth], 1)
    angles = np.arctan2(np.hypot(x, y), z), phi[0] + (np.arctan2(y, x) - phi[0]) % (2 * np.pi)
    pixels = RegularGridInterpolator((theta, phi), values, bounds_error=False)(angles)
    image = axes.imshow(pixels, origin="lower", extent=(-1, 1, -1, 1), **(_colours(values) | style))
    turn, steps = np.linspace(0, 2 * np.pi, 241), np.radians(np.arange(0, 180, 30))
    for circle in [*(_direction(one, turn) for one in steps), *(_direction(turn, one) for one in steps)]:
        across, above, towards = frame @ circle.T
        axes.plot(np.where(towards >= 0, across, np.nan), above, **_LINE)
    axes.plot(np.cos(turn), np.sin(turn), **_LINE)
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, (across, above, towards) in zip(["+x", "+y", "+z", "-x", "-y", "-z"], [*frame.T, *-frame.T], strict=True):
        if towards > -0.01:
            axes.annotate(
                name, (across, above), (3, 3), textcoords="offset points", fontsize="small", path_effects=halo
            )
    axes.set(xlim=(-1.1, 1.15), ylim=(-1.1, 1.15))
    axes.set_axis_off()
    return _finished(axes, image, function)
