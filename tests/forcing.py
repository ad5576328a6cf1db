"""Ways to have one method of the table answer."""

import relc
from relc.compiler.numeric.engines import Engines
from relc.compiler.numeric.solving import solve_with
from relc.compiler.point.values import Values
from relc.dsl.syntax import Label
from relc.runtime.choice import Choice
from relc.runtime.methods import METHODS
from relc.runtime.problems import PeriodProblem


def choice(method=None, without=(), **options):
    """Independent groups are not solved apart, since they are what gives a large model a known answer."""
    return Choice(METHODS, method, frozenset(row for row in METHODS if row.name in (*without, "groups")), **options)


def engine_of(text, chosen):
    structure = relc.loads(text)._structure
    return Engines(structure, chosen).at(Values(structure.model))


def solved(text, chosen, **given):
    return solve_with(Engines(relc.loads(text)._structure, chosen), given).whole()


def period_of(laws, chain, starts):
    return choice().solve(PeriodProblem(laws, chain, starts))


def curves_of(text, chosen):
    """The solver over time of the label `chosen`."""
    engine = engine_of(text, chosen)
    return engine.transient(engine.space.mask(Label("chosen")), None, None)


def used(solver):
    return {row.name for row in solver._choice.used}
