"""Which clocks keep their age across which transitions, and so where the process regenerates."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from relc.compiler.graphs.markov import exponential_clocks_as_rates
from relc.compiler.instants.explicit import timed_model
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import Diagnostic, Problems, listing, warning
from relc.dsl.model import Model, Transition

if TYPE_CHECKING:
    import networkx as nx


class Kind(StrEnum):
    REGENERATIVE = "regenerative"
    VIA = "via"
    BOTH = "both"
    UNREACHABLE = "unreachable"


def kept_clocks(
    before: frozenset[str], after: frozenset[str], ended: str | None, restarts: Collection[str]
) -> frozenset[str]:
    """The clocks that keep their age across a transition, of those alive on either side."""
    return (before & after).difference(restarts, [ended])


@dataclass(frozen=True, eq=False)
class Structure:
    """What holds for a model of explicit states, whatever its parameters' values and clocks' laws."""

    model: Model
    running: dict[str, tuple[str, ...]]  # each state's running clocks
    paused: dict[str, tuple[str, ...]]  # those of its held clocks that can have an age there
    moves: dict[str, tuple[Transition, ...]]  # its transitions, without the idle self-loops
    kept: dict[Transition, frozenset[str]]  # empty where the transition is a regeneration
    kinds: dict[str, Kind]
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def regenerative(self) -> list[str]:
        """The states that can be entered fresh."""
        return [state for state, kind in self.kinds.items() if kind in (Kind.REGENERATIVE, Kind.BOTH)]

    @cached_property
    def graph(self) -> "nx.MultiDiGraph":
        """The state graph. An edge's key is its Transition. It is built on demand, as `solve` does without networkx."""
        import networkx as nx

        graph = nx.MultiDiGraph(initial=self.model.initial)
        for name, state in self.model.states.items():
            graph.add_node(name, state=state, kind=self.kinds[name])
        active = {move for moves in self.moves.values() for move in moves}
        for move, kept in self.kept.items():
            graph.add_edge(move.source, move.target, move, kept=kept, is_idle=move not in active)
        return nx.freeze(graph)

    def at(self, given: Mapping[str, Real]) -> "Structure":
        """With the families that these values make. It is the structure itself unless one of them sizes a family."""
        if not self.model.is_reshaped_by(given):
            return self
        return _reshaped(self, tuple((name, given[name]) for name in self.model.fixed if name in given)).at(given)

    def without(self, moves: Iterable[Transition]) -> "Structure":
        """With some transitions left out, as when their rates are 0. A held clock may then have no age to keep."""
        return _without(self, absent) if (absent := frozenset(moves)) else self


def analyse(model: Model) -> Structure:
    """Works out each state's kind, and holds the author's `regenerative` and `via` to it.

    A model of rules has no states until its parameters are known, so its structure is empty. One of explicit states
    loses those that are left at once.
    """
    if model.variables:
        return Structure(model, {}, {}, {}, {}, {})
    model = timed_model(model)
    structure, entries = _structure(model, model.transitions)
    _check_assertions(structure, entries)
    return replace(structure, warnings=tuple(_warnings(model, structure.running, structure.kinds)))


@lru_cache(maxsize=8)
def with_exponential_rates(structure: Structure) -> Structure:
    """With its `exp` clocks as rates. The transitions are copies, in the same order."""
    return analyse(exponential_clocks_as_rates(structure.model))


@lru_cache(maxsize=8)
def _reshaped(structure: Structure, given: tuple[tuple[str, Real], ...]) -> Structure:
    return analyse(structure.model.with_values(dict(given)))


@lru_cache(maxsize=8)
def _without(structure: Structure, absent: frozenset[Transition]) -> Structure:
    return _structure(structure.model, [move for move in structure.kept if move not in absent])[0]


def _structure(model: Model, transitions: Collection[Transition]) -> tuple[Structure, dict[str, list[Transition]]]:
    """Also the transitions that can enter each state."""
    outgoing: dict[str, list[Transition]] = {state: [] for state in model.states}
    for transition in transitions:
        outgoing[transition.source].append(transition)
    running = {s: tuple(dict.fromkeys(t.clock for t in moves if t.clock)) for s, moves in outgoing.items()}
    aged = {state: frozenset(clocks) for state, clocks in running.items()}
    alive = {state: aged[state].union(model.states[state].holds) for state in aged}

    def kept(move: Transition) -> frozenset[str]:
        return kept_clocks(aged[move.source], alive[move.target], move.clock, move.restarts)

    # A held clock has an age only if it can arrive with one, so ages spread from the start until nothing changes.
    reached, pending = {model.initial}, [model.initial]
    while pending:
        for move in outgoing[pending.pop()]:
            if move.target not in reached or not kept(move) <= aged[move.target]:
                aged[move.target] |= kept(move)
                reached.add(move.target)
                pending.append(move.target)
    paused = {name: tuple(c for c in state.holds if c in aged[name]) for name, state in model.states.items()}
    moves = {s: tuple(t for t in outgoing[s] if not _is_idle(t, alive[s])) for s in outgoing}
    ages = {move: kept(move) for move in transitions}
    entries: dict[str, list[Transition]] = {state: [] for state in model.states}
    for move in (move for state in model.states if state in reached for move in moves[state]):
        entries[move.target].append(move)
    kinds = {s: _kind([bool(ages[t]) for t in entries[s]] + [False] * (s == model.initial)) for s in model.states}
    return Structure(model, running, paused, moves, ages, kinds), entries


def _is_idle(transition: Transition, alive: Collection[str]) -> bool:
    """Whether it changes nothing but its counts."""
    is_rate_loop = transition.source == transition.target and transition.clock is None
    return is_rate_loop and not any(clock in alive for clock in transition.restarts)


def _kind(entries_are_aged: list[bool]) -> Kind:
    if not entries_are_aged:
        return Kind.UNREACHABLE
    return Kind.VIA if all(entries_are_aged) else Kind.BOTH if any(entries_are_aged) else Kind.REGENERATIVE


def _check_assertions(structure: Structure, entries: dict[str, list[Transition]]) -> None:
    problems = Problems()
    for state in structure.model.states.values():
        if clashes := [clock for clock in state.holds if clock in structure.running[state.name]]:
            message = f"state `{state.name}` holds {listing(clashes)}, which also runs there"
            problems.add(Diagnostic(message, state.span, "remove the `hold`, or the state's `on` transitions"))
        if state.asserted is None or structure.kinds[state.name] in (state.asserted, Kind.UNREACHABLE):
            continue
        offending = next((t for t in entries[state.name] if bool(structure.kept[t]) != (state.asserted == "via")), None)
        fix = f"remove `{state.asserted}`"
        if offending is None:
            message = f"state `{state.name}` is declared `via`, but the process starts there, with no aged clock"
            problems.add(Diagnostic(message, state.span, fix))
            continue
        if clocks := sorted(structure.kept[offending]):
            how = f"with {listing(clocks)} still running"
            fix += f", or add `restart {', '.join(clocks)}` if the time starts afresh"
        else:
            how = "with no aged clock"
            fix += ", or let the same clock run in both states"
        message = f"state `{state.name}` is declared `{state.asserted}`, but this transition enters it {how}"
        problems.add(Diagnostic(message, offending.span, fix, notes=(("declared here", state.span),)))
    problems.raise_if_any()


def _warnings(model: Model, running: dict[str, tuple[str, ...]], kinds: dict[str, Kind]) -> Iterator[Diagnostic]:
    for state in model.states.values():
        if kinds[state.name] is Kind.UNREACHABLE:
            message = f"state `{state.name}` cannot be reached from the initial state `{model.initial}`"
            yield warning(message, state.span, "add a transition into it, or remove it")
    for move in model.transitions:
        for clock in model.own_restarts(move):
            if clock not in running[move.target] + model.states[move.target].holds:
                message = f"`restart {clock}` has no effect: `{clock}` does not run in state `{move.target}`"
                yield warning(message, move.span, "remove it")
