import numpy as np
import pytest

import manyspin as ms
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
    with pytest.warns(ms.TrustWarning, match=r"trajectories \(sampled\), cumulant \(uncontrolled\)"):
        result = ms.solve(paper_model("tat", S, 1), S.coherent("+x"), [5e-4, 1.0], [S.x], method=ms.Auto(budget=1))
    assert result.error_kind == "estimated" and np.isnan(result["Sx"]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("method", "model", "times", "message"),
    [
        ("taylor", ms.Model(ms.signal("t") * S.x), [1], "depends on time.*hierarchy"),
        ("taylor", ms.Model(0, ms.Local(S.minus)), "steady", "a steady state.*hierarchy"),
        ("taylor", ms.Model(0, ms.Loss(S, 1, "emulated")), [1], "emulated loss.*hierarchy"),
        ("closed-form", paper_model("tat", S), [1], "any model but one-axis twisting.*taylor"),
        ("closed-form", ms.Model(S.z**2, ms.Local(S.x)), [1], "any model but one-axis twisting"),
        ("dicke", ms.Model(MODE.number + S.z), [1], "modes or several ensembles.*taylor"),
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
