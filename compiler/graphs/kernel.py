"""The kernel graph: a model's regeneration points, and the periods that lead from one to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeAlias

from relc.compiler.graphs.regeneration import Structure
from relc.dsl.diagnostics import error, listing
from relc.dsl.model import Transition
from relc.dsl.printer import show
from relc.dsl.syntax import Kernel

if TYPE_CHECKING:
    import networkx as nx

MAX_KERNEL_PATHS = 2000
STOP = "the target"  # the node for all the states that stop the process; no state has a space in its name

Route: TypeAlias = tuple[str, ...]  # the states passed since a fresh start
Step: TypeAlias = tuple[int, Transition]  # a transition, with the position of its source in a period


@dataclass(frozen=True, eq=False)
class Period:
    """From a fresh start in states[0] until the next regeneration: the chain that moves while its clocks run."""

    structure: Structure
    states: Sequence[str]  # each before its successors, unless the period is cyclic
    links: list[tuple[int, int, Transition]]  # within the period, with the positions of source and target
    endings: list[Step]

    @property
    def start(self) -> str:
        return self.states[0]

    @property
    def clocks(self) -> tuple[str, ...]:
        """Those that start with the period."""
        return self.structure.running[self.start]

    @cached_property
    def running(self) -> list[tuple[str, ...]]:
        """The clocks of each state, all as old as the period. Refuses one in which a clock is held, or starts late."""
        structure, need = self.structure, "a kernel needs clocks that start together and never pause"
        fix = "`solve`, the studies and `simulate` need no kernel"
        for state in self.states:
            if held := structure.paused[state]:
                message = f"state `{structure.model.state_text(state)}` holds the clock `{held[0]}`, but {need}"
                raise error(message, structure.model.states[state].span, fix)
        for *_, move in self.links:
            if late := [clock for clock in structure.running[move.target] if clock not in structure.kept[move]]:
                aged = sorted(structure.kept[move])
                raise error(
                    f"state `{structure.model.state_text(move.target)}` has clocks of different ages"
                    f" ({listing(late)} new, {listing(aged)} not), but {need}",
                    move.span,
                    f"write exponential times as `rate`s, or add `restart {', '.join(aged)}` if that is meant; {fix}",
                )
        return [structure.running[state] for state in self.states]

    @property
    def is_race(self) -> bool:
        """Whether several clocks start with it. One's end may then be a link, across which others run on."""
        return len(self.running[0]) > 1

    @property
    def clock(self) -> str | None:
        """The only clock, if any, of a period that is no race."""
        assert not self.is_race
        return next(iter(self.clocks), None)

    @property
    def is_cyclic(self) -> bool:
        return any(target <= source for source, target, _ in self.links)

    @cached_property
    def successors(self) -> dict[str, list[str]]:
        """For each state, those that it leads to within the period."""
        found: dict[str, list[str]] = {state: [] for state in self.states}
        for source, target in dict.fromkeys((move.source, move.target) for *_, move in self.links):
            found[source].append(target)
        return found

    @cached_property
    def routes(self) -> list[Route] | None:
        """Every way through the period, the shortest first. None if they are endless, or too many to list."""
        if self.is_cyclic:
            return None
        routes: list[Route] = [(self.start,)]
        for route in routes:
            if len(routes) > MAX_KERNEL_PATHS:
                return None
            routes += [(*route, state) for state in self.successors[route[-1]]]
        return routes


@lru_cache(maxsize=16)
def kernel_graph(structure: Structure, stop: frozenset[str] = frozenset()) -> "nx.DiGraph":
    """The regeneration points that can be reached, in the order declared, each with its `period`.

    An edge i -> j stands for all the q_ij^(k), and its `moves` end i's period. Entering `stop` leads to STOP.
    """
    import networkx as nx

    continuing = _continuing(structure, stop)
    initial = STOP if structure.model.initial in stop else structure.model.initial
    periods: dict[str, Period] = {}
    edges: dict[tuple[str, str], list[Transition]] = {}
    pending = [initial]
    while pending:
        if (start := pending.pop()) not in periods and start != STOP:
            periods[start] = _period(structure, continuing, start)
            for _, move in periods[start].endings:
                pending.append(STOP if move.target in stop else move.target)
                edges.setdefault((start, pending[-1]), []).append(move)
    graph = nx.DiGraph(initial=initial)
    graph.add_nodes_from((state, {"period": periods[state]}) for state in structure.model.states if state in periods)
    graph.add_edges_from((*ends, {"moves": moves}) for ends, moves in edges.items())
    return nx.freeze(graph)


@lru_cache(maxsize=16)
def _continuing(structure: Structure, stop: frozenset[str]) -> "nx.MultiDiGraph":
    """The state graph without the transitions that end a period."""
    import networkx as nx

    graph = nx.MultiDiGraph()
    graph.add_nodes_from(structure.graph)
    edges = structure.graph.edges(keys=True, data=True)
    inner = [edge for edge in edges if edge[3]["kept"] and not edge[3]["is_idle"] and edge[1] not in stop]
    graph.add_edges_from(reversed(inner))  # so that a reversed depth-first order is the declared one
    return graph


def _period(structure: Structure, continuing: "nx.MultiDiGraph", start: str) -> Period:
    import networkx as nx

    states = list(nx.dfs_postorder_nodes(continuing, start))[::-1]
    position = {state: k for k, state in enumerate(states)}
    period = Period(structure, states, [], [])
    for k, state in enumerate(states):
        for move in structure.moves[state]:
            if continuing.has_edge(state, move.target, move):
                period.links.append((k, position[move.target], move))
            else:
                period.endings.append((k, move))
    return period


def period_of(structure: Structure, entry: Kernel) -> tuple[Period, list[Step]]:
    """The period behind p[...], m[...], q[...] or mu[...], and those of its endings that complete the path.

    A path has one position for each step, so it may pass a state twice.
    """
    if entry.any_via:
        period = _period(structure, _continuing(structure, frozenset()), entry.path[0])
        return period, [(k, move) for k, move in period.endings if move.target == entry.path[-1]]
    states = entry.path[:-1] or entry.path
    period, last = Period(structure, states, [], []), len(states) - 1
    for k, state in enumerate(states):
        for move in structure.moves[state]:
            if structure.kept[move] and k < last and move.target == states[k + 1]:
                period.links.append((k, k + 1, move))
            else:
                period.endings.append((k, move))
        if k < last and not any(source == k for source, *_ in period.links):  # there is no such path
            return Period(structure, states[: k + 1], period.links, period.endings), []
    return period, [(k, move) for k, move in period.endings if k == last and move.target == entry.path[-1]]


def kernel_entries(structure: Structure) -> "nx.MultiDiGraph":
    """The kernel graph in plain text, read-only, with an edge for each q_ij^(k).

    An edge has its `name`, `clocks` and `via` states. `via` is ("*",) where one edge stands for all the ways.
    """
    import networkx as nx

    model = structure.model
    graph = nx.MultiDiGraph(name=model.title, initial=model.initial)
    periods = dict(kernel_graph(structure).nodes(data="period"))
    for state in map(model.states.__getitem__, periods):
        clocks = periods[state.name].running[0]
        graph.add_node(state.name, description=state.description, labels=state.labels, clocks=clocks)
    for start, period in periods.items():
        for route in period.routes or [(start, "*")]:
            for target in dict.fromkeys(move.target for _, move in period.endings if route[-1] in (move.source, "*")):
                entry = Kernel("q", (*route, target))
                graph.add_edge(start, target, name=show(entry), via=route[1:], clocks=period.clocks)
    return nx.freeze(graph)
