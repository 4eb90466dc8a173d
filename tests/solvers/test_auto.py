import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import manyspin as ms
from manyspin.compute.progress import Progress
from manyspin.problem.checking import checked_problem
from manyspin.solvers.method import Resources, all_methods
from tests.strategies import paper_model

S, MODE = ms.Spins(10_000), ms.Mode()


@pytest.mark.parametrize(
    ("name", "count", "gamma", "stop", "chosen"),
    [
        ("oat", 10**9, 1, 1e3, "closed-form"),
        ("tat", 10**4, 100, 6, "taylor"),
        ("tat", 200, 0, 300, "dicke"),
        ("tnt", 20, 1, 60, "dicke"),
    ],
)
def test_the_cheapest_method_that_reaches_the_end_is_chosen(name, count, gamma, stop, chosen):
    spins = ms.Spins(count)
    result = ms.solve(paper_model(name, spins, gamma), spins.coherent("+x"), [0, stop / count], [spins.x])
    assert result.method["name"] == chosen and result.method["reason"].endswith(f"{chosen} met the tolerance")


def test_many_periods_of_a_large_ensemble_go_to_the_hierarchy():
    spins = ms.Spins(10**7)
    model = ms.Model(spins.x + spins.z**2 / 10**8, ms.Local(spins.minus, 0.01))
    result = ms.solve(model, spins.coherent("+z"), [150], [spins.z])
    assert result.method["name"] == "hierarchy" and result.method["reason"].startswith("taylor delivered nothing")


def test_it_never_falls_to_a_sampled_or_uncontrolled_method_but_suggests_them():
    with pytest.warns(ms.TrustWarning, match=r"use method=ms\.(Trajectories|Wigner)"):
        result = ms.solve(paper_model("tat", S, 1), S.coherent("+x"), [5e-4, 5e-3], [S.x], method=ms.Auto(budget=1))
    assert result.error_kind == "estimated" and np.isnan(result["Sx"]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("method", "model", "times", "message"),
    [
        ("taylor", ms.Model(ms.signal("t") * S.x), [1], "depends on time.*hierarchy"),
        ("taylor", ms.Model(0, ms.Local(S.minus)), "steady", "a steady state.*hierarchy"),
        ("taylor", ms.Model(0, ms.Loss(S, 1, "emulated")), [1], "emulated loss.*hierarchy"),
        ("closed-form", paper_model("tat", S), [1], "any model but one-axis twisting.*taylor"),
        ("closed-form", ms.Model(S.z**2, ms.Local(S.x)), [1], "any model but one-axis twisting"),
        ("galerkin", ms.Model(MODE.number + S.z), [1], "a mode.*taylor"),
        ("trajectories", ms.Model(0, ms.Loss(S)), [1], "loss of atoms.*taylor"),
    ],
)
def test_a_method_that_cannot_take_a_model_names_one_that_can(method, model, times, message):
    state = S.coherent("+x") * MODE.vacuum() if MODE in model.subsystems else S.coherent("+x")
    with pytest.raises(ms.MethodError, match=f"the method {method} cannot take .*{message}"):
        ms.solve(model, state, times, [S.x], method=method)


def test_the_series_of_many_ensembles_is_refused_by_its_estimated_cost():
    parts = [ms.Spins(1000, name) for name in "ABCDEFGHIJ"]
    state = np.prod([part.coherent("+x") for part in parts])
    with pytest.raises(ms.LimitError, match=r"past the budget.*hierarchy"):
        ms.solve(ms.Model(sum(part.z for part in parts) ** 2), state, [1e-4], [parts[0].x], method="taylor")


def test_advice_in_python_can_be_pasted_and_works():
    spins = ms.Spins(70)
    problem = paper_model("tat", spins, 1), spins.coherent("+x"), [0.6], [spins.x]
    with pytest.warns(ms.TrustWarning, match=r"dicke would reach the end in about \d+ s: use method=") as caught:
        ms.solve(*problem, method=ms.Auto(budget=0.1))
    advice = re.search(r"s: use method=(ms\.Dicke\(.*?\))", str(caught[0].message))[1]
    assert ms.solve(*problem, method=eval(advice)).complete


@pytest.mark.parametrize(
    "options", ['name = "dicke", memory = 0.001', 'name = "dicke", budget = 0.002', "budget = 0.01"]
)
def test_advice_for_a_study_can_be_pasted_and_works(command, options):
    study = 'spins = 40\nhamiltonian = "Sz^2 - Sy^2"\ndecoherence = { local = "Sm", rate = 1 }\nstate = "+x"\n'
    study += 'times = [0.2]\nobservables = "Sx"\n'
    Path("study.toml").write_text(f"{study}method = {{ {options}, tolerance = 1e-6 }}")
    status, _, messages = command("run", "study.toml")
    advice = re.search(r'method = \{ name = "dicke".*?\}', messages)[0]
    Path("study.toml").write_text(f"{advice}\n{study}")
    assert status != 0 and command("run", "study.toml")[0] == 0 and ms.load_study("study.toml").tolerance == 1e-6


@pytest.mark.parametrize("method", all_methods(), ids=lambda method: method.name)
def test_no_time_outlasts_the_budget(method):
    spins = ms.Spins(10**6)
    problem = ms.Model(spins.z**2 + spins.x, ms.Local(spins.minus, 1e9)), spins.coherent("+x"), [1e300], [spins.z]
    with pytest.raises((ms.TrustWarning, ms.LimitError, ms.MethodError)):
        ms.solve(*problem, method=replace(method, budget=0.3))


@pytest.mark.parametrize("budget", [0.5, 0.75])  # enough for the two pairs of ranks that show the trend
def test_no_rank_is_begun_that_the_budget_will_cut_off(budget):
    driven = 4 * S.z**2 / S.count + ms.signal("1 + cos(2*t)") * S.x
    problem = checked_problem(ms.Model(driven, ms.Local(S.z, 0.01)), S.coherent("+y"), [6], [S.z], 1e-4)
    account = ms.Galerkin(budget=budget).full_budget()
    ms.Galerkin().solve(problem, Resources(account, Progress()))
    assert account.refused and account.work >= 0


def test_a_hopeless_problem_ends_early_with_one_change_that_works():
    spins = ms.Spins(10**6)
    problem = paper_model("tat", spins, 1), spins.coherent("+x"), np.linspace(0, 1e-4, 21), [spins.x]
    with pytest.warns(ms.TrustWarning) as caught:
        result = ms.solve(*problem)
    message = str(caught[0].message)
    assert 3 <= np.isfinite(result["Sx"]).sum() < 8 and len(message) < 3 * 120 and message.count(" use ") == 1
    assert message.endswith("use method=ms.Wigner(check=False), tolerance=0.02.")
    assert ms.solve(*problem, method=ms.Wigner(check=False), tolerance=0.02).complete


def test_the_series_still_gets_its_glance_under_a_collective_pump_and_decay():
    spins = ms.Spins(10_000)
    noise = [ms.Jump(spins.minus, 2), ms.Jump(spins.plus, 2), ms.Local(spins.minus, 1)]
    problem = ms.Model((spins.z**2 - spins.y**2) / 3, noise), spins.coherent("+x"), np.linspace(0, 12e-4, 21)
    assert ms.solve(*problem, [ms.var(spins.z)], method=ms.Auto(budget=1)).method["name"] == "taylor"


def test_no_larger_budget_is_advised_for_a_method_that_is_far_too_dear_to_start():
    a, b = ms.Spins(250, name="A"), ms.Spins(750, name="B")
    light, times = a.minus + b.minus, np.linspace(0, 0.04, 21)
    problem = ms.Model(0, ms.Jump(light)), a.coherent("-z") * b.coherent("+z"), times, [a.z + b.z, light.dag() * light]
    with pytest.warns(ms.TrustWarning, match=r"use method=ms\.Wigner\(check=False\)"):
        ms.solve(*problem, tolerance=0.01)


def test_auto_that_lacks_memory_advises_memory():
    mode, spins = ms.Mode(), ms.Spins(2)
    model = ms.Model(mode.number + (mode.a + mode.a.dag()) * spins.z / 2)
    state = spins.coherent("+x") * mode.thermal(0.3)
    problem = model, state, np.linspace(0, 1, 5), [spins.x, spins.y**2, mode.number]
    with pytest.warns(ms.TrustWarning, match="To allow more") as caught:
        ms.solve(*problem, method=ms.Auto(memory=0.002))
    memory = re.search(r"ms\.Auto\(memory=([\d.]+)\)", str(caught[0].message))[1]
    assert ms.solve(*problem, method=ms.Auto(memory=float(memory))).complete
