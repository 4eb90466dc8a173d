"""The whole state of a problem at one time, though its observables needed only a part."""

from __future__ import annotations

import numpy as np

from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.problem.problem import Problem
from manyspin.solvers.dicke.entries import Entries
from manyspin.solvers.dicke.evolved import state_in, whole_at
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.method import Dicke
from manyspin.solvers.dicke.steady import RisingCutoffs
from manyspin.solvers.dicke.tightening import Tightening
from manyspin.solvers.method import Resources


@single_threaded_blas()
def whole_state(problem: Problem, time: float) -> Entries:
    """`time` counts from the start of the evolution."""
    resources = Resources(Dicke().full_budget(), Progress())
    with np.errstate(all="ignore"):
        if problem.settles:
            return RisingCutoffs(Layout(problem.at_rest, keeps_all=True), resources).steady_state()
        return state_in(Tightening(whole_at(problem, time), resources).solved())
