import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import itocheck
from itocheck.certificates import check_certificate, digest
from itocheck.cli import main
from itocheck.proofs.evidence import Rejected

AUDIT = """
[model]
parameters = ["a", "b", "tau"]
assume = ["tau > 0"]
noises = ["W"]
equations = ["dx = (-a*x + b*x(t - tau))*dt + x*dW"]
[define]
V = "x^2 + b*integral(x(u)^2, u, t - tau, t)"
[[claim]]
id = "bound"
given = ["b >= 0"]
statement = "L[V] <= (1 - 2*a + 2*b)*x^2"
[[claim]]
id = "../Any sign"
statement = "L[V] <= (1 - 2*a + 2*b)*x^2"
[[claim]]
id = "empty"
given = ["a > 1", "a^2 < a"]
statement = "x == 0"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit") / "certificates"
    itocheck.loads(AUDIT).audit(timeout=200).write_certificates(folder)
    return folder


def forged(folder, change):
    """A changed certificate whose digest is right again, so that only the checker stands in its way."""
    certificate = json.loads(change((folder / "bound.json").read_text()))
    return json.dumps(certificate | {"sha256": digest(certificate)})


def test_each_rigorous_verdict_rechecks_and_stays_in_its_folder(folder):
    checks = itocheck.recheck(folder)
    assert all(check.ok for check in checks)
    assert sorted(check.message.split(",")[0] for check in checks) == [
        "../Any sign is refuted",
        "bound is proved",
        "empty is vacuous",
    ]
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2*b)*x^2", "b)*x^2"),
        ("b >= 0", "b >= -1"),
        ("+ x*dW", "+ 2*x*dW"),
        ('"proved"', '"vacuous"'),
        ('"proved"', '"refuted"'),
    ],
)
def test_evidence_does_not_carry_over_to_another_claim(folder, old, new):
    assert check_certificate(forged(folder, str)).startswith("bound is proved")
    with pytest.raises(Rejected):
        check_certificate(forged(folder, lambda text: text.replace(old, new)))


def test_one_damaged_file_fails_the_command(folder, tmp_path, capsys):
    (tmp_path / "good.json").write_bytes((folder / "empty.json").read_bytes())
    (tmp_path / "bad.json").write_text((folder / "bound.json").read_text().replace('"tau > 0"', '"tau > 1"'))
    assert main(["recheck", str(tmp_path)]) == 1
    assert "1 of 2" in capsys.readouterr().out


def places(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], (dict, list)):
            yield from places(tree[key])


junk = st.recursive(
    st.none() | st.integers(-3, 3) | st.sampled_from(["z3", "x", "+", "^"]), st.lists, max_leaves=4
)


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 10_000), junk), min_size=1, max_size=2))
def test_no_damage_makes_evidence_prove_a_false_claim(folder, damage):
    certificate = json.loads(forged(folder, lambda text: text.replace("b >= 0", "b >= -1")))
    for index, value in damage:
        spots = list(places(certificate["evidence"]))
        parent, key = spots[index % len(spots)]
        parent[key] = value
    with pytest.raises(Rejected):
        check_certificate(json.dumps(certificate | {"sha256": digest(certificate)}))


@pytest.mark.parametrize(
    "content", [b"", b"[]", b"\xff\xfe", b'{"evidence": 1, "format": 2}', b"[" * 100_000], ids=range(5)
)
def test_what_is_no_certificate_is_rejected(content):
    with pytest.raises(Rejected):
        check_certificate(content)


def test_rechecking_imports_no_searcher(folder):
    script = (
        "import sys, pathlib, itocheck.certificates as c\n"
        f"for path in pathlib.Path({str(folder)!r}).glob('*.json'): c.check_certificate(path.read_bytes())\n"
        "print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    untrusted = (
        "itocheck.proofs.search",
        "itocheck.proofs.statistics",
        "itocheck.numeric",
        "scipy",
        "clarabel",
    )
    assert "itocheck.proofs.checker.core" in modules
    assert not [name for name in modules if name.startswith(untrusted)]
