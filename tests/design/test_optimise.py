import json
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import minimize_scalar

import manyspin as ms
from benchmarks.exact import twisting

RABI = """
spins = 10
hamiltonian = "(delta - 3)*Sz + 2*Sx"
state = "-z"
times = { stop = 2.5, points = 11 }
observables = ["Sz"]
[optimize]
maximize = "Sz"
over = { delta = [-5, 20] }
"""


def test_a_resonant_pi_pulse_from_the_command(command):
    Path("study.toml").write_text(RABI)
    status, text, messages = command("optimise", "study.toml", "--format", "json", "--plot", "best.png")
    found = json.loads(text)
    assert (status, messages) == (0, "Drew best.png\n") and imread("best.png").std() > 0.05
    assert abs(found["value"] - 5) <= found["error"] < 1e-3 and found["edges"] == {}
    assert abs(found["time"] - np.pi / 2) <= found["time_error"] < 0.02
    # The inversion falls by 2 (detuning / 2)², so the tolerance is used up at a detuning of 0.014.
    assert found["parameters"]["delta"] == pytest.approx({"value": 3, "error": 0.014}, abs=4e-3)
    assert command("optimize", "study.toml", "--format", "json")[1] == text
    assert command("optimise", "study.toml", "--format", "csv")[1].startswith("name,value,error\ndelta,")


def test_the_best_detuning_of_a_cavity_over_four_decades():
    def cavity(detuning=1.0):
        spins, chi = ms.Spins(10_000), 1 / detuning
        noise = [ms.Local(spins.minus, 3), ms.Local(spins.plus, 3), ms.Jump(spins.z, 50 / detuning**2)]
        return ms.Model(chi * spins.z**2, noise), spins.coherent("+x"), [0, detuning / 50], [ms.Squeezing(spins)]

    def by_hand(log):
        return ms.solve(*cavity(np.exp(log))).minimum("squeezing").value

    found, expected = (
        ms.optimise(cavity, minimise="squeezing", over={"detuning": (0.1, 1e3)}),
        minimize_scalar(by_hand, bounds=(-2, 6)),
    )
    assert found.value == pytest.approx(expected.fun, rel=1e-4)
    assert abs(found.parameters["detuning"] - np.exp(expected.x)) < found.errors["detuning"] < 0.1 * np.exp(expected.x)
    assert found.run().minimum("squeezing").time == pytest.approx(found.time, abs=found.time_error)


def test_the_best_twist_of_an_echo():
    def echo(twist=0.01, phi=0.0):
        spins = ms.Spins(400)
        model = ms.sequence([(spins.z**2, twist), phi * spins.y, (-(spins.z**2), None)])
        return model, spins.coherent("+x"), [2 * twist], {"gain": ms.gain(spins.y, "phi")}

    found, best = ms.optimise(echo, maximise="gain", over={"twist": (0.005, 0.14)}), np.arctan(398**-0.5)
    assert found.value == pytest.approx((399 * np.sin(best) * np.cos(best) ** 398) ** 2, rel=1e-4)
    assert abs(found.parameters["twist"] - best) < found.errors["twist"] and found.time == 2 * found.parameters["twist"]


OAT = {"spins": 100, "hamiltonian": "chi*Sz^2", "state": "+x", "observables": ["squeezing"], "parameters": {"chi": 1}}


def test_an_optimum_at_a_bound_says_so():
    with pytest.warns(ms.TrustWarning, match="upper bound of chi.*upper bound of the time"):
        found = ms.optimise(ms.Study(OAT | {"times": [0, 0.01]}), minimise="squeezing", over={"chi": [0.5, 2]})
    assert (found.parameters, found.time, found.edges) == ({"chi": 2}, 0.01, {"chi": "upper", "time": "upper"})
    assert found.value == pytest.approx(twisting(100, 2, [0] * 3, np.array([0.01]))["squeezing"].real[0])


def test_it_stops_at_the_edge_of_trust(command):
    study = ms.Study(OAT | {"times": [0.05], "method": {"name": "taylor", "order": 8}})
    with pytest.warns(ms.TrustWarning, match="edge of trust in chi"):
        found = ms.optimise(study, minimise="squeezing", over={"chi": [0.01, 1]})
    exact = twisting(100, found.parameters["chi"], [0] * 3, np.array([0.05]))["squeezing"].real[0]
    assert not found.is_trusted and found.value == pytest.approx(exact, rel=1e-4) and found.value < 0.9
    with pytest.raises(ms.LimitError, match="not trusted at any"):
        ms.optimise(study, minimise="squeezing", over={"chi": [3, 4]})


def test_a_valley_fixes_neither_of_its_parameters():
    content = OAT | {"hamiltonian": "(chi + other)*Sz^2", "times": [0.05]}
    with pytest.warns(ms.TrustWarning, match="chi and other can largely make up"):
        found = ms.optimise(
            ms.Study(content | {"optimise": {"minimise": "squeezing", "over": {"chi": [0, 1], "other": [0, 1]}}})
        )
    assert sum(found.parameters.values()) == pytest.approx(0.0504 / 0.05, rel=0.01)


def test_the_time_alone_is_refined_under_noise():
    content = OAT | {"times": [0, 0.2], "noise": {"chi": {"values": [0.9, 1.1]}}}
    found = ms.optimise(ms.Study(content), minimise="squeezing")
    dense = ms.Study(content | {"times": {"start": 0.04, "stop": 0.06, "points": 101}}).run()["squeezing"]
    assert found.value == pytest.approx(dense.min(), rel=1e-4)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signal")
def test_ctrl_c_reports_the_best_point_so_far(tmp_path):
    slow = RABI.replace("[optimize]", "[noise]\nN = { sigma = 2 }\n[optimize]").replace(
        "-5, 20] }", "-5, 20], b = [0, 1] }"
    )
    (tmp_path / "study.toml").write_text(slow.replace("2*Sx", "2*Sx + b*Sz^2"))
    script = "from manyspin.design import looks; from manyspin import cli; each = looks.Looker.each\n"
    script += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += "def telling(*a):\n    yield from each(*a); print('looked', flush=True)\n"
    script += "looks.Looker.each = telling; cli.main(['optimise', 'study.toml', '--output', 'best.json'])"
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        run.stdout.readline()
        time.sleep(0.2)
        run.send_signal(signal.SIGINT)
        messages = run.communicate(timeout=60)[1].decode()
    assert run.returncode == 130 and "best point so far" in messages and "Traceback" not in messages, messages
    found = json.loads((tmp_path / "best.json").read_text())
    assert found["interrupted"] and -5 < found["value"] <= 5.01


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "nothing to optimise"),
        ({"over": {"chi": [0, 1]}}, "exactly one of minimise, maximise"),
        ({"minimise": "squezing"}, "Did you mean 'squeezing'"),
        ({"minimise": "Sp"}, "is complex"),
        ({"minimise": "squeezing", "over": {"chi": [1, 0]}}, "over: chi: give the bounds"),
        ({"minimise": "squeezing", "over": {"chii": [0, 1]}}, "nothing in the study uses chii"),
    ],
)
def test_bad_input(table, message):
    content = OAT | {"times": [0.1], "observables": ["squeezing", "Sp"]} | ({"optimise": table} if table else {})
    with pytest.raises(ms.InputError, match=message), warnings.catch_warnings(action="ignore"):
        ms.optimise(ms.Study(content))


def test_the_first_of_many_fringes_is_found():
    content = {"spins": 10, "hamiltonian": "7*Sz", "decoherence": [{"local": "Sz", "rate": 0.01}], "state": "+x"}
    study = ms.Study(content | {"times": {"stop": 100, "points": 2001}, "observables": ["Sy"]})
    assert ms.optimise(study, maximise="Sy").value == pytest.approx(5 * np.exp(-0.005 * np.pi / 14), rel=1e-4)


def test_a_minimum_below_zero_is_found_though_the_survey_saw_only_positive_values():
    content = OAT | {"times": [0], "observables": {"y": "mean(Sx)/50 - 1.01 + 100*(chi - 0.53)^2"}}
    found = ms.optimise(ms.Study(content), minimise="y", over={"chi": [0, 1]})
    assert abs(found.value + 0.01) <= found.error + 1e-12 < 1e-5 and found.is_trusted


def test_an_optimum_names_the_point_of_a_sweep_that_it_took_and_an_uncontrolled_method():
    content = OAT | {"times": [0, 0.2], "sweep": {"chi": [1, 2]}, "method": "cumulant"}
    with pytest.warns(ms.UnusedWarning, match="one point only, at one value of chi;"):
        found = ms.optimise(ms.Study(content), minimise="squeezing")
    assert "UNCONTROLLED" in repr(found) and json.loads(found.as_text("json"))["error_kind"] == "uncontrolled"


def test_an_observable_may_share_the_name_of_a_parameter():
    def rabi(delta=0.0):
        S = ms.Spins(10)
        return ms.Problem(ms.Model((delta - 3) * S.z + 2 * S.x), S.coherent("-z"), [np.pi / 2], {"delta": S.z})

    best = ms.optimise(rabi, maximise="delta", over={"delta": (1, 6)}, workers=1)
    ((x, y),) = best.plot()[0].collections[0].get_offsets()
    assert (x, y) == pytest.approx((3, 5), abs=0.02)
    assert [line.split(",")[0] for line in best.as_text("csv").splitlines()[1::2]] == ["delta", "delta (observable)"]
