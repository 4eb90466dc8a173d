import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray

import manyspin as ms
from manyspin.compute.workers import Processes
from manyspin.sweeps.points import solve_point

STUDY = {
    "spins": 100,
    "hamiltonian": "chi/3 * (Sz^2 - Sy^2)",
    "decoherence": [{"local": "Sm", "rate": "gamma"}],
    "state": "+x",
    "times": {"stop": "2/N", "points": 4},
    "observables": ["squeezing", "-Sp/2"],
    "parameters": {"chi": 1, "gamma": 0},
}
SLOW_FILE = """
spins = 10_000
hamiltonian = "(Sz^2 - Sy^2)/3"
decoherence = [{ local = "Sm", rate = "gamma" }]
state = "+x"
times = { stop = "12/N", points = 5 }
observables = ["squeezing"]
[sweep]
gamma = { start = 1, stop = 12, points = 12 }
"""


def test_the_best_squeezing_of_one_axis_twisting_follows_its_law(command):
    Path("scaling.toml").write_text(command("example", "scaling")[1])
    assert command("sweep", "scaling.toml", "--output", "scaling.nc", "--plot", "scaling.png")[:2] == (0, "")
    sweep = xarray.load_dataset("scaling.nc", engine="h5netcdf")
    assert sweep["N"].values[[0, 1, -1]].tolist() == [100, 316, 1e8]
    # The asymptotic laws hold up to corrections of relative size N^(-1/3).
    assert sweep["best_squeezing"][-1] == pytest.approx(3 ** (2 / 3) / 2 * 1e8 ** (-2 / 3), rel=2 * 1e8 ** (-1 / 3))
    assert sweep["best_squeezing_time"][-1] == pytest.approx(3 ** (1 / 6) * 1e8 ** (-2 / 3), rel=3e-3)
    assert np.polyfit(np.log(sweep["N"][6:]), np.log(sweep["best_squeezing"][6:]), 1)[0] == pytest.approx(
        -2 / 3, abs=0.005
    )
    assert sorted(path.name for path in Path().iterdir()) == ["scaling.nc", "scaling.png", "scaling.toml"]


def test_a_point_that_fails_is_recorded_while_the_rest_go_on(solved, tmp_path):
    with pytest.warns(ms.TrustWarning, match="Of 4 points, 2 failed.*must not be negative"):
        sweep = ms.sweep(ms.Study(STUDY), {"gamma": [1, -1], "N": np.array([10, 20])}, output=tmp_path / "out.csv")
    assert sweep["status"].values.tolist() == [["complete"] * 2, ["failed"] * 2]
    alone = ms.Study(STUDY | {"spins": 20, "parameters": {"chi": 1, "gamma": 1}}).run()
    assert sweep["-Sp/2"].sel(gamma=1, N=20).values.tolist() == alone["-Sp/2"].tolist()
    assert sweep["time"].sel(gamma=1, N=20).values.tolist() == alone.times.tolist()
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 10 and float(rows[7]["Re -Sp/2"]) == alone["-Sp/2"][-1].real
    assert "'-Sp/2_error" in rows[0] and "must not be negative" in rows[-1]["reason"]


def test_netcdf_takes_any_name(solved, tmp_path):
    study = ms.Study(STUDY | {"hamiltonian": "χ*Sz^2", "parameters": {"gamma": 0}, "sweep": {"χ": [1, "2*pi"]}})
    sweep = ms.sweep(study, output=tmp_path / "out.nc")
    stored = xarray.load_dataset(tmp_path / "out.nc", engine="h5netcdf")
    assert stored["Re -Sp\N{DIVISION SLASH}2"].values.tolist() == sweep["-Sp/2"].real.values.tolist()
    assert stored["χ"].values.tolist() == [1, 2 * np.pi]


def test_finished_points_are_reused_but_never_for_a_changed_study(solved, monkeypatch, tmp_path):
    def interrupted(_, task, items):
        yield from ((number, task(items[number])) for number in (0, 1))
        raise KeyboardInterrupt

    grid, output = {"gamma": [0, 1, 2]}, tmp_path / "out.nc"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Processes, "run", interrupted)
        ms.sweep(ms.Study(STUDY), grid, output=output)
    assert not output.exists()
    ms.sweep(ms.Study(STUDY | {"state": "-x"}), grid, output=output)
    assert solved == [0, 1, 2]
    resumed = ms.sweep(ms.Study(STUDY), grid, output=output)
    assert solved[3:] == [2] and resumed.identical(ms.sweep(ms.Study(STUDY), grid))


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_a_sweep_killed_half_way_and_resumed_equals_one_that_ran_through(command):
    Path("slow.toml").write_text(SLOW_FILE)
    arguments = [sys.executable, "-m", "manyspin", "sweep", "slow.toml", "--output", "killed.csv"]
    with subprocess.Popen(arguments, start_new_session=True) as process:
        while len(list(Path("killed.csv.points").glob("[!.]*.json"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert not Path("killed.csv").exists()
    assert command("sweep", "slow.toml", "--output", "killed.csv")[0] == 0
    assert command("sweep", "slow.toml", "--output", "whole.csv")[0] == 0
    assert Path("killed.csv").read_text() == Path("whole.csv").read_text()


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_local_worker_that_dies_costs_its_own_point_alone():
    records = dict(Processes(2).run(solve_point, {0: STUDY, 1: STUDY | {"spins": Fatal()}, 2: STUDY}))
    assert "died" in records[1].reason
    assert records[0]["result"] == records[2]["result"]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"gama": [1, 2]}, "nothing in the study uses gama"),
        ({"gamma": []}, "at least one value"),
        ({"gamma": [1, 1]}, "each only once"),
        ({"gamma": {"start": 0, "stop": 1, "points": 3, "spacing": "log"}}, "cannot reach or cross zero"),
        ({"gamma": {"start": 0, "stop": 1, "points": 1000}, "chi": range(1000)}, "at most 100,000 points"),
        ({}, "nothing to sweep"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ms.InputError, match=message):
        ms.sweep(ms.Study(STUDY), grid)


def test_only_numbers_of_spins_are_rounded():
    shares = {"f": {"start": 0.6, "stop": 1.4, "points": 5}}
    assert ms.Study(STUDY | {"spins": "100*f", "sweep": shares}).grid == {"f": [0.6, 0.8, 1, 1.2, 1.4]}
    with pytest.raises(ms.InputError, match="N would change while spins does not"):
        ms.Study(STUDY | {"parameters": {"chi": 1, "gamma": 0, "N": 100}, "sweep": {"N": [10, 20]}})


def test_a_bad_first_value_costs_its_own_point_alone(solved):
    steady = STUDY | {"spins": 4, "hamiltonian": 0, "times": "steady", "parameters": {}, "sweep": {"gamma": [0, 1]}}
    with pytest.warns(ms.TrustWarning, match="At gamma = 0: a closed system"):
        sweep = ms.sweep(ms.Study(steady))
    assert sweep["squeezing"].sel(gamma=1).item() == pytest.approx(1)


@pytest.mark.parametrize("values", [range(1, 3), (1, 2), np.arange(1, 3), iter([1, 2]), xarray.DataArray([1, 2])])
def test_any_sequence_is_a_grid(solved, values, tmp_path):
    sweep = ms.sweep(ms.Study(STUDY | {"times": np.array([0, 0.01])}), {"chi": values}, output=tmp_path / "out.nc")
    assert sweep["chi"].values.tolist() == [1, 2] == json.loads(sweep.attrs["study"])["sweep"]["chi"]


@pytest.mark.parametrize(("grid", "message"), [({1, 2}, "sweep: chi: expected a number"), (range(10**15), "at most")])
def test_what_cannot_be_stored_is_found_before_any_work(solved, grid, message):
    with pytest.raises(ms.InputError, match=message):
        ms.sweep(ms.Study(STUDY), {"chi": grid})
    assert solved == []


def test_observables_that_change_their_kind_or_their_names_lose_no_other_point(solved):
    content = {"spins": 2, "hamiltonian": 0, "state": "+x", "times": [0, 1], "parameters": {"w": 1}}
    swept = ms.sweep(ms.Study(content | {"observables": {"y": "exp(1j*w)*mean(Sx)"}}), {"w": [0, 1]})
    assert swept["y"].values[:, 0] == pytest.approx([1, np.exp(1j)])

    def unnamed(N=2):
        return ms.Model(0), (spins := ms.Spins(N)).coherent("+x"), [1], [spins.x / N]

    with pytest.warns(ms.TrustWarning, match="as a dict by name"):
        assert ms.sweep(unnamed, {"N": [2, 3]})["status"].values.tolist() == ["complete", "failed"]
