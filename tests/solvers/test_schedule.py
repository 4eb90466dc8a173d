import math

import numpy as np
import pytest

import manyspin as ms

S = ms.Spins(6)
WIDTH = 1e-7
SHORT_PULSES = {  # each of area 1, far from any sample point, on a slow ramp of area 1/2
    "gauss": ms.signal("t + exp(-((t - 0.3141)/w)^2)/(w*sqrt(pi))", w=WIDTH),
    "sech": ms.signal("t + 1/cosh((t - 0.3141)/w)/(w*pi)", w=WIDTH),
    "lorentz": ms.signal("t + w/pi/((t - 0.3141)^2 + w^2)", w=WIDTH),
    "tanh": ms.signal("t + (tanh((t - 0.3)/w) - tanh((t - 0.3 - 5*w)/w))/(10*w)", w=WIDTH),
    "square": ms.signal("t + (step(t - 0.3141) - step(t - 0.3141 - w))/w", w=WIDTH),
    "triangle": ms.signal("t + (1 - abs(t - 0.3)/w + abs(1 - abs(t - 0.3)/w))/(2*w)", w=1e-5),
    "at-the-start": ms.signal("t + exp(-t/w)/w", w=1e-10),
    "array-function": ms.signal(lambda t: t + np.exp(-(((t - 0.3141) / 1e-6) ** 2)) / (1e-6 * np.pi**0.5)),
    "float-function": ms.signal(lambda t: t + (1e4 if 0.3141 < t < 0.3142 else 0)),
    "samples": ms.signal("t") + ms.signal([0, 0.3, 0.3 + WIDTH, 0.3 + 2 * WIDTH, 1], [0, 0, 1 / WIDTH, 0, 0]),
}


@pytest.mark.parametrize("name", SHORT_PULSES)
@pytest.mark.parametrize("method", ["hierarchy", "dicke", ms.Trajectories(trajectories=2)], ids=["h", "d", "t"])
def test_a_short_pulse_is_not_stepped_over(name, method):
    result = ms.solve(ms.Model(SHORT_PULSES[name] * S.y), S.coherent("+z"), [0, 1], [S.z], method=method)
    assert result["Sz"][1] == pytest.approx(3 * math.cos(1.5), abs=2e-6)


@pytest.mark.parametrize("method", ["hierarchy", "dicke", ms.Trajectories(trajectories=2)], ids=["h", "d", "t"])
def test_twist_rotate_untwist_is_an_echo(method):
    spins = ms.Spins(200)
    model = ms.sequence([(spins.z**2, 0.01), 0.3 * spins.z, (-(spins.z**2), 0.01)])
    result = ms.solve(model, spins.coherent("+x"), [0.01, 0.02, 0.03], [spins.plus], method=method, tolerance=1e-7)
    assert result["Sp"] == pytest.approx(100 * np.exp(0.3j) * np.array([np.cos(0.01) ** 199, 1, 1]), rel=1e-7)


def test_a_step_too_short_for_the_clock_is_not_dropped():
    with pytest.raises(ms.InputError, match=r"step 2 of the sequence: .*too short"):
        ms.sequence([(0, 0.5), (1e17 * S.x, 1e-17)])
    nanosecond = ms.sequence([(0, 0.5), (1e9 * S.x, 1e-9), (0, 0.5)])
    result = ms.solve(nanosecond, S.coherent("+z"), [1], [S.z], tolerance=1e-3)
    assert abs(result["Sz"][0] - 3 * math.cos(1)) <= result.error["Sz"][0]


def test_decoherence_in_one_step_of_a_sequence():
    model = ms.sequence([(0, 1), (ms.Model(0, ms.Local(S.z, 2)), 0.5), (0, 1)], ms.Local(S.z, 0.2))
    assert ms.solve(model, S.coherent("+x"), [2.5], [S.x])["Sx"] == pytest.approx([3 * np.exp(-0.75)], rel=1e-5)


@pytest.mark.parametrize("method", ["hierarchy", "dicke"])
def test_a_time_point_at_a_pulse_sees_the_state_after_it_despite_rounding(method):
    times = np.array([0, 0.7 - 0.4, 0.5])
    assert times[1] < 0.3
    result = ms.solve(ms.Model(0, pulses=[ms.Pulse(0.3, np.pi * S.x)]), S.coherent("+z"), times, [S.z], method=method)
    assert result["Sz"] == pytest.approx([3, -3, -3])


def test_the_derivative_of_a_driven_model():
    model = ms.Model(ms.signal("cos(t)") * S.x + S.z, ms.Local(S.minus, ms.signal("t")))
    assert model.derivative(S.z).at(2) == math.cos(2) * S.y - 2 * (S.z + 3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ms.Model(ms.signal("exp(1j*t)") * S.x), "not Hermitian between t = 0"),
        (ms.Model(ms.signal("t") * S.x + S.plus), "not Hermitian"),
        (
            ms.Model(0, ms.Jump(S.minus, ms.signal("cos(3*t)"))),
            "must be real and not negative, but fails that at t = 0.5",
        ),
        (ms.Model(ms.signal("1/(t - 0.3)") * S.x), "has a pole|not finite"),
        (ms.Model(ms.signal([0, 0.5], [1, 2]) * S.x), "sampled from t = 0 to 0.5 only"),
        (ms.Model(ms.signal(lambda t: "fast") * S.x), "must return a number"),
        (ms.Model(ms.signal("cos(1e15*t)") * S.x), "smooth pieces"),
    ],
)
def test_bad_signals(model, message):
    with pytest.raises(ms.InputError, match=message):
        ms.solve(model, S.coherent("+z"), [0, 1], [S.z])
