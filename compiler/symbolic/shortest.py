"""The embedded chain in formulas, eliminated in the order that gives the shortest."""

from collections.abc import Sequence

import networkx as nx
import sympy

from relc.compiler.elimination.embedded_chain import EmbeddedChain
from relc.compiler.elimination.ordering import elimination_order
from relc.compiler.elimination.states import Elimination, Rows
from relc.compiler.graphs.kernel import STOP, Period
from relc.compiler.symbolic.cycles import CyclicPeriod
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.periods import PathPeriod, SymbolicPeriod
from relc.compiler.symbolic.terms import MEAN, Formula, NeedsLaws, size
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
    """It marks each numerator "N" and each denominator "D" in `stems`."""

    def __init__(self, kernel: SymbolicKernel, graph: nx.DiGraph, atoms: bool, stems: dict[Formula, str]) -> None:
        self._algebra, self._stems = kernel.algebra, stems
        self.periods = {start: symbolic_period(kernel, each, atoms) for start, each in graph.nodes("period") if each}
        super().__init__(kernel.algebra.numbers, graph, lambda period: self.periods[period.start])

    def eliminate(self, rows: Rows[Formula], roots: Sequence[str]) -> Elimination[Formula]:
        if len(rows) > MOST_STATES_TO_COMPARE:
            return super().eliminate(rows, roots)
        times = {state: self.time(state) for state in rows}

        def length(chain: Elimination[Formula]) -> int:
            formulas = [chain.reward(times), chain.chance(STOP)]
            definitions, replaced = self._algebra.inlined(formulas, ())
            written = [*(formula.xreplace(replaced) for formula in formulas), *definitions.values()]
            return sum(size(formula) + len(formula.atoms(sympy.Pow)) for formula in written)  # a division counts too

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
