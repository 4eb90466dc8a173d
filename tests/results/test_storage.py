import json
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import xarray

import manyspin as ms

pytestmark = pytest.mark.filterwarnings("ignore::manyspin.TrustWarning", "ignore::manyspin.UndefinedWarning")
STUDY = {
    "spins": np.int64(6),
    "hamiltonian": "chi * Sz^2",
    "decoherence": [{"local": "Sp", "rate": 0.5}],
    "state": {"theta": 1.5},
    "times": [0, 0.1, 0.2, 0.3, 0.4, 40],
    "observables": ["squeezing", "Sp", "Sz"],
    "parameters": {"chi": Fraction(2, 3)},
}
KINDS = {
    "cut-short": {"method": {"name": "taylor", "order": 30}},
    "undefined": {"state": {"bloch": [0, 0, 0]}},
    "steady": {"times": "steady"},
    **{name: {"method": name} for name in ("hierarchy", "dicke", "closed-form", "cumulant")},
    "trajectories": {"method": {"name": "trajectories", "trajectories": 20}},
}


def everything(result):
    return {
        "values": dict(result),
        "kinds": [result[name].dtype.kind for name in result],
        "rest": [result.times, result.error, result.untrusted, result.trusted_until, result.method, repr(result)],
        "report": vars(result.squeezing()),
        "minimum": vars(result.minimum("squeezing")),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_comes_back_whole_from_a_file_and_from_a_pickle(kind, tmp_path):
    result = ms.Study(STUDY | KINDS[kind]).run()
    unpickled = pickle.loads(pickle.dumps(result))
    result.save(tmp_path / "result.json")
    loaded = ms.load_result(tmp_path / "result.json")
    np.testing.assert_equal(everything(loaded), everything(result))
    np.testing.assert_equal(everything(unpickled), everything(result))
    np.testing.assert_equal(dict(ms.Study(loaded.study).run()), dict(result))


def test_a_file_of_format_1_still_opens():
    result = ms.load_result(Path(__file__).parents[1] / "released" / "format-1" / "twisting.json")
    assert result["Sp"][:2] == pytest.approx(3 * np.cos(result.times[:2]) ** 5, rel=1e-4)
    assert np.isnan(result["Sp"][2]) and result.trusted_until == 0.3
    assert result.squeezing().kitagawa_ueda[0] == pytest.approx(1)
    assert ms.Study(result.study).run()["squeezing"][:2] == pytest.approx(result["squeezing"][:2], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"), [("{", "no whole result"), ("[]", "no whole result"), ('{"format": 3}', "newer manyspin")]
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(ms.InputError, match=rf"bad\.json: .*{message}"):
        ms.load_result(tmp_path / "bad.json")


def test_xarray():
    result = ms.Study(STUDY).run()
    dataset = result.to_xarray()
    assert dataset["Sp"].sel(time=0.2).item() == result["Sp"][2]
    assert dataset["Sz_error"].values.tolist() == result.error["Sz"].tolist()
    assert json.loads(dataset.attrs["study"])["parameters"] == {"chi": "2/3"}


def test_models_pickle():
    spins, mode = ms.Spins(4), ms.Mode()
    channels = [ms.Loss(spins, ms.signal([0, 1], [1, 2])), ms.Jump(mode.a)]
    model = ms.Model(ms.signal("cos(t)") * spins.x + mode.number, channels, pulses=[ms.Pulse(1, spins.y)])
    state = spins.dicke(0) * mode.thermal(0.3)
    assert pickle.loads(pickle.dumps((model, state))) == (model, state)
    assert r"\text{exact loss}" in model._repr_latex_()


def test_names_stay_text_in_a_notebook():
    spins = ms.Spins(2)
    assert "&lt;b&gt;" in ms.solve(ms.Model(0), spins.coherent("+x"), [0], {"<b>": spins.x})._repr_html_()


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed", "ignore:Setting the shape on a NumPy array")
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_any_name_goes_to_netcdf_and_stays_itself_in_memory(engine, tmp_path):
    spins = ms.Spins(2)
    names = ["Sx/2", "-Sx ", "χ" * 300, "χ" * 150 + "y" + "χ" * 149, "line\nbreak"]
    result = ms.solve(ms.Model(0), spins.coherent("+x"), [0], {name: k * spins.x for k, name in enumerate(names)})
    dataset = result.to_xarray()
    dataset.to_netcdf(tmp_path / "out.nc", engine=engine)
    stored = xarray.load_dataset(tmp_path / "out.nc", engine="netcdf4")
    assert [dataset[name].item() for name in names] == [0, 1, 2, 3, 4]
    assert [stored[name].item() for name in stored if not name.endswith("_error")] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"steady"}))
def test_times_in_any_order_give_values_in_that_order(kind, tmp_path):
    order = [3, 5, 0, 1, 4, 2]
    rising = ms.Study(STUDY | KINDS[kind]).run()
    result = ms.Study(STUDY | KINDS[kind] | {"times": rising.times[order]}).run()
    result.save(tmp_path / "result.json")
    np.testing.assert_equal(everything(ms.load_result(tmp_path / "result.json")), everything(result))
    np.testing.assert_equal(dict(result), {name: rising[name][order] for name in rising})
    np.testing.assert_equal(result.squeezing().covariance, rising.squeezing().covariance[order])
    np.testing.assert_equal([result.times, result.trusted_until], [rising.times[order], rising.trusted_until])
