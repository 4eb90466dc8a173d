import csv
import io
import json
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from manyspin.files import replacing

STUDY = """
spins = 4
hamiltonian = "Sz"
state = "+x"
times = [0, 1, {last}]
observables = ["Sp", "-Sx"]
method = {{ name = "taylor", order = 20 }}
"""


def write(last=2):
    Path("study.toml").write_text(STUDY.format(last=last))
    return "study.toml"


def test_the_main_job_finds_that_twist_and_turn_squeezes_best(command):
    for name in ("oat", "tat", "tnt"):
        assert name in command("example")[1]
        Path(f"{name}.toml").write_text(command("example", name)[1])
    status, table, _ = command("run", "oat.toml", "tat.toml", "tnt.toml", "--plot", "all.png")
    best = [float(line.split("dB, ")[1].split()[0]) for line in table.splitlines() if "best squeezing" in line]
    assert status == 0 and best == pytest.approx([0.1194, 7.702e-2, 5.21e-2], rel=5e-4)
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")


def test_json_has_nulls_past_the_end_of_trust(command):
    status, output, messages = command("run", write(last=500), "--format", "json")
    document = json.loads(output)
    assert (status, document["format"], document["trusted_until"], document["times"]) == (3, 1, 1, [0, 1, 500])
    assert document["observables"]["Sp"]["imag"] == [0, pytest.approx(2 * np.sin(1)), None]
    assert document["observables"]["-Sx"]["imag"] == [0, 0, None]
    assert document["method"]["order"] == 20 and document["study"]["spins"] == 4
    assert messages.count("warning:") == 1


def test_csv_headers_never_become_formulas(command):
    assert command("run", write(), "--output", "out.csv")[:2] == (0, "")
    header, *rows = csv.reader(io.StringIO(Path("out.csv").read_text()))
    assert header == ["t", "Re Sp", "Im Sp", "Sp error", "'-Sx", "'-Sx error"]
    assert float(rows[1][4]) == pytest.approx(-2 * np.cos(1))


def test_equations(command):
    assert command("equations", write())[1].splitlines()[0] == "d<Sp>/dt = <1j*Sp>"
    assert command("equations", write(), "--latex")[1].startswith(r"\frac{d}{dt} \langle S_+ \rangle = \langle i S_+")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.toml"], "missing.toml: cannot read the file"),
        (["run", "."], "cannot read the file"),
        (["run", "study.toml", "--output", "no/such/out.csv"], "its folder does not exist"),
        (["run", "study.toml", "--output", "."], "it is a folder"),
        (["run", "study.toml", "--output", "study.toml"], "would overwrite the study"),
        (["run", "study.toml", "--plot", "picture.doc"], "kind of picture"),
        (["run", "study.toml", "--format", "xml"], "xml"),
        (["run", "study.toml", "--output", "out.png"], "use --plot"),
        (["example", "tatt"], "Did you mean 'tat'"),
    ],
)
def test_bad_input_is_found_before_any_work(command, monkeypatch, arguments, message):
    write()
    monkeypatch.setattr("manyspin.study.experiment.run", lambda *_: pytest.fail("the computation started"))
    status, output, messages = command(*arguments)
    assert (status, output) == (2, "") and message in messages
    assert [path.name for path in Path().iterdir()] == ["study.toml"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_long_work_shows_a_bar_and_stops_on_ctrl_c(command):
    import os
    import pty

    Path("long.toml").write_text(
        command("example", "tat")[1] + '[method]\nname = "taylor"\norder = 800\nbudget = 999\n'
    )
    terminal, device = pty.openpty()
    arguments = [sys.executable, "-m", "manyspin", "run", "long.toml", "--output", "out.csv"]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore Ctrl-C
    with subprocess.Popen(arguments, stderr=device, env=os.environ | {"TERM": "xterm"}, preexec_fn=listen) as process:
        os.close(device)
        seen = b""
        while b"order 800" not in seen:
            seen += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    os.close(terminal)
    assert not Path("out.csv").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
@pytest.mark.parametrize("stream", ["/dev/fd/1", "/dev/stdout", "link"])
def test_output_to_a_redirected_stream_is_appended(command, stream):
    Path("link").symlink_to("/dev/fd/1")
    Path("log").write_text("earlier\n")
    with Path("log").open("a") as log:
        arguments = ["run", write(), "--format", "csv", "--output", stream]
        subprocess.run([sys.executable, "-m", "manyspin", *arguments], stdout=log, check=True)
        log.write("later\n")
    lines = Path("log").read_text().splitlines()
    assert (lines[0], lines[1][:7], lines[-1], len(lines)) == ("earlier", "t,Re Sp", "later", 6)
