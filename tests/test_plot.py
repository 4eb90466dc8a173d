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
    assert legend(axes) == ["_exact", "second order (uncontrolled)"]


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
