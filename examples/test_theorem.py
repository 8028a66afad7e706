"""itocheck as a theorem check inside pytest: `pytest examples/test_theorem.py`.

A result is true only if its claim is proved. Delete `- sigma**2` from `margin`, and the failure
messages show values at which the bound and the theorem are false.
"""

import sympy as sp

import itocheck
from itocheck import L, integral, past, t

a, tau = sp.symbols("a tau", positive=True)
b, sigma, x, u = sp.symbols("b sigma x u")
model = itocheck.Model({x: (-a * x + b * past(x, t - tau), sigma * x)}, points={"O": {x: 0}})

V = x**2 + abs(b) * integral(past(x, u) ** 2, u, t - tau, t)
margin = 2 * a - 2 * abs(b) - sigma**2


def test_generator_bound() -> None:
    result = model.check(L(V) <= -margin * x**2)
    assert result, str(result)


def test_mean_square_stability() -> None:
    result = model.check("ms_exponentially_stable[O]", given=[margin > 0], lyapunov=V)
    assert result, str(result)
