import csv
from pathlib import Path

import numpy as np
import pytest

import manyspin as ms
from manyspin.paper import figures
from tests.strategies import paper_model

BEST = {  # gamma / chi: the best squeezing and its N chi t on a grid of 0.1, from independent solvers
    0: {"oat": (2.394e-3, 25.4), "tat": (3.911e-4, 13.3), "tnt": (9.790e-3, 4.9)},
    1: {"oat": (5.662e-3, 20.9), "tat": (1.254e-3, 12.2), "tnt": (1.015e-2, 4.9)},
    100: {"oat": (0.1194, 4.8), "tat": (7.702e-2, 7.9), "tnt": (5.211e-2, 4.9)},
}


@pytest.mark.parametrize("gamma", BEST)
@pytest.mark.parametrize("name", ["oat", "tat", "tnt"])
def test_the_best_squeezing_of_the_papers_models(gamma, name):
    (value, when), spins = BEST[gamma][name], ms.Spins(10_000)
    grid = np.arange(0, when + 0.35, 0.1)
    curve = ms.solve(
        paper_model(name, spins, gamma), spins.coherent("+x"), grid / 1e4, [ms.Squeezing(spins)], method="taylor"
    )
    assert curve["squeezing"].min() == pytest.approx(value, rel=5e-4)
    assert grid[curve["squeezing"].argmin()] == pytest.approx(when)


def traces(name, quantity=None):
    columns = {}
    for row in csv.DictReader(Path(f"figures/{name}.csv").read_text().splitlines()):
        if quantity in (None, row["quantity"]):
            columns.setdefault((row["model"], row["kind"]), []).append([float(row[key] or "nan") for key in "xy"])
    return {key: np.array(rows).T for key, rows in columns.items()}


def test_figures_come_with_their_data(command):
    assert command("paper", "breakdown", "Diverging-Correlator", "best-squeezing")[:2] == (0, "")
    assert len(list(Path("figures").glob("*.png"))) == 3
    curves = traces("breakdown")
    exact, continued, plain = (curves["TAT", kind][1] for kind in ("exact", "continued", "plain sum"))
    assert continued[:200] == pytest.approx(exact[:200], rel=1e-3)
    assert plain[:100] == pytest.approx(exact[:100], rel=1e-3) and plain[-1] < 0
    x, y = traces("diverging-correlator")["TAT", "plain sum"]
    assert 6.5 < x[np.argmax(np.abs(y) > 2500)] < 9
    best = {model: curve[1] for (model, kind), curve in traces("best-squeezing").items() if kind == "continued"}
    assert [min(best, key=lambda model: best[model][point]) for point in (0, 8)] == ["TAT", "TNT"]


@pytest.mark.parametrize(("figure", "gamma"), [("unitary", 0), ("decoherence", 1), ("strong-decoherence", 100)])
def test_the_figures_of_squeezing(command, monkeypatch, figure, gamma):
    monkeypatch.setattr(figures, "TRAJECTORIES", 4)
    assert command("paper", figure)[:2] == (0, "")
    curves = traces(figure)
    for name, (value, when) in BEST[gamma].items():
        x, y = curves[name.upper(), "continued"]
        assert (np.nanmin(y), x[np.nanargmin(y)]) == (pytest.approx(value, rel=2e-3), pytest.approx(when, abs=0.11))
        for kind in {"exact", "plain sum"} & {kind for model, kind in curves if model == name.upper()}:
            assert curves[name.upper(), kind][1][:40] == pytest.approx(y[:40], rel=1e-3)
    if gamma == 1:
        x, y = curves["TAT", "trajectories"]
        assert y[:3] == pytest.approx(np.interp(x[:3], *curves["TAT", "continued"]), rel=0.05)


def test_the_figures_of_two_times(command):
    assert command("paper", "two-time", "squared-commutator")[:2] == (0, "")
    # Without decoherence, one-axis twisting gives C = 1 - i N chi t and D = 4/N + (N chi t)², up to order 1/N.
    x, size = traces("two-time", "|C| at gamma 0")["OAT", "continued"]
    assert size == pytest.approx(np.hypot(1, x) / 2, rel=2e-2)
    x, square = traces("squared-commutator", "D at gamma 0")["OAT", "continued"]
    assert square == pytest.approx(4e-4 + x**2, rel=2e-2)
    for figure, quantity in [("two-time", "|C| at gamma 100"), ("squared-commutator", "D at gamma 100")]:
        curves = traces(figure, quantity)
        for model in figures.MODELS:
            assert curves[model, "continued"][1][:60] == pytest.approx(curves[model, "plain sum"][1][:60], rel=1e-3)


def test_every_figure_is_tested():
    assert [name for name in figures.FIGURES if f'"{name}"' not in Path(__file__).read_text().lower()] == []
