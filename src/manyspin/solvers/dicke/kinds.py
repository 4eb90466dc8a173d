"""The levels of each kind of subsystem."""

from collections.abc import Callable

from manyspin import features
from manyspin.solvers.dicke.atom_levels import AtomLevels
from manyspin.solvers.dicke.levels import FockLevels, Levels, SpinLevels

KINDS: dict[features.Feature, Callable[..., Levels]] = {
    features.SPINS: SpinLevels.holding,
    features.ATOMS: AtomLevels.holding,
    features.MODES: FockLevels.holding,
}
