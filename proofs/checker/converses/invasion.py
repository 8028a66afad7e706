"""A positive block of states, such as the infected classes, that grows when it is small.

Let z = X - P, or P - X, be positive for each state of the block. Let their drifts and noises be smooth
and vanish when the block rests, let the noise of each vanish with that state, and let each drift increase
with the other states of the block and with all its past values. Write M(r) for the linearised drift acting
on exp(r t), and b_j for the squared intensity of the relative noise on state j.
Suppose that positive weights v have

    sum_i v_i M_ij(r) > (r + b_j/2) v_j    for all j.

Then a solution that stays near P has liminf log(H)/t >= r, where H is the sum of v_i z_i and of the delayed
inflows still on their way, each discounted at the rate r. Proof: near P the true drift is at least the
linear one with slightly smaller entries. So with r' a little above r, L[H] - r' H is at least the sum of
b_j v_j z_j/2, which by Jensen's inequality pays for the Itô term of log H. The martingale part of log H
has a bounded integrand.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    Breaks,
    beyond,
    bound_of,
    constants,
    function_from,
    hypotheses,
    is_affine,
    is_upper,
    owed,
    point_from,
    shown,
    squared_distance,
    start_of,
    vanishes,
    with_initial,
)
from itocheck.proofs.checker.converses.growth import ito_applies
from itocheck.proofs.checker.converses.instability import departure, smooth_block
from itocheck.proofs.checker.converses.linearisation import Block, Tap, block_of, upstream
from itocheck.proofs.checker.converses.regions import Region, region_of, rows_of, starts_within
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Problem
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.generator import generator, noise
from itocheck.symbolic.nodes import Expr, Past, past, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Relation


def inflows(block: Block, i: int) -> list[Tap]:
    """The block's taps, other than the present value of state i, that move its drift to first order."""
    others = (tap for tap in block.own if tap.name != block.states[i])
    return [tap for tap in others if multiply_out(block.slope(block.drift[i], tap) * tap.gain) != 0]


def net_growth(block: Block, rate: Expr) -> sp.Matrix:
    """M(rate) - diag(rate + b_j/2)."""
    present = {tap.name: tap for tap in block.own}
    losses = [
        rate + sp.Add(*(block.slope(entry, present[state]) ** 2 for entry in row)) / 2
        for state, row in zip(block.states, block.diffusion, strict=True)
    ]
    return block.transfer(block.drift, rate) - sp.diag(*losses)


def _growth(problem: Problem, data: Data, block: Block, region: Region, rate: Expr) -> list[Premise]:
    """The premises of the module's theorem, for the `weights` v and the `signs` of X - P."""
    setting = hypotheses(problem)
    weights, premises = constants(problem, data["weights"])
    require(len(weights) == len(block.rows), "each state of the block needs a weight")
    signs = dict(zip(block.rows, data["signs"], strict=True))
    require(all(sign in (1, -1) for sign in signs.values()), "a sign is 1 or -1")
    flip = sp.diag(*signs.values())
    surplus = sp.Matrix([weights]) * flip * net_growth(block, rate) * flip
    growing = []
    for i, state in enumerate(block.states):
        name = text(state)
        growing += shown(f"the block grows through {name}", setting, Relation(surplus[i], ">"))
        premises += owed(f"the weight of {name} is positive", setting, Relation(weights[i], ">"))
        sign = signs[block.rows[i]]
        side = Relation(sign * (state - block.point[block.rows[i]]), ">")
        premises += owed(f"{name} stays on one side of the point", region.near, side)
        itself = [tap for tap in block.own if tap.name == state]
        for entry in block.diffusion[i]:
            premises += vanishes(
                f"the noise of {name} vanishes with it", problem, block.resting(entry, itself)
            )
        sources = inflows(block, i)
        premises += vanishes(
            f"{name} has no other source", problem, block.resting(block.drift[i], [*itself, *sources])
        )
        for tap in sources:
            strength = block.slope(block.drift[i], tap) * tap.response(block.model, sp.S.Zero)
            strength *= sign * signs[tap.state]
            premises += owed(
                f"the inflows to {name} are positive", setting, Relation(strength, ">"), tap.positive
            )
    return growing + premises + smooth_block(problem, block, region, block.coefficients, far=False)


def _invasion(goal: Breaks, data: Data) -> Sequence[Premise]:
    """If the module's theorem applies to the block `rows` with r = 0, a solution that starts in the region
    cannot stay near P. So P is not stable, and does not attract."""
    problem = goal.problem
    point, _, region, premises = departure(problem, data)
    block = block_of(problem.setting.model, tuple(data["rows"]), point)
    return _growth(problem, data, block, region, sp.S.Zero) + premises


def _slow_extinction(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let the observable be a positive combination of some states z_i of the block, or a power of one, and
    let every state of the block feed into those. Let the module's theorem apply at the `point`, with
    r = `rate`. Let D be the sum of the observed states, now and at the `lags`, and suppose that
    V = `lyapunov` >= 0 is such that c (V + D) bounds the squared distance to P of the other states that the
    block depends on, with

        L[V] <= -V/c + c D (1 + V),   c = `ceiling` > 0,

    while the observed states are at most 1. Then the observable cannot decay at an exponential rate beyond
    r. If r = 0 and V has no noise, it cannot tend to 0 at all.

    Proof: if it did, D would be integrable, or would tend to 0 with V differentiable, and V -> 0 by the
    supermartingale convergence theorem or by comparison. So the solution tends to P, and H decays no faster
    than r. But integrating the equations over unit windows passes the faster decay from each state to the
    states that feed it, and so to H.
    """
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    bound = bound_of(problem)
    require(
        is_upper(bound) and not bound.of_mean and bound.kind != "average",
        "the claim is not one of extinction",
    )
    point, premises = point_from(problem, data["point"])
    (rate, ceiling, *lags), defined = constants(problem, [data["rate"], data["ceiling"], *data["lags"]])
    history, admissible = start_of(problem, data)
    region = region_of(problem, {"faces": data["faces"]})
    block = block_of(model, tuple(data["rows"]), point)
    base, power = (
        bound.subject.args[0] if isinstance(bound.subject, sp.Abs) else bound.subject
    ).as_base_exp()
    require(is_affine(base, model.states) and power.is_Rational and power > 0, "the observable is not linear")
    observed = rows_of(model, base)
    require(
        observed and set(observed) <= set(block.rows) == _feeding(block, observed),
        "the block is not observed",
    )
    states = [model.states[row] for row in observed]
    require(
        all(point[row] == 0 for row in observed) and base.xreplace(dict.fromkeys(states, 0)) == 0,
        "P is off 0",
    )
    for state in states:
        premises += owed("the observable increases with the state", setting, Relation(base.diff(state), ">"))
        premises += owed("the observed states stay positive", region.whole, Relation(state, ">"))
    value = with_initial(model, bound.value, history)
    lyapunov = function_from(problem, data["lyapunov"])
    require(not lyapunov.has(Past, t), "the Lyapunov function reads the past or the time")
    if bound.kind == "limit":
        require(rate == 0 and bound.op == "<=", "a limit is refuted only as an extinction")
        premises += owed("the claim is one of extinction", setting, Relation(value, "<="))
        for name in model.noises:
            premises += vanishes("the other states have no noise", problem, noise(model, lyapunov, name))
    else:
        premises += owed("the rate is one of decay", setting, Relation(rate, "<="))
        premises += beyond(problem, history, power * rate)
    others = [row for row in upstream(model, block.rows) if row not in observed]
    distance = squared_distance([model.states[row] for row in others], [point[row] for row in others])
    small = region.whole.assuming(*(Relation(state, "<=", sp.S.One) for state in states))
    for lag in lags:
        premises += owed("a lag is not negative", setting, Relation(lag, ">="))
    drivers = sp.Add(*(past(state, t - lag) for state in states for lag in (sp.S.Zero, *lags)))
    pull = Relation(
        generator(model, lyapunov), "<=", -lyapunov / ceiling + ceiling * drivers * (1 + lyapunov)
    )
    premises += owed("the ceiling is positive", setting, Relation(ceiling, ">"))
    premises += owed("the function is not negative", region.whole, Relation(lyapunov, ">="))
    premises += owed(
        "the function bounds the distance", small, Relation(distance, "<=", ceiling * (lyapunov + drivers))
    )
    premises += owed("the other states settle as the block dies out", small, pull)
    premises += ito_applies(problem, region.whole, lyapunov)
    started = [*defined, *admissible, *starts_within(problem, region, history), *region.premises]
    return _growth(problem, data, block, region, rate) + started + premises


def _feeding(block: Block, rows: Sequence[int]) -> set[int]:
    found = set(rows)
    for _ in block.rows:
        found |= {tap.state for row in found for tap in inflows(block, block.rows.index(row))}
    return found


RULES = (
    Rule("invasion", "a positive invasion rate", Breaks, _invasion),
    Rule("slow_extinction", "an exponential subsolution for a positive system", Breaks, _slow_extinction),
)
