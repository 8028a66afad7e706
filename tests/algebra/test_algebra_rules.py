"""Each rule accepts a hand-made certificate, and refuses it for a false goal or once it is altered."""

import subprocess
import sys
from dataclasses import replace

import pytest
import sympy as sp
from algebra.entailments import entailment, polynomial

from itocheck.proofs.checker.algebra import smt, smtlib
from itocheck.proofs.checker.core import check
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Entailment
from itocheck.symbolic.nodes import symbol
from itocheck.symbolic.relations import Relation

x, y, z = map(symbol, "xyz")
SIGNS = Evidence("coefficient_signs")


def combination(*terms, lemmas=(), parts=()):
    return Evidence("combination", {"terms": ((1, 1, (-1,)), *terms), "lemmas": lemmas}, parts)


def substitution(numerator, denominator, *parts):
    return Evidence(
        "substitution", {"variable": x, "numerator": numerator, "denominator": denominator}, parts
    )


def cases(*listed):
    return Evidence("sign_cases", {"polynomial": x, "cases": listed}, (SIGNS,) * len(listed))


def means(*terms):
    return Evidence("am_gm", {"terms": terms}, (SIGNS,) * (len(terms) + 1))


FIRST_FACT = combination((1, 1, (0,)))
SQUARE = combination((1, x - y, ()))
EQUATION = combination((-1, 1, (0,)))

# The evidence, a goal that it proves, and false goals.
CERTIFICATES = [
    (SIGNS, "x > 0 |- x + y^2 > 0", ["x >= 0 |- x + y^2 > 0", "x > 0 |- x + y^3 > 0", "x != 0 |- x > 0"]),
    (SIGNS, "x < 0; x*y > 0 |- y < 0", ["x < 0; x*y >= 0 |- y < 0", "x != 0; x*y > 0 |- y > 0"]),
    (SIGNS, "x > 0; x + y^2 <= 0 |- z > 1", ["x >= 0; x + y^2 <= 0 |- z > 1"]),
    (SIGNS, "x^2 <= 0 |- x*y == 0", ["x^3 <= 0 |- x*y == 0"]),
    (
        SQUARE,
        "|- x^2 + y^2 >= 2*x*y",
        ["|- x^2 + y^2 > 2*x*y", "|- x^2 + y^2 != 2*x*y", "|- x^2 + y^2 == 2*x*y"],
    ),
    (FIRST_FACT, "x > y |- x > y", ["x >= y |- x > y", "x != y |- x > y", "x == y |- x > y"]),
    (FIRST_FACT, "z > 0; z*x > z*y |- x > y", ["z != 0; z*x > z*y |- x > y", "z >= 0; z*x >= z*y |- x >= y"]),
    (EQUATION, "x == y |- x == y", ["x >= y |- x == y", "x != y |- x == y"]),
    (combination((1, 1, (0, 0))), "x != y |- (x - y)^2 > 0", ["x >= y |- (x - y)^2 > 0"]),
    (
        combination((z, 1, (0,))),
        "x > y; z >= 0 |- x*z >= y*z",
        ["x > y |- x*z >= y*z", "x > y; z >= 0 |- x*z > y*z"],
    ),
    (
        combination((1, 1, (0,)), lemmas=((x - y, ">="),), parts=(SIGNS,)),
        "x >= 0; y <= 0 |- x >= y",
        ["x >= 0; y >= 0 |- x >= y"],
    ),
    (
        means((x**3, 1), (y**3, 1), (1, 1)),
        "x, y >= 0 |- x^3 + y^3 + 1 >= 3*x*y",
        [
            "x >= 0 |- x^3 + y^3 + 1 >= 3*x*y",
            "x, y >= 0 |- x^3 + y^3 + 1 > 3*x*y",
            "x, y >= 0 |- x^3 + y^3 + 1 >= 3.01*x*y",
        ],
    ),
    (cases((1, ">"), (-1, ">=")), "x*y > 0 |- x^3*y > 0", ["x*y >= 0 |- x^3*y > 0"]),
    (cases((1, ">"), (-1, ">")), "x != 0 |- x^2 > 0", ["|- x^2 > 0"]),
    (
        Evidence("selection", {"keep": (1,)}, (FIRST_FACT,)),
        "x > z; x > y |- x > y",
        ["x > y; x > z |- x > z + 1"],
    ),
    (
        Evidence("polynomial_lemma", {"lemmas": ((x - y, ">"),)}, (FIRST_FACT, combination((1, 1, (1,))))),
        "x > y + 1 |- x > y",
        ["x > y - 1 |- x > y"],
    ),
    (substitution(x + y, 1, SIGNS, SIGNS, SIGNS), "x > y; y > 0 |- x^2 > y^2", ["x > y |- x^2 > y^2"]),
    (
        substitution(z * x, 1, SIGNS, SIGNS, SIGNS),
        "z > 0 |- x^2 >= 0",
        ["z == 0 |- x == 0", "z < 0; x > 0 |- x < 0"],
    ),
    (
        substitution(1, y, SIGNS, EQUATION, SIGNS),
        "x*y == 1; y > 0 |- x*y < 2",
        ["x*y >= 1; y > 0 |- x*y < 2"],
    ),
    (Evidence("z3"), "x^2 + y^2 < 1 |- x*y < 1/2", ["x^2 + y^2 <= 1 |- x*y < 1/2"]),
]


@pytest.mark.parametrize(("evidence", "true", "false"), CERTIFICATES, ids=[row[1] for row in CERTIFICATES])
def test_a_certificate_proves_its_goal_and_no_near_miss(evidence, true, false):
    check(entailment(true), evidence)
    for text in false:
        with pytest.raises(Rejected):
            check(entailment(text), evidence)


@pytest.mark.parametrize(
    ("text", "evidence"),
    [
        ("|- x^2 + y^2 <= 2*x*y", combination((-1, x - y, ()))),
        ("|- x^2 + y^2 >= 2*x*y", combination((sp.Float(1), x - y, ()))),
        ("|- x^2 + y^2 <= 2*x*y", combination((1, sp.I * (x - y), ()))),
        ("x > 0 |- x > 1", combination((1 / x, 1, ()))),
        ("x > y |- x > y", combination((1, 1, (7,)))),
        ("x != y |- x > y", combination((1, 1, {0: 2}))),
        ("x > y |- x > y", combination((1, 1, (0,)), lemmas=((x, "<"),), parts=(SIGNS,))),
        ("|- x > 0", cases()),
        ("|- x > 0", cases((0, ">"))),
        ("x, y >= 0 |- 2*x >= y", means((x, 2), (y, -1))),
        ("|- x >= 0", substitution(x**2, 1, SIGNS, SIGNS, SIGNS)),
        ("x > 0 |- x > 2", substitution(x, x, SIGNS, SIGNS, SIGNS)),
        ("|- x*y > 0", substitution(x, 0, SIGNS, SIGNS, SIGNS)),
        ("|- x > 0", substitution(1, 1, SIGNS, SIGNS, SIGNS)),
        ("|- x^2 >= 0", Evidence("z3", {"strategy": "skip"})),
        ("|- x^2 >= 0", replace(SIGNS, parts=(SIGNS,))),
    ],
)
def test_malformed_data_is_rejected(text, evidence):
    with pytest.raises(Rejected):
        check(entailment(text), evidence)


@pytest.mark.parametrize("side", [1 / x, sp.sqrt(x), sp.exp(x), sp.pi * x**2])
def test_a_goal_must_be_polynomial(side):
    with pytest.raises(Rejected, match="not a polynomial"):
        check(Entailment((), Relation(side, ">=")), SIGNS)


def test_a_name_stays_inside_its_comment():
    text = smtlib(Entailment((), Relation(symbol("β\n(assert false)"), ">")))
    assert [line for line in text.splitlines() if line.startswith("(assert")] == [
        "(assert (>= (* (- 1.0) x0) 0.0))"
    ]


def test_z3_is_replaced_after_it_dies():
    assert smt.solve(smtlib(entailment("|- x^2 + 11 > x")), 120).status == "unsat"
    smt._solver.stop()
    assert smt.solve(smtlib(entailment("|- x^2 + 12 > x")), 120).status == "unsat"


def test_z3_gives_up_at_its_limit_and_answers_the_next_problem():
    names = [f"v{k}" for k in range(12)]
    powers = "+".join(f"({a} + 2*{b} - 1)^12" for a, b in zip(names, names[1:] + names[:1], strict=True))
    hard = Entailment((), Relation(polynomial(powers), ">=", polynomial("-" + "*".join(2 * names))))
    assert smt.solve(smtlib(hard), 0.05).status == "unknown"
    assert smt.solve(smtlib(entailment("|- x^2 > 13*x")), 120).status == "sat"


def test_the_worker_ends_without_its_parent():
    script = smt.__file__.replace("smt.py", "z3_worker.py")
    with subprocess.Popen(
        [sys.executable, "-P", script, "-1"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as worker:
        assert worker.wait(timeout=120) == 0
