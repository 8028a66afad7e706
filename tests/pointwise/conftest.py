import json
import tomllib
from pathlib import Path

import pytest
from support import problem_of

MODELS = tomllib.loads((Path(__file__).parent / "models.toml").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def stated():
    """(Problem, Hints) for a statement about one of the models. A hypothesis `c: c > 0` declares a
    chosen constant, and `more` is further TOML for the claim."""

    def build(model, statement, *hypotheses, more=""):
        chosen = ", ".join('{} = "{}"'.format(*h.split(":")) for h in hypotheses if ":" in h)
        given = json.dumps([h for h in hypotheses if ":" not in h])
        claim = f'[[claim]]\nid = "c"\ngiven = {given}\nstatement = "{statement}"\n{more}\n'
        return problem_of(MODELS[model] + claim + (f"choose = {{ {chosen} }}\n" if chosen else ""))

    return build
