"""A result over frequencies, or from a later origin, in files, tables, pictures and sweeps."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.image import imread

import manyspin as ms

STUDY = """spins = 1
hamiltonian = "rabi*Sx"
decoherence = { local = "Sm", rate = 1 }
state = "-z"
frequencies = [3, -2, 0]
parameters = { rabi = 2 }
observables = { S = "spectrum(Sp, Sm)", cross = "spectrum(Sz, Sm)", log = "log10(spectrum(Sp, Sm))" }
"""


def test_a_spectrum_is_saved_and_loaded_with_its_coherent_peak(command):
    Path("study.toml").write_text(STUDY)
    assert command("run", "study.toml", "--output", "result.json", "--plot", "result.png")[0] == 0
    stored, result = json.loads(Path("result.json").read_text()), ms.load_result("result.json")
    assert (stored["format"], stored["frequencies"]) == (2, [3, -2, 0]) and imread("result.png").std() > 0.05
    assert result["S"][2] == pytest.approx(16 / 9 * 3 / (0.25 * 4.5**2)) and result.frequencies.tolist() == [3, -2, 0]
    assert result.coherent_peak("S").weight == pytest.approx(2 * np.pi * (2 / 9) ** 2)
    assert abs(result.coherent_peak("cross").weight.imag) == pytest.approx(2 * np.pi * 2 / 9 / 18)
    result.save("again.json")
    assert json.loads(Path("again.json").read_text()) == stored
    assert result.to_xarray()["S"].dims == ("frequency",) and result.plot("S").get_xlabel() == "frequency"
    assert command("run", "study.toml", "--format", "csv")[1].startswith("omega,S,S error")
    assert "coherent peak of S, left out: 0.31028" in command("run", "study.toml")[1]


def test_spectra_are_swept(command, solved):
    Path("study.toml").write_text(STUDY + "[sweep]\nrabi = [2, 4]")
    for output in ("sweep.nc", "sweep.csv"):
        assert command("sweep", "study.toml", "--output", output, "--plot", "sweep.png")[0] == 0
    sweep = xarray.load_dataset("sweep.nc", engine="h5netcdf")
    assert sweep["frequency"].values.tolist() == [[3, -2, 0]] * 2 and "best_log" not in sweep
    assert sweep["coherent_S"].values == pytest.approx(2 * np.pi * np.array([2 / 9, 4 / 33]) ** 2)
    assert Path("sweep.csv").read_text().startswith("rabi,frequency,S,") and imread("sweep.png").std() > 0.05


@pytest.mark.parametrize("method", ["closed-form", "taylor", "dicke"])
def test_times_minima_and_files_count_from_the_origin(method, tmp_path):
    content = {"spins": 20, "hamiltonian": "Sz^2", "state": "+x", "observables": ["squeezing"], "method": method}
    whole = ms.Study(content | {"times": [0.05, 0.1, 0.2]}).run()
    later = ms.Study(content | {"times": [0, 0.05, 0.15], "origin": "t0", "parameters": {"t0": 0.05}}).run()
    later.save(tmp_path / "later.json")
    for result in (later, ms.load_result(tmp_path / "later.json")):
        assert result["squeezing"] == pytest.approx(whole["squeezing"], rel=1e-6) and result.origin == 0.05
        assert result.minimum("squeezing").time == pytest.approx(whole.minimum("squeezing").time - 0.05, abs=1e-3)
        assert result.squeezing().mean_spin == pytest.approx(whole.squeezing().mean_spin, abs=1e-4)


@pytest.mark.parametrize(
    ("state", "z"),
    [({"j": 1, "m": -1}, -1), ({"M": 2}, 2), ("Ground", -2), ({"S": {"ground": "-Sz", "symmetric": True}}, 2)],
)
def test_the_states_that_small_problems_start_from(state, z):
    study = ms.Study({"spins": 4, "hamiltonian": "(1 + t)*Sz", "state": state, "times": [1], "observables": ["Sz"]})
    assert study.run()["Sz"] == pytest.approx(z)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": {"j": 1.5, "m": 0.5}}, "state: m: j of 4 spins"),
        ({"state": {"j": 1, "m": 2}}, "from -1 to 1"),
        ({"state": {"j": 1, "theta": 2}}, "j goes with m"),
        ({"frequencies": [1]}, "Keep one of the two"),
        ({"origin": "stedy"}, "origin: .*Did you mean 'steady'"),
        ({"observables": ["linewidth(Sz, Sm)"]}, "must be the adjoint"),
        ({"observables": ["correlation(Sz)"]}, "two operators or three"),
    ],
)
def test_bad_studies_name_the_cause(change, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Study({"spins": 4, "hamiltonian": "Sz", "state": "+x", "times": [1], "observables": ["Sz"]} | change)
