"""The arrows or rules across which a clock keeps its age. A forgotten `restart` silently gives another model."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from relc.compiler.graphs.regeneration import Kind, Structure, with_exponential_rates
from relc.dsl.diagnostics import Diagnostic, listing, warning
from relc.dsl.model import Rule, Transition

if TYPE_CHECKING:
    from relc.compiler.rules.census import Census


class KeptAge(NamedTuple):
    edge: Transition | Rule
    clocks: tuple[str, ...]
    doubt: str = ""  # why a `restart` may be missing


def kept_ages(structure: Structure, census: "Census | None") -> list[KeptAge]:
    """In the order of the file. A model of rules needs its census."""
    if structure.model.variables:
        return [KeptAge(rule, clocks) for rule, clocks in census.kept] if census else []
    doubts = {
        move: f"{rival.source} -> {state} brings another {clock}"
        for state, clock, origins in _merges(structure)
        for move in origins
        for rival in origins
        if origins[move].isdisjoint(origins[rival])
    }
    return [KeptAge(move, tuple(sorted(structure.kept[move])), doubts.get(move, "")) for move in _aged(structure)]


def merge_warnings(structure: Structure) -> Iterator[Diagnostic]:
    for state, clock, origins in _merges(structure):
        arrows = listing((f"{move.source} -> {state}" for move in origins), 4)
        yield warning(
            f"`{clock}` keeps its age across {arrows}, though it was started in different states for each",
            [*origins][-1].span,
            f"if one begins a new job, add `restart {clock}` to it; if not, mark state `{state}` as `via`",
        )


def _aged(structure: Structure) -> list[Transition]:
    reached = (state for state, kind in structure.kinds.items() if kind is not Kind.UNREACHABLE)
    active = {move for state in reached for move in structure.moves[state]}
    return [move for move, clocks in structure.kept.items() if clocks and move in active]


def _merges(structure: Structure) -> Iterator[tuple[str, str, dict[Transition, frozenset[str]]]]:
    """The states in which ages of one clock meet that have no starting state in common, with those starting states."""
    if not (aged := _aged(structure)):
        return
    import networkx as nx

    with_memory = {move.clock for move in with_exponential_rates(structure).kept}
    calendars = set.intersection(*map(set, structure.running.values()))  # they run everywhere, and are no one job's
    for clock in sorted({clock for move in aged for clock in structure.kept[move]} & with_memory - calendars):
        moves = [move for move in aged if clock in structure.kept[move] and move.source != move.target]
        graph = nx.DiGraph((move.source, move.target) for move in moves)
        entries = defaultdict(list)
        for move in moves:
            entries[move.target].append(move)
        fresh = {structure.model.initial, *(move.target for move, kept in structure.kept.items() if clock not in kept)}
        for state, ways in entries.items():
            if len({move.source for move in ways}) > 1 and structure.model.states[state].asserted != "via":
                origins = {way: frozenset({way.source, *nx.ancestors(graph, way.source)} & fresh) for way in ways}
                if any(first.isdisjoint(second) for first in origins.values() for second in origins.values()):
                    yield state, clock, origins
