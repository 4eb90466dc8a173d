"""Programs written for a release keep working, and its files keep opening.

The data beside this file was written by the release itself, and is never edited.
"""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib import pyplot

import manyspin as ms
from tests.released.surface import surface

HERE = Path(__file__).parent
RELEASES = [json.loads(path.read_text()) for path in sorted(HERE.glob("surface-*.json"))]
FORMAT_1 = HERE / "format-1"
RESULTS = sorted(FORMAT_1.glob("*.json"))
pytestmark = pytest.mark.filterwarnings("ignore::manyspin.TrustWarning", "ignore::manyspin.UndefinedWarning")


@pytest.fixture(scope="module")
def today():
    return surface()


def takes_every_call(new, old):
    positional = [one for one in old if one[1].startswith("POSITIONAL")]
    in_place = [one[:2] for one in new[: len(positional)]] == [one[:2] for one in positional]
    defaults = {name: default for name, _, default in new}
    kept = all(name in defaults and default in (None, defaults[name]) for name, _, default in old)
    added = [one for one in new if one[0] not in {name for name, _, _ in old}]
    return in_place and kept and all(default is not None or kind.startswith("VAR") for _, kind, default in added)


def test_a_broken_signature_is_recognised():
    old = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]]
    assert takes_every_call([*old, ["c", "KEYWORD_ONLY", "0"]], old)
    for new in (old[:1], old[::-1], [old[0], ["b", "KEYWORD_ONLY", "2"]], [*old, ["c", "KEYWORD_ONLY", None]]):
        assert not takes_every_call(new, old)


@pytest.mark.parametrize("release", RELEASES)
def test_names_members_and_flags(release, today):
    for name, old in release["names"].items():
        new = today["names"][name]
        assert set(old.get("bases", [])) <= set(new.get("bases", [])), name
        assert takes_every_call(new.get("parameters", []), old.get("parameters", [])), name
    for kind, members in release["members"].items():
        for name, old in members.items():
            new = today["members"][kind][name]
            assert new is None if old is None else takes_every_call(new, old), f"{kind}.{name}"
    for command, flags in release["commands"].items():
        for flag, new in today["commands"][command].items():
            assert not new["required"] or flags[flag]["required"], f"{command} {flag}"
        for flag, old in flags.items():
            assert set(old["choices"]) <= set(today["commands"][command][flag]["choices"]), f"{command} {flag}"


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_stored_result_opens_whole(path, tmp_path):
    stored, result = json.loads(path.read_text()), ms.load_result(path)
    for name, entry in stored["observables"].items():
        np.testing.assert_array_equal(result[name].real, np.array(entry["real"], dtype=float))
        np.testing.assert_array_equal(result.error[name], np.array(entry["error"], dtype=float))
    result.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again | {"version": ""} == stored | {"version": ""}


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_stored_study_gives_its_stored_numbers(path):
    stored, source = ms.load_result(path), path.with_suffix(".toml")
    result = (ms.load_study(source) if source.exists() else ms.Study(stored.study)).run()
    assert result.times.tolist() == stored.times.tolist() and result.error_kind == stored.error_kind
    for name in stored:
        delivered = np.isfinite(stored[name])
        allowed = 1e-7 if stored.error_kind != "estimated" else (stored.error[name] + result.error[name])[delivered]
        assert delivered.any() and np.all(np.abs(result[name] - stored[name])[delivered] <= allowed + 1e-14), name


def assert_same_table(new, old):
    new_rows, old_rows = (list(csv.DictReader(Path(path).read_text().splitlines())) for path in (new, old))
    assert list(new_rows[0]) == list(old_rows[0])
    for new_row, old_row in zip(new_rows, old_rows, strict=True):
        for key, cell in old_row.items():
            if cell and key not in ("status", "reason", "method", "error_kind") and not key.endswith("edge"):
                assert key.endswith("error") or float(new_row[key]) == pytest.approx(float(cell), rel=1e-4, abs=1e-9)
            else:
                assert new_row[key] == cell


def test_the_csv_of_a_result_keeps_its_layout(tmp_path):
    ms.load_result(FORMAT_1 / "taylor.json").save(tmp_path / "taylor.csv")
    assert (tmp_path / "taylor.csv").read_text() == (FORMAT_1 / "taylor.csv").read_text()


def test_a_stored_sweep_draws_and_is_written_alike(command):
    stored = xarray.load_dataset(FORMAT_1 / "sweep.nc", engine="h5netcdf")
    axes = ms.plot.sweep_curves(stored.sel(gamma=1))
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 10 * np.log10(stored["best_squeezing"].sel(gamma=1)))
    pyplot.close("all")
    for output in ("sweep.nc", "sweep.csv"):
        assert command("sweep", FORMAT_1 / "sweep.toml", "--output", output)[0] == 3
    assert_same_table("sweep.csv", FORMAT_1 / "sweep.csv")
    fresh = xarray.load_dataset("sweep.nc", engine="h5netcdf")
    assert {name: fresh[name].dims for name in fresh.variables} == {n: stored[n].dims for n in stored.variables}
    values = [name for name in stored if stored[name].dtype.kind == "f" and not name.endswith("error")]
    xarray.testing.assert_allclose(fresh[values], stored[values], rtol=1e-4, atol=1e-9)
    assert json.loads(fresh.attrs["study"]) == json.loads(stored.attrs["study"])
