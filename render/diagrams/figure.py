"""What a diagram shows: its states, arrows and notes, as plain text with no geometry."""

from collections.abc import Iterable
from typing import NamedTuple

from relc.compiler.graphs.kernel import kernel_entries
from relc.compiler.graphs.regeneration import Kind, Structure
from relc.dsl.model import Transition
from relc.dsl.syntax import Expr, Operation
from relc.render.notation import expression_text, kernel_text, name_text

CONDITIONS = ("failed", "down", "reduced", "up")  # a state is drawn as the first that it has
OTHER = "other"
_MOST_ENTRIES = 6  # on one arrow


class Node(NamedTuple):
    name: str
    description: str
    holds: tuple[str, ...]
    condition: str
    kind: Kind
    position: tuple[float, float] | None  # its column and row


class Arrow(NamedTuple):
    source: str
    target: str
    lines: tuple[str, ...]


class Figure(NamedTuple):
    nodes: tuple[Node, ...]
    initial: str
    arrows: tuple[Arrow, ...]
    notes: tuple[str, ...]


def transition_figure(structure: Structure, ages: bool = False) -> Figure:
    """Every state, with one arrow for all the transitions from one state to another. `ages` marks kept clocks."""
    model = structure.model
    ends = dict.fromkeys((move.source, move.target) for move in model.transitions)  # the order guides the layout

    def line(move: Transition, kept: frozenset[str]) -> str:
        clauses = {"restart": model.own_restarts(move), "keep": [c for c in model.clocks if c in kept and ages]}
        return ", ".join([_trigger(move), *(f"{word} {_names(clocks)}" for word, clocks in clauses.items() if clocks)])

    graph = structure.graph
    arrows = tuple(Arrow(i, j, tuple(line(move, data["kept"]) for move, data in graph[i][j].items())) for i, j in ends)
    used = {move.clock for move in model.transitions}
    notes = tuple(
        f"{name_text(name)}(t): density of {clock.description or 'clock ' + name_text(name)}"
        for name, clock in model.clocks.items()
        if name in used
    )
    if model.units:
        notes += (f"units, in order: {', '.join(name.removesuffix('.state') for name in model.units)}",)
    if model.restarted:
        notes += (f"every transition restarts {_names(model.restarted)}",)
    if ages and any(structure.kept.values()):
        notes += ("keep: that clock keeps its age across the arrow",)
    return Figure(_nodes(structure, graph), model.initial, arrows, notes)


def kernel_figure(structure: Structure) -> Figure:
    """The embedded chain: the states entered fresh, and the kernel's entries between them."""
    routes: dict[tuple[str, str], list[tuple[str, ...]]] = {}
    for source, target, via in (kernel := kernel_entries(structure)).edges(data="via"):
        routes.setdefault((source, target), []).append(via)
    routes = {ends: vias if len(vias) <= _MOST_ENTRIES else [("*",)] for ends, vias in routes.items()}
    arrows = tuple(Arrow(*ends, tuple(kernel_text(*ends, via) for via in vias)) for ends, vias in routes.items())
    shown = {via for vias in routes.values() for via in vias}
    notes = ["q: density of the time from one regeneration to the next"]
    if any("⁽" in line and "*" not in line for arrow in arrows for line in arrow.lines):
        notes.append("raised numbers: the via-states passed on the way")
    if ("*",) in shown:
        notes.append("*: all paths, the direct one included")
    nodes = (node._replace(kind=Kind.REGENERATIVE) for node in _nodes(structure, kernel))
    return Figure(tuple(nodes), structure.model.initial, arrows, tuple(notes))


def _nodes(structure: Structure, names: Iterable[str]) -> tuple[Node, ...]:
    return tuple(
        Node(
            state.name,
            state.description,
            tuple(map(name_text, state.holds)),
            next((label for label in CONDITIONS if label in state.labels), OTHER),
            kind,
            state.position,
        )
        for state, kind in ((node["state"], node["kind"]) for node in map(structure.graph.nodes.get, names))
    )


def _trigger(move: Transition) -> str:
    text = expression_text(move.weight)
    if move.clock:
        density = f"{name_text(move.clock)}(t)"
        factor = f"({text})" if _is_compound(move.weight) else text
        text = density if text == "1" else f"{factor} {density}"
    return text


def _names(clocks: Iterable[str]) -> str:
    return ", ".join(map(name_text, clocks))


def _is_compound(factor: Expr) -> bool:
    return isinstance(factor, Operation) and not set(factor.operators) <= {"*", "^"}
