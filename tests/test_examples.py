from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import manyspin as ms
from benchmarks.atom_problems import ising
from benchmarks.exact import Space, twisting
from manyspin.examples import example_names, example_text
from manyspin.study.text import parse_toml


def example(name, **changes):
    return ms.Study(parse_toml(example_text(name)) | changes)


def twisted(count, rates, times):
    return twisting(count, 1, rates, times)["squeezing"].real


def by_another_method(name, method):
    """For models without an independent answer at this size: the methods share the equations, and no more."""
    return lambda times: dict(example(name, method=method, times=times).run())


def burst(times):
    """The rate equations of the ladder."""
    flips = np.arange(201)
    rates = (flips + 1.0) * (200 - flips)
    chances = np.array([expm((np.diag(rates[:-1], -1) - np.diag(rates)) * t)[:, 0] for t in times])
    return {"intensity": chances @ rates, "g2": chances[:, :-1] @ (rates[:-1] * rates[1:]) / (chances @ rates) ** 2}


def meter(times):
    """Sz is a telegraph noise, which the meter integrates; the meter's other quadrature dephases the spins."""
    count, g, flips = 1e5, 0.05, 0.06
    memory = -np.expm1(-flips * times) / flips
    covariance, variance = 2 * g * count / 4 * memory, 1 + 4 * g**2 * count / 4 * 2 * (times - memory) / flips
    contrast = np.exp(-(0.3 + flips) * times / 2 - (g * times) ** 2 / 2)
    squeezing = (1 - covariance**2 / variance / (count / 4)) / contrast**2
    return {"conditional squeezing (dB)": 10 * np.log10(squeezing), "contrast": contrast}


def condensate(times):
    """The rate equation of each mode, which holds to order 1/N."""
    share = solve_ivp(lambda _, n: -0.4 * n**2 - 0.3 * n**3, (0, times[-1]), [0.5], t_eval=times, rtol=1e-10).y[0]
    return by_another_method("condensate", "hierarchy")(times) | {"left": 20_000 * share}


def noisy_burst(times):
    """Before the burst the atoms decay on their own, up to a share exp(t)/N."""
    return {"inversion": np.where(times < 2.2, 2 * np.exp(-0.02 * times) - 1, np.nan)}


def time_crystal(times):
    spins, early = ms.Spins(300), times[:9]
    space, model = Space.symmetric(spins), ms.Model(spins.x, ms.Jump(spins.minus, 1 / 300))
    inversion = space.measure(spins.z, space.evolve(model, np.eye(301)[0], early)).real / 150
    return {"inversion": np.pad(inversion, (0, len(times) - len(early)), constant_values=np.nan)}


def mollow(w):
    """Mollow's closed form on resonance (Phys. Rev. 188, 1969), at a Rabi frequency of 10."""
    shape = (w**2 + 51) / ((w**2 + 0.25) * ((100.5 - w**2) ** 2 + 2.25 * w**2))
    return {"spectrum(Sp, Sm)": 100**2 / 201 * shape}


def parametric_gain(times):
    """While the level m = 0 is still full, the two quadratures form an unstable oscillator."""
    q, early = 0.3, np.where(times < 1.02, times, np.nan)
    rate = np.sqrt(q * (2 - q))
    pairs = (np.sinh(rate * early) / rate) ** 2
    return {"pairs": pairs, "squeezing in dB": 20 * np.log10(np.sqrt(1 + pairs) - np.sqrt(pairs))}


STANDING_WAVE = np.cos((np.arange(12) + 0.5) * np.pi / 24) ** 2
SWEEPS = {"scaling", "steady-superradiance", "linewidth", "coherences", "cavity-gain", "laser", "open-dicke"}
SWEEPS |= {"three-level-laser"}
ANSWERS = {
    "cat": by_another_method("cat", "dicke"),
    "over-squeezed": lambda t: {"squeezing": twisting(127, 52, [9.2, 6.5, 171], t)["squeezing"].real},
    "mollow": mollow,
    "atom-loss": lambda t: by_another_method("atom-loss", "hierarchy")(t) | {"Sn": 1e4 * np.exp(-100 * t)},
    "burst": noisy_burst,
    "cavity-squeezing": by_another_method("cavity-squeezing", "hierarchy"),
    "condensate": condensate,
    "echo": lambda t: {"squeezing": twisted(100_000, [0, 0, 0], t)},
    "g2": burst,
    "laser-switched-on": lambda t: {
        "Sz": np.where(t < 5e-4, 1e5 * (1 - 2 * np.exp(-1001 * t)) - 200 * -np.expm1(-1001 * t), np.nan)
    },
    "oat": lambda t: {"squeezing": twisted(10_000, [100] * 3, t)},
    "qnd": meter,
    "gap-protection": lambda t: {"contrast without": np.exp(-(t**2) / 2)},
    "spin-nematic": parametric_gain,
    "standing-wave": lambda t: {"total": np.array([ising(10_000, STANDING_WAVE, 0, 4, one)[1] for one in t])},
    "tat": by_another_method("tat", "hierarchy"),
    "tat-cumulant": lambda t: {"squeezing": np.where(t < 1e-4, np.exp(-2e4 * t / 3), np.nan)},
    "tat-optimum": by_another_method("tat-optimum", "dicke"),
    "time-crystal": time_crystal,
    "tnt": lambda t: {
        "squeezing": np.pad(by_another_method("tnt", "hierarchy")(t[:21])["squeezing"], (0, 16), constant_values=np.nan)
    },
    "trapped-ions": lambda t: {"dag(a)*a": 0.5 + (3.5 / (2 * np.pi) * np.sin(np.pi * t)) ** 2},
}


@pytest.mark.parametrize("name", sorted(set(example_names()) - SWEEPS))
def test_every_example_gives_the_right_numbers_and_a_plot(command, name):
    Path("study.toml").write_text(command("example", name)[1])
    status, _, messages = command("run", "study.toml", "--plot", "study.png", "--output", "result.json")
    assert (status, messages) == (0, "Drew study.png\n") and imread("study.png").std() > 0.05
    result = ms.load_result("result.json")
    tolerance = 1e-3 if result.error_kind == "uncontrolled" else 2e-4
    for observable, answer in ANSWERS[name](result.times).items():
        known = np.isfinite(answer)
        assert known.sum() > 3
        assert result[observable][known] == pytest.approx(answer[known], abs=tolerance * np.abs(answer[known]).max())


def test_the_sweep_of_steady_superradiance_passes_through_both_thresholds(solved):
    pumps = np.array([300, 1e4, 5e4, 3e5])
    sweep = ms.sweep(example("steady-superradiance"), {"pump": pumps}).isel(point=0)
    assert sweep["g2"].values == pytest.approx([2, 1, 1, 2], abs=2e-3)
    mean_field = 1e5 / 2 * (pumps - 1000) - (pumps + 1000) ** 2 / 2
    assert sweep["intensity"].values[1:3] == pytest.approx(mean_field[1:3], rel=1e-3)


def test_the_sweep_of_the_linewidth_narrows_below_the_threshold_and_broadens_above_it(solved):
    widths = ms.sweep(example("linewidth"), {"pump": [5e4, 2e5]})["linewidth"].values[:, 0]
    assert widths == pytest.approx([1.5, 2e5 - 1e5], rel=1e-2)


def test_the_steady_laser_is_trusted_up_to_near_its_upper_threshold(solved):
    """The mean field, and a line about as wide as the collective decay of one atom, 0.8."""
    pumps = np.array([2e4, 1.4e5])
    sweep = ms.sweep(example("laser"), {"pump": pumps}).isel(point=0)
    inversion = (pumps + 1001) / 0.8 / 2
    assert sweep["Sz"].values == pytest.approx(inversion, rel=1e-2)
    assert sweep["photons"].values == pytest.approx(pumps * (1e5 - inversion) / 5e6, rel=1e-2)
    assert (sweep["linewidth"].values > 0.4).all() and (sweep["linewidth"].values < 8).all()


def test_the_three_level_laser_has_two_thresholds(solved):
    photons = ms.sweep(example("three-level-laser"), {"pump": [0.5, 4, 60]})["photons"].values[:, 0]
    assert photons[1] == pytest.approx(1e5 * (3 * 0.875 / 2.2 - 0.125), rel=1e-3) and max(photons[::2]) < 2


def test_the_open_dicke_model_has_its_threshold(solved):
    couplings = np.array([0.5, 0.62, 1.2])
    sweep = ms.sweep(example("open-dicke"), {"coupling": couplings}).isel(point=0)
    assert sweep["inversion"].values == pytest.approx(-np.minimum(1.01 * 1.25 / 4 / couplings**2, 1), abs=1e-4)


def test_the_ions_twist_as_if_there_were_no_phonons_after_each_loop():
    result, spins = example("trapped-ions", times=[1.0]).run(), ms.Spins(200)
    model = ms.Model(3.5**2 / (200 * 2 * np.pi) * spins.z**2, ms.Local(spins.z, 0.02))
    assert result["squeezing"] == pytest.approx(
        ms.solve(model, spins.coherent("+x"), [1], [ms.Squeezing(spins)])["squeezing"], rel=1e-4
    )


def test_auto_gives_the_laser_before_its_first_burst():
    times = [0, 2e-4, 4e-4]
    trusted = example(
        "laser-switched-on", times=times, observables=["Sz"], method={"name": "auto", "tolerance": 1e-3}
    ).run()
    assert trusted["Sz"] == pytest.approx(ANSWERS["laser-switched-on"](np.array(times))["Sz"], rel=1e-3)


def test_auto_withholds_the_laser_after_its_first_burst_and_names_the_way_on():
    with pytest.warns(ms.TrustWarning, match=r'method = \{ name = "(wigner|auto)"'):
        late = example("laser-switched-on", times=[0, 0.02], method={"name": "auto", "budget": 4}).run()
    assert late.trusted_until == 0


def test_the_coherences_of_an_echo_are_those_of_the_twisted_state(solved):
    """Without noise they are the autocorrelation of the distribution of Sx (Gärttner et al., Nat. Phys. 13, 781)."""
    angles, spins = np.arange(13) * np.pi / 24, ms.Spins(48)
    fidelities = ms.sweep(example("coherences", decoherence=[]), {"phi": angles})["fidelity"].values[:, 0]
    counts = ms.distribution(ms.Model(200 * spins.z**2), spins.coherent("+x"), 3e-4, spins.x, method="dicke")
    expected = np.abs(np.exp(1j * np.outer(angles, counts.outcomes)) @ counts.probabilities) ** 2
    assert fidelities == pytest.approx(expected, abs=1e-5)
