"""Rules that reduce pointwise relations to entailments between polynomials."""

from itocheck.proofs.checker.pointwise import calculus, choice, logic
from itocheck.proofs.checker.pointwise.goals import Converges, Defined, WhereDefined
from itocheck.proofs.evidence import Rule
from itocheck.proofs.goals import Fails, Holds, Impossible, Obligation

_CONDITIONAL = (Obligation, WhereDefined, Defined, Converges, Impossible)

RULES: tuple[Rule, ...] = (
    Rule("pointwise_statement", "each relation of the statement", Holds, choice.statement),
    Rule("instance", "an instance of a more general relation", Obligation, choice.instance),
    Rule("no_choice", "points that no choice of constants serves", Fails, choice.no_choice),
    Rule("defined_and_true", "definedness, then truth", Obligation, logic.defined_and_true),
    Rule("more_guards", "a stronger obligation", (Obligation, WhereDefined), logic.more_guards),
    Rule("inspection", "assumed, or evident from signs", WhereDefined, logic.inspection),
    Rule("guard_alternative", "a sufficient condition for definedness", Defined, logic.guard_alternative),
    Rule("guard_on_range", "definedness throughout a range", Defined, logic.guard_on_range),
    Rule("law", "a general fact about a function", WhereDefined, logic.law),
    Rule("atoms", "polynomials in atoms, with side facts", WhereDefined, logic.polynomial),
    Rule("weighted_sum", "a weighted sum of inequalities", WhereDefined, logic.weighted_sum),
    Rule("each_branch", "each branch of a minimum, maximum or abs", WhereDefined, logic.each_branch),
    Rule("equals_for_equals", "substitution of equals", WhereDefined, logic.equals_for_equals),
    Rule("lemma", "a lemma, proved and then used", _CONDITIONAL, logic.lemma),
    Rule("cases", "two cases", _CONDITIONAL, logic.cases),
    Rule("fewer_hypotheses", "some of the hypotheses suffice", _CONDITIONAL, logic.fewer_hypotheses),
    Rule("contradiction", "the hypotheses conflict", _CONDITIONAL, logic.contradiction),
    Rule("integrate", "an inequality between integrands, integrated", WhereDefined, calculus.integrate),
    Rule("assumed_convergence", "a hypothesis holds the integral", Converges, calculus.assumed_convergence),
    Rule("majorant", "comparison with a convergent integral", Converges, calculus.majorant),
    Rule("mean_value", "the sign of a derivative", WhereDefined, calculus.mean_value),
    Rule("primitive", "an antiderivative", WhereDefined, calculus.primitive),
    Rule("constant_enclosure", "ball arithmetic on constants", WhereDefined, calculus.constants),
    Rule("box_subdivision", "interval arithmetic on a subdivided box", WhereDefined, calculus.subdivision),
)
