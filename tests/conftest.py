import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from manyspin.cli import main
from manyspin.compute.interpreter import INTERPRETER
from manyspin.compute.workers import Processes

matplotlib.use("Agg")
INTERPRETER.seconds_left = 0  # so that what is tested does not depend on the cache
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and gives its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def solved(monkeypatch):
    """Sweeps run in this process, and list the points that they solve."""
    numbers = []

    def run_here(_, task, items):
        for number, item in items.items():
            numbers.append(number)
            yield number, task(item)

    monkeypatch.setattr(Processes, "run", run_here)
    return numbers
