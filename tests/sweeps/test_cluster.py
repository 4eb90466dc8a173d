"""A Dask cluster on this machine. Its client is never the default one, and the command runs in a process of its own."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import manyspin as ms
from manyspin.compute import workers
from manyspin.compute.progress import Progress
from tests.sweeps.test_sweep import SLOW_FILE, STUDY

SAMPLED = STUDY | {"parameters": {"chi": 1, "gamma": 3}, "method": {"name": "trajectories", "trajectories": 30}}
pytestmark = pytest.mark.xdist_group("cluster")


def clients(count):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 1}
    with (
        LocalCluster(n_workers=count, **options, scheduler_kwargs=scheduler) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


client = pytest.fixture(scope="module", name="client")(lambda: (yield from clients(2)))
idle_client = pytest.fixture(name="idle_client")(lambda: (yield from clients(0)))


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_trajectories_on_a_cluster_equal_the_local_ones(client):
    study = ms.Study(SAMPLED)
    assert study.run(client=client)["squeezing"].tolist() == study.run()["squeezing"].tolist()


def test_a_sweep_on_a_cluster_equals_the_local_one_though_a_worker_dies(client, command):
    Path("slow.toml").write_text(SLOW_FILE)
    arguments = ["sweep", "slow.toml", "--output", "cluster.csv", "--scheduler", client.scheduler.address]
    with subprocess.Popen([sys.executable, "-m", "manyspin", *arguments]) as process:
        until(lambda: list(Path("cluster.csv.points").glob("*.json")) or process.poll() is not None)
        assert process.poll() is None
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGTERM)
    assert process.returncode == 0
    command("sweep", "slow.toml", "--output", "local.csv")
    assert Path("cluster.csv").read_text() == Path("local.csv").read_text()


def test_a_task_that_kills_every_worker_gives_a_message(client):
    with pytest.raises(ms.InputError, match="every worker that took it on died"):
        workers.gathered(partial(os._exit), {0: 1}, workers.Cluster(client), Progress())


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(workers, "__version__", "0.0.1")
    with pytest.raises(ms.InputError, match=f"has manyspin {ms.__version__}, and this is 0.0.1"):
        ms.Study(SAMPLED).run(client=client)


def test_an_empty_cluster_is_reported_and_an_interruption_takes_the_tasks_back(idle_client, monkeypatch):
    tasks, seen = idle_client.cluster.scheduler.tasks, []

    def interrupt(warning, **_):
        seen.extend([str(warning), len(tasks)])
        raise KeyboardInterrupt

    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(workers, "warnings", type("Warnings", (), {"warn": interrupt}))
    with pytest.raises(KeyboardInterrupt) as held:  # its traceback keeps the futures alive, as a notebook does
        ms.Study(SAMPLED).run(client=idle_client)
    until(lambda: not tasks)
    assert held.traceback and "no workers" in seen[0] and seen[1] == 30
