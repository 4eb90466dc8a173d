"""Squeezing and correlators of many identical open spins, with an error on every number."""

from manyspin.algebra.operator import Operator, anticommutator, commutator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.errors import InputError, LimitError, MethodError, TrustWarning, UndefinedWarning, UnusedWarning
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.physics.observables import Squeezing
from manyspin.solvers.result import Result
from manyspin.solvers.solve import solve
from manyspin.solvers.taylor.method import Taylor
from manyspin.study.study import Study, load_study
from manyspin.version import __version__

__all__ = [
    "InputError",
    "Jump",
    "LimitError",
    "Local",
    "MethodError",
    "Model",
    "Operator",
    "Result",
    "Spins",
    "Squeezing",
    "State",
    "Study",
    "Taylor",
    "TrustWarning",
    "UndefinedWarning",
    "UnusedWarning",
    "__version__",
    "anticommutator",
    "commutator",
    "load_study",
    "solve",
]
