"""What a problem can have that a method may not take. A method takes only the features that it lists."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Feature:
    words: str  # to follow "cannot take"


SPINS = Feature("an ensemble of spins")
MODES = Feature("a mode")
OTHER_SUBSYSTEMS = Feature("this kind of subsystem")
SEVERAL_SUBSYSTEMS = Feature("several ensembles or modes")

CORRELATED_STATES = Feature("a state that is not a product of identical spins and coherent fields")
LOWER_SPIN = Feature("a state whose total spin is below N/2")
ENTANGLED_SUBSYSTEMS = Feature("the ground state of a mode, or of several subsystems")

JUMPS = Feature("collective jumps")
LOCAL_JUMPS = Feature("local jumps")
LOSS = Feature("loss of atoms")
EMULATED_LOSS = Feature("emulated loss")

TIME_DEPENDENCE = Feature("pulses, or a Hamiltonian or rate that depends on time")
STEADY_STATE = Feature("a steady state")

MEANS = Feature("expectation values")
TWO_TIMES = Feature("correlators between two times")
LATER_ORIGIN = Feature("correlators from a later origin")
SPECTRA = Feature("a spectrum or a linewidth")
SQUARED_COMMUTATOR = Feature("a squared commutator")

ONE_ENSEMBLE = frozenset({SPINS, JUMPS, LOCAL_JUMPS, MEANS})
"""What the plainest problem has."""
ANY_SYSTEM = ONE_ENSEMBLE | {MODES, OTHER_SUBSYSTEMS, SEVERAL_SUBSYSTEMS, CORRELATED_STATES, LOWER_SPIN, LOSS}
"""What a method takes that needs only the subsystems' own variables."""
CORRELATORS = frozenset({STEADY_STATE, TWO_TIMES, LATER_ORIGIN, SPECTRA})
"""Those from any origin, and their spectra."""
