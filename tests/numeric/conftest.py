import json

import pytest
import sympy as sp

from itocheck.numeric import simulate
from itocheck.reader import loads
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.nodes import symbol


class System:
    """A model from its equations, with `values` for its parameters and `start` for its history."""

    def __init__(self, *equations, start, noises=("W",), domain=(), assume=(), kernel=None, **values):
        model = {"parameters": values, "noises": noises, "domain": domain, "assume": assume}
        lines = ["[model]", *(f"{key} = {json.dumps(list(items))}" for key, items in model.items())]
        lines.append(f"equations = {json.dumps(equations)}")
        if kernel:
            lines += ["[kernels.f]", 'support = [0, "inf"]', "[scenarios.s]", f'f = "{kernel}"']
        audit = loads("\n".join(lines))
        self.scope, self.model = audit.scope(), audit.scope().model
        self.scenario = Assignment(
            {symbol(name): self[value] for name, value in values.items() if value is not None},
            kernels=audit.scenario("s").kernels if kernel else {},
            history={symbol(name): self[value] for name, value in start.items()},
        )

    def __getitem__(self, formula):
        return formula if isinstance(formula, sp.Expr) else self.scope.expression(str(formula))

    def run(self, *observe, vary=None, **options):
        options = {"until": 1, "step": 0.01, "paths": 1, "records": 1} | options
        vary = {symbol(name): values for name, values in (vary or {}).items()}
        return simulate(self.model, self.scenario, [self[item] for item in observe], vary=vary, **options)


@pytest.fixture(scope="session")
def system():
    return System


@pytest.fixture(scope="session")
def population():
    """The total population of Schurz, Chandrasena and Chandrasena's model."""
    return System(
        "dN = mu*(K - N)*dt + sigma*N*(K - N)*dW",
        domain=["0 < N < K"],
        assume=["mu > 0"],
        start={"N": 950},
        K=1000,
        mu=0.09,
        sigma=1e-5,
    )


@pytest.fixture(scope="session")
def gbm():
    """Geometric Brownian motion, with w as its Wiener path."""
    return System("dx = a*x*dt + s*x*dW", "dw = dW", domain=["x > 0"], start={"x": 1, "w": 0}, a=1, s=0.5)
