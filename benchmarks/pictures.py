"""Draw the pictures of the manual."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import manyspin as ms
from benchmarks.pages import DOCS
from benchmarks.workloads import model_of
from manyspin.examples import example_text
from manyspin.paper.drawing import write
from manyspin.paper.figures import FIGURES
from manyspin.plot import curves, mean_spin, sweep_curves, sweep_map
from manyspin.plot.canvas import file_axes, save
from manyspin.plot.files import draw_results
from manyspin.study.text import parse_toml

IMAGES = DOCS / "images"
TIME = r"$N \chi t$"


def _example(name: str) -> ms.Study:
    return ms.Study(parse_toml(example_text(name)))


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


def _gallery() -> None:
    figure, (ellipses, scaling, heat, comparison) = file_axes(2, 2)
    spins = ms.Spins(200)
    model = ms.Model(spins.z**2 + 12 * spins.z, ms.Local(spins.minus, 3))
    mean_spin(ms.solve(model, spins.coherent("+x"), np.linspace(0, 0.05, 41), [ms.Squeezing(spins)]), ax=ellipses)
    sweep_curves(ms.sweep(_example("scaling")), ax=scaling)
    ranges = {
        name: {"start": start, "stop": 100 * start, "points": 7, "spacing": "log"}
        for name, start in (("N", 1e3), ("gamma", 1))
    }
    content = _example("oat").content | {"times": {"stop": "2 * N^(-2/3)", "points": 11}}
    sweep_map(ms.sweep(ms.Study(content), ranges), ax=heat)
    results = {"trusted": _example("tat-optimum").run(), "second-order cumulants": _example("tat-cumulant").run()}
    curves(results, ax=comparison, time_scale=1e4, time_label=TIME)
    save(figure, IMAGES / "gallery.png")
    figure, (axes,) = file_axes()
    curves(results, ax=axes, time_scale=1e4, time_label=TIME)
    save(figure, IMAGES / "cumulant.png")


def _superradiance() -> None:
    sweep = ms.sweep(_example("steady-superradiance")).isel(point=0)
    figure, panels = file_axes(1, 2)
    for name, axes in zip(("intensity", "g2"), panels, strict=True):
        sweep_curves(sweep, name, ax=axes)
    save(figure, IMAGES / "steady-superradiance.png")
    figure, (axes,) = file_axes()
    sweep_curves(ms.sweep(_example("linewidth")).isel(point=0), "linewidth", ax=axes).set(xscale="linear", yscale="log")
    save(figure, IMAGES / "linewidth.png")
    content = _example("time-crystal").content
    figure, panels = file_axes(1, 3)
    for count, axes in zip((30, 300, 3000), panels, strict=True):
        curves(ms.Study(content | {"spins": count}).run(), ax=axes)
        axes.set_title(f"N = {count:,}")
    save(figure, IMAGES / "time-crystal.png")


def draw_example(name: str) -> None:
    study = _example(name)
    states = [("", one) for one in study.pictures.of_state(study.problem, study.method)]
    draw_results({"": study.run()}, IMAGES / f"{name}.png", study.pictures.time_unit, states)


def draw_cavities() -> None:
    for name, observables in (("laser", ("photons", "linewidth")), ("open-dicke", ("photons", "inversion"))):
        sweep = ms.sweep(_example(name)).isel(point=0)
        figure, panels = file_axes(1, 2)
        for observable, axes in zip(observables, panels, strict=True):
            sweep_curves(sweep, observable, ax=axes).set(xscale="linear", yscale="linear")
        save(figure, IMAGES / f"{name}.png")


def draw_coherences() -> None:
    sweep = ms.sweep(_example("coherences")).isel(point=0)
    figure, (left, right) = file_axes(1, 2)
    sweep_curves(sweep, "fidelity", ax=left)
    weights = np.fft.irfft(sweep["fidelity"].values)
    right.bar(np.arange(-30, 31), weights[np.arange(-30, 31)])
    right.set(xlabel="order of the coherence", ylabel="weight")
    save(figure, IMAGES / "coherences.png")


def draw_findings() -> None:
    def grid(rows: int, columns: int) -> list[Any]:
        return file_axes(rows, columns)[1]

    save(ms.optimise(_example("cavity-gain")).plot(ax=grid)[0].figure, IMAGES / "cavity-gain.png")
    study = parse_toml((DOCS / "fit.md").read_text("utf-8").split("```toml")[1].split("```")[0])
    t = np.linspace(0, 3e-3, 16)
    contrast = np.cos(46 * t) ** 143 * np.exp(-171 * t / 2) + 0.01 * np.random.default_rng(1).normal(size=16)
    found = ms.fit(ms.Study(study), {"t": t, "contrast": contrast, "contrast error": 0 * t + 0.01})
    save(found.plot(ax=grid, time_unit="ms")[0].figure, IMAGES / "fit.png")


def main() -> None:
    warnings.simplefilter("ignore", ms.TrustWarning)
    _accuracy()
    _gallery()
    _superradiance()
    draw_cavities()
    draw_coherences()
    draw_findings()
    for name in (
        "cavity-squeezing",
        "trapped-ions",
        "atom-loss",
        "laser-switched-on",
        "burst",
        "g2",
        "qnd",
        "condensate",
        "mollow",
        "over-squeezed",
        "cat",
    ):
        draw_example(name)
    for name, (title, compute) in FIGURES.items():
        write(title, compute(), IMAGES, name)
        (IMAGES / f"{name}.csv").unlink()


if __name__ == "__main__":
    main()
