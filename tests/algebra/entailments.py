"""Entailments written as short strings, and an independent judge of them."""

import re

import cvc5
import sympy as sp

from itocheck.proofs.checker.algebra import smtlib
from itocheck.proofs.goals import Entailment
from itocheck.symbolic.nodes import symbol
from itocheck.symbolic.relations import Relation


def polynomial(text):
    return sp.sympify(text, {name: symbol(name) for name in re.findall(r"[A-Za-z]\w*", text)}, rational=True)


def relations(text):
    """`a, b > 0; 0 < x < y`: chains are split, and so is a list on the left."""
    found = []
    for clause in filter(str.strip, text.split(";")):
        parts = re.split(r"(<=|>=|==|!=|<|>)", clause)
        for lefts, op, rights in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
            found += [
                Relation(polynomial(a), op, polynomial(b))
                for a in lefts.split(",")
                for b in rights.split(",")
            ]
    return tuple(found)


def entailment(text):
    """`parameters : facts |- conclusion`, where the parameters may be left out."""
    parameters, _, rest = text.rpartition(":")
    facts, conclusion = rest.split("|-")
    return Entailment(relations(facts), *relations(conclusion), frozenset(map(symbol, parameters.split())))


def cvc5_answer(goal):
    solver = cvc5.Solver(cvc5.TermManager())
    solver.setOption("tlimit-per", "60000")
    parser = cvc5.InputParser(solver)
    parser.setStringInput(cvc5.InputLanguage.SMT_LIB_2_6, smtlib(goal), "goal")
    replies = []
    while not (command := parser.nextCommand()).isNull():
        replies.append(command.invoke(solver, parser.getSymbolManager()))
    return "".join(replies).strip()


def holds_at(relation, values):
    return bool(sp.Rel(sp.expand(relation.gap.xreplace(values)), 0, relation.sense))
