from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import manyspin as ms

pytestmark = pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")
S = ms.Spins(100)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def twisted(stop, **options):
    observables = {"xi2": ms.Squeezing(S), "_$p$": S.plus}
    return ms.solve(ms.Model(S.z**2), S.coherent("+x"), np.linspace(0, stop, 41), observables, **options)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_curves_are_in_decibels_and_mark_the_end_of_trust():
    result = twisted(1, method=ms.Taylor(order=30))
    squeezing, other = result.plot(time_scale=100)
    curve, mark = squeezing.lines
    np.testing.assert_allclose(curve.get_ydata(), 10 * np.log10(result["xi2"]))
    assert mark.get_xdata() == pytest.approx([100 * result.trusted_ends["xi2"]])
    assert other.get_ylabel() == r"_\$p\$" and legend(other) == ["Re", "end of trust", "Im"]
    other.figure.canvas.draw()


def test_several_results_share_given_axes():
    axes = pyplot.subplots()[1]
    assert (
        ms.plot.curves({"_exact": twisted(0.1), "second order": twisted(0.1, method="cumulant")}, "xi2", ax=axes)
        is axes
    )
    assert [text for text in legend(axes) if not text.startswith("best: -1")] == [
        "_exact",
        "second order (uncontrolled)",
    ]


def test_the_ellipse_of_a_coherent_state_is_its_projection_noise():
    axes = ms.plot.mean_spin(twisted(0.05), ellipses=2)
    first, last = (np.hypot(*patch.get_xy().T) for patch in axes.patches)
    assert first == pytest.approx(np.degrees(np.arctan(0.1)), rel=1e-2)
    assert last.min() < first.min() / 3 and last.max() > 3 * first.max()


def test_sweeps_as_curves_and_as_a_map(solved):
    content = {"spins": 100, "hamiltonian": "chi*Sz^2", "state": "+x", "times": [0, 0.02], "observables": ["squeezing"]}
    sweep = ms.sweep(ms.Study(content | {"sweep": {"N": [100, 1000, 10_000], "chi": [1, 2]}}))
    axes = ms.plot.sweep_curves(sweep)
    assert axes.get_xscale() == "log" and legend(axes) == ["chi = 1", "no turning point in range", "chi = 2"]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 10 * np.log10(sweep["best_squeezing"].sel(chi=1)))
    mesh = ms.plot.sweep_map(sweep, decibels=False).collections[0]
    np.testing.assert_allclose(mesh.get_array(), sweep["best_squeezing"].T)
    with pytest.raises(ms.InputError, match=r"isel\(point=-1\)"):
        ms.plot.sweep_curves(sweep, "squeezing")


def test_matplotlibs_short_keywords_work_and_labels_tell_close_values_apart(solved):
    content = {"spins": 100, "hamiltonian": "chi*Sz^2", "state": "+x", "times": [0, 1e-6], "observables": ["squeezing"]}
    sweep = ms.sweep(ms.Study(content | {"sweep": {"chi": [1, 2], "N": [1000001, 1000002]}}))
    style, result = {"lw": 3, "c": "red", "ms": 9, "ls": ":"}, twisted(0.05).at([0, 0.05])
    pictures = [ms.plot.sweep_curves(sweep, **style), ms.plot.mean_spin(result, **style), result.plot("_$p$", **style)]
    for line in (axes.lines[0] for axes in pictures):
        assert [line.get_linewidth(), line.get_color(), line.get_markersize(), line.get_linestyle()] == [
            3,
            "red",
            9,
            ":",
        ]
    assert {"N = 1000001", "N = 1000002"} <= set(legend(pictures[0]))


@pytest.mark.parametrize("unit", ["us", "µs", "μs", " US "])
def test_the_time_axis_takes_a_unit_and_a_star_marks_the_best_squeezing(unit):
    spins = ms.Spins(100)
    result = ms.solve(ms.Model(1e3 * spins.z**2), spins.coherent("+x"), np.linspace(0, 1e-4, 21), [ms.Squeezing(spins)])
    axes, best = result.plot(time_unit=unit), result.minimum("squeezing")
    assert axes.get_xlabel() == "time (µs)" and axes.lines[0].get_xdata()[-1] == pytest.approx(100)
    assert axes.collections[-1].get_offsets()[0].tolist() == pytest.approx([best.time * 1e6, 10 * np.log10(best.value)])
    assert result.plot(mark_best=False).get_legend() is None
    with pytest.raises(ms.InputError, match="unit of time"):
        result.plot(time_unit="min")


@pytest.mark.parametrize("function", [ms.husimi, ms.wigner_function])
def test_a_coherent_state_is_drawn_at_its_own_angles(function):
    picture = function(ms.Model(0), ms.Spins(40).coherent(1.0, 2.0), 0)
    mesh = ms.plot.flat(picture).collections[0]
    row, column = np.unravel_index(np.argmax(mesh.get_array()), picture.values.shape)
    corners = mesh.get_coordinates()[row : row + 2, column : column + 2]
    assert corners.mean(axis=(0, 1)).tolist() == pytest.approx(np.degrees([2, 1]), abs=1.5)
    pixels = ms.plot.sphere(picture, view=(np.pi / 2, np.pi / 2)).images[0].get_array()
    high, right = np.array(np.unravel_index(np.argmax(pixels), pixels.shape)) / (len(pixels) - 1) * 2 - 1
    assert [right, high] == pytest.approx([-np.sin(1) * np.cos(2), np.cos(1)], abs=0.03)  # from +y, -x is to the right


def test_a_histogram_has_a_bar_about_each_outcome():
    spins = ms.Spins(3)
    bars = ms.plot.histogram(ms.distribution(ms.Model(0), spins.coherent("+x"), 0, spins.z)).patches[0].get_data()
    assert bars.values == pytest.approx(np.array([1, 3, 3, 1]) / 8) and bars.edges.tolist() == [-2, -1, 0, 1, 2]


def test_a_steady_state_has_its_pictures_from_a_study(command):
    study = 'spins = 6\nhamiltonian = "Sx"\ndecoherence = [{ jump = "Sm", rate = 0.3 }]\nstate = "-z"\n'
    study += 'times = "steady"\nobservables = ["Sz"]\n[plot]\n'
    Path("study.toml").write_text(study + 'histogram = ["Sz", "Sy"]\ndetection = 0.5\nhusimi = true\nwigner = "S"')
    assert command("run", "study.toml", "--plot", "study.png")[::2] == (0, "Drew study.png\n")
    for entry, cause in [
        ('histogram = "Sz^2"', "plot: histogram: a histogram takes a spin component"),
        ("husimi = 3", "plot: husimi: "),
        ('time_unit = "min"', "unit of time"),
        ("detection = 1", "there is none"),
        ("husimi = true\ntime = 1", "steady state"),
    ]:
        Path("study.toml").write_text(study + entry)
        status, _, message = command("run", "study.toml")
        assert status == 2 and cause in message
