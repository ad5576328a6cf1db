"""Laplace transforms as N(s)/D(s): what the recursive relations give before any limit is taken.

N and D are the determinants of Cramer's rule, expanded along the paths and cycles of the kernel graph (Mason,
"Feedback theory: further properties of signal flow graphs", Proceedings of the IRE 44, 1956).
"""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import count

import networkx as nx
import sympy

from relc.compiler.elimination.embedded_chain import DISCOUNTED, discounted
from relc.compiler.graphs.kernel import STOP
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.questions import Horizon, Question
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.equations import Equation, Starred, StateFunction
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.measures import SymbolicMeasures
from relc.compiler.symbolic.relations import is_passage, letter_of, stem_of
from relc.compiler.symbolic.terms import ONE, ZERO, Formula, Names, NoClosedForm, leaves
from relc.dsl.syntax import Expr, Kernel, Name, Operation

MAX_MINORS = 1000

States = frozenset[str]


class Determinants:
    """Of I - Q, for a sparse Q. Equal minors are found once, and named."""

    def __init__(self, algebra: Algebra, rows: Mapping[str, Mapping[str, Formula]]) -> None:
        self._algebra, self._rows = algebra, rows
        self._graph = nx.DiGraph({state: list(row) for state, row in rows.items()})
        self._minors = count()
        self.determinant = cache(self._determinant)

    def _determinant(self, states: States) -> Formula:
        blocks = list(map(frozenset, nx.strongly_connected_components(self._graph.subgraph(states))))
        if len(blocks) != 1:
            return sympy.Mul(*map(self.determinant, sorted(blocks, key=min)))
        inside = [state for state in self._rows if state in states]
        pivot = max(inside, key=self._graph.subgraph(states).degree)
        rest, row = states - {pivot}, self._rows[pivot]
        back = {state: self._rows[state][pivot] for state in rest if pivot in self._rows[state]}
        known: dict[tuple[str, States], Formula] = {}
        cycles = sympy.Add(*(row[state] * self.solved(state, rest, back, known) for state in row if state in rest))
        return self._algebra.name((1 - row.get(pivot, ZERO)) * self.determinant(rest) - cycles)

    def solved(
        self, start: str, states: States, gains: Mapping[str, Formula], known: dict[tuple[str, States], Formula]
    ) -> Formula:
        """The determinant times the solution of x = gains + Qx: each path to a gain, by the minor that it leaves."""
        if (start, states) not in known:
            if next(self._minors) > MAX_MINORS:
                raise NoClosedForm(f"its determinants have more than {MAX_MINORS:,} minors")
            reached = frozenset({start, *nx.descendants(self._graph.subgraph(states), start)})
            rest, row = reached - {start}, self._rows[start]
            if reached.isdisjoint(gains):
                value = ZERO
            elif reached != states:
                value = self.solved(start, reached, gains, known) * self.determinant(states - reached)
            else:
                own = gains[start] * self.determinant(rest) if start in gains else ZERO
                onward = (row[state] * self.solved(state, rest, gains, known) for state in row if state in rest)
                value = self._algebra.total([own, *onward])
            known[start, states] = value
        return known[start, states]


class Transforms:
    """The kernel at s is that of the process which also stops at the rate s, from everywhere."""

    def __init__(self, structure: Structure, particular: bool) -> None:
        self.algebra = algebra = Algebra(structure.model)
        self._s, self._start = Name(algebra.frequency.name), structure.model.initial
        self.kernel = SymbolicKernel(discounted(structure, self._s), algebra, particular)
        self._measures = SymbolicMeasures(self.kernel, atoms=False)
        self.entries: dict[Kernel, Formula] = {}  # the symbol of each q*(s)
        self._systems: dict[Expr | None, tuple[Determinants, dict[str, Formula], Formula]] = {}
        self._ratios: dict[str, tuple[Question, *tuple[Formula, ...]]] = {}
        self._labelled: dict[Formula, Expr] = {}

    def solve(self, name: str, question: Question) -> Formula:
        """The transform of what a question adds up, as a function of time. For a first passage, that is R(t)."""
        if question.until not in self._systems:
            self._systems[question.until] = self._system(question.until)
        determinants, stops, bottom = self._systems[question.until]
        periods = self._measures.chain(question.until).periods
        gains = stops
        if not is_passage(question):
            amounts, letter, gains = self._measures.amounts(question.reward), letter_of(question.reward), {}
            for start, period in periods.items():
                if (earned := sympy.Add(*(amount * period.earned(earnings) for amount, earnings in amounts))) != 0:
                    gains[start] = self._label(Starred(StateFunction(letter, start, self._s)), earned)
        if periods:
            top = determinants.solved(self._start, frozenset(periods), gains, {})
        else:  # it stops at once
            top = ONE if is_passage(question) else self._measures.answer(question._replace(horizon=Horizon.TOTAL))
        plain = (part if part in self._labelled else self.algebra.shared.get(part, part) for part in (top, bottom))
        self._ratios[name] = (question, *plain)
        return (1 - top / bottom) / self.algebra.frequency if is_passage(question) else top / bottom

    def _system(self, until: Expr | None) -> tuple[Determinants, dict[str, Formula], Formula]:
        """Also each state's transform of stopping, and the whole determinant."""
        periods = self._measures.chain(until).periods
        rows: dict[str, dict[str, Formula]] = {start: {} for start in periods}
        for start, period in periods.items():
            for node, moves, is_whole in period.steps():
                if (target := node.path[-1]) != DISCOUNTED:
                    value, entry = period.along(node, moves), Kernel("q", node.path, node.any_via, self._s)
                    if is_whole and entry not in self.entries:
                        self.entries[entry] = self._label(Starred(entry), value)
                    target = target if target in periods else STOP
                    rows[start][target] = rows[start].get(target, ZERO) + (self.entries[entry] if is_whole else value)
        stops = {start: row.pop(STOP) for start, row in rows.items() if STOP in row}
        determinants = Determinants(self.algebra, rows)
        return determinants, stops, determinants.determinant(frozenset(rows))

    def _label(self, label: Expr, formula: Formula) -> Formula:
        symbol = self.algebra.fresh_name(formula)
        self._labelled[symbol] = self.algebra.atoms[symbol] = label
        return symbol

    def table(self, names: Iterator[str]) -> tuple[list[Equation], dict[str, list[str | Equation]]]:
        """The q*(s), and the equations of each function that was solved. Shared parts take their `names` in turn."""
        algebra, s = self.algebra, self._s
        results = [*self.entries.values(), *(part for _, *parts in self._ratios.values() for part in parts)]
        lets = [symbol for symbol in algebra.shared if symbol.name in algebra.model.lets]
        definitions, replaced = algebra.inlined(results, [*self._labelled, *lets])
        definitions = {symbol: formula for symbol, formula in definitions.items() if symbol not in lets}
        algebra.atoms |= {
            symbol: StateFunction(next(names), "", s) for symbol in definitions if symbol not in self._labelled
        }
        entries = [Equation(algebra.tree(q), algebra.tree(definitions.pop(q))) for q in self.entries.values()]
        entries += self._used([algebra.shared[q].xreplace(replaced) for q in self.entries.values()], definitions)
        found: dict[str, list[str | Equation]] = {}
        first: dict[Formula, str] = {}
        for name, (question, *ratio) in self._ratios.items():
            stem = stem_of(name, question.reward)
            top, bottom = (part.xreplace(replaced) for part in ratio)
            above, below = StateFunction("N", "", s), StateFunction("D", "", s)
            left = Starred(
                StateFunction("φ" if is_passage(question) else stem, self._start, s), 1 + is_passage(question)
            )
            parts = found[name] = ["Taking transforms, and solving:", Equation(left, Operation(("/",), (above, below)))]
            if is_passage(question):
                rest = Operation(("-",), (algebra.tree(ONE), left))
                parts.append(Equation(Starred(StateFunction("R", "", s)), Operation(("/",), (rest, s))))
            is_new = first.setdefault(ratio[1], name) == name
            parts.append("where" if is_new else f"where D(s) is that of {first[ratio[1]]}, and")
            shown = [(above, top), *[(below, bottom)] * is_new]
            parts += [Equation(side, algebra.tree(formula)) for side, formula in shown]
            parts += self._used([formula for _, formula in shown], definitions)
        return entries, found

    def _used(self, formulas: list[Formula], definitions: Names) -> list[Equation]:
        """Takes the definitions that some formulas need out of those not yet shown."""
        needed = {symbol for formula in formulas for symbol in leaves(formula)}
        for symbol, formula in reversed(definitions.items()):
            needed.update(leaves(formula) if symbol in needed else ())
        used = [symbol for symbol in definitions if symbol in needed]
        return [Equation(self.algebra.tree(symbol), self.algebra.tree(definitions.pop(symbol))) for symbol in used]
