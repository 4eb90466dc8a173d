"""What each figure shows. All have chi = 1, start from +x, and give the three local channels one rate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from manyspin.algebra.spins import Spins
from manyspin.arrays import Floats
from manyspin.observables.squeezing import Squeezing
from manyspin.observables.two_times import Correlation, SquaredCommutator
from manyspin.paper.drawing import Panel, Trace
from manyspin.physics.channels import Local
from manyspin.physics.model import Model
from manyspin.problem.checking import checked_problem
from manyspin.result import Result
from manyspin.solvers.dicke.trajectories.method import Trajectories
from manyspin.solvers.method import Method
from manyspin.solvers.taylor.method import Taylor
from manyspin.solving import run

MODELS = ("OAT", "TAT", "TNT")
TRAJECTORIES = 200
_TIME = r"$N \chi t$"
_CONTINUED = Taylor(budget=4)


def _solved(model: str, spins: Spins, gamma: float, x: Floats, observable: Any, method: Method | str) -> Result:
    """At N chi t = x. The observable is called y."""
    hamiltonians = {
        "OAT": spins.z**2,
        "TAT": (spins.z**2 - spins.y**2) / 3,
        "TNT": spins.z**2 + spins.count * spins.x / 2,
    }
    channels = [Local(jump, gamma) for jump in (spins.minus, spins.plus, spins.z) if gamma]
    problem = checked_problem(
        Model(hamiltonians[model], channels), spins.coherent("+x"), x / spins.count, {"y": observable}, 1e-3
    )
    return run(problem, method, progress=None)


def _squeezing(
    count: int, gamma: float, stop: float, limits: tuple[float, float], sampled: bool = False
) -> list[Panel]:
    spins, x = Spins(count), np.linspace(0, stop, 301)
    panel = Panel(
        "squeezing", {"xlabel": _TIME, "ylabel": r"$\xi^2$", "yscale": "log", "ylim": limits, "xlim": (0, stop)}
    )

    def add(model: str, kind: str, points: Floats, method: Method | str) -> None:
        result = _solved(model, spins, gamma, points, Squeezing(spins), method)
        panel.traces.append(Trace(model, kind, points, result["y"], result.error["y"]))

    for model in MODELS:
        end = stop if model == "OAT" else min(stop, 18 if model == "TAT" else 11)
        if model == "OAT" or not gamma:
            add(model, "exact", x[x <= end], "closed-form" if model == "OAT" else "dicke")
        elif sampled:
            add(
                model,
                "trajectories",
                np.arange(1.0, 16 if model == "TAT" else 9),
                Trajectories(trajectories=TRAJECTORIES),
            )
        add(model, "continued", x[x <= end], _CONTINUED)
        series = _solved(model, spins, gamma, x, Squeezing(spins), Taylor(order=35, continuation=False)).series
        negative = series.breakdown("y").negative_squeezing
        shown = x if negative is None else np.append(x[x < negative * count], negative * count)
        panel.traces.append(Trace(model, "plain sum", shown, series.untrusted_sum("y", shown / count)))
        if negative is not None:
            panel.traces.append(Trace(model, "sum turns negative", shown[-1:], np.zeros(1)))
    return [panel]


def _both(
    model: str, spins: Spins, gamma: float, x: Floats, observable: Any, order: int
) -> Iterator[tuple[str, Any, Any]]:
    result = _solved(model, spins, gamma, x, observable, _CONTINUED)
    yield "continued", result["y"], result.error["y"]
    yield (
        "plain sum",
        _solved(model, spins, gamma, x, observable, Taylor(order=order)).series.untrusted_sum("y"),
        x * np.nan,
    )


def _multi_time(which: str) -> list[Panel]:
    spins, x, panels = Spins(10_000), np.linspace(0, 9, 181), []
    observable = (
        Correlation(spins.plus, spins.minus, connected=True)
        if which == "C"
        else SquaredCommutator(spins.plus, spins.minus)
    )
    unit = spins.count / 2 if which == "C" else (spins.count / 2) ** 2
    for gamma in (0, 100):
        common = {"xlabel": _TIME, "title": rf"$\gamma = {gamma} \chi$", "xlim": (0, 9)}
        label, limits = ("|C|", (0.3, 100)) if which == "C" else ("D", (1e-4, 1e4))
        size = Panel(f"{label} at gamma {gamma}", common | {"ylabel": f"${label}$", "yscale": "log", "ylim": limits})
        phase = Panel(f"phase/pi at gamma {gamma}", common | {"ylabel": r"$\phi / \pi$", "ylim": (-0.55, 0.05)})
        for model in MODELS:
            for kind, values, errors in _both(model, spins, gamma, x, observable, 20):
                size.traces.append(Trace(model, kind, x, np.abs(values) / unit, errors / unit))
                phase.traces.append(Trace(model, kind, x, np.angle(values) / np.pi, errors / np.abs(values) / np.pi))
        panels += [size, phase] if which == "C" else [size]
    return panels


def _diverging_correlator() -> list[Panel]:
    spins, x = Spins(100), np.linspace(0, 12, 241)
    raising = -spins.z + 1j * spins.y  # S+ in the paper's turned basis, where the state starts along -z
    exact = _solved("TAT", spins, 0, x, raising**2, "dicke")
    curves = [("exact", exact["y"], exact.error["y"]), *_both("TAT", spins, 0, x, raising**2, 35)]
    axes = {"xlabel": _TIME, "ylabel": r"Im $\langle S_+^2 \rangle$", "ylim": (-2500, 2500), "xlim": (0, 12)}
    return [Panel("Im Sp^2", axes, [Trace("TAT", kind, x, values.imag, errors) for kind, values, errors in curves])]


def _best_squeezing() -> list[Panel]:
    spins, rates = Spins(100), np.geomspace(0.01, 100, 13)
    axes = {"xlabel": r"$\gamma / \chi$", "ylabel": r"best $\xi^2$", "xscale": "log", "yscale": "log"}
    panel = Panel("best squeezing", axes | {"xlim": (0.01, 100), "ylim": (0.02, 1.2)})
    for model in MODELS:
        continued, plain = [], []
        for gamma in rates:
            x = np.linspace(0, min(4 if model == "TNT" else 7.5, 60 / gamma), 301)
            best = _solved(model, spins, gamma, x, Squeezing(spins), _CONTINUED).minimum("y")
            continued.append((best.value, best.error) if best.edge in (None, "start") else (np.nan, np.nan))
            summed = _solved(model, spins, gamma, x, Squeezing(spins), Taylor(order=35)).series.untrusted_sum("y")
            plain.append(summed[np.argmax(np.append(np.diff(summed) > 0, True))])  # its first dip
        panel.traces.append(Trace(model, "continued", rates, *np.array(continued).T))
        panel.traces.append(Trace(model, "plain sum", rates, np.where(np.array(plain) > 0, plain, np.nan)))
    return [panel]


FIGURES: dict[str, tuple[str, Callable[[], list[Panel]]]] = {
    "unitary": ("Fig. 1a: 10,000 spins without decoherence", lambda: _squeezing(10_000, 0, 30, (1e-4, 2))),
    "decoherence": (r"Fig. 1b: 10,000 spins, $\gamma = \chi$", lambda: _squeezing(10_000, 1, 30, (3e-4, 2), True)),
    "strong-decoherence": (
        r"Fig. 2: 10,000 spins, $\gamma = 100 \chi$",
        lambda: _squeezing(10_000, 100, 17, (0.03, 2)),
    ),
    "two-time": ("Fig. 3a: the connected correlator C(t) of 10,000 spins", lambda: _multi_time("C")),
    "squared-commutator": ("Fig. 3b: the squared commutator D(t) of 10,000 spins", lambda: _multi_time("D")),
    "breakdown": ("Fig. 4: 100 spins without decoherence", lambda: _squeezing(100, 0, 12, (0.01, 2))),
    "diverging-correlator": ("Fig. 5: a correlator of 100 spins", _diverging_correlator),
    "best-squeezing": ("Fig. 6: the best squeezing of 100 spins", _best_squeezing),
}
