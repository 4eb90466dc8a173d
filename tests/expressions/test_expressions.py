from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import manyspin as ms
from manyspin.study.scope import Scope
from tests.strategies import operators

S = ms.Spins(10)
MINUS, TIMES, MICRO = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}", "\N{MICRO SIGN}"


def value(source):
    return Scope({"spins": 10, "parameters": {"χ": 2, "lambda": "χ + 1", "μ": 5, "S": "N/2"}}).value(source)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("1/3 + 2*3", Fraction(19, 3)),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1 - 1 - 1", -1.5),
        ("12/2/3", 2),
        ("1_000 + .5e1 + 0.3j", 1005 + 0.3j),
        ("sqrt(-4) + cos(0) + ln(1)", 1 + 2j),
        ("lambda*χ*N", 60),
        (f"{MICRO} {TIMES} 10⁻² {MINUS} 1", -0.95),
        ("S_z² + Jz + J_x + S_{y}", S.z**2 + S.z + S.x + S.y),
        ("S₊*S_- + Sp† + dag(2j*Sz)", S.plus * S.minus + S.minus - 2j * S.z),
        ("S*(S+1)", 30),
        ("Sm*Sp", S.minus * S.plus),
    ],
)
def test_values(source, expected):
    assert value(source) == expected


def test_inexact_powers():
    assert complex(value("N^(-2/3) * exp(1j*pi/3)")) == pytest.approx(10 ** (-2 / 3) * np.exp(1j * np.pi / 3))


@given(operators(S, 4))
def test_printed_operators_read_back(operator):
    assert value(str(operator / 3)) == operator / 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("2 Sx Sy", r"write 2\*Sx\.\n    2 Sx Sy\n      \^"),
        ("S+ * S-", "Write Sp"),
        ("S- + Sz", "Write Sm"),
        ("0,5*Sz", r"Write 0\.5 for a decimal"),
        ("sqrt(0,5)", r"Write 0\.5 for a decimal"),
        ("lamda", "Did you mean 'lambda'"),
        ("sz", "Did you mean 'Sz'"),
        ("χ(Sx)", r"write χ\*\("),
        ("2i", "2j"),
        ("(Sx", "never closed"),
        ("Sx +", "the expression ends"),
        ("1/Sz", "divide by an operator"),
        ("1/0", "division by zero"),
        ("log(0)", "not defined"),
        ("exp(Sz)", "only polynomials"),
        ("Sz^0.5", "whole number"),
        ("__import__('os').system('true')", "has no meaning here"),
    ],
)
def test_mistakes_are_pointed_at(source, message):
    with pytest.raises(ms.InputError, match=message):
        value(source)


@pytest.mark.parametrize(
    "source",
    [
        "9^9^9",
        "(Sx+Sy)^1000",
        "1e999999999",
        "exp(1e9)",
        "(" * 999 + "1" + ")" * 999,
        "1+" * 9000 + "1",
        "-" * 999 + "1",
        "Sz" + "†" * 999,
        "+".join(["(Sx+Sy+Sz)^24"] * 500),
        "((Sz^20)^20)^20",
    ],
    ids=lambda source: source[:14],
)
def test_limits(source):
    with pytest.raises(ms.LimitError):
        value(source)


NAMES = "Sx Sz Sp S N t χ pi sqrt exp log tan dag step"
PIECES = f"{NAMES} 0 1 2 9 0.5 1e300 1e-300 1j ( ( ) ) + - * / ^ ** , ² ⁻¹ † _".split()
WELL_FORMED = st.recursive(
    st.sampled_from(["Sx", "Sz", "t", "0", "-1", "9", "0.5", "1e300", "1e-300", "1j"]),
    lambda inner: (
        st.builds("({}){}({})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sqrt", "exp", "log", "tan", "atan", "abs", "dag"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12) | WELL_FORMED)
def test_any_text_gives_a_value_or_our_own_error(source):
    try:
        outcome = value(source)
    except ms.InputError as error:
        outcome = error
    assert type(outcome).__module__.startswith("manyspin")
