"""An exponential clock has no memory, so its transitions can be plain rates."""

from dataclasses import replace
from fractions import Fraction

from relc.compiler.stages import written_branches
from relc.dsl.model import LawSpec, Model, Transition
from relc.dsl.syntax import Expr, Number, Operation

_ONE = Number(Fraction(1), "1")


def exponential_clocks_as_rates(model: Model) -> Model:
    """A model with the same measures, apart from p[...], m[...] and mu[...], and no `exp` clock running."""
    rates = {name: rate for name, clock in model.clocks.items() if (rate := _exponential_rate(clock.law))}

    def general(clocks: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(clock for clock in clocks if clock not in rates)

    def converted(move: Transition) -> Transition:
        move = replace(move, restarts=general(move.restarts))
        if move.clock not in rates:
            return move
        rate = rates[move.clock]
        weight = rate if move.weight == _ONE else Operation(("*",), (move.weight, rate), span=move.weight.span)
        return replace(move, clock=None, weight=weight)

    states = {name: state._replace(asserted=None, holds=general(state.holds)) for name, state in model.states.items()}
    return replace(model, states=states, transitions=tuple(map(converted, model.transitions)))


def _exponential_rate(law: LawSpec | None) -> Expr | None:
    branches = law and written_branches(law, lambda node: node.value if isinstance(node, Number) else None)
    return branches[0].rate if branches and len(branches) == 1 and branches[0].stages == _ONE else None
