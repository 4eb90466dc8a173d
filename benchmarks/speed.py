"""Measure all speeds in one run, and write the tables and the plot of docs/performance.md."""

from __future__ import annotations

import platform
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks import kernel, small
from benchmarks.measure import Measurement, command_seconds, measured
from benchmarks.pages import DOCS, fill, table
from manyspin.compute.threads import thread_count
from manyspin.examples import example_names, example_text
from manyspin.plot.canvas import file_axes, save

SIZES = (20, 40, 60, 80, 100)
COUNTS = (10**2, 10**4, 10**6, 10**9, 10**12)
RADIATING = (50, *(10**power for power in range(2, 10)))
CLASSES = (3, 10, 30, 60, 100)
ORDERS = (35, 70, 120, 200, 300)
Series = dict[int, Measurement]


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def _ratio(value: float) -> str:
    return f"{value:,.0f}" if value >= 20 else f"{value:.2g}" if value < 1 else f"{value:.1f}"


def _difference(first: Measurement, second: Measurement) -> str:
    return f"{np.abs(np.array(first.curve) / second.curve - 1).max():.0e}"


def _targets(yardstick: float, series: Series, dicke: Series) -> str:
    _, warm = command_seconds(example_text("tat"), runs=10)
    large = {"count": 10_000, "points": 100}
    rows: list[tuple[str, Measurement | float, float | None]] = [
        (
            "order 35, N = 1e4, local rates 100 chi, to N chi t = 6",
            measured("twisting", **large, gamma=100, stop=6, kind="Taylor", order=35),
            1000,
        ),
        (
            "the same to 8.3, which needs continuation",
            measured("twisting", **large, gamma=100, stop=8.3, kind="Taylor", order=35),
            None,
        ),
        ("the yardstick's own problem at tolerance 1e-6", series[60], 500),
        ("N = 1e4, local rates at chi, through 12.5", measured("twisting", **large, gamma=1, stop=12.5), 100),
        ("the same without decoherence through 13.5", measured("twisting", **large, gamma=0, stop=13.5), 100),
        ("`dicke` on the yardstick's problem", dicke[60], 50),
        ("144 noisy ions in a transverse field, for 3 ms", measured("ions_in_a_field", count=144), 1),
        ("the steady state of 50 such ions", measured("ions_in_a_field", count=50, times="steady"), None),
        ("C(t) and D(t) of all three models, N = 1e4, order 20", measured("two_times", count=10_000), 20),
        (
            "`hierarchy`, one-axis twisting of 1e6 spins in the laboratory frame",
            measured("lab_frame", count=10**6),
            100,
        ),
        (
            "1,000 trajectories of twist-and-turn, N = 1e4, local rates at chi, to 5",
            measured(
                "twisting", count=10_000, gamma=1, stop=5, points=6, name="tnt", kind="Trajectories", trajectories=1000
            ),
            1 / 25,
        ),
        ("a burst of 1e6 atoms with local noise", measured("burst", count=10**6), 10),
        ("a steady laser of 1e5 atoms at its upper threshold", measured("steady_laser", count=10**5), 10),
        ("the linewidth of that laser at half the threshold", measured("laser_line", count=10**5), 10),
        ("a time crystal of 1,000 spins, 14 periods", measured("time_crystal", count=1000), 10),
        ("a laser of 1e4 atoms, switched on", measured("laser", count=10**4), 4),
        ("twist, turn by 1e-4 and untwist of 1e4 noisy spins", measured("untwisted", count=10**4), 300),
        ("the same with a turn of 0.7", measured("untwisted", count=10**4, turn=0.7), None),
        ("the squeezing of 1e6 spins with an echo", measured("echoes", count=10**6, pulses=1), 300),
        ("the same with 1,000 echoes", measured("echoes", count=10**6, pulses=1000), None),
        ("twist, turn by 1.3 and untwist of 111 noisy ions", measured("ion_echo", count=111), 100),
        ("the histogram of 127 noisy ions after 3 ms of twisting", measured("ion_histogram", count=127), 100),
        ("the best twisting time and readout angle for the gain, N = 1e4", measured("best_gain", count=10**4), 1),
        ("1e5 strontium atoms that radiate through a bad cavity", measured("bad_cavity", count=10**5), 10),
        (
            "a steady laser of 2e5 atoms with its cavity, to 1e-2",
            measured("cavity_laser", count=200_000, steady=True),
            5,
        ),
        ("the same switched on, by plain paths, to 3e-2", measured("cavity_laser", count=200_000, steady=False), 0.5),
        ("spin mixing of 45,000 atoms", measured("spin_mixing", count=45_000), 10),
        ("twisting of 1e5 broadened spins", measured("broadened_twisting", count=10**5), 10),
        ("exchange among 1e9 broadened spins", measured("gap_protection", count=10**9), 3),
        ("`manyspin run` on the example `tat`, whole process", warm, 15),
    ]
    lines = []
    for work, outcome, target in rows:
        seconds, memory = (
            (outcome.seconds, f"{outcome.peak_megabytes:.0f} MB") if isinstance(outcome, Measurement) else (outcome, "")
        )
        goal = "" if target is None else f"{target:,g}{'' if yardstick / seconds >= target else ' (missed)'}"
        lines.append([work, _time(seconds), _ratio(yardstick / seconds), goal, memory])
    return table(["work", "time", "times faster", "target", "peak memory"], lines)


def _first_runs(yardstick: float) -> str:
    times = {name: command_seconds(example_text(name), runs=1)[0] for name in example_names()}
    groups: dict[str, list[str]] = {"over 5": [], "2 to 5": [], "1 to 2": [], "below 1 (missed)": []}
    for name, seconds in sorted(times.items(), key=lambda pair: pair[1]):
        list(groups.values())[sum(yardstick / seconds < ratio for ratio in (5, 2, 1))].append(f"{name} {seconds:.1f}")
    rows = [[ratio, ", ".join(names)] for ratio, names in groups.items() if names]
    return table(["times faster than the yardstick", "examples, with their seconds"], rows)


def _against_piqs(piqs: Series, series: Series, dicke: Series) -> str:
    headers = ["N", "qutip.piqs", "its memory", "`dicke`", "its memory", "`auto`", "largest difference"]
    rows = [
        [
            count,
            *(
                text
                for one in (piqs, dicke)
                for text in (_time(one[count].seconds), f"{one[count].added_megabytes:.0f} MB")
            ),
            _time(series[count].seconds),
            _difference(piqs[count], dicke[count]),
        ]
        for count in SIZES
    ]
    return table(headers, rows)


def _other_peers(closed: Measurement) -> str:
    exact = measured("twisting", count=10_000, gamma=0, stop=13.5, points=100, kind="Dicke")
    sesolve, plain = measured("sesolve_twisting", count=10_000), measured("plain_algorithm", count=10_000, order=12)
    ours = measured("twisting", count=10_000, gamma=100, stop=3, points=100, kind="Taylor", order=12)
    pairs = [
        ("QuTiP's `sesolve`, N = 1e4, closed, through 13.5", sesolve, "`dicke`", exact),
        ("the same", sesolve, "`taylor`", closed),
        ("iterating the derivative, order 12, N = 1e4, local rates 100 chi", plain, "`taylor`", ours),
    ]
    if not all(np.allclose(a.curve, b.curve, rtol=1e-4, atol=0) for _, a, _, b in pairs):
        raise RuntimeError("a peer's time counts only at equal accuracy")
    rows = [
        [p, _time(a.seconds), m, _time(b.seconds), _ratio(a.seconds / b.seconds), _difference(a, b)]
        for p, a, m, b in pairs
    ]
    return table(["peer", "its time", "method", "its time", "times faster", "largest difference"], rows)


def _small_systems() -> str:
    rows = []
    for name, description in small.PROBLEMS.items():
        ours, peer = measured("small_system", name=name), measured("small_system", name=name, peer=True)
        if not np.allclose(ours.curve, peer.curve, rtol=0, atol=1e-4 * np.abs(ours.curve).max()):
            raise RuntimeError("a peer's time counts only at equal accuracy")
        ratio = peer.seconds / ours.seconds
        speed = _ratio(ratio) + " (missed)" * (ratio < 2)
        rows.append([description, _time(peer.seconds), _time(ours.seconds), speed, f"{ours.peak_megabytes:.0f} MB"])
    return table(["problem", "QuTiP", "`auto`", "times faster", "peak memory"], rows)


def _scaling(by_count: Series, by_order: Series, hierarchy: Series) -> str:
    def row(label: str, series: Series, keys: tuple[int, ...]) -> list[str]:
        return [label, *(_time(series[key].seconds) if key in series else "" for key in keys)]

    counts = table(
        ["N", *(f"{count:.0e}" for count in COUNTS)],
        [row("`taylor`, order 35", by_count, COUNTS), row("`hierarchy`, weight 6", hierarchy, COUNTS)],
    )
    memory = ["peak memory", *(f"{by_order[order].peak_megabytes:.0f} MB" for order in ORDERS)]
    return f"{counts}\n\n{table(['order', *map(str, ORDERS)], [row('`taylor`, N = 1e4', by_order, ORDERS), memory])}"


def _superradiance() -> str:
    bursts, lasers = ([measured(name, count=count) for count in RADIATING] for name in ("burst", "steady_laser"))
    piqs = measured("piqs_burst", count=RADIATING[0])
    if not np.allclose(piqs.curve, bursts[0].curve, rtol=0, atol=1e-4 * RADIATING[0] / 2):
        raise RuntimeError("a peer's time counts only at equal accuracy")
    rows = [
        ["the burst", *(_time(one.seconds) for one in bursts)],
        ["its peak memory", *(f"{one.peak_megabytes:.0f} MB" for one in bursts)],
        ["the burst by `qutip.piqs`", _time(piqs.seconds), *[""] * (len(RADIATING) - 1)],
        ["the steady laser", *(_time(one.seconds) for one in lasers)],
    ]
    return table(["N", *(f"{count:.0e}" for count in RADIATING)], rows)


def _classes() -> str:
    runs = [measured("in_classes", classes=count) for count in CLASSES]
    rows = [["time", *(_time(one.seconds) for one in runs)]]
    rows.append(["memory beyond start-up", *(f"{one.added_megabytes:.0f} MB" for one in runs)])
    return table(["classes", *map(str, CLASSES)], rows)


def _paths() -> str:
    ours, loop = (measured("sampled_burst", count=10**6, plain_loop=plain) for plain in (False, True))
    if not np.allclose(ours.curve[1:], loop.curve[1:], rtol=0, atol=0.05 * 5e5):
        raise RuntimeError("the loop must solve the same equations")
    rows = [[name, f"{one.curve[0] / one.seconds / 1e6:.0f}"] for name, one in (("`wigner`", ours), ("numpy", loop))]
    return table(["by", "million path steps in a second"], rows)


def _draw(curves: dict[str, Series], by_order: Series) -> None:
    figure, (against_count, against_order) = file_axes(1, 2)
    for label, series in curves.items():
        against_count.loglog(list(series), [one.seconds for one in series.values()], "o-", markersize=4, label=label)
    against_count.set(xlabel="N", ylabel="seconds", title="open two-axis twisting")
    against_count.legend(frameon=False)
    against_order.semilogy(list(by_order), [one.seconds for one in by_order.values()], "o-", color="C3")
    against_order.set(xlabel="order", ylabel="seconds", title="taylor, N = 10,000")
    for axes in (against_count, against_order):
        axes.grid(alpha=0.25)
    save(figure, DOCS / "images" / "performance.png")


def _machine() -> str:
    description = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = description.partition("model name")[2].partition("\n")[0].strip("\t: ") or platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "python-flint", "qutip"))
    return f"{thread_count()} cores of an {processor} processor, Python {platform.python_version()}, {libraries}"


def main() -> None:
    piqs = {count: measured("piqs_twisting", count=count) for count in SIZES}
    series, dicke = (
        {
            count: measured("twisting", count=count, gamma=1, stop=5, points=51, tolerance=1e-6, kind=kind)
            for count in SIZES
        }
        for kind in ("Auto", "Dicke")
    )
    closed = measured("twisting", count=10_000, gamma=0, stop=13.5, points=100, kind="Taylor")
    by_count = {
        count: measured("twisting", count=count, gamma=1, stop=3, points=100, kind="Taylor", order=35)
        for count in COUNTS
    }
    by_order = {
        order: measured("twisting", count=10_000, gamma=1, stop=9, points=100, kind="Taylor", order=order)
        for order in ORDERS
    }
    hierarchy = {count: measured("lab_frame", count=count, order=6) for count in COUNTS[1:4]}
    sections = {
        "machine": f"Measured on {_machine()}. The yardstick took {_time(piqs[60].seconds)}.",
        "targets": _targets(piqs[60].seconds, series, dicke),
        "first": _first_runs(piqs[60].seconds),
        "piqs": _against_piqs(piqs, series, dicke),
        "peers": _other_peers(closed),
        "small": _small_systems(),
        "scaling": _scaling(by_count, by_order, hierarchy),
        "superradiance": _superradiance(),
        "classes": _classes(),
        "paths": _paths(),
        "kernel": kernel.report(),
    }
    _draw({"qutip.piqs": piqs, "dicke": dicke, "auto": series, "taylor, order 35": by_count}, by_order)
    for name, text in sections.items():
        fill("performance.md", name, text)
        print(text, end="\n\n")


if __name__ == "__main__":
    main()
