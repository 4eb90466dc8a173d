"""Draw the pictures of the manual that are not the gallery's."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import manyspin as ms
from benchmarks.gallery import IMAGES, example
from benchmarks.pages import DOCS
from benchmarks.workloads import model_of
from manyspin.paper.drawing import write
from manyspin.paper.figures import FIGURES
from manyspin.plot import curves, mean_spin, sweep_curves, sweep_map
from manyspin.plot.canvas import file_axes, save
from manyspin.study.text import parse_toml

TIME = r"$N \chi t$"


def _accuracy() -> None:
    spins, x = ms.Spins(10_000), np.linspace(0, 17, 171)
    problem = model_of("tat", spins, 0), spins.coherent("+x"), x / spins.count, [ms.Squeezing(spins)]
    exact = ms.solve(*problem, method="dicke")["squeezing"]
    figure, (values, errors) = file_axes(1, 2)
    values.plot(x, exact, color="0.8", linewidth=5, label="exact")
    for colour, order in (("C0", 35), ("C1", 200)):
        result = ms.solve(*problem, method=ms.Taylor(order=order))
        values.plot(x, result["squeezing"], color=colour, label=f"delivered, order {order}")
        last = np.isfinite(result["squeezing"]).sum() - 1
        values.plot(x[last], result["squeezing"][last], "|", color=colour, markersize=14, markeredgewidth=2)
        plain = result.series.untrusted_sum("squeezing")
        sane = np.logical_and.accumulate((plain > 1e-5) & (plain < 10))
        values.plot(x[sane], plain[sane], "--", color=colour, linewidth=1, label=f"plain sum, order {order}")
        errors.plot(
            x, np.abs(result.untrusted["squeezing"] / exact - 1), color=colour, label=f"true error, order {order}"
        )
        errors.plot(
            x, result.error["squeezing"] / exact, ":", color=colour, linewidth=2, label=f"estimate, order {order}"
        )
    errors.axhline(1e-4, color="0.4", linewidth=1, label="tolerance")
    values.set(xlabel=TIME, ylabel=r"$\xi^2$", yscale="log", ylim=(1e-4, 2))
    errors.set(xlabel=TIME, ylabel="relative error", yscale="log", ylim=(1e-8, 1), xlim=(4, 17))
    for axes in (values, errors):
        axes.legend(frameon=False, fontsize="small")
    save(figure, IMAGES / "accuracy.png")


def _kinds_of_plot() -> None:
    figure, (ellipses, scaling, heat, comparison) = file_axes(2, 2)
    spins = ms.Spins(200)
    model = ms.Model(spins.z**2 + 12 * spins.z, ms.Local(spins.minus, 3))
    mean_spin(ms.solve(model, spins.coherent("+x"), np.linspace(0, 0.05, 41), [ms.Squeezing(spins)]), ax=ellipses)
    sweep_curves(ms.sweep(example("scaling")), ax=scaling)
    ranges = {
        name: {"start": start, "stop": 100 * start, "points": 7, "spacing": "log"}
        for name, start in (("N", 1e3), ("gamma", 1))
    }
    content = example("oat").content | {"times": {"stop": "2 * N^(-2/3)", "points": 11}}
    sweep_map(ms.sweep(ms.Study(content), ranges), ax=heat)
    results = {"trusted": example("tat-optimum").run(), "second-order cumulants": example("tat-cumulant").run()}
    curves(results, ax=comparison, time_scale=1e4, time_label=TIME)
    save(figure, IMAGES / "kinds-of-plot.png")
    figure, (axes,) = file_axes()
    curves(results, ax=axes, time_scale=1e4, time_label=TIME)
    save(figure, IMAGES / "cumulant.png")


def _time_crystals() -> None:
    content = example("time-crystal").content
    figure, panels = file_axes(1, 3)
    for count, axes in zip((30, 300, 3000), panels, strict=True):
        curves(ms.Study(content | {"spins": count}).run(), ax=axes)
        axes.set_title(f"N = {count:,}")
    save(figure, IMAGES / "time-crystal-sizes.png")


def _coherences() -> None:
    sweep = ms.sweep(example("coherences")).isel(point=0)
    figure, (left, right) = file_axes(1, 2)
    sweep_curves(sweep, "fidelity", ax=left)
    weights = np.fft.irfft(sweep["fidelity"].values)
    right.bar(np.arange(-30, 31), weights[np.arange(-30, 31)])
    right.set(xlabel="order of the coherence", ylabel="weight")
    save(figure, IMAGES / "coherence-weights.png")


def _fit() -> None:
    def grid(rows: int, columns: int) -> list[Any]:
        return file_axes(rows, columns)[1]

    study = parse_toml((DOCS / "fit.md").read_text("utf-8").split("```toml")[1].split("```")[0])
    t = np.linspace(0, 3e-3, 16)
    contrast = np.cos(46 * t) ** 143 * np.exp(-171 * t / 2) + 0.01 * np.random.default_rng(1).normal(size=16)
    found = ms.fit(ms.Study(study), {"t": t, "contrast": contrast, "contrast error": 0 * t + 0.01})
    save(found.plot(ax=grid, time_unit="ms")[0].figure, IMAGES / "fit.png")


def main() -> None:
    warnings.simplefilter("ignore", ms.TrustWarning)
    _accuracy()
    _kinds_of_plot()
    _time_crystals()
    _coherences()
    _fit()
    for name, (title, compute) in FIGURES.items():
        write(title, compute(), IMAGES, name)
        (IMAGES / f"{name}.csv").unlink()


if __name__ == "__main__":
    main()
