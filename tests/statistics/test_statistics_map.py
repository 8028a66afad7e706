"""The map of geometric Brownian motion, which is almost surely stable exactly where 2 mu < sigma^2."""

import json
from itertools import product

import pytest

from itocheck.cli import main
from itocheck.maps import stability_map
from itocheck.reader import loads
from itocheck.symbolic.errors import InputError

TEXT = """title = "Geometric Brownian motion"
[model]
parameters = ["mu", "sigma", "rate", "unit"]
assume = ["sigma >= 0"]
noises = ["W"]
domain = ["X > 0"]
equations = ["dX = rate*X*dt + sigma*X*dW"]
[points]
O = { X = 0 }
[scenarios.plain]
unit = 1
mu = 7
rate = "unit*mu"
initial = { X = 1 }
[scenarios.bare]
unit = 1
[[claim]]
id = "cautious"
given = ["rate < 0"]
statement = "as_exponentially_stable[O]"
"""
RATES, NOISES = (-1, 1, 3), (-1, 1, 2)


@pytest.fixture(scope="module")
def drawn():
    return stability_map(
        loads(TEXT), "cautious", "plain", {"mu": RATES, "sigma": NOISES}, timeout=900, jobs=1
    )


def test_the_three_regions(drawn):
    for (i, mu), (j, sigma) in product(enumerate(RATES), enumerate(NOISES)):
        stable = 2 * mu < sigma**2 if sigma >= 0 else None
        assert drawn.allowed[i][j] == (sigma >= 0)
        assert drawn.claimed[i][j] == (sigma >= 0 and mu < 0)
        assert drawn.simulated[i][j] == stable
        assert drawn.proved[i][j] == stable


def test_the_outputs(drawn, tmp_path):
    document = json.loads(drawn.to_json())
    assert document["format"] == 1
    assert document["axes"] == [{"name": "mu", "values": [*RATES]}, {"name": "sigma", "values": [*NOISES]}]
    assert document["simulated"][1] == [None, False, True]
    assert "2 are claimed, 3 proved and 3 refuted" in repr(drawn)
    figure = drawn.plot(tmp_path / "map.png")
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("mu", "sigma")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--scenario plain --vary mu=0:1:3", "two parameters"),
        ("--scenario plain --vary mu=0:1:3 sigm=0:1:3", "Did you mean sigma"),
        ("--scenario plain --vary mu=0:1:3 sigma=1:1:3", "different real numbers"),
        ("--scenario plain --vary mu=0:1:3 sigma=-2:-1:3", "assumptions fail"),
        ("--scenario plain --vary mu=0:1:300 sigma=0:1:300", "the limit"),
        ("--scenario bare --vary mu=0:1:3 sigma=0:1:3", "no value was given for rate"),
        ("--scenario plain --vary mu=0:1:3 sigma=0:1:3 --plot map.txt", "format of the plot"),
        ("--scenario plain --vary mu=0:1:3 sigma=0:1:3 --timeout 0", "time limit"),
    ],
)
def test_bad_input(arguments, complaint, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gbm.toml").write_text(TEXT)
    assert main(["map", "gbm.toml", "--only", "cautious", *arguments.split()]) == 2
    assert complaint in capsys.readouterr().err


def test_a_value_must_be_a_number():
    with pytest.raises(InputError, match="real numbers"):
        stability_map(loads(TEXT), "cautious", "plain", {"mu": [0, float("nan")], "sigma": [0, 1]})
