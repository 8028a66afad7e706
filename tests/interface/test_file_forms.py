"""A file as people save it reads like a clean one, and what is ambiguous is refused with its fix."""

import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itocheck.reader import load, loads
from itocheck.symbolic.errors import InputError

CLEAN = """title = "Itô"
[model]
parameters = ["beta", "μ", "σ_1", "N", "tau"]
assume = ["μ > 0", "tau > 0"]
noises = ["W"]
equations = ["dS = -beta*S*I/N*dt", "dI = (beta*S*I/N - μ*I)*dt + σ_1*I*dW"]
[scenarios.one]
μ = 0.1
[[claim]]
id = "a"
scenario = "one"
statement = "L[I^2] <= 0"
"""
SCOPE = loads(CLEAN).scope()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        f"```toml\n{CLEAN}```\n".encode(),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace("μ*I", "µ\u200b*I").encode(),
        CLEAN.replace("ô", "o").encode("cp1253"),
    ],
)
def test_encodings_line_ends_and_spaces(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert load(tmp_path / "a.toml").claims == loads(CLEAN).claims


def test_a_western_code_page(tmp_path):
    text = 'title = "Itô"\n[model]\nparameters = ["µ"]\n[[claim]]\nid = "a"\nstatement = "µ² × 2 >= µ·µ – 1"'
    (tmp_path / "a.toml").write_bytes(text.encode("cp1252"))
    audit = load(tmp_path / "a.toml")
    assert (audit.title, audit.claims) == ("Itô", loads(text).claims)


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("−beta·S × I ≤ µ", "-beta*S*I <= μ"),
        ("S² + I⁻¹ ≥ σ₁²", "S^2 + I^(-1) >= σ_1^2"),
        ("ln(S) ≠ e^I + e^(-μ*t)", "log(S) != exp(I) + exp(-μ*t)"),
        ("beta S I (1 - I)^2 < 2μ S^2 I", "beta*S*I*(1 - I)^2 < 2*μ*S^2*I"),
        ("exp (S) > √(Ν)", "exp(S) > sqrt(N)"),
        ("-S**2 == 2^-1 + 2^3^2", "-(S^2) == 1/2 + 512"),
        ("I(t) == 0.1 + 2.5e-1", "I == 7/20"),
    ],
)
def test_pasted_formulas(pasted, plain):
    assert SCOPE.conditions(pasted) == SCOPE.conditions(plain)


def test_products_with_spaces_in_equations():
    spaced = CLEAN.replace("-beta*S*I/N*dt", "-beta S I/N dt").replace("σ_1*I*dW", "σ₁ I dW(t)")
    assert loads(spaced).scope().model == SCOPE.model


@pytest.mark.parametrize(
    ("formula", "cause", "fix"),
    [
        ("1/2 μ", "above or below", "2*μ"),
        ("0,5*S", "decimal comma", "0.5"),
        ("exp(0,5)", "decimal comma", "0.5"),
        ("beta*SI", "SI is not declared", "S*I"),
        ("β*S", "not declared", "beta"),
        ("betta", "not declared", "beta"),
        (r"\frac{S}{N}", "LaTeX", "(a)/(b)"),
        ("\beta*S", "LaTeX", "beta"),
        ("e^-μ t", "exponent", "brackets"),
        ("beta(1 - I)", "constant", "beta*(1 - I)"),
        ("I (t - tau)", "unclear", "I(t - tau)"),
        ("I(t + tau)", "future", "I(t - tau)"),
        ("I(t/2)", "constant delay", "I(t - delay)"),
        ("|S|", "absolute value", "abs(x)"),
        ("S ∘ I", "Stratonovich", "calculus"),
        ("½*S", "fraction", "(1/2)"),
        ("S ∧ I", "wedge", "min(a, b)"),
        ("⟨S⟩", "angle brackets", "average[x]"),
        ("S → 0", "arrow", "limit[x]"),
        ("S ∈ I", "sets", "0 < x < 1"),
        ("(S + I", "never closed", "partner"),
        ("beta*[S + I]", "square brackets", "round"),
        ("S 2", "number follows", "S^2"),
        ("__import__('os')", "no meaning", "Remove"),
    ],
)
def test_what_is_ambiguous_is_refused_with_a_fix(formula, cause, fix):
    with pytest.raises(InputError) as caught:
        SCOPE.term(formula)
    assert cause in caught.value.cause and fix in caught.value.remedy


PIECES = "S I beta t tau inf pi e 0 1 2.5 1e3 + - * / ^ ( ) [ ] , < <= == ~ exp( log( sqrt( abs( min( integral( s L[ E[ I( ² not stable[ exponent[ initial[ noise[ W".split()  # noqa: E501, SIM905


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join), st.text(max_size=12)))
def test_any_statement_is_read_or_refused(statement):
    from itocheck.reader.statements import read_statement

    try:
        assert read_statement(statement, SCOPE)[0] is not None
    except InputError as error:
        assert error.cause and error.remedy


@settings(max_examples=250, deadline=None, derandomize=True)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.sampled_from([*'"[]{}=,\n#1 ', "", "[[", "true", "x = "]),
)
def test_any_damaged_file_is_read_or_refused(at, length, insert):
    try:
        assert loads(CLEAN[:at] + insert + CLEAN[at + length :], "a.toml").name == "a.toml"
    except InputError as error:
        assert error.place.file == "a.toml" and error.remedy


@pytest.mark.parametrize(
    ("title", "page"), [("Устойчивость решения", "cp1251"), ("確率微分方程式の表と安定性", "cp932")]
)
def test_other_code_pages_are_read_with_a_warning(tmp_path, caplog, title, page):
    (tmp_path / "a.toml").write_bytes(f'title = "{title}"\n[model]\nparameters = ["a"]'.encode(page))
    assert load(tmp_path / "a.toml").title == title
    assert page in caplog.text


def test_a_damaged_byte_is_no_reason_to_guess_a_code_page(tmp_path):
    (tmp_path / "a.toml").write_bytes(CLEAN.encode().replace(b"[model]", b"[model] # \xeb"))
    with pytest.raises(InputError, match="a.toml:2: a byte here"):
        load(tmp_path / "a.toml")
