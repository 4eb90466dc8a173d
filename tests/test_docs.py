"""Every example in the README and the manual runs, and the manual says what the code does."""

import doctest
import re
import shlex
import subprocess
import sys
import types
from pathlib import Path

import pytest
from distributed import LocalCluster
from matplotlib import pyplot

import manyspin as ms
from benchmarks.declarations import takes
from manyspin.examples import example_names, example_text

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if "```" in page.read_text()]


@pytest.fixture
def slurm_on_this_machine(monkeypatch):
    class OneWorker(LocalCluster):
        def __init__(self, **_):
            quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
            super().__init__(n_workers=1, threads_per_worker=1, host="127.0.0.1", **quiet)

        def scale(self, n=1, jobs=None):
            return super().scale(n)

    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=OneWorker))


@pytest.mark.filterwarnings("ignore::manyspin.TrustWarning", "ignore::manyspin.UnusedWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, command, slurm_on_this_machine):
    names = {}
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "pycon":
            example, report = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0), []
            assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append, clear_globs=False).failed, (
                report
            )
            names = example.globs
        elif language == "toml":
            Path("study.toml").write_text(text)
            assert ms.load_study("study.toml").run().complete
        elif language == "console":
            for line in text.splitlines():
                words, _, target = line.removeprefix("$ manyspin").partition(" > ")
                status, output, messages = command(*shlex.split(words))
                assert status == 0, messages
                if target:
                    Path(target).write_text(output)
        else:
            targets = re.findall(r"^make (\w+)", text, re.MULTILINE)
            assert len(targets) == len(text.splitlines()) and all(
                f"\n{t}:" in (ROOT / "Makefile").read_text() for t in targets
            )
    pyplot.close("all")


def test_the_manual_builds_without_a_broken_link(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


def test_every_public_name_is_in_the_manual():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in ms.__all__ if f"`{name}" not in page] == []


def test_the_table_of_methods_is_that_of_their_declarations():
    assert takes() in (ROOT / "docs" / "methods.md").read_text()


def test_the_gallery_holds_every_example_as_it_ships():
    page = (ROOT / "docs" / "gallery.md").read_text()
    assert [name for name in example_names() if example_text(name) not in page or f"/{name}.png" not in page] == []
