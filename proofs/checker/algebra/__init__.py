"""Rules for entailments between polynomial relations."""

from collections.abc import Callable, Sequence

from itocheck.proofs.checker.algebra import rules
from itocheck.proofs.checker.algebra.smt import by_z3, smtlib
from itocheck.proofs.checker.algebra.systems import System, system_of
from itocheck.proofs.evidence import Data, Premise, Rule
from itocheck.proofs.goals import Entailment

__all__ = ["RULES", "System", "smtlib"]


def _rule(name: str, title: str, premises: Callable[[System, Data], Sequence[Premise]]) -> Rule:
    return Rule(name, title, (Entailment, System), lambda goal, data: premises(system_of(goal), data))


RULES: tuple[Rule, ...] = (
    _rule("coefficient_signs", "signs of the coefficients", rules.coefficient_signs),
    _rule("combination", "a sum of squares and products of the hypotheses", rules.combination),
    _rule("am_gm", "the inequality of arithmetic and geometric means", rules.am_gm),
    _rule("polynomial_lemma", "a polynomial lemma", rules.lemma),
    _rule("sign_cases", "cases on a sign", rules.sign_cases),
    _rule("selection", "a selection of the hypotheses", rules.selection),
    _rule("substitution", "a substitution", rules.substitution),
    Rule("z3", "z3's answer, without a certificate", (Entailment, System), by_z3),
)
