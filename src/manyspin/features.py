"""What a problem can have that a method may not take. A method takes only the features that it lists."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Feature:
    words: str  # to follow "cannot take"
    remedy: str = ""  # for when it is out of reach


SPINS = Feature("an ensemble of spins")
ATOMS = Feature("atoms with named levels")
MODES = Feature("a mode")
OTHER_SUBSYSTEMS = Feature("this kind of subsystem")
SEVERAL_SUBSYSTEMS = Feature("several ensembles or modes")
SPREAD = Feature("atoms that differ")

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
SLOPE = Feature(
    "a slope by a parameter", "Only a study has parameters, or a function of them, as in ms.experiment(function).run()."
)

_BOUND = "Moments give a lower bound on the Fisher information: use fisher_bound."
COUNTING = Feature("a probability or a parity")
FIDELITY = Feature("the fidelity")
ENTROPY = Feature("the entropy of a mixed state")
FISHER = Feature("the quantum Fisher information of a mixed state", _BOUND)
DISTRIBUTION = Feature("a whole distribution")
HUSIMI = Feature("the Husimi function")
WIGNER = Feature("the Wigner function")

ONE_ENSEMBLE = frozenset({SPINS, JUMPS, LOCAL_JUMPS, MEANS})
"""What the plainest problem has."""
ANY_SYSTEM = ONE_ENSEMBLE | {ATOMS, MODES, OTHER_SUBSYSTEMS, SEVERAL_SUBSYSTEMS, CORRELATED_STATES, LOWER_SPIN, LOSS}
"""What a method takes that needs only the subsystems' own variables."""
CORRELATORS = frozenset({STEADY_STATE, TWO_TIMES, LATER_ORIGIN, SPECTRA})
"""Those from any origin, and their spectra."""
PRODUCTS = frozenset({COUNTING, FIDELITY, DISTRIBUTION, HUSIMI})
"""What follows from the means of products of one matrix for each spin."""
STATE_FUNCTIONS = PRODUCTS | {ENTROPY, FISHER, WIGNER}
