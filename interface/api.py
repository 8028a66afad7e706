"""Models and audits in Python. Wherever a file has a formula, a SymPy expression or a string will do."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy as sp
import tomlkit

from itocheck import reader
from itocheck.files import write_atomically
from itocheck.reader.document import read_audit
from itocheck.reader.equations import state_of
from itocheck.reader.excerpt import plain
from itocheck.reports.terminal import progress_bar
from itocheck.results import Report, Result
from itocheck.runner import TIMEOUT, run_audit
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import Expr, symbol
from itocheck.symbolic.printing import equations
from itocheck.symbolic.substitute import specialise
from itocheck.symbolic.tokens import canonical
from itocheck.translation import Translator

if TYPE_CHECKING:
    from itocheck.maps import StabilityMap
    from itocheck.numeric import Simulation
    from itocheck.repairs import Repair
    from itocheck.symbolic.equilibria import Equilibrium

Scenario = str | Mapping[Any, Any] | None
OFFERED = "given_in_python"


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class Model:
    """An audit: a model with its abbreviations, points, scenarios and claims.

    The arguments are the keys of an audit file. `equations` are strings, or a mapping from each
    state X to the right side of dX, or to a pair (drift, diffusion), where the diffusion maps each
    noise to its coefficient, or is one coefficient for the only noise. Without `parameters`, they are
    the other SymPy symbols met. `choose` names the constants that abbreviations leave to claims.
    """

    def __init__(
        self,
        equations: Any = (),
        *,
        parameters: Iterable[Any] | None = None,
        assume: Any = (),
        noises: Iterable[Any] | None = None,
        domain: Any = (),
        calculus: str = "ito",
        functions: Mapping[Any, Any] | None = None,
        kernels: Mapping[Any, Any] | None = None,
        define: Mapping[Any, Any] | None = None,
        points: Mapping[Any, Any] | None = None,
        scenarios: Mapping[str, Any] | None = None,
        models: Mapping[str, Any] | None = None,
        choose: Iterable[Any] = (),
        claims: Iterable[Mapping[str, Any]] = (),
        unchecked: Iterable[Mapping[str, str]] = (),
        title: str = "",
        source: str = "",
    ) -> None:
        words = self._words = Translator()
        driving = [] if noises is None else _listed(words.data(noises))
        written = _equations(equations, driving, words)
        model: dict[str, Any] = {"equations": written, "noises": driving, "calculus": calculus}
        model |= {key: _listed(words.data(value)) for key, value in (("assume", assume), ("domain", domain))}
        tables = {
            "kernels": kernels,
            "define": define,
            "points": points,
            "scenarios": scenarios,
            "models": models,
        }
        data = words.data(
            {"title": title, "source": source, **tables, "claim": claims, "unchecked": unchecked}
        )
        self._choosable = _listed(words.data(choose)) + [
            name for c in data["claim"] for name in c.get("choose", {})
        ]
        outside = set(words.seen)
        data["functions"] = words.data(functions or {})
        local = {name for f in data["functions"].values() for name in _listed(f.get("of", []))} - outside
        states = [state_of(equation) for equation in written]
        taken = {
            *states,
            *driving,
            *local,
            *self._choosable,
            *data.get("define", {}),
            "t",
            "s" if scenarios else "t",
        }
        taken |= {f"d{name}" for name in (*states, *driving, "t")}
        inferred = [name for name in words.seen if name not in taken]
        names = inferred if parameters is None else _listed(words.data(parameters))
        model |= {"parameters": names, "assume": model["assume"] + words.signs(names)}
        model |= {"domain": model["domain"] + words.signs(states)}
        self._audit = self._read(
            {"format": 1, "model": model} | {key: value for key, value in data.items() if value}
        )

    @classmethod
    def _of(cls, audit: reader.Audit) -> Model:
        model = cls.__new__(cls)
        model._words, model._audit = Translator(), audit
        model._choosable = [name.name for name in audit.scope().choosable]
        return model

    def _read(self, data: Mapping[str, Any]) -> reader.Audit:
        return read_audit(data, choosable=self._choosable)

    def _with_scenario(
        self, scenario: Scenario, variant: str | None = None
    ) -> tuple[dict[str, Any], str | None]:
        """The audit's data without its claims, with a scenario given as values added under a name."""
        data = {key: value for key, value in self._audit.data.items() if key not in ("claim", "unchecked")}
        if scenario is None or isinstance(scenario, str):
            return data, scenario
        values = self._words.data(scenario) | ({"model": variant} if variant else {})
        return data | {"scenarios": {**data.get("scenarios", {}), OFFERED: values}}, OFFERED

    def _for(self, scenario: Scenario, variant: str | None = None) -> tuple[reader.Audit, str | None]:
        data, name = self._with_scenario(scenario, variant)
        return (
            replace(self._read(data), claims=self._audit.claims) if name == OFFERED else self._audit
        ), name

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(self._words.back, self._audit.scope().model.states))

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(self._words.back, self._audit.scope().model.parameters))

    @property
    def claims(self) -> dict[str, str]:
        """Each claim's statement, by id."""
        return {claim.id: claim.text for claim in self._audit.claims}

    def derive(self, expression: Any, *, scenario: Scenario = None, model: str | None = None) -> Expr:
        """The expression with its abbreviations, L and noise worked out. `model` names a variant."""
        audit, name = self._for(scenario, model)
        return self._words.back(audit.derive(self._words.data(expression), name, model))

    def L(self, functional: Any, *, scenario: Scenario = None, model: str | None = None) -> Expr:
        """The generator, applied to a function or a functional."""
        return self.derive(f"L[{self._words.data(functional)}]", scenario=scenario, model=model)

    def noise(
        self, functional: Any, name: Any, *, scenario: Scenario = None, model: str | None = None
    ) -> Expr:
        """The coefficient of dW in dV."""
        return self.derive(f"noise[{self._words.data(functional)}, {name}]", scenario=scenario, model=model)

    def _claim(
        self, identifier: str, statement: Any, keys: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        data, scenario = self._with_scenario(keys.get("scenario"), keys.get("model"))
        claim = self._words.data({"id": identifier, "statement": statement, **keys, "scenario": scenario})
        if scenario == OFFERED:
            claim["scenario"] = f"for_{identifier}"
            data["scenarios"][claim["scenario"]] = data["scenarios"].pop(OFFERED)
        for name in claim.get("choose", {}):
            claim["choose"][name] = _listed(claim["choose"][name]) + self._words.signs([name])
        return data, claim

    def with_claim(self, id: str, statement: Any, **keys: Any) -> Model:
        """A copy with one more claim. The keywords are a claim's keys in a file."""
        data, claim = self._claim(id, statement, keys)
        old = self._audit.data
        kept = [other for other in _listed(old.get("claim", [])) if other["id"] != id]
        copy = Model._of(self._read({**old, **data, "claim": [*kept, claim]}))
        copy._words = Translator(self._words.seen)
        return copy

    def check(self, statement: Any, *, timeout: float = TIMEOUT, seed: int = 0, **keys: Any) -> Result:
        """The verdict on one statement. The keywords are a claim's keys in a file, such as `given`."""
        identifier = keys.pop("id", "claim")
        if keys.get("uses"):
            return self.with_claim(identifier, statement, **keys).audit(
                identifier, timeout=timeout, seed=seed
            )[identifier]
        data, claim = self._claim(identifier, statement, keys)
        return run_audit(self._read(data | {"claim": [claim]}), None, timeout, seed).results[0]

    def audit(
        self,
        only: str | Iterable[str] | None = None,
        *,
        timeout: float | None = None,
        seed: int = 0,
        jobs: int | None = None,
    ) -> Report:
        """The verdicts on the model's claims. `timeout` is in seconds, for each."""
        with progress_bar("Checking claims") as progress:
            return run_audit(
                self._audit, [only] if isinstance(only, str) else only, timeout, seed, jobs, progress
            )

    def simulate(
        self,
        observe: Any,
        *,
        scenario: Scenario,
        until: float,
        step: float,
        paths: int,
        seed: int = 0,
        model: str | None = None,
        set: Mapping[Any, Any] | None = None,
        vary: Mapping[Any, Sequence[float]] | None = None,
        **options: Any,
    ) -> Simulation:
        """Monte Carlo means of one observable, or of a list. docs/simulation.md has the options."""
        from itocheck.simulations import simulate_audit

        audit, name = self._for(
            {"extends": scenario} if model and isinstance(scenario, str) else scenario, model
        )
        observed = _listed(self._words.data(observe))
        grid = {self._words.name(key): values for key, values in (vary or {}).items()}
        sizes = {"until": until, "step": step, "paths": paths, "seed": seed}
        return simulate_audit(audit, name, observed, self._words.data(set or {}), grid, **sizes, **options)

    def repair(self, id: str, *, timeout: float = 55.0, seed: int = 0) -> Repair:
        """What is true in place of a claim that fails, or what a true one does not need."""
        from itocheck.repairs import repair_claim

        return repair_claim(self._audit, id, timeout=timeout, seed=seed)

    def map(
        self, id: str, *, scenario: Scenario, vary: Mapping[Any, Sequence[float]], **options: Any
    ) -> StabilityMap:
        """Over two parameters: where the claim is made, where it is proved, and where simulation agrees."""
        from itocheck.maps import stability_map

        audit, name = self._for(scenario, self._audit.claim_models[self._audit.claim(id).id])
        return stability_map(
            audit, id, name or "", {self._words.name(key): x for key, x in vary.items()}, **options
        )

    def _fixed(self, scenario: Scenario, variant: str | None) -> Any:
        audit, name = self._for(scenario, variant)
        return specialise(
            audit.scope(name, variant).model, Assignment() if name is None else audit.scenario(name)
        )

    def equilibria(self, *, scenario: Scenario = None, model: str | None = None) -> list[Equilibrium]:
        """The constant solutions of the equations without their noise."""
        from itocheck.symbolic.equilibria import equilibria

        back, found = self._words.back, equilibria(self._fixed(scenario, model))
        return [replace(one, point={back(x): back(value) for x, value in one.point.items()}) for one in found]

    def reproduction_number(
        self, infected: Any, *, scenario: Scenario = None, model: str | None = None
    ) -> Expr:
        """R0, from the next-generation matrix of these states at the disease-free equilibrium."""
        from itocheck.symbolic.equilibria import reproduction_number

        states = [symbol(canonical(name)) for name in _listed(self._words.data(infected))]
        return self._words.back(reproduction_number(self._fixed(scenario, model), states))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the model and its claims as an audit file."""
        write_atomically(path, self._audit.text or tomlkit.dumps(plain(self._audit.data)))

    def __repr__(self) -> str:
        return "\n".join(equations(self._audit.scope().model)) or f"Model(parameters={list(self.parameters)})"

    def _repr_latex_(self) -> str | None:
        lines = equations(self._audit.scope().model, typeset=True)
        return (
            r"$$\begin{aligned}" + r" \\ ".join(x.replace("=", "&=", 1) for x in lines) + r"\end{aligned}$$"
            if lines
            else None
        )


def _equations(given: Any, noises: list[str], words: Translator) -> list[str]:
    """The equations as text. A noise that only a diffusion names is added to `noises`."""
    if not isinstance(given, Mapping):
        return _listed(words.data(given))
    found = []
    for state, right in given.items():
        if isinstance(right, (tuple, list)) and len(right) == 2:
            drift, diffusion = right
            if not isinstance(diffusion, Mapping):
                if len(noises) > 1:
                    raise InputError(
                        f"it is open which noise drives {state}", 'Give the diffusion as {"W1": ...}.'
                    )
                diffusion = {noises[0] if noises else "W": diffusion}
            terms = {"t": words.data(drift), **words.data(diffusion)}
            noises += [name for name in terms if name not in ("t", *noises)]
            right = " + ".join(f"({coefficient})*d{name}" for name, coefficient in terms.items())
        elif isinstance(right, (tuple, list)) or not re.search(r"\bd\w|dt", str(right)):
            remedy = "Give a pair (drift, diffusion), with 0 for a state without noise."
            raise InputError(f"the equation for {state} is not a drift and a diffusion", remedy)
        found.append(f"d{words.name(state)} = {words.data(right)}")
    return found


def load(source: str | os.PathLike[str]) -> Model:
    """Read an audit file, or a bundled audit by its name."""
    return Model._of(reader.load(source))


def loads(text: str) -> Model:
    """Read the text of an audit file."""
    return Model._of(reader.loads(text))


def audit(source: str | os.PathLike[str], only: str | Iterable[str] | None = None, **options: Any) -> Report:
    """`load(source).audit(only, ...)`."""
    return load(source).audit(only, **options)
