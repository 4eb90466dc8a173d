"""Squeezing and correlators of many identical open spins, with an error on every number."""

from importlib import import_module
from types import ModuleType

from manyspin.startup import without_collecting

with without_collecting():
    from manyspin.algebra.atoms.atoms import Atoms
    from manyspin.algebra.atoms.states import spin_matrices
    from manyspin.algebra.mode import Mode
    from manyspin.algebra.operator import Operator, anticommutator, commutator
    from manyspin.algebra.spins import Spins
    from manyspin.algebra.states import State
    from manyspin.design.fit import fit
    from manyspin.design.optimise import optimise
    from manyspin.detection import classical_fisher, distribution, husimi, wigner_function
    from manyspin.errors import (
        InputError,
        LimitError,
        MethodError,
        NoSteadyStateError,
        TrustWarning,
        UndefinedWarning,
        UnusedWarning,
    )
    from manyspin.expressions.signals import signal
    from manyspin.observables.fisher import fisher, fisher_bound
    from manyspin.observables.least_variance import least_var
    from manyspin.observables.means import cov, mean, var
    from manyspin.observables.slope import gain, slope
    from manyspin.observables.spectra import Linewidth, Spectrum
    from manyspin.observables.squeezing import Squeezing
    from manyspin.observables.two_times import Correlation, ShortTimeResponse, SquaredCommutator
    from manyspin.observables.whole_state import entropy, fidelity, parity, probability
    from manyspin.physics.channels import Jump, Local, Loss
    from manyspin.physics.model import Model, Pulse
    from manyspin.physics.sequence import sequence
    from manyspin.physics.sums import atom_sum
    from manyspin.problem.points import Frequencies
    from manyspin.qutip_bridge import piqs_channels, to_qutip
    from manyspin.result import Result, load_result
    from manyspin.solvers.auto import Auto
    from manyspin.solvers.closed_form.method import ClosedForm
    from manyspin.solvers.dicke.ground import ground_state
    from manyspin.solvers.dicke.method import Dicke
    from manyspin.solvers.dicke.trajectories.method import Trajectories
    from manyspin.solvers.galerkin.method import Galerkin
    from manyspin.solvers.hierarchy.method import Cumulant, Hierarchy
    from manyspin.solvers.taylor.method import Taylor
    from manyspin.solvers.wigner.method import Wigner
    from manyspin.solving import solve
    from manyspin.study.function import Problem, experiment
    from manyspin.study.spread import spread
    from manyspin.study.study import Study, load_study
    from manyspin.sweeps.run import sweep
    from manyspin.version import __version__

__all__ = [
    "Atoms",
    "Auto",
    "ClosedForm",
    "Correlation",
    "Cumulant",
    "Dicke",
    "Frequencies",
    "Galerkin",
    "Hierarchy",
    "InputError",
    "Jump",
    "LimitError",
    "Linewidth",
    "Local",
    "Loss",
    "MethodError",
    "Mode",
    "Model",
    "NoSteadyStateError",
    "Operator",
    "Problem",
    "Pulse",
    "Result",
    "ShortTimeResponse",
    "Spectrum",
    "Spins",
    "SquaredCommutator",
    "Squeezing",
    "State",
    "Study",
    "Taylor",
    "Trajectories",
    "TrustWarning",
    "UndefinedWarning",
    "UnusedWarning",
    "Wigner",
    "__version__",
    "anticommutator",
    "atom_sum",
    "classical_fisher",
    "commutator",
    "cov",
    "distribution",
    "entropy",
    "experiment",
    "fidelity",
    "fisher",
    "fisher_bound",
    "fit",
    "gain",
    "ground_state",
    "husimi",
    "least_var",
    "load_result",
    "load_study",
    "mean",
    "optimise",
    "parity",
    "piqs_channels",
    "probability",
    "sequence",
    "signal",
    "slope",
    "solve",
    "spin_matrices",
    "spread",
    "sweep",
    "to_qutip",
    "var",
    "wigner_function",
]


def __getattr__(name: str) -> ModuleType:
    """`manyspin.plot` loads on first use, since matplotlib is slow to import."""
    if name != "plot":
        raise AttributeError(f"module 'manyspin' has no attribute {name!r}")
    return import_module("manyspin.plot")
