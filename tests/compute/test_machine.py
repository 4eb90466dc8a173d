"""What differs from machine to machine: the cache on disk, the processor, its quota and the screen."""

import builtins
import os
import platform
import subprocess
import sys
import threading
from math import factorial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from manyspin.compute import progress, threads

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
print(compiled(1.0), sum(compiled.stats.cache_hits.values()))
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
from manyspin.moments.push import step_rows
S = ms.Spins(2)
result = ms.solve(ms.Model(S.z / 3), S.coherent("+x"), [0, 90], {"x": S.x}, method=ms.Taylor(order=150))
print(result["x"][1], "fma" in step_rows.inspect_llvm(step_rows.signatures[0]).replace("fmax", ""))
"""
    value, uses_fma = python("-c", script, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert 30**30 / factorial(30) > 1e11  # so much cancels that doubles would leave five digits
    assert float(value) == pytest.approx(np.cos(30), abs=1e-13)
    assert uses_fma == "False" or platform.machine().lower() not in ("x86_64", "amd64")


def test_overlapping_solves_give_blas_its_threads_back():
    entered, may_leave = threading.Event(), threading.Event()

    def other():
        with threads.single_threaded_blas():
            entered.set()
            may_leave.wait()

    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    import scipy.linalg  # noqa: F401

    with threadpool_limits(limits=2, user_api="blas"):
        before, thread = counts(), threading.Thread(target=other)
        with threads.single_threaded_blas():
            thread.start()
            entered.wait()
            assert counts() <= {1}
        may_leave.set()
        thread.join()
        assert counts() == before


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({}, np.inf),
        ({"sys/fs/cgroup/cpu.max": "max 100000"}, np.inf),
        ({"sys/fs/cgroup/cpu.max": "150000 100000"}, 1.5),
        ({"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000"}, np.inf),
        ({"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "50000", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000"}, 0.5),
        ({"proc/self/cgroup": "0::/jobs/7", "sys/fs/cgroup/jobs/cpu.max": "300000 100000"}, 3),
    ],
)
def test_the_quota_of_a_container_is_found(tmp_path, files, quota):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert threads.cpu_quota(tmp_path) == quota


def test_the_quota_limits_the_threads(monkeypatch):
    monkeypatch.delenv("MANYSPIN_THREADS", raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda _: 0.5)
    assert threads.thread_count() == 1


def test_a_notebook_without_widgets_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(builtins, "get_ipython", type("ZMQInteractiveShell", (), {}), raising=False)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    with progress.Progress(True) as bar:  # any warning is an error here
        bar.stage("long work")
        bar.report(0.5)
    assert capsys.readouterr() == ("", "")
