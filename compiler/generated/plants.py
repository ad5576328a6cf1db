"""The questions of a model of independent groups as one straight-line program: a chain for each, and their diagram."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import compress
from typing import Any

import networkx as nx
import numpy as np

from relc.compiler.elimination.embedded_chain import Earnings, earnings_of
from relc.compiler.generated.complements import Complements
from relc.compiler.generated.dataflow import Term
from relc.compiler.generated.lowering import Lowering, compilable
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.plants.groups import Groups, Splitting
from relc.compiler.plants.structure_function import StructureFunction
from relc.compiler.point.values import Values
from relc.compiler.point.weights import check_weights
from relc.compiler.questions import Accrued, Asked, Elapsed, Entries, Events, Horizon, Reached, TimeIn, question_of
from relc.compiler.rules.arrays import StateArrays
from relc.compiler.rules.listing import listed_with_states
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import error
from relc.dsl.model import LawSpec
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, Unary
from relc.runtime.errors import NumericError
from relc.runtime.laws import FAMILIES, Law
from relc.runtime.plants.decision_diagram import Semiring

_AS_IT_IS = "`relc solve` and the studies take it as it is"


@dataclass(frozen=True)
class _Side(Accrued):
    """The gains of a rate, or with a sign of -1 its losses."""

    sign: int


class _NoStates(Complements):
    def states_of(self, node: Expr) -> None:
        """The states of the whole are never listed."""


class PlantLowering(Lowering):
    """`fixed` gathers the parameters whose values went into a diagram."""

    def __init__(self, structure: Structure, splitting: Splitting, most_states: int) -> None:
        self._splitting, self._most_states, self._values = splitting, most_states, Values(structure.model)
        self._listed, self._function = cache(self._new_listed), cache(self._new_function)
        self._singles = [self._listed(frozenset([group]))[0] for group in range(splitting.count)]
        moves = tuple(move for single in self._singles for move in single.model.transitions)
        super().__init__(self._singles[0], replace(structure.model, transitions=moves))
        self._complements = _NoStates(self.model)
        self._numbers = Semiring(self.program.product, self.program.sum)
        self.fixed: dict[str, None] = {}

    def atom(self, node: Expr) -> Term:
        question = question_of(node)
        if question and isinstance(question.reward, TimeIn) and question.horizon is Horizon.LONG_RUN:
            condition = question.reward.condition
            sides = [float, lambda value: float(not value)][: 1 + (node in self._subtracted)]
            return self._solved(*(self._mean(condition, side) for side in sides))
        return super().atom(node)

    def parts(self, node: Expr) -> Iterable[tuple[Expr, Expr]] | None:
        question = question_of(node)
        if not question or type(question.reward) is not Accrued:
            return None
        found = []
        for amount, reward in self._splitting.terms(question.reward.rate):
            sides: list[tuple[Expr, Any]] = [(amount, reward)]
            if isinstance(reward, Accrued):
                sides = [(amount, _Side(reward.rate, 1)), (Unary("-", amount), _Side(reward.rate, -1))]
                function = self._function(reward.rate)
                sides = sides[: 1 + (min(function.diagram.leaves(*function.roots).values()) < 0)]
            found += [(x, Asked(question._replace(reward=side), span=node.span)) for x, side in sides]
        return found

    def question(self, node: Expr) -> Term:
        if isinstance(node, Kernel) or compilable(node).horizon is not Horizon.LONG_RUN:
            return super().question(self._in_its_group(node))
        match (question := compilable(node)).reward:
            case _Side(rate, sign):
                return self._mean(rate, lambda value: float(max(sign * value, 0)))
            case Entries(condition):
                return self._entries(condition)
            case Events() as events:
                groups = (frozenset([group]) for group in sorted(self._splitting.needed_for(question)))
                return self.program.sum(self._answer(earnings_of(events, *self._enter(own))) for own in groups)
        assert isinstance(question.reward, Elapsed)
        return self.program.one

    def complement(self, chance: Expr) -> Term:
        return super().complement(self._in_its_group(chance))

    def _in_its_group(self, node: Expr) -> Expr:
        """A total that reads one group, in that group's own states."""
        question = None if isinstance(node, Kernel) else compilable(node)
        groups = self._splitting.needed_for(question) if question else frozenset()
        if not question or len(groups) > 1 or isinstance(question.reward, _Side):
            message = "a solver of independent groups has only their long run, and the first passages of each alone"
            raise error(message, node.span, f"name the other measures after the file; {_AS_IT_IS}")
        self._enter(groups := groups or frozenset([0]))

        def states(condition: Expr) -> Expr:
            return Call("states", tuple(compress(map(Name, self._names), self._states(groups).mask(condition))))

        reward = question.reward
        if isinstance(reward, TimeIn | Reached):
            reward = replace(reward, condition=states(reward.condition))
        return Asked(question._replace(reward=reward, until=question.until and states(question.until)), span=node.span)

    def _mean(self, expression: Expr, worth: Any) -> Term:
        found = self._function(expression)
        nodes, leaf = found.diagram.below(*found.roots), lambda value: self.program.constant(worth(value))
        return found.diagram.means(nodes, self._shares(found), leaf, self._numbers)[found.roots[0]]

    def _entries(self, condition: Expr) -> Term:
        found, flows = self._function(condition), []
        for level, groups in enumerate(found.levels):
            moves = list(self._enter(groups)[0].kept)
            sides = np.array([(int(move.source), int(move.target)) for move in moves], dtype=int).reshape(-1, 2)
            edges = found.moves(level, *sides.T).items()
            flows.append({pair: self._answer(Earnings((), {moves[k]: 1 for k in own})) for pair, own in edges})
        shares, leaf = self._shares(found), lambda value: self.program.constant(float(value))
        return found.diagram.entry_rate(found.roots[0], shares, flows, leaf, self._numbers)

    def _shares(self, found: StructureFunction) -> list[Sequence[Term]]:
        shares: list[Sequence[Term]] = []
        for groups, classes in zip(found.levels, found.classes, strict=True):
            self._enter(groups)
            names = self._names
            shares.append([self.fraction(frozenset(compress(names, classes == k))) for k in range(classes.max() + 1)])
        return shares

    def _new_function(self, expression: Expr) -> StructureFunction:
        names = needed_by(self.model, [expression])
        self.fixed |= dict.fromkeys(name for name in names if name in self.model.parameters)
        periodic = frozenset(k for k in self._splitting.read_by(expression) if _may_be_periodic(self._singles[k]))
        joined = periodic if len(periodic) > 1 else frozenset()
        try:
            return StructureFunction(self._splitting, self._values, self._states, [expression], joined)
        except NumericError as failure:
            raise error(f"this has no solver: {failure}", expression.span) from None

    def _enter(self, groups: Groups) -> tuple[Structure, Any]:
        structure = self._listed(groups)[0]
        self.turn_to(structure, f" of {', '.join(self._splitting.part(groups).variables)}")
        return self._process, self._conditions

    @property
    def _names(self) -> list[str]:
        return [str(number) for number in range(len(self._process.kinds))]

    def _states(self, groups: Groups) -> StateArrays:
        return self._listed(groups)[1].with_values(self._values.of_part(self._splitting.part(groups)))

    def _new_listed(self, groups: Groups) -> tuple[Structure, StateArrays]:
        found = listed_with_states(self._splitting.alone(groups), self._most_states, "a solver is written out for")
        check_weights(Values(model := found[0].model))
        if folded := model.instants:
            has_formulas = not all(isinstance(move.weight, Number) for move in folded.moves)
            if has_formulas or folded.clock or folded.looped or model.lets.keys() - self._values.model.lets:
                message = "a solver of independent groups takes no `now` rule that has a formula, loops, or starts it"
                raise error(message, folded.moves[0].span, _AS_IT_IS)
        return found

    @cached_property
    def _depth(self) -> int:
        return sum(len(single.kinds) - 1 for single in self._singles)


def _may_be_periodic(structure: Structure) -> bool:
    """At some values: it must hold even where a rate is 0. So it is whether clocks with atoms can go round alone."""
    clocks = structure.model.clocks
    moves = (move for move in structure.kept if move.clock and (law := clocks[move.clock].law) and _has_atoms(law))
    return not nx.is_directed_acyclic_graph(nx.DiGraph((move.source, move.target) for move in moves))


def _has_atoms(law: LawSpec) -> bool:
    """At some values, as a triangular law of no width has."""
    return any(FAMILIES[leaf.family].atoms is not Law.atoms for leaf in law.leaves())
