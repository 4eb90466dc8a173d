import csv
from pathlib import Path

import numpy as np
import pytest

import manyspin as ms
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


def traces(name):
    columns = {}
    for row in csv.DictReader(Path(f"figures/{name}.csv").read_text().splitlines()):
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
