"""Integrals against abstract kernels, in the one form that the rest of itocheck expects."""

from __future__ import annotations

import sympy as sp

from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.nodes import Density, Expr, Int
from itocheck.symbolic.normal import in_kernel_variable
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Range


def by_kernel(body: Expr, span: Range) -> list[Expr]:
    """One integral for each kernel, with the kernel as a factor, and one for the rest."""
    found = sorted(body.atoms(Density), key=sp.default_sort_key)
    kernels, mark = [kernel for kernel in found if span.variable in free_in(kernel)], sp.Dummy(real=True)
    pieces = []
    for kernel in kernels:
        weight = (
            body / kernel if kernel in sp.Mul.make_args(body) else slope(body.xreplace({kernel: mark}), mark)
        )
        if weight is None or weight.has(*kernels) or slope(kernel.args[0], span.variable) not in (1, -1):
            cause = f"{kernel.name} may have point masses, so {text(kernel)} must be a plain factor"
            remedy = f"Write integral({kernel.name}(s)*..., s, from, to), with one kernel for each variable."
            raise InputError(cause, remedy)
        pieces.append(Int(kernel * weight, span.variable, span.lower, span.upper))
    rest = Int(body.xreplace(dict.fromkeys(kernels, sp.S.Zero)), span.variable, span.lower, span.upper)
    return [in_kernel_variable(piece) if isinstance(piece, Int) else piece for piece in (*pieces, rest)]
