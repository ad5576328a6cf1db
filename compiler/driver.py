"""The pipeline. Each stage takes an immutable record and returns the next.

    Source -parse-> statements -check-> Model -analyse-> Structure
                                                           |-solve----> Result       numbers at one point
                                                           |-derive---> ClosedForms  sympy
                                                           |-generate-> str          a numpy module
                                                           |-verify---> Verdicts     claims, in mpmath
                                                           '-export---> str, str     PRISM

`derive`, `generate` and `verify` read the kernel graph (kernel.py), which is built from the Structure's state graph,
and solve it with embedded_chain.py. Every back end takes a measure as a Question (questions.py).
The simulator (compiler/simulation.py) starts from the Model, so that it shares no derivation with these.
A back end is imported when it is first used, since each brings a library that takes a second to load.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.graphs.regeneration import analyse as analyse
from relc.compiler.instants.explicit import timed_model
from relc.compiler.point.values import Unset, Values
from relc.compiler.point.weights import check_weights
from relc.dsl.arithmetic import Real
from relc.dsl.checker import check
from relc.dsl.model import Model
from relc.dsl.overrides import read_overrides
from relc.dsl.parser import parse
from relc.dsl.source import Source

if TYPE_CHECKING:
    from relc.compiler.claims.verdicts import Verdict
    from relc.compiler.numeric.solving import Result
    from relc.compiler.rules.census import Census
    from relc.compiler.symbolic.closed_forms import ClosedForms
    from relc.compiler.symbolic.forward import WrittenEquations
    from relc.compiler.symbolic.product_forms import ProductForms


def read_model(source: Source, settings: Iterable[str] = (), clocks: Iterable[str] = ()) -> Model:
    """Text to a checked model, with the values of `--set` and the laws of `--clock` put in."""
    statements = parse(source)
    return check(source, statements, read_overrides(statements, settings, clocks))


def validate(model: Model) -> "Census | None":
    """Checks the values that a model has. For one of rules that means finding its states, which are counted."""
    values = Values(timed_model(model))
    values.check()
    check_weights(values)
    if model.variables:
        from relc.compiler.rules.census import take_census

        with suppress(Unset):
            return take_census(values)
    return None


def solve(
    structure: Structure, given: Mapping[str, Real], wanted: Sequence[str] | None = None, method: str | None = None
) -> "Result":
    """Values -> arrays of states and edges -> reduced process -> embedded chain -> the measures that have answers."""
    from relc.compiler.numeric.engine import choice_of
    from relc.compiler.numeric.engines import Engines
    from relc.compiler.numeric.solving import solve_with

    return solve_with(Engines(structure.at(given), choice_of(method)), given, wanted)


def derive(
    structure: Structure, measures: Sequence[str], particular: bool, short: "ProductForms | None" = None
) -> "ClosedForms":
    """Explicit states -> kernel graph -> elimination in formulas -> N/D, but for the measures that `short` has."""
    from relc.compiler.rules.listing import listed
    from relc.compiler.symbolic.closed_forms import ClosedForms
    from relc.compiler.symbolic.terms import MAX_STATES

    return ClosedForms(listed(structure, MAX_STATES, "closed forms take"), measures, particular, short)


def forward_equations(structure: Structure, particular: bool) -> "WrittenEquations":
    """Explicit states -> the ages in each -> an equation for each state, and for each age that starts there."""
    from relc.compiler.rules.listing import listed
    from relc.compiler.symbolic.forward import MAX_STATES, WrittenEquations

    return WrittenEquations(listed(structure, MAX_STATES, "the forward equations are written for"), particular)


def generate(structure: Structure, measures: Sequence[str]) -> str:
    """Explicit states -> kernel graph -> elimination, unrolled -> Python."""
    from relc.compiler.generated import codegen

    return codegen.generate(structure, measures or list(structure.model.own_measures))


def verify(structure: Structure) -> "tuple[Verdict, ...]":
    """Printed figures go to `solve`; identities are tried at random points and laws, to many digits."""
    if not structure.model.claims:
        return ()
    from relc.compiler.claims import verdicts

    return verdicts.verify(structure)


def export(structure: Structure) -> tuple[str, str]:
    """States or rules, with a variable for each clock's stage -> a PRISM model and its properties."""
    from relc.compiler.prism.program import translate

    model, properties = translate(structure)
    return model, properties
