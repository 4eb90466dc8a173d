"""The computations that are timed. Each runs from building the model to the curves, and returns one of those."""

from __future__ import annotations

import warnings
from collections import defaultdict
from typing import Any

import numpy as np

import manyspin as ms
from benchmarks import small
from benchmarks.exact import Array, squeezing
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.problem.checking import checked_problem
from manyspin.solvers.hierarchy.factored.run import FactoredRun
from manyspin.solvers.method import Resources


def model_of(name: str, spins: ms.Spins, gamma: float) -> ms.Model:
    """One of the paper's three models with chi = 1, and all three local rates at `gamma`."""
    hamiltonian = spins.z**2
    if name != "oat":
        hamiltonian = (hamiltonian - spins.y**2) / 3 if name == "tat" else hamiltonian + spins.count * spins.x / 2
    return ms.Model(hamiltonian, [ms.Local(jump, gamma) for jump in (spins.minus, spins.plus, spins.z) if gamma])


def _complete(result: ms.Result) -> ms.Result:
    if not result.complete:
        raise RuntimeError("a benchmark counts only if it is trusted to the end")
    return result


def twisting(
    count: int, gamma: float, stop: float, points: int, name: str = "tat", tolerance: float = 1e-4, **method: Any
) -> Array:
    """Squeezing up to N chi t = `stop`. `method` holds the `kind` of method and its options."""
    spins, times = ms.Spins(count), np.linspace(0, stop / count, points)
    solver = getattr(ms, method.pop("kind", "Auto"))(**method)
    problem = model_of(name, spins, gamma), spins.coherent("+x"), times, [ms.Squeezing(spins)]
    return _complete(ms.solve(*problem, method=solver, tolerance=tolerance))["squeezing"]


def two_times(count: int) -> Array:
    """The paper's C(t) and D(t) at order 20, for all three models with strong decoherence."""
    spins, times = ms.Spins(count), np.linspace(0, 3 / count, 100)
    observables = {
        "C": ms.Correlation(spins.plus, spins.minus, connected=True),
        "D": ms.SquaredCommutator(spins.plus, spins.minus),
    }
    problems = [
        (model_of(name, spins, 100), spins.coherent("+x"), times, observables) for name in ("oat", "tat", "tnt")
    ]
    return [_complete(ms.solve(*problem, method=ms.Taylor(order=20)))["D"] for problem in problems][-1]


def lab_frame(count: int, order: int | None = None) -> Array:
    """One-axis twisting with fast precession and decoherence, through the optimum, by the hierarchy."""
    spins, times = ms.Spins(count), np.linspace(0, 1.2 * count ** (-2 / 3), 25)
    model = ms.Model(spins.z**2 + 2e6 * spins.z, [ms.Local(spins.minus, 50), ms.Local(spins.z, 20)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.TrustWarning)  # a fixed weight is timed whether it suffices or not
        observables: list[Any] = [ms.Squeezing(spins), spins.x, spins.y, spins.z]
        result = ms.solve(model, spins.coherent("+x"), times, observables, method=ms.Hierarchy(order=order))
    return (result if order else _complete(result)).untrusted["squeezing"]


def _light(spins: ms.Spins, model: ms.Model, pole: str, times: Any, *more: ms.Operator) -> Array:
    observables = [spins.z, spins.plus * spins.minus, *more]
    return _complete(ms.solve(model, spins.coherent(pole), times, observables))["Sz"]


def _burst_times(count: int) -> Array:
    return np.linspace(0, 40 * np.log10(count) / 6, 21)


def burst(count: int) -> Array:
    """Local decay and dephasing at 0.02 and 0.1 of the collective rate, until the burst is long over."""
    spins = ms.Spins(count)
    model = ms.Model(0, [ms.Jump(spins.minus, 1 / count), ms.Local(spins.minus, 0.02), ms.Local(spins.z, 0.1)])
    return _light(spins, model, "+z", _burst_times(count))


def steady_laser(count: int) -> Array:
    """Just below the upper threshold, where it is hardest."""
    spins = ms.Spins(count)
    model = ms.Model(0, [ms.Jump(spins.minus), ms.Local(spins.plus, count - 1.58 * np.sqrt(count))])
    return _light(spins, model, "-z", "steady", spins.plus**2 * spins.minus**2)


def laser(count: int) -> Array:
    """Switched on, through its first pulses."""
    spins = ms.Spins(count)
    local = [ms.Local(spins.minus, 0.01), ms.Local(spins.plus, 0.2), ms.Local(spins.z, 0.05)]
    return _light(spins, ms.Model(0, [ms.Jump(spins.minus, 1 / count), *local]), "-z", np.linspace(0, 80, 21))


def time_crystal(count: int) -> Array:
    """Fourteen periods."""
    spins = ms.Spins(count)
    return _light(spins, ms.Model(spins.x, ms.Jump(spins.minus, 1 / count)), "+z", np.linspace(0, 100, 51))


def laser_line(count: int) -> Array:
    """At half the upper threshold, with the intensity and its second moment, at tolerance 1e-3."""
    spins = ms.Spins(count)
    model, light = ms.Model(0, [ms.Jump(spins.minus), ms.Local(spins.plus, count / 2)]), spins.plus * spins.minus
    observables = [spins.z, light, spins.plus * light * spins.minus, ms.Linewidth(spins.plus, spins.minus)]
    return _complete(ms.solve(model, spins.coherent("-z"), "steady", observables, tolerance=1e-3))["Sz"]


def bad_cavity(count: int) -> Array:
    """Strontium: the cavity decays 20,000 times within the pulse of the atoms."""
    spins, a = ms.Spins(count), ms.Mode("a")
    model = ms.Model(25.13 * (a.dag() * spins.minus + a * spins.plus), ms.Jump(1 * a, 1.005e6))
    return _complete(ms.solve(model, spins.coherent("+x") * a.vacuum(), np.linspace(0, 0.02, 11), {"n": a.number}))["n"]


def cavity_laser(count: int, steady: bool) -> Array:
    """Its steady state at tolerance 1e-2, or its first 20 ms by plain paths at 3e-2."""
    spins, a = ms.Spins(count), ms.Mode("a")
    local = [ms.Local(spins.minus, 1), ms.Local(spins.plus, 1000), ms.Local(spins.z, 1000)]
    model = ms.Model(1000 * (a.dag() * spins.minus + a * spins.plus) - 2500 * a.number, [ms.Jump(1 * a, 5e6), *local])
    start = spins.coherent("-z") * a.vacuum()
    if steady:
        return _complete(ms.solve(model, start, "steady", {"n": a.number, "Sz": spins.z}, tolerance=0.01))["n"]
    times = np.linspace(0, 0.02, 21)
    return _complete(ms.solve(model, start, times, {"n": a.number}, method=ms.Wigner(check=False), tolerance=0.03))["n"]


def sampled_burst(count: int, plain_loop: bool = False) -> Array:
    """The number of path steps that it took, then Sz. The loop is Euler's, on the same equations, with no error."""
    spins, times = ms.Spins(count), np.linspace(0, 16, 5)
    if not plain_loop:
        problem = ms.Model(0, ms.Jump(spins.minus, 1 / count)), spins.coherent("+z"), times, [spins.z]
        result = ms.solve(*problem, method=ms.Wigner(check=False), tolerance=5e-3)
        return np.append(result.method["paths"] * result.method["steps"], result["Sz"])
    random, paths, steps = np.random.default_rng(0), 4096, 1000
    x, y = random.normal(0, count**0.5 / 2, (2, paths))
    z, step, curve = np.full(paths, count / 2), times[-1] / steps / count, [count / 2]
    for k in range(1, steps + 1):
        u, v = np.array([x, y]) * step + random.normal(0, step**0.5, (2, paths))
        x, y, z = x + z * u, y + z * v, z - x * u - y * v
        curve += [z.mean()] * (k % (steps // 4) == 0)
    return np.append(paths * steps, curve)


def _ions(count: int, field: float) -> tuple[ms.Spins, ms.Model]:
    spins = ms.Spins(count)
    noise = [ms.Local(spins.z, 171), ms.Local(spins.minus, 9.2), ms.Local(spins.plus, 6.5)]
    return spins, ms.Model(6600 / count * spins.z**2 + field * spins.x, noise)


def ions_in_a_field(count: int, times: Any = 3e-3) -> Array:
    """To that time, or the steady state."""
    spins, model = _ions(count, 2 * np.pi * 200)
    points = times if times == "steady" else np.linspace(0, times, 31)
    return _complete(ms.solve(model, spins.coherent("+x"), points, [spins.x, spins.z**2]))["Sx"]


def untwisted(count: int, turn: float = 1e-4) -> Array:
    """Twist to chi t = 1/sqrt(N), turn and untwist, with decay and both kinds of dephasing."""
    spins, twist = ms.Spins(count), count**-0.5
    noise = [ms.Local(spins.minus, 0.03 / twist), ms.Local(spins.z, 0.05 / twist), ms.Jump(spins.z, 0.2)]
    model = ms.sequence([(spins.z**2, twist), turn * spins.y, (-(spins.z**2), None)], noise)
    return _complete(ms.solve(model, spins.coherent("+x"), [2 * twist], [spins.x, spins.y, spins.y**2]))["Sy"]


def echoes(count: int, pulses: int) -> Array:
    spins, end = ms.Spins(count), 1.2 * count ** (-2 / 3)
    turns = [ms.Pulse((k + 0.5) * end / pulses, np.pi * spins.x) for k in range(pulses)]
    model, observables = ms.Model(spins.z**2, ms.Local(spins.z, 100), pulses=turns), [ms.Squeezing(spins), spins.x]
    return _complete(ms.solve(model, spins.coherent("+x"), np.linspace(0, end, 5), observables))["squeezing"]


def ion_echo(count: int) -> Array:
    spins, model = _ions(count, 0)
    steps = [(60 * spins.z**2, 1e-3), 1.3 * spins.x, (-60 * spins.z**2, None)]
    problem = ms.sequence(steps, model.decoherence), spins.coherent("+x"), [2e-3], [spins.x, spins.y, spins.y**2]
    return _complete(ms.solve(*problem))["Sx"]


def ion_histogram(count: int) -> Array:
    spins, model = _ions(count, 0)
    histogram = ms.distribution(model, spins.coherent("+x"), 3e-3, spins.y)
    if not histogram.is_trusted:
        raise RuntimeError("a benchmark counts only if it is trusted")
    return histogram.probabilities


def best_gain(count: int) -> Array:
    """Over the twisting time and the angle of the readout, with local noise and detection noise."""

    def echo(twist: float = 0.5 * count**-0.5, angle: float = 0.0, phi: float = 0.0) -> ms.Problem:
        spins = ms.Spins(count)
        noise = [ms.Local(spins.minus, 1.5), ms.Local(spins.plus, 1.5), ms.Local(spins.z, 5)]
        model = ms.sequence([(spins.z**2, twist), phi * spins.y, (-(spins.z**2), None)], noise)
        gain = ms.gain(np.cos(angle) * spins.y + np.sin(angle) * spins.z, "phi", 0.3 * count**0.5)
        return ms.Problem(model, spins.coherent("+x"), [2 * twist], {"gain": gain})

    best = ms.optimise(echo, maximise="gain", over={"twist": (0.1 * count**-0.5, 2.5 * count**-0.5), "angle": (-1, 1)})
    if best.notes:
        raise RuntimeError("a benchmark counts only if it finds a true optimum")
    return np.array([best.value])


def spin_mixing(count: int) -> Array:
    """A spin-1 condensate, until 3% of its atoms have made pairs."""
    atoms = ms.Atoms(count, ["p", "z", "m"])
    mixing, both = atoms("p", "z") * atoms("m", "z"), atoms("p", "p") + atoms("m", "m")
    model = ms.Model(0.3 * both - (mixing + mixing.dag() + atoms("z", "z") * both) / count)
    return _complete(ms.solve(model, atoms.pure("z"), np.linspace(0, 5, 11), {"pairs": atoms("p", "p")}))["pairs"]


def broadened_twisting(count: int) -> Array:
    spins = ms.Spins(count)
    model, times = ms.Model(spins.z**2 + ms.atom_sum(ms.spread("delta", sigma=3000) * spins.z)), np.linspace(0, 2e-4, 6)
    return _complete(ms.solve(model, spins.coherent("+x"), times, [ms.Squeezing(spins)], tolerance=1e-3))["squeezing"]


def gap_protection(count: int) -> Array:
    spins, times = ms.Spins(count), np.linspace(0, 5, 11)
    model = ms.Model(3 / count * spins.plus * spins.minus + ms.atom_sum(ms.spread("delta", sigma=1) * spins.z))
    return _complete(ms.solve(model, spins.coherent("+x"), times, [spins.x], tolerance=1e-3))["Sx"]


def in_classes(classes: int) -> Array:
    """The same at second order, with so many evenly spaced classes and no search."""
    spins, times = ms.Spins(10**9), np.linspace(0, 5, 11)
    delta = ms.spread("delta", values=np.linspace(-2, 2, classes).tolist())
    model = ms.Model(3e-9 * spins.plus * spins.minus + ms.atom_sum(delta * spins.z))
    problem = checked_problem(model, spins.coherent("+x"), times, [spins.x], 1e-3).in_classes([classes])
    with single_threaded_blas():
        return FactoredRun(problem, Resources(ms.Cumulant().full_budget(), Progress())).requested("Sx").values


def small_system(name: str, peer: bool = False) -> Array:
    return (small.by_qutip if peer else small.by_manyspin)(name)


def piqs_burst(count: int) -> Array:
    import qutip
    from qutip import piqs

    system = piqs.Dicke(count, collective_emission=1 / count, emission=0.02, dephasing=0.1)
    result = qutip.mesolve(
        system.liouvillian(), piqs.excited(count), _burst_times(count), e_ops=[piqs.jspin(count, "z")]
    )
    return np.real(result.expect[0])


def _with_qutip(count: int, spin: list[Any], evolve: Any) -> Array:
    expected = np.real(evolve([*spin, *((a * b + b * a) / 2 for a in spin for b in spin)]).expect)
    return squeezing(count, expected[:3].T, expected[3:].T.reshape(-1, 3, 3))


def piqs_twisting(count: int) -> Array:
    """At 60 spins this is the yardstick: the Dicke Liouvillian and mesolve, 51 points to N chi t = 5."""
    import qutip
    from qutip import piqs

    x, y, z = piqs.jspin(count)
    system = piqs.Dicke(count, hamiltonian=(z * z - y * y) / 3, emission=1, pumping=1, dephasing=1)
    times = np.linspace(0, 5 / count, 51)
    return _with_qutip(
        count, [x, y, z], lambda ops: qutip.mesolve(system.liouvillian(), piqs.css(count), times, e_ops=ops)
    )


def sesolve_twisting(count: int) -> Array:
    """Without decoherence, to N chi t = 13.5, with tolerances that keep the squeezing within 1e-4."""
    import qutip

    x, y, z = (matrix.to("csr") for matrix in qutip.jmat(count / 2))
    start, times = ms.to_qutip(ms.Spins(count).coherent("+x")), np.linspace(0, 13.5 / count, 100)
    options = {"method": "dop853", "atol": 1e-12, "rtol": 1e-10, "nsteps": 10**7}  # the default one goes wrong here
    return _with_qutip(
        count, [x, y, z], lambda ops: qutip.sesolve((z * z - y * y) / 3, start, times, e_ops=ops, options=options)
    )


def plain_algorithm(count: int, order: int) -> Array:
    """The paper's way: the derivative of each ordered product once, then sparse sums in doubles. To N chi t = 3."""
    spins, times = ms.Spins(count), np.linspace(0, 3 / count, 100)
    model, state = model_of("tat", spins, 100), spins.coherent("+x")
    columns: dict[Any, dict[Any, complex]] = {}
    means: dict[Any, complex] = {}

    def as_vector(operator: ms.Operator) -> dict[Any, complex]:
        return {word[0][1][:3] if word else (0, 0, 0): complex(value) for word, value in operator.terms.items()}

    def curve(operator: ms.Operator) -> Array:
        vector, coefficients = as_vector(operator), []
        for k in range(1, order + 2):
            means.update({powers: complex(state.expect(spins.ordered(*powers))) for powers in vector.keys() - means})
            coefficients.append(sum(value * means[powers] for powers, value in vector.items()).real)
            following: defaultdict[Any, complex] = defaultdict(complex)
            for powers, value in vector.items() if k <= order else ():
                if powers not in columns:
                    columns[powers] = as_vector(model.derivative(spins.ordered(*powers)))
                for other, entry in columns[powers].items():
                    following[other] += entry * value / k
            vector = following
        return np.polynomial.polynomial.polyval(times, coefficients)

    spin = [spins.x, spins.y, spins.z]
    second = {(a, b): curve(ms.anticommutator(spin[a], spin[b]) / 2) for a in range(3) for b in range(a + 1)}
    matrix = np.array([[second[max(a, b), min(a, b)] for a in range(3)] for b in range(3)]).transpose(2, 0, 1)
    return squeezing(count, np.array(list(map(curve, spin))).T, matrix)
