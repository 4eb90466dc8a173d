"""Run, time and draw every example, and write docs/gallery.md and the README's picture."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import manyspin as ms
from benchmarks.pages import DOCS, fill
from manyspin.examples import example_text
from manyspin.plot import curves, sphere, sweep_curves
from manyspin.plot.canvas import file_axes, save
from manyspin.plot.files import draw_results, draw_sweep
from manyspin.study.text import parse_toml

IMAGES = DOCS / "images"
TOPICS = {
    "Squeezing": ("oat", "tat", "tnt", "tat-optimum", "tat-cumulant", "scaling", "echo"),
    "Squeezing in a cavity": ("cavity-squeezing", "qnd", "standing-wave", "cavity-gain"),
    "Trapped ions": ("trapped-ions", "over-squeezed", "cat", "coherences"),
    "Condensates": ("atom-loss", "condensate", "spin-nematic"),
    "Radiating atoms": ("burst", "g2", "mollow", "time-crystal", "gap-protection", "open-dicke"),
    "Lasers": ("steady-superradiance", "linewidth", "laser", "laser-switched-on", "three-level-laser"),
}
_LOGARITHMIC = {"linewidth"}  # the quantities of sweeps that span decades


def example(name: str) -> ms.Study:
    return ms.Study(parse_toml(example_text(name)))


def _command(study: ms.Study) -> str:
    return next((name for name in ("optimise", "sweep") if name in study.content), "run")


def _timed(study: ms.Study) -> tuple[Any, float]:
    """The second of two runs, unless the first is too long for the loading of its code to matter."""
    commands: dict[str, Callable[[ms.Study], Any]] = {"optimise": ms.optimise, "sweep": ms.sweep, "run": ms.Study.run}
    for _ in range(2):
        start, outcome = time.perf_counter(), commands[_command(study)](study)
        if (seconds := time.perf_counter() - start) > 2:
            break
    return outcome, seconds


def _draw(name: str, study: ms.Study, outcome: Any) -> None:
    path, names = IMAGES / f"{name}.png", list(study.problem.observables)
    if _command(study) == "run":
        states = [("", one) for one in study.pictures.of_state(study.problem, study.method)]
        draw_results({"": outcome}, path, study.pictures.time_unit, states)
    elif _command(study) == "optimise":
        save(outcome.plot(ax=lambda rows, columns: file_axes(rows, columns)[1])[0].figure, path)
    elif not study.problem.is_steady:
        draw_sweep(outcome, names[0], path)
    else:
        figure, panels = file_axes(1, len(names))
        for observable, axes in zip(names, panels, strict=True):
            sweep_curves(outcome.isel(point=0), observable, ax=axes)
            axes.set_yscale("log" if observable in _LOGARITHMIC else "linear")
        save(figure, path)


def _draw_front(squeezing: ms.Result, laser: Any) -> None:
    figure, (left, middle, right) = file_axes(1, 3)
    curves(squeezing, ax=left, time_scale=1e4, time_label=r"$N \chi t$")
    left.set_title("squeezing of 10,000 spins")
    sweep_curves(laser.isel(point=0), "intensity", ax=middle).set_title("a laser of 100,000 atoms")
    ions = example("over-squeezed")
    sphere(ms.husimi(ions.problem.model, ions.problem.state, 1.5e-3), ax=right).set_title("127 twisted ions")
    save(figure, IMAGES / "front.png")


def entry(name: str, seconds: float) -> str:
    text = example_text(name)
    title = text.partition("\n")[0].removeprefix("# ").partition(". ")[0].removesuffix(".")
    return (
        f"### `{name}`\n\n{title}. `manyspin {_command(example(name))}` takes {seconds:.2g} s.\n\n"
        f"![{name}](images/{name}.png)\n\n<details><summary>{name}.toml</summary>\n\n~~~toml\n{text}~~~\n\n</details>"
    )


def main() -> None:
    warnings.simplefilter("ignore", ms.TrustWarning)
    blocks, outcomes = [], {}
    for topic, names in TOPICS.items():
        blocks.append(f"## {topic}")
        for name in names:
            outcomes[name], seconds = _timed(study := example(name))
            print(f"{name}: {seconds:.2g} s", flush=True)
            _draw(name, study, outcomes[name])
            blocks.append(entry(name, seconds))
    fill("gallery.md", "examples", "\n\n".join(blocks))
    _draw_front(outcomes["tat-optimum"], outcomes["steady-superradiance"])


if __name__ == "__main__":
    main()
