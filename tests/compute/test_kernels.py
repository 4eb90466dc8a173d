"""Kernels: their cache on disk, their instructions, their interpreter, and Ctrl-C."""

import json
import os
import platform
import subprocess
import sys
from math import factorial

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import manyspin as ms
from manyspin.compute import cache, instructions, jit, lanes  # noqa: F401 (it teaches numba the lanes)

HELPER = """
from manyspin.compute.jit import inlined
OFFSET = {offset}
@inlined
def helper(x):
    return {factor} * x
"""
KERNEL = """
from manyspin.compute.jit import kernel
from helper import OFFSET, helper
@kernel
def compiled(x):
    return helper(x) + OFFSET
print(compiled(1.0), sum(compiled.dispatcher.stats.cache_hits.values()))
"""


def python(*arguments, folder=None, **settings):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | settings
    run = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout.split()


@pytest.fixture
def run_kernel(tmp_path):
    """Gives the value of a kernel whose helper lies in another file, and whether it came from the cache."""
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run(factor=2, offset=0, before=""):
        (tmp_path / "helper.py").write_text(HELPER.format(factor=factor, offset=offset))
        value, hits = python("-c", f"{before}\nimport kernel", folder=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return float(value), hits == "1"

    return run


def test_machine_code_is_rebuilt_when_a_helper_or_a_constant_changes(run_kernel):
    outcomes = [run_kernel(), run_kernel(), run_kernel(factor=3), run_kernel(factor=3, offset=1)]
    assert outcomes == [(2, False), (2, True), (3, False), (4, False)]


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 100)])
def test_a_damaged_cache_is_replaced(run_kernel, tmp_path, suffix, kept):
    run_kernel()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    assert [run_kernel(), run_kernel()] == [(2, False), (2, True)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_costs_only_the_cache(run_kernel):
    assert run_kernel(before="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))") == (2, False)


def test_a_processor_without_fused_multiply_add_keeps_all_106_bits(tmp_path):
    script = """
import numba, manyspin as ms
from manyspin.moments import push
step_rows = push.step_rows.dispatcher
S = ms.Spins(2)
result = ms.solve(ms.Model(S.z / 3), S.coherent("+x"), [0, 90], {"x": S.x}, method=ms.Taylor(order=150))
print(result["x"][1], "fma" in step_rows.inspect_llvm(step_rows.signatures[0]).replace("fmax", ""))
"""
    value, uses_fma = python("-c", script, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert 30**30 / factorial(30) > 1e11  # so much cancels that doubles would leave five digits
    assert float(value) == pytest.approx(np.cos(30), abs=1e-13)
    assert uses_fma == "False" or platform.machine().lower() not in ("x86_64", "amd64")


def _every_instruction(x, out):
    a, b, c = lanes.load(x, 0), lanes.load(x, 4), lanes.load(x, 8)
    lanes.store(out, 0, lanes.fused(a, b, c) - lanes.negated(a) * lanes.counting_from(x[0]))
    lanes.store(out, 4, lanes.rounding_of_product(a, b, a * b))
    lanes.store(out, 8, lanes.where_less(a, b, lanes.larger(lanes.magnitude(c), a)) + lanes.broadcast(x[1]))
    out[12], out[13] = lanes.lane(b, 2) * lanes.power_of_two(-3), lanes.power_of_two(-1023)
    out[14] = lanes.rounding_of_product(x[0], x[1], x[0] * x[1])


COMPILED = numba.njit(_every_instruction)


@given(st.lists(st.floats(1e-3, 1e3) | st.floats(-1e3, -1e-3), min_size=12, max_size=12))
def test_machine_code_does_what_the_lanes_say(values):
    plain, compiled = np.zeros(15), np.zeros(15)
    _every_instruction(np.array(values), plain)
    COMPILED(np.array(values), compiled)
    assert plain[4:].tolist() == compiled[4:].tolist() and plain[:4] == pytest.approx(compiled[:4], abs=1e-9)


NOISE = [{"local": "Sm", "rate": 0.1}, {"local": "Sz", "rate": 0.2}]
TURNING = {"spins": 3, "hamiltonian": "Sy + Sz^2", "state": "+x", "times": [0, 0.4, 1], "observables": ["Sz", "Sp^2"]}
SMALL = [
    TURNING,
    TURNING | {"hamiltonian": "Sy * cos(t) + Sz^2"},
    TURNING | {"decoherence": NOISE},
    TURNING | {"decoherence": NOISE, "hamiltonian": "Sy * cos(t) + Sz^2"},
    TURNING | {"decoherence": NOISE, "times": "steady"},
    TURNING | {"modes": ["a"], "hamiltonian": "Sp*a + Sm*dag(a)", "state": {"S": "+x", "a": "vacuum"}},
]


def test_small_problems_compile_nothing_and_give_the_same_numbers(tmp_path):
    script = f"""
import json, manyspin as ms
from manyspin.compute.interpreter import INTERPRETER
INTERPRETER.seconds_left = 100  # however busy this machine is
results = [ms.Study(one).run() for one in {SMALL}]
print(json.dumps([[*one["Sz"], *one["Sp^2"].imag] for one in results], separators=",:"))
"""
    (text,) = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))
    for interpreted, content in zip(json.loads(text), SMALL, strict=True):
        compiled = ms.Study(content).run()
        assert compiled.complete and compiled.method["name"] == "dicke"
        assert interpreted == pytest.approx([*compiled["Sz"], *compiled["Sp^2"].imag], abs=1e-14)


COUNTING = """
import numpy as np
from manyspin.compute.interpreter import INTERPRETER
from manyspin.compute.jit import interpretable
@interpretable
def first(x):
    return x + 1
@interpretable
def count(total, random, rounds):
    total[1] += random.random()
    for _ in range(rounds):
        for _ in range(1000):
            total[0] += 1
total, INTERPRETER.seconds_left = np.zeros(2), 0.05
first(1.0)
print(len(first.dispatcher.signatures))
count(total, np.random.default_rng(1), 10**5)
print(*total)
"""


def test_a_call_that_takes_too_long_starts_again_compiled_and_later_processes_interpret_nothing(tmp_path):
    (tmp_path / "counting.py").write_text(COUNTING)
    for is_compiled in (0, 1):
        printed = python("-c", "import counting", folder=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert list(map(float, printed)) == [is_compiled, 1e8, np.random.default_rng(1).random()]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signal")
def test_ctrl_c_within_a_kernel_that_returns_an_array_is_an_interrupt_and_no_crash():
    script = """
import os, signal, threading, numpy as np
from manyspin.compute.faber import Ellipse
signal.signal(signal.SIGINT, signal.default_int_handler)
times = np.ones(300_000)
Ellipse(0.0, 1.0, 0.5).coefficients(times, 2)
try:
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    while True:
        Ellipse(0.0, 1.0, 0.5).coefficients(times, 30)
except KeyboardInterrupt:
    print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    assert python("-c", script) == ["True"]


def test_a_closed_form_does_not_even_import_the_compiler():
    script = "import sys, manyspin as ms; S = ms.Spins(9); ms.solve(ms.Model(S.z**2), S.coherent('+x'), [1], [S.x])"
    assert python("-c", script + "; print('numba' in sys.modules)") == ["False"]


def test_no_thread_can_see_a_kernel_before_it_has_its_cache(monkeypatch):
    halved, seen = jit.kernel(lambda x: x / 2), []
    monkeypatch.setattr(cache, "with_cache", lambda made: seen.append("dispatcher" in vars(halved)) or made)
    assert halved(3.0) == 1.5 and seen == [False]


@pytest.mark.parametrize("function", [lambda x: (x + 1)[0], lambda x: np.arange(len(x))[0], lambda x: x[x > 0][0]])
def test_an_array_that_a_kernel_makes_unnoticed_does_not_compile(function, monkeypatch):
    monkeypatch.setattr(cache, "with_cache", lambda made: made)
    assert jit.kernel(lambda x: x.copy())(np.ones(2)).tolist() == [1, 1]
    assert numba.njit(function)(np.ones(2)) == function(np.ones(2))
    with pytest.raises(numba.core.errors.NumbaError):
        jit.kernel(function)(np.ones(2))
