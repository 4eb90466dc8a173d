import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import curve_fit

import manyspin as ms
from manyspin.design.data import read_data
from manyspin.study.text import parse_toml

STUDY = """
spins = 40
hamiltonian = "chi*Sz^2"
decoherence = [{ local = "Sz", rate = "gamma" }]
state = "+x"
times = { stop = 0.01, points = 9 }
observables = ["Sx", "cov(Sy, Sz)", "Sp"]
[parameters]
chi = 40
gamma = 100
[fit]
vary = ["chi", "gamma"]
"""
CONTENT, TIMES = parse_toml(STUDY), np.linspace(0, 0.008, 9)


def contrast(t, chi=30, gamma=170):
    return 20 * np.cos(chi * t) ** 39 * np.exp(-gamma * t / 2)


def noisy(seed, sigma=0.1):
    return contrast(TIMES) + sigma * np.random.default_rng(seed).normal(size=len(TIMES))


@pytest.mark.parametrize("has_errors", [True, False])
def test_values_errors_and_correlations_are_those_of_the_formula(has_errors):
    sigmas = np.linspace(0.05, 0.2, 9) if has_errors else None
    found = ms.fit(ms.Study(CONTENT), {"t": TIMES, "Sx": noisy(0)} | ({"Sx error": sigmas} if has_errors else {}))
    values, covariance = curve_fit(contrast, TIMES, noisy(0), [40, 100], sigmas, absolute_sigma=has_errors)
    errors = np.sqrt(covariance.diagonal())
    assert list(found.parameters.values()) == pytest.approx(values, abs=errors.min() / 100)
    assert list(found.errors.values()) == pytest.approx(errors, rel=1e-3)
    assert found.correlations == pytest.approx(covariance / np.outer(errors, errors), abs=1e-4)
    misses = noisy(0) - contrast(TIMES, *values)
    assert found.value == pytest.approx(np.sum((misses / (sigmas if has_errors else 1)) ** 2) / 7, rel=1e-4)
    assert found.residuals["Sx"] == pytest.approx(misses, abs=1e-3)


def test_the_errors_cover_the_truth_two_times_in_three():
    def ions(chi=31.0, gamma=160.0):
        spins = ms.Spins(40)
        return ms.Model(chi * spins.z**2, ms.Local(spins.z, gamma)), spins.coherent("+x"), [0], [spins.x]

    fits = [
        ms.fit(ions, {"t": TIMES, "Sx": noisy(seed), "Sx error": 0 * TIMES + 0.1}, vary=["chi", "gamma"], workers=1)
        for seed in range(100)
    ]
    for name, truth in {"chi": 30, "gamma": 170}.items():
        assert 59 <= sum(abs(one.parameters[name] - truth) < one.errors[name] for one in fits) <= 77  # 68 ± 2 sigma


def test_what_run_writes_is_fitted_from_the_command(command):
    Path("truth.toml").write_text(STUDY.replace("chi = 40", "chi = 33"))
    Path("study.toml").write_text(STUDY)
    command("run", "truth.toml", "--output", "data.csv")
    status, text, _ = command("fit", "study.toml", "data.csv", "--format", "json", "--plot", "fit.png")
    found = json.loads(text)
    assert status == 0 and imread("fit.png").std() > 0.05 and found["value"] < 1e-3
    assert [one["value"] for one in found["parameters"].values()] == pytest.approx([33, 100], rel=1e-5)
    assert "overwrite" in command("fit", "study.toml", "data.csv", "--output", "data.csv")[2]


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        ("chi*other*Sz^2", "cannot fix chi and other, but only a combination"),
        ("chi*Sz^2 + other", "cannot fix other: it does not"),
    ],
)
def test_it_says_what_the_data_cannot_fix(hamiltonian, message):
    study = ms.Study(CONTENT | {"hamiltonian": hamiltonian, "parameters": {"chi": 40, "gamma": 100, "other": 1}})
    data = {"t": TIMES, "Sx": noisy(0), "Sx error": 0 * TIMES + 0.1}
    with pytest.warns(ms.TrustWarning, match=message):
        found = ms.fit(study, data, vary=["chi", "gamma", "other"])
    assert found.errors["other"] == np.inf and not found.is_trusted
    assert found.errors["gamma"] == pytest.approx(ms.fit(ms.Study(CONTENT), data).errors["gamma"], rel=1e-2)


def test_a_rate_starts_from_zero_and_may_end_there():
    study = ms.Study(CONTENT | {"parameters": {"chi": 40, "gamma": 0}})
    assert ms.fit(study, {"t": TIMES, "Sx": contrast(TIMES)}).parameters == pytest.approx(
        {"chi": 30, "gamma": 170}, rel=1e-5
    )
    with pytest.warns(ms.TrustWarning, match="gamma lies at its bound.*chi-square"):
        found = ms.fit(study, {"t": TIMES, "Sx": contrast(TIMES, gamma=-60), "Sx error": 0 * TIMES + 0.05})
    (chi,), _ = curve_fit(lambda t, chi: contrast(t, chi, 0), TIMES, contrast(TIMES, gamma=-60), [30])
    assert found.parameters == pytest.approx({"chi": chi, "gamma": 0}, abs=0.01)


def test_ctrl_c_returns_the_best_point_so_far():
    calls = iter(range(12))

    def ions(chi=40.0):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return ms.Model(chi * ms.Spins(40).z ** 2), ms.Spins(40).coherent("+x"), [0], [ms.Spins(40).x]

    with pytest.warns(ms.TrustWarning, match="best point so far"):
        found = ms.fit(ions, {"t": TIMES, "Sx": contrast(TIMES, gamma=0)}, vary=["chi"], workers=1)
    assert found.interrupted and 28 < found.parameters["chi"] < 39


CLEAN = "t,Sx,Sx error\n0,1250.5,0.25\n0.001,-19.125,0.5\n0.001,18,0.5\n"


def columns_of(data):
    Path("data.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    found = read_data("data.csv", ms.Study(CONTENT).problem).columns
    return {one.name: np.array([one.points, one.values, one.errors]).T.tolist() for one in found}


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        CLEAN.replace(",", "\t").replace("1250", "1\xa0250").replace("-", "\u2212"),
        "# " + CLEAN.replace(",", "   "),
        "Run 7, at a time of t\n\n"
        + CLEAN.replace("t,Sx,Sx error", ' Time (s) , SX , "sx_Error",')
        + ",,\n0.002,,\n0.003,NaN,1\n# end",
        ',Sx error,t,Sx\n0,0.5,1e-3,18\n1,.25,0,"1,250.5"\n\n2,0.5,1E-3,-19.125\n',
    ],
)
def test_files_as_people_save_them(data, command):
    assert columns_of(data) == {"Sx": [[0, 1250.5, 0.25], [0.001, -19.125, 0.5], [0.001, 18, 0.5]]}


def test_headers_with_commas_and_complex_parts(command):
    found = columns_of("t,cov(Sy,Sz),cov(Sy, Sz) error,Re Sp,im Sp,Sp error\n1,2,3,4,5,6")
    assert found == {"cov(Sy, Sz)": [[1, 2, 3]], "Re Sp": [[1, 4, 6]], "Im Sp": [[1, 5, 6]]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("t;Sx\n1;1,250\n", "line 2, column 'Sx': '1,250' is ambiguous"),
        ("t;Sx\n0.5;1,5\n", "mark their decimals differently"),
        ("t,Sx\n0,5,1,5\n", "line 2 has 4 cells.*semicolons"),
        ("t,Sx,remark\n0,5,good\n", "column 3: unknown observable 'remark'"),
        ("t,Sx,SX\n0,5,5\n", "columns 2 and 3"),
        ("t (ms),Sx\n0,5\n", "has a unit"),
        ("t,Sx\n0,5 %\n", "line 2, column 'Sx': '5 %' is no plain number"),
        ("t,Sx\n0,1\n,5\n", "line 3: Sx has a value, but no time"),
        ("t,Sx\n#DIV/0!,5\n", "line 2, column 't'"),
        ("t,Sx\n-1,5\n", "cannot be negative"),
        ("t,Sx,Sx error\n0,5,1\n1,5,\n", "line 3: the error of Sx is missing"),
        ("t,Sx,Sx error,Re Sp\n0,5,1,5\n", "Re Sp has no errors"),
        ("t,Sx,Sx error\n0,20,0\n1,5,1\n2,5,1\n", "would outweigh"),
        ("t,Sx,\n0,5,0.1\n", "has no header"),
        ("0,5\n1,4\n", "no line names a column t"),
        ("t,Sx\n", "no values"),
        ("t,Sx\n0,5\n1,4\n", "2 values cannot fix 2 parameters"),
    ],
)
def test_what_is_ambiguous_gets_a_message(data, message, command):
    Path("data.csv").write_text(data)
    with pytest.raises(ms.InputError, match=message):
        ms.fit(ms.Study(CONTENT), "data.csv")


def test_a_short_column_without_errors_gets_no_runaway_weight():
    study = ms.Study(CONTENT | {"observables": ["Sx", "Sp"]})
    short = np.where(np.isin(np.arange(9), [2, 6]), noisy(1), np.nan)
    found = ms.fit(study, {"t": TIMES, "Sx": noisy(0), "Re Sp": short})
    assert found.errors == pytest.approx(ms.fit(study, {"t": TIMES, "Sx": noisy(0)}).errors, rel=0.5)


def test_masked_values_are_left_out_and_a_ragged_column_is_named():
    content = {"spins": 2, "hamiltonian": "Sz", "state": "+x", "times": [1], "observables": ["Sx"]}
    problem = ms.Study(content).problem
    (column,) = read_data({"t": [0, 1, 2], "Sx": np.ma.masked_greater([1, 999, 1], 10)}, problem).columns
    assert (column.points.tolist(), column.values.tolist()) == ([0, 2], [1, 1])
    with pytest.raises(ms.InputError, match="column 'Sx' must be a list of real numbers"):
        read_data({"t": [0, 1], "Sx": [1, [2, 3]]}, problem)
