import pytest
import sympy as sp
from support import CASES

from itocheck.proofs.problems import prepare
from itocheck.proofs.statements import Bound, LongRun, Moments, Pointwise, Property, Rounded
from itocheck.reader import load, loads
from itocheck.reader.document import read_audit
from itocheck.reader.excerpt import excerpt
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import symbol

BASE = """[model]
parameters = ["a", "b", "tau"]
assume = ["a > 0"]
noises = ["W"]
domain = ["X > 0"]
equations = ["dX = (-a*X + b*G(X(t - tau)))*dt + X*dW"]
[functions.G]
of = ["x"]
assume = ["abs(G(x)) <= abs(x)"]
[kernels.f]
support = [0, "tau"]
[points]
O = { X = 0 }
"""
X, a = symbol("X"), symbol("a")


def claim(statement, extra=""):
    return f'[[claim]]\nid = "c"\nstatement = "{statement}"\n{extra}\n'


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("not stable[O]", Property("stable", (0,), negated=True)),
        ("positive_definite[X^2, O]", Property("positive_definite", (0,), X**2)),
        ("1/3 ~ -3.30e-1", Rounded(sp.Rational(1, 3), sp.Rational(-33, 100), sp.Rational(1, 2000))),
        ("a >= 2*average[X]", LongRun((Bound("average", X, False, "<=", a / 2),))),
        ("-exponent[E[X] - a] < a", LongRun((Bound("exponent", X - a, True, ">", -a),))),
    ],
)
def test_statements(statement, expected):
    assert loads(BASE + claim(statement)).claims[0].statement == expected


def test_a_fixed_start_makes_a_statement_about_it_pointwise():
    text = (
        BASE + claim("initial[X(t - 1)] == 2", 'scenario = "s"') + '[scenarios.s]\ninitial = { X = "1 - t" }'
    )
    assert isinstance(loads(text).claims[0].statement, Moments)
    problem = prepare(loads(text).claims[0])
    assert isinstance(problem.statement, Pointwise) and problem.statement.relations[0].gap == 0


@pytest.mark.parametrize(
    ("extra", "line", "message"),
    [
        (claim("X > 0", 'givn = ["a > 1"]'), 17, "Did you mean given?"),
        (claim("X > 0") + claim("X > 1"), 19, "used twice"),
        (claim("X > 0", 'uses = ["d"]'), 17, "not a claim's id"),
        (claim("X > 0", 'expect = "true"'), 17, "not a verdict"),
        (claim("X > 0", 'scenario = "s"'), 17, "not a scenario"),
        (claim("X > 0", "timeout = 1e9"), 17, "up to 600"),
        (claim("X = 0"), 16, "Write == for equality"),
        (claim("stabel[O]"), 16, "Did you mean stable"),
        (claim("stable[P]"), 16, "not a declared point"),
        (claim("E[X] <= X"), 16, "initial[...]"),
        (claim("a ~ 1.2"), 16, "a is open"),
        (claim("f(0) > 0"), 16, "has no value"),
        (claim("integral(f(s)^2, s, 0, tau) > 0"), 16, "plain factor"),
        (claim("L[X(t - tau)] <= 0"), 16, "no generator"),
        (claim("X > 0", 'choose = { a = "a > 0" }'), 17, "not a new name"),
        (claim("X > c", 'choose = { c = "c < X" }'), 17, "cannot depend on X"),
        ('[define]\nU = "V + 1"\nV = "2*U"', 15, "U -> V -> U"),
        ('[define]\na = "1"', 15, "already a parameter"),
        ("[scenarios.s]\na = -1", 14, "breaks the assumption that a > 0"),
        ("[scenarios.s]\ntau = -1", 14, "future"),
        ('[scenarios.s]\ntau = 1\nf = "dirac(2)"', 14, "f is a distribution on"),
        ('[scenarios.s]\ntau = 1\nf = "3*s"', 14, "f is a distribution on"),
        ('[scenarios.s]\nG = "2*x"', 14, "not in the class of G"),
        ('[scenarios.s]\na = "b"\nb = "a"', None, "cyclic"),
        ("[scenarios.s]\ninitial = { X = -1 }", 14, "outside the domain"),
        ("[scenarios.s]\nX = 1", 15, "initial = { X"),
        ("[scenarios.s]\na = 0,5", 15, "0.5"),
        ("[scenarios.s]\na = “1/2”", 15, 'a = "1/2"'),
        ('[models.m]\nequations = ["dX = X*dt + a"]', 15, "neither dt nor a noise"),
        ('[models.m]\nequations = ["dX = X*dt*dW"]', 15, "not linear"),
        ('[models.m]\nequations = ["dX = X*dB"]', 15, 'noises = ["B"]'),
        ('[models.m]\nassume = ["X < 1"]', 15, "under domain"),
    ],
)
def test_a_fault_names_its_line_and_its_remedy(extra, line, message):
    with pytest.raises(InputError) as caught:
        loads(BASE + extra, "paper.toml")
    assert message in str(caught.value)
    assert caught.value.place.file == "paper.toml" and line in (None, caught.value.place.line)


def test_all_faults_come_at_once_with_a_caret_under_each():
    text = BASE.replace("-a*X", "-aa*X") + claim("X > bb", "titel = 'x'")
    with pytest.raises(InputError) as caught:
        loads(text)
    places = [error.place for error in caught.value.errors]
    assert [place.text[place.column - 1 :][:2] for place in places] == ["aa", "bb", "ti"]


def test_a_later_format_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        loads("format = 2\n" + BASE)


def test_variants_and_scenarios_inherit():
    text = """
        [define]
        V = "X^2"
        [models.small]
        assume = ["a < 1"]
        [models.plain]
        extends = "small"
        equations = ["dX = -a*X*dt"]
        define = { V = "X^4" }
        [scenarios.s]
        model = "plain"
        a = "b/2"
        [scenarios.r]
        extends = "s"
        b = 1
    """
    audit = loads(BASE + text + claim("L[V] == 0", 'scenario = "r"'))
    assert prepare(audit.claims[0]).statement.relations[0].left == -2 * X**4
    assert prepare(read_audit(excerpt(audit, "c")).claims[0]) == prepare(audit.claims[0])


@pytest.mark.parametrize(
    "path", sorted(set(CASES.glob("*.toml")) - {CASES / "answers.toml"}), ids=lambda p: p.stem
)
def test_an_excerpt_states_the_same_problem(path):
    audit = load(path)
    for whole in audit.claims:
        assert prepare(read_audit(excerpt(audit, whole.id)).claims[0]) == prepare(whole)
