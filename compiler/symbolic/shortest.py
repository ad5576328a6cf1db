"""The embedded chain in formulas, eliminated in the order that gives the shortest."""

from collections.abc import Sequence

import networkx as nx

from relc.compiler.elimination.embedded_chain import EmbeddedChain, Outcome, Sojourn
from relc.compiler.elimination.ordering import elimination_order
from relc.compiler.elimination.states import Elimination, Rows
from relc.compiler.graphs.kernel import STOP, Period
from relc.compiler.symbolic.cycles import CyclicPeriod
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.periods import PathPeriod, SymbolicPeriod
from relc.compiler.symbolic.terms import MEAN, ONE, Formula, NeedsLaws
from relc.dsl.diagnostics import RelcError

ROOTS_TRIED = 10
MOST_STATES_TO_COMPARE = 30


def symbolic_period(kernel: SymbolicKernel, period: Period, atoms: bool, power: int = 0) -> SymbolicPeriod:
    try:
        _ = period.running
    except RelcError as refusal:
        raise NeedsLaws(refusal.diagnostics[0].message) from None
    return (CyclicPeriod if period.is_cyclic else PathPeriod)(kernel, period, atoms, power)


class ShortestChain(EmbeddedChain[Formula]):
    """It marks each numerator "N" and each denominator "D" in `stems`.

    With `in_rates`, a state with no clock has its rates in place of its chances, so nothing is divided by their sum.
    """

    def __init__(
        self, kernel: SymbolicKernel, graph: nx.DiGraph, atoms: bool, stems: dict[Formula, str], in_rates: bool = False
    ) -> None:
        self._algebra, self._stems = kernel.algebra, stems
        self.periods = {start: symbolic_period(kernel, each, atoms) for start, each in graph.nodes("period") if each}
        numbers = kernel.algebra.numbers

        def outcome(period: Period) -> Outcome[Formula]:
            if in_rates and not kernel.structure.running[period.start] and len(period.states) == 1:
                return Sojourn(numbers, kernel.weights.__getitem__, period, [ONE], {})
            return self.periods[period.start]

        super().__init__(numbers, graph, outcome)

    def eliminate(self, rows: Rows[Formula], roots: Sequence[str]) -> Elimination[Formula]:
        if len(rows) > MOST_STATES_TO_COMPARE:
            return super().eliminate(rows, roots)
        times = {state: self.time(state) for state in rows}

        def length(chain: Elimination[Formula]) -> int:
            return self._algebra.length([chain.reward(times), chain.chance(STOP)])

        tried = roots if len(roots) <= ROOTS_TRIED else roots[:1]
        return min((Elimination(self.numbers, rows, r, order) for r in tried for order in _orders(rows, r)), key=length)

    def ratio(self, top: Formula, bottom: Formula) -> Formula:
        if top == 0 or bottom in (top, 1):
            return top / bottom
        top, bottom = self._algebra.name(top), self._algebra.name(bottom)
        for part, stem in ((top, "N"), (bottom, "D")):
            if part.is_Symbol and part.name.startswith("#") and self._algebra.shared[part].func != MEAN:
                self._stems.setdefault(part, stem)
        return top / bottom


def _orders(rows: Rows[Formula], root: str) -> list[tuple[str, ...]]:
    """Those worth trying: the usual one, with its ties broken either way, and the farthest states first."""
    graph = nx.DiGraph({state: list(row) for state, row in rows.items()})
    nearest = [target for _, target in nx.bfs_edges(graph, root) if target in rows]
    usual = (tuple(elimination_order(each, [root])) for each in (rows, dict(reversed(list(rows.items())))))
    return list(dict.fromkeys([*usual, tuple(reversed(nearest))]))
