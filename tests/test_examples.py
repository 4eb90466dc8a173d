from pathlib import Path

import numpy as np
import pytest

import manyspin as ms
from manyspin.examples import example_names, example_text
from manyspin.study.text import parse_toml


def example(name, **changes):
    return ms.Study(parse_toml(example_text(name)) | changes)


@pytest.mark.parametrize("name", sorted(set(example_names()) - {"scaling"}))
def test_every_example_is_delivered_to_the_end_with_a_plot(command, name):
    Path("study.toml").write_text(command("example", name)[1])
    status, _, messages = command("run", "study.toml", "--plot", "study.png")
    assert (status, messages) == (0, "Drew study.png\n") and Path("study.png").stat().st_size > 10_000


def test_the_ions_twist_as_if_there_were_no_phonons_after_each_loop():
    result, spins = example("trapped-ions", times=[1.0]).run(), ms.Spins(200)
    model = ms.Model(3.5**2 / (200 * 2 * np.pi) * spins.z**2, ms.Local(spins.z, 0.02))
    assert result["squeezing"] == pytest.approx(
        ms.solve(model, spins.coherent("+x"), [1], [ms.Squeezing(spins)])["squeezing"], rel=1e-4
    )


def test_auto_gives_the_laser_before_its_first_burst():
    times = [0, 2e-4, 4e-4]
    trusted = example("laser", times=times, method={"name": "auto", "tolerance": 1e-3}).run()
    assert trusted["Sz"] == pytest.approx(example("laser", times=times).run()["Sz"], rel=1e-3)


def test_auto_withholds_the_laser_after_its_first_burst_and_names_the_way_on():
    with pytest.warns(ms.TrustWarning, match=r"cumulant \(uncontrolled\)"):
        late = example("laser", times=[0, 0.02], method={"name": "auto", "budget": 4}).run()
    assert late.trusted_until == 0
