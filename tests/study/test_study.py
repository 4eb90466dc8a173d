import codecs
import decimal
from pathlib import Path

import numpy as np
import pytest

import manyspin as ms
from tests.strategies import paper_model

CLEAN = """\
# Zwei-Achsen, für N = 10000
spins = 10000
hamiltonian = "chi/3 * (Sz^2 - Sy^2)"
decoherence = [
  { local = "Sm", rate = 0.5 },
  { local = "Sp", rate = 0.5 },
  { local = "Sz", rate = 0.5 },
]
state = "-x"
times = { stop = "2/N", points = 3 }
observables = ["Sx", "squeezing"]

[parameters]
chi = -1

[method]
name = "taylor"
order = 30
"""
MINUS, OPEN, CLOSE = "\N{MINUS SIGN}", "\N{LEFT DOUBLE QUOTATION MARK}", "\N{RIGHT DOUBLE QUOTATION MARK}"
CURLY = "".join(piece + (OPEN, CLOSE)[index % 2] for index, piece in enumerate(CLEAN.split('"')))[:-1]
VARIANTS = {
    "clean": CLEAN.encode(),
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be-bare": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CURLY.replace("^2", "²").replace("\n", "\r\n").encode("cp1252"),
    "greek-windows": CLEAN.replace("chi", "χ").encode("cp1253", errors="ignore"),
    "fenced": f"```toml\n{CLEAN}```\n".encode(),
    "old-mac": CLEAN.replace("\n", "\r").encode(),
    "pdf": CURLY.replace("-", MINUS).replace(" ", "\N{NO-BREAK SPACE}").replace("chi", "χ").encode(),
    "lambda": CLEAN.replace("chi", "lambda").encode(),
    "float-count": CLEAN.replace("= 10000", "= 1e4").replace("0.5", ".5").replace("= 30", "= 30.").encode(),
    "named-count": CLEAN.replace("s = 10000", 's = "N"').replace("chi =", 'N = "10^4"\nchi =').encode(),
    "spellings": CLEAN.replace("Sz^2", "J_z**2").replace("Sy", "S_y").replace('"-x"', '" -X "').encode(),
    "spaces": CLEAN.replace('"Sx"', '" Sx "').replace("\n", " \t\n  ").replace('"taylor"', '"taylor "').encode(),
    "case": CLEAN.replace("spins", "Spins")
    .replace("rate", "RATE")
    .replace("[meth", "[Meth")
    .replace("tay", "Tay")
    .encode(),
}


@pytest.fixture
def load(tmp_path):
    def load(data):
        (tmp_path / "study.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return ms.load_study(tmp_path / "study.toml")

    return load


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_and_type_them(load, variant):
    study, spins = load(VARIANTS[variant]), ms.Spins(10_000)
    assert study.model == paper_model("tat", spins, gamma=0.5, chi=-1)
    assert study.state == spins.coherent("-x")
    assert study.observables == {"Sx": spins.x, "squeezing": ms.Squeezing(spins)}
    assert (study.times.tolist(), study.method) == ([0, 1e-4, 2e-4], ms.Taylor(order=30))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Sz^2 - Sy^2", "Sz*Sy", "study.toml: hamiltonian: .* not Hermitian"),
        ('"Sp", rate = 0.5', '"Sp", rate = -1', "decoherence, entry 2: the rate must not be negative"),
        ('"Sp", rate = 0.5', '"Sp", rate = nan', "decoherence, entry 2: rate: .*finite"),
        ('"Sp", rate = 0.5', '"Sp"', "entry 2: the key 'rate' is missing"),
        ('"Sp"', '"Sp^2"', "entry 2: on one spin Sp.2 is the number 0"),
        ('"Sp"', '"Sp", jump = "Sp"', "exactly one of"),
        ('local = "Sp"', "jump = 0.5", "a plain number does nothing"),
        ("spins =", "tolerance = 0.1\nspins =", r"under the heading \[method\]"),
        ("= 10000\nh", "= 10.5\nh", "spins: .*whole number"),
        ("= 10000\nh", "= 0\nh", "spins: .*at least 1"),
        ("= 10000\nh", '= "N"\nh', r"define N in \[parameters\]"),
        ('"-x"', "{ bloch = [1, 1, 0] }", "state: bloch: .*at most 1"),
        ('"-x"', "{ bloch = [1, 0, 0], phi = 1 }", "phi goes with theta"),
        ('"2/N"', '"-2/N"', "times: .*negative"),
        ("points = 3", "points = 1e12", "at most 100,000 times"),
        ("hamiltonian", "hamiltonain", "unknown key 'hamiltonain'. Did you mean 'hamiltonian'"),
        ("order", "odrer", "method: taylor: unknown key 'odrer'. Did you mean 'order'"),
        ("order = 30", "order = 1e6", "order can be at most 1000"),
        ('"squeezing"', '"sqeezing"', "Did you mean 'squeezing'"),
        ('"squeezing"', '"Sx"', "listed twice"),
        ("chi = -1", "chi = 0,5", r"line 14: .*Write 0\.5 for a decimal"),
        ('"2/N"', '"100 us"', "no units. With all times in seconds, write 100e-6"),
        ('"2/N"', '"100*\N{MICRO SIGN}s"', r"no units.*define .s in \[parameters\] as 1e-6"),
        ("chi = -1", "chi = 2.5 kHz", r"line 14: there are no units.*write 2\*pi\*2.5e3 "),
        ("chi = -1", 'chi = "3 ms"\nms = 1', r"write 3\*ms"),
        ("chi = -1", "chi = 2*pi", "line 14: .*in quotes"),
        ("chi = -1", "chi = 1\nSz = 2", "Sz already names an operator"),
        ("chi = -1", 'chi = "g"\ng = "chi"', "chi -> g -> chi"),
        ("chi = -1", 'chi = 1\nspare = "1/0"', "parameters.spare: division by zero"),
        ("chi = -1", "chi = 2026-01-01", "expected a number"),
        ("chi = -1", "chi = " + "[" * 5000, "nested too deeply"),
        ("spins =", "SPINS = 3\nspins =", "'spins' is given twice"),
        ("# Zwei", "#" * 5_000_000, "larger than the limit of 4 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_name_the_place_and_the_cause(load, old, new, message):
    with pytest.raises(ms.InputError, match=message):
        load(CLEAN.replace(old, new))


def test_a_key_that_slid_under_a_heading_is_recognised(load):
    with pytest.raises(ms.InputError, match=r"state stands below \[method\]"):
        load(CLEAN.replace('state = "-x"', "") + 'state = "-x"')


def test_an_unused_parameter_is_not_silently_ignored(load):
    with pytest.warns(ms.UnusedWarning, match="gama"):
        load(CLEAN.replace("chi = -1", "chi = -1\ngama = 3")).run()


def test_a_result_holds_the_study_that_reproduces_it(load):
    result = load(CLEAN).run()
    assert ms.Study(result.study).run()["squeezing"].tolist() == result["squeezing"].tolist()


def test_every_kind_of_entry_builds_what_python_would(load):
    study = load("""
        spins = { A = 4, B = "2*3" }
        modes = "a"
        hamiltonian = [{ value = "w * Az*(a + a†)", duration = 1 }, { value = "Bx" }]
        decoherence = [{ loss = "A", rate = 2, model = "Emulated" }, { jump = "Am + Bm", rate = "w^2" }]
        pulses = [{ time = 0.5, rotate = "pi * Bx" }]
        state = { A = { dicke = 1 }, B = "GHZ", a = { fock = 2 } }
        times = [0, "1/N"]
        observables = ["squeezing(B)", "An", "reverse_connected(a, Ap)", "otoc(Ax, Bx)"]
        parameters = { w = "cos(t)" }
    """)
    a, b, mode = ms.Spins(4, "A"), ms.Spins(6, "B"), ms.Mode()
    assert study.model.hamiltonian.at(0) == a.z * (mode.a + mode.dag()) and study.model.hamiltonian.at(7) == b.x
    assert study.model.decoherence[0] == ms.Loss(a, 2, "emulated")
    assert study.model.decoherence[1].rate(1.0) == pytest.approx(0.5403023**2)
    assert (study.state, study.times.tolist()) == (a.dicke(1) * b.ghz() * mode.fock(2), [0, 0.1])
    assert list(study.observables.values()) == [
        ms.Squeezing(b),
        a.number,
        ms.Correlation(mode.a, a.plus, connected=True, reverse=True),
        ms.SquaredCommutator(a.x, b.x),
    ]


APOSTROPHE = "\N{RIGHT SINGLE QUOTATION MARK}"


@pytest.mark.parametrize("rate", ["0.5", ".5"], ids=["valid", "mended elsewhere"])
def test_curly_quotes_inside_straight_ones_stay(load, rate):
    names = f"""{{ 'it{APOSTROPHE}s' = "Sx", "the {OPEN}best{CLOSE}" = "Sy" }}"""
    study = load(CLEAN.replace('["Sx", "squeezing"]', names).replace("0.5", rate))
    assert list(study.observables) == [f"it{APOSTROPHE}s", f"the {OPEN}best{CLOSE}"]


def test_the_callers_decimal_context_does_not_reach_a_stored_study(tmp_path):
    content = {"spins": 2, "hamiltonian": "w*Sz", "state": "+x", "times": [1], "observables": ["Sx"]}
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_UP, traps=[decimal.Inexact]):
        ms.Study(content | {"parameters": {"w": decimal.Decimal("1.23456789")}}).run().save(tmp_path / "result.json")
    assert ms.load_result(tmp_path / "result.json").study["parameters"] == {"w": "1.23456789"}


def test_modes_need_no_spins_and_decay_no_hamiltonian(load):
    text = 'modes = "a"\ndecoherence = { jump = "a", rate = 2 }\n'
    text += 'state = { fock = 3 }\ntimes = [1]\nobservables = "var(a†*a)"'
    kept = np.exp(-2)
    assert load(text).run()["var(a†*a)"] == pytest.approx([3 * kept * (1 - kept)], rel=1e-5)


def test_a_time_may_be_a_parameter_that_resembles_steady():
    content = {"spins": 2, "hamiltonian": "Sz", "state": "+x", "observables": ["Sx"], "parameters": {"t_read": 2}}
    assert ms.Study(content | {"times": "t_read"}).times.tolist() == [2]


@pytest.mark.parametrize("typed", ["5e-3. ms", "5e- s"])
def test_a_mistyped_number_with_a_unit_gets_a_message(command, typed):
    Path("study.toml").write_text(f"spins = 2\n[parameters]\ntau = {typed}\n")
    status, _, message = command("run", "study.toml")
    assert status == 2 and "line 3" in message
