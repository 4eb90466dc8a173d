"""Timing a workload in a process of its own, and timing the whole command."""

from __future__ import annotations

import compileall
import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import manyspin
from benchmarks import workloads
from manyspin.compute.interpreter import INTERPRETER

_WARM_UPS: dict[str, dict[str, Any]] = {  # what to change in a workload so that it only loads its code
    "twisting": {"count": 10, "order": 20, "trajectories": 2, "stop": 0.1},
    "piqs_twisting": {"count": 8},
    "piqs_burst": {"count": 8},
    "burst": {"count": 1000},
    "in_classes": {"classes": 3},
    "best_gain": {"count": 1000},
    "ions_in_a_field": {"count": 30},
    "sesolve_twisting": {"count": 8},
    "plain_algorithm": {"order": 1},
}
_REPEAT_SECONDS = 2.0


@dataclass(frozen=True)
class Measurement:
    seconds: float  # the median of as many runs as fit in two seconds
    peak_megabytes: float  # of the whole process
    added_megabytes: float  # beyond start-up and warm-up
    curve: list[float]


def measured(workload: str, **arguments: Any) -> Measurement:
    print(f"measuring {workload} {arguments}", file=sys.stderr, flush=True)
    command = [sys.executable, "-m", "benchmarks.measure", workload, json.dumps(arguments)]
    return Measurement(**json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def _peak_megabytes() -> float:
    # On Linux ru_maxrss would inherit the parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _measure_here(workload: str, arguments: dict[str, Any]) -> Measurement:
    run, INTERPRETER.seconds_left = getattr(workloads, workload), 0  # or the warm-up might compile nothing
    small = _WARM_UPS.get(workload, {})
    run(**{key: small.get(key, value) for key, value in arguments.items()})
    before = _peak_megabytes()
    durations: list[float] = []
    while sum(durations) < _REPEAT_SECONDS:
        start = time.perf_counter()
        curve = run(**arguments)
        durations.append(time.perf_counter() - start)
    return Measurement(statistics.median(durations), _peak_megabytes(), _peak_megabytes() - before, curve.tolist())


def command_seconds(study: str, runs: int) -> tuple[float, float]:
    """`manyspin run` on a study's text: the first run of a copy of the package as pip leaves it, and later ones."""
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(
            Path(manyspin.__file__).parent, Path(folder, "manyspin"), ignore=shutil.ignore_patterns("__pycache__")
        )
        compileall.compile_dir(copy, quiet=1)
        Path(folder, "study.toml").write_text(study)
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        durations = []
        for _ in range(runs):
            start = time.perf_counter()
            command = [sys.executable, "-m", "manyspin", "run", "study.toml"]
            subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
            durations.append(time.perf_counter() - start)
    return durations[0], statistics.median(durations[1:] or durations)


if __name__ == "__main__":
    print(json.dumps(vars(_measure_here(sys.argv[1], json.loads(sys.argv[2])))))
