"""Which clocks keep their age across which transitions, and so where the process regenerates."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from relc.dsl.diagnostics import Diagnostic, Problems, error, listing, warning
from relc.dsl.model import Model, Transition

MAX_KERNEL_PATHS = 2000


class Kind(StrEnum):
    REGENERATIVE = "regenerative"
    VIA = "via"
    BOTH = "both"
    UNREACHABLE = "unreachable"


class Period(NamedTuple):
    """From a fresh start until the next regeneration: the states that the process can be in meanwhile."""

    start: str
    clock: str | None
    states: tuple[str, ...]  # the start first; each before its successors, unless the period is cyclic
    cyclic: bool


class Path(NamedTuple):
    """One kernel entry q_ij^(k): from states[0], through the rest of `states`, to `target`."""

    states: tuple[str, ...]
    target: str
    last: tuple[Transition, ...]  # the transitions that make the last step
    any_via: bool = False  # stands for all the paths of a cyclic period; `states` is then just the start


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
    moves: dict[str, tuple[Transition, ...]]  # each state's transitions, without the idle self-loops
    kept: dict[Transition, frozenset[str]]  # empty where the transition is a regeneration
    kinds: dict[str, Kind]
    warnings: tuple[Diagnostic, ...]

    @property
    def regenerative(self) -> list[str]:
        """The states that can be entered fresh."""
        return [state for state, kind in self.kinds.items() if kind in (Kind.REGENERATIVE, Kind.BOTH)]

    def period(self, start: str, stop: Collection[str] = ()) -> Period:
        """The period from a fresh start, cut short on entering any state in `stop`."""
        finished: dict[str, None] = {}
        trail = {start: self._inner_targets(start, stop)}
        cyclic = False
        while trail:
            state = next(reversed(trail))
            target = next(trail[state], None)
            if target is None:
                del trail[state]
                finished[state] = None
            elif target in trail:
                cyclic = True
            elif target not in finished:
                trail[target] = self._inner_targets(target, stop)
        return Period(start, self.clock(start), tuple(reversed(finished)), cyclic)

    def paths(self, start: str, stop: Collection[str] = ()) -> list[Path]:
        """The kernel's row: every way from a fresh start to the next regeneration or into `stop`.

        Where the ways are endless or too many to list, there is one for each target.
        """
        period = self.period(start, stop)
        found: list[Path] = []
        pending: list[tuple[str, ...]] = [] if period.cyclic else [(start,)]
        while pending and len(found) <= MAX_KERNEL_PATHS:
            states = pending.pop()
            found += [Path(states, *ending) for ending in self._endings(states[-1:], stop)]
            pending += [(*states, state) for state in self._inner_targets(states[-1], stop)]
        if period.cyclic or pending:
            return [Path((start,), *ending, any_via=True) for ending in self._endings(period.states, stop)]
        return found

    def clock(self, state: str) -> str | None:
        """The one clock of a state, for the methods that need there to be at most one."""
        clocks = (*self.running[state], *self.model.states[state].holds)
        if len(clocks) > 1 or self.model.states[state].holds:
            what = f"has the clocks {listing(clocks)}" if len(clocks) > 1 else f"holds the clock `{clocks[0]}`"
            raise error(
                f"state `{state}` {what}, but a kernel needs at most one clock a state, and none held",
                self.model.states[state].span,
                "write exponential times as `rate`s; `solve`, the studies and `simulate` need no kernel",
            )
        return clocks[0] if clocks else None

    def _inner_targets(self, state: str, stop: Collection[str]) -> Iterator[str]:
        self.clock(state)
        inner = (move.target for move in reversed(self.moves[state]) if self.kept[move])
        return iter(dict.fromkeys(target for target in inner if target not in stop))

    def _endings(self, states: Collection[str], stop: Collection[str]) -> list[tuple[str, tuple[Transition, ...]]]:
        by_target: dict[str, list[Transition]] = {}
        for move in (move for state in states for move in self.moves[state]):
            if not self.kept[move] or move.target in stop:
                by_target.setdefault(move.target, []).append(move)
        return [(target, tuple(moves)) for target, moves in by_target.items()]


def analyse(model: Model) -> Structure:
    """Works out each state's kind, and holds the author's `regenerative` and `via` to it.

    A model of rules has no states until its parameters are known, so its structure is empty.
    """
    if model.variables:
        return Structure(model, {}, {}, {}, {}, ())
    outgoing: dict[str, list[Transition]] = {state: [] for state in model.states}
    for transition in model.transitions:
        outgoing[transition.source].append(transition)
    running = {s: tuple(dict.fromkeys(t.clock for t in moves if t.clock)) for s, moves in outgoing.items()}
    kept, reached = _propagate_ages(model, outgoing, running)
    moves = {s: tuple(t for t in outgoing[s] if not _is_idle(t, running[s] + model.states[s].holds)) for s in outgoing}
    entries: dict[str, list[Transition]] = {state: [] for state in model.states}
    for move in (move for state in model.states if state in reached for move in moves[state]):
        entries[move.target].append(move)
    kinds = {s: _kind([bool(kept[t]) for t in entries[s]] + [False] * (s == model.initial)) for s in model.states}
    structure = Structure(model, running, moves, kept, kinds, tuple(_warnings(model, running, kinds)))
    _check_assertions(structure, entries)
    return structure


def _is_idle(transition: Transition, alive: Collection[str]) -> bool:
    """Whether it changes nothing but its counts."""
    is_rate_loop = transition.source == transition.target and transition.clock is None
    return is_rate_loop and not any(clock in alive for clock in transition.restarts)


def _propagate_ages(
    model: Model, outgoing: dict[str, list[Transition]], running: dict[str, tuple[str, ...]]
) -> tuple[dict[Transition, frozenset[str]], set[str]]:
    """Each transition's kept clocks, and the reachable states. A held clock is aged only if it can arrive so."""
    aged = {state: frozenset(clocks) for state, clocks in running.items()}
    alive = {state: aged[state].union(model.states[state].holds) for state in aged}

    def kept(move: Transition) -> frozenset[str]:
        return kept_clocks(aged[move.source], alive[move.target], move.clock, move.restarts)

    reached, pending = {model.initial}, [model.initial]
    while pending:
        for move in outgoing[pending.pop()]:
            if move.target not in reached or not kept(move) <= aged[move.target]:
                aged[move.target] |= kept(move)
                reached.add(move.target)
                pending.append(move.target)
    return {move: kept(move) for move in model.transitions}, reached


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
        for clock in move.restarts:
            if clock not in running[move.target] + model.states[move.target].holds:
                message = f"`restart {clock}` has no effect: `{clock}` does not run in state `{move.target}`"
                yield warning(message, move.span, "remove it")
