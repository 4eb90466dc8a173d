"""A method, an observable and a subsystem each take one new module, as docs/design.md says. Here they are."""

from dataclasses import dataclass

import numpy as np
import pytest
from flint import fmpq

import manyspin as ms
from manyspin import features
from manyspin.algebra.operator import ordered_product
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import Subsystem, SubsystemVariables
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Expectation, Mean
from manyspin.observables.observable import Observable
from manyspin.observables.operations import OPERATIONS
from manyspin.solvers import method as registry
from manyspin.solvers.budget import Cost
from manyspin.solvers.solution import Solution

S = ms.Spins(4)


@pytest.fixture
def frozen_method(monkeypatch):
    monkeypatch.setattr(registry, "METHODS", dict(registry.METHODS))

    class Initial(Solution):
        def reader(self, observables, times):
            def read(node):
                if not isinstance(node, Expectation):
                    return None
                value = complex(self.problem.state.expect(node.operator))
                return node.total(
                    [Estimate(np.full(len(times), value), 1e-15 * np.full(len(times), abs(value)))], times
                )

            return read

    @dataclass(frozen=True, kw_only=True)
    class Frozen(registry.Method):
        name, supports, least_work = "frozen", frozenset({features.SPINS, features.MEANS}), 1.0

        def _objection(self, problem):
            return "anything that moves" if problem.model.hamiltonian else None

        def cost(self, problem):
            return Cost(1.0)

        def solve(self, problem, resources):
            return Initial(problem, {"name": self.name})


def test_a_new_method_is_planned_with_named_and_gives_every_observable(frozen_method):
    result = ms.solve(ms.Model(0), S.coherent("+x"), [1], [ms.Squeezing(S), ms.var(S.y)])
    assert result.method["name"] == "frozen" and [result[name][0] for name in result] == pytest.approx([1, 1])
    assert ms.solve(ms.Model(S.z), S.coherent("+x"), [1], [S.x]).method["name"] == "closed-form"
    with pytest.raises(ms.MethodError, match="frozen cannot take local jumps"):
        ms.solve(ms.Model(0, ms.Local(S.z)), S.coherent("+x"), [1], [S.x], method="frozen")


@dataclass(frozen=True)
class Fano(Observable):
    counted: ms.Operator

    @property
    def arguments(self):
        return ms.var(self.counted), ms.mean(self.counted)

    def combine(self, arguments, times):
        return OPERATIONS["/"](*arguments)


@pytest.mark.parametrize("method", registry.all_methods(), ids=lambda method: method.name)
def test_a_new_observable_works_with_every_method(method):
    spins, tolerance = (ms.Spins(400), 0.03) if method.name == "wigner" else (S, 1e-5)
    problem = ms.Model(0, ms.Local(spins.minus)), spins.coherent("+z"), [0.5, 1], {"F": Fano(spins.z + spins.count / 2)}
    result = ms.solve(*problem, method=method, tolerance=tolerance)
    allowed = 0.15 if result.error_kind == "sampled" else tolerance
    assert result["F"] == pytest.approx(-np.expm1(-result.times), rel=allowed)
    assert result.minimum("F").edge == "start"


def test_a_new_kind_of_mean_is_refused_until_a_method_lists_it():
    class Purity(Mean):
        operators = ()

        def __repr__(self):
            return "purity"

    for method in registry.all_methods():
        with pytest.raises(ms.MethodError, match="cannot take the observable purity"):
            ms.solve(ms.Model(S.z), S.coherent("+x"), [1], [Purity()], method=method)


class OneVariable(SubsystemVariables):
    def right_factors(self, symbols):
        return list(symbols.positions)

    def covariance(self, centre):
        return [[Scalar()]]

    def trial_mean(self, random, start, keeps_symmetry, scale):
        return start


class StandardNormal(Factor):
    is_uncorrelated = False

    def expect(self, powers):
        return Scalar(0 if powers[0] % 2 else int(np.prod(range(1, powers[0], 2), dtype=object)))

    def centre(self):
        return (fmpq(0),)

    def central_moments(self, degree):
        return {(power,): self.expect((power,)).re for power in range(0, degree + 1, 2)}


@dataclass(frozen=True)
class StaticNoise(Subsystem):
    """A classical random number."""

    name: str = "b"
    charge_operator = ms.Operator()

    @property
    def axes(self):
        return {self.name: ordered_product(self, (1,))}

    def multiply(self, left, right):
        return [((left[0] + right[0],), 1)]

    def adjoint(self, powers):
        return powers

    def charge(self, powers):
        return 0

    def symbols(self, powers, latex):
        return [(self.name, powers[0])]

    def log2_norm(self, powers):
        return np.inf

    def variables(self, loss):
        return OneVariable()


def test_a_new_subsystem_works_in_the_methods_on_polynomials_and_is_refused_by_the_rest():
    noise, times = StaticNoise(), np.array([0, 0.2, 0.4])
    problem = ms.Model(noise.axes["b"] * S.z), S.coherent("+x") * ms.State({noise: StandardNormal()}), times, [S.x]
    for method in ("auto", "taylor", "hierarchy"):
        assert ms.solve(*problem, method=method)["Sx"] == pytest.approx(2 * np.exp(-(times**2) / 2), rel=1e-4)
    for method in ("closed-form", "dicke", "trajectories"):
        with pytest.raises(ms.MethodError, match="cannot take this kind of subsystem"):
            ms.solve(*problem, method=method)
