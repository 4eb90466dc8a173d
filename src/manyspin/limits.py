"""The limits on input, all far above real use. docs/limits.md lists them for users."""

SPINS = 10**15
SUBSYSTEMS = 64
POWER = 64
OPERATOR_WEIGHT = 128
PRODUCT_WORK = 1_000_000  # coefficient products in one product of operators
MODEL_WEIGHT = 12  # of a Hamiltonian, or of J†J for a jump J
OBSERVABLE_WEIGHT = 24
OBSERVABLES = 1000
AMPLITUDES = 1_000_001
SIGNAL_SIZE = 300
DRIVES = 500
SIGNAL_PIECES = 200_000
ENTRIES = 10_000  # channels or pulses in a study file
TRAJECTORIES = 10**8
SWEEP_POINTS = 100_000
WEIGHT = 48  # of a hierarchy
ORDER = 1000
TIME_POINTS = 100_000
SMALLEST_TOLERANCE = 1e-13
SWEEP_VALUES = 20_000_000
QUTIP_DIMENSION = 2**20
RESULT_BYTES = 2**30
FILE_BYTES = 4 * 2**20
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 50
