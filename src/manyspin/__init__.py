"""Squeezing and correlators of many identical open spins, with an error on every number."""

from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator, anticommutator, commutator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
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
from manyspin.physics.channels import Jump, Local, Loss
from manyspin.physics.model import Model, Pulse
from manyspin.physics.observables import Correlation, ShortTimeResponse, SquaredCommutator, Squeezing
from manyspin.physics.sequence import sequence
from manyspin.solvers.auto import Auto
from manyspin.solvers.closed_form import ClosedForm
from manyspin.solvers.dicke.method import Dicke
from manyspin.solvers.dicke.trajectories import Trajectories
from manyspin.solvers.hierarchy.method import Cumulant, Hierarchy
from manyspin.solvers.result import Result
from manyspin.solvers.solve import solve
from manyspin.solvers.taylor.method import Taylor
from manyspin.study.study import Study, load_study
from manyspin.version import __version__

__all__ = [
    "Auto",
    "ClosedForm",
    "Correlation",
    "Cumulant",
    "Dicke",
    "Hierarchy",
    "InputError",
    "Jump",
    "LimitError",
    "Local",
    "Loss",
    "MethodError",
    "Mode",
    "Model",
    "NoSteadyStateError",
    "Operator",
    "Pulse",
    "Result",
    "ShortTimeResponse",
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
    "__version__",
    "anticommutator",
    "commutator",
    "load_study",
    "sequence",
    "signal",
    "solve",
]
