"""What differs from machine to machine: the cores, their quota and the screen."""

import builtins
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from manyspin.compute import progress, threads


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
