"""Rewrites a process, exactly, into one whose states say which smooth piece of its law each clock is in."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from relc.runtime.ages.instants import Clocks, Instants, Situation
from relc.runtime.ages.rhythms import Rhythms
from relc.runtime.ages.spans import END, MAX_AGED_STATES, Age, AgedProcess, AgeSpan, Piece
from relc.runtime.arrays import Indices
from relc.runtime.chains.graphs import sparse_matrix
from relc.runtime.errors import EntangledClocks, NumericError, TiedClocks
from relc.runtime.laws import Law
from relc.runtime.process.process import RATE, Process

MAX_AGES = 3

_Item = TypeVar("_Item", bound=Hashable)
_Node = tuple[int, frozenset[int], Clocks]  # a state, its ages, and the held clocks that are due
_Entries = list[tuple[Situation, float]]


class Unrolled(NamedTuple):
    process: AgedProcess
    state_origin: Indices
    fired: Any  # sparse, `[edge, original edge]`: the mean moves for each move along an edge
    other_orders: list[tuple[Any, TiedClocks]]  # the same, with ties taken in other orders


class _Numbering(Generic[_Item], dict[_Item, int]):
    def __init__(self) -> None:
        self.listed: list[_Item] = []

    def __missing__(self, item: _Item) -> int:
        self[item] = len(self.listed)
        self.listed.append(item)
        return self[item]


def unroll(process: Process, is_dated: bool = False) -> Unrolled:
    """With `is_dated`, the waits that begin at known times are kept apart. Raises EntangledClocks past a limit."""
    return _Unrolling(process, is_dated).result()


def unroll_in_step(process: Process, rhythms: Rhythms) -> Unrolled:
    """The same with each clock's age counted in whole periods of the rhythms that it feels, if it keeps step with them.

    A life that begins with a period of tests then has no age of its own, however many periods it lasts.
    """
    clocks = np.unique(process.clock[process.clock != RATE]).tolist()
    if rhythms.waves((Piece(clock, process.laws[clock], Fraction(0)) for clock in clocks), math.inf):
        with suppress(EntangledClocks):
            return _UnrollingInStep(process, rhythms).result()
        return unroll(process)
    try:
        return unroll(process)
    except EntangledClocks:  # a fixed time that is held may keep step with another
        with suppress(EntangledClocks):
            return _UnrollingInStep(process, rhythms).result()
        raise


class _Unrolling:
    def __init__(self, process: Process, is_dated: bool) -> None:
        self.process, self.instants = process, Instants(process)
        self.nodes: _Numbering[_Node] = _Numbering()
        self.ages: _Numbering[Age] = _Numbering()
        self.sets: _Numbering[frozenset[int]] = _Numbering()
        self.triggers: _Numbering[tuple[int, int]] = _Numbering()
        self.rows: list[tuple[int, int, int, int, int]] = []
        self.weights: list[float] = []
        self.moves: list[tuple[int | None, _Entries]] = []  # an original edge, and the situations just after it
        self.start: dict[int, float] = defaultdict(float)
        self.held_in: dict[int, frozenset[int]] = defaultdict(frozenset)
        for edge in process.holding_edges():
            state = int(process.target[edge])
            for clock in process.clock_sets[process.kept[edge]] - self.instants.running(state):
                self.held_in[clock] |= {state}

        nothing: Clocks = frozenset()
        for state in np.flatnonzero(process.start).tolist():
            entries = list(self.instants.entering(state, nothing, nothing, nothing))
            for first, _, chance in self._arrivals(entries, [], [], is_dated):
                self.start[first] += chance * process.start[state]
        for source, node in enumerate(self.nodes.listed):  # it grows meanwhile
            self._leave(source, *node)

    def _leave(self, source: int, state: int, numbers: frozenset[int], due: Clocks) -> None:
        ages = {number: self.ages.listed[number] for number in sorted(numbers)}
        alive = due.union(*(age.alive for age in ages.values()))
        if sum(not age.span.is_dated for age in ages.values()) > MAX_AGES:
            raise EntangledClocks(state, alive, f"at most {MAX_AGES} ages can be followed at once")
        if len(self.nodes) > MAX_AGED_STATES:
            widest, _, _ = max(self.nodes.listed, key=lambda node: len(self.instants.running(node[0])))
            reason = f"with the steps of their fixed times that makes over {MAX_AGED_STATES:,} states"
            raise EntangledClocks(widest, self.instants.running(widest) or alive, reason)
        now = Situation(state, alive, alive, due)

        def add(trigger: int, edge: int | None, entries: _Entries, ended: Age | None = None) -> None:
            going = [age for age in ages.values() if age is not ended and not age.is_waiting]
            loose = [piece for age in ages.values() if age.is_waiting for piece in age.pieces]
            loose += [] if ended is None else _at_end(ended)
            for target, kept, chance in self._arrivals(entries, going, loose, bool(ended and ended.span.is_dated)):
                self.rows.append((source, target, trigger, kept, len(self.moves)))
                self.weights.append(chance * (1.0 if edge is None else self.process.weight[edge]))
            self.moves.append((edge, entries))

        for edge in self.instants.edges(state, RATE):
            add(RATE, edge, list(self.instants.after(edge, now)))
        for number, age in ages.items():
            if age.is_held:
                continue
            for clock in (piece.clock for piece in age.pieces if piece.can_end):
                for edge in self.instants.edges(state, clock):
                    add(self.triggers[number, clock], edge, list(self.instants.after(edge, now)))
            if age.span.length < math.inf and all(
                piece.law.is_fixed or float(piece.age) < piece.law.support[1] for piece in _at_end(age)
            ):
                ending = {piece.clock for piece in _at_end(age) if piece.law.is_fixed and piece.length == math.inf}
                add(self.triggers[number, END], None, [(now._replace(due=due | ending), 1.0)], age)

    def _arrivals(
        self, entries: _Entries, going: list[Age], loose: list[Piece], is_dated: bool
    ) -> Iterator[tuple[int, int, float]]:
        """Each node in which an instant can end, the set of its ages that go on, and the chance."""
        for entry, chance in entries:
            for (state, alive, old, due), share in self.instants.outcomes(entry).items():
                running = self.instants.running(state)
                kept = frozenset(
                    self.ages[Age(age.span, left, not left <= running)] for age in going if (left := age.alive & old)
                )
                pieces = [piece for piece in loose if piece.clock in old - due]
                fresh = sorted(alive - old - due)
                for parts in itertools.product(*(_parts(self.process.laws[clock]) for clock in fresh)):
                    started = [Piece(clock, law, Fraction(0)) for clock, (_, law) in zip(fresh, parts, strict=True)]
                    ages = {self.ages[age] for age in self._grouped(state, pieces + started, is_dated)}
                    weight = chance * share * math.prod(part for part, _ in parts)
                    yield self.nodes[state, kept | ages, due], self.sets[kept], weight

    def _grouped(self, state: int, pieces: list[Piece], is_dated: bool) -> Iterator[Age]:
        """Pieces that begin together share an age, if they end at a break and are held in the same states."""
        groups: dict[object, list[Piece]] = defaultdict(list)
        for piece in sorted(pieces, key=lambda piece: piece.clock):
            held_in = self.held_in[piece.clock]
            if piece.length == math.inf:
                groups[piece.clock].append(piece)
            else:
                groups["dated" if is_dated and not (held_in or piece.can_end) else held_in].append(piece)
        self._require_drift(state, [piece.clock for piece in pieces if piece.law.is_fixed], is_dated)
        for key, group in groups.items():
            span = AgeSpan(tuple(group), min(piece.length for piece in group), key == "dated")
            clocks = frozenset(piece.clock for piece in group)
            yield Age(span, clocks, not clocks <= self.instants.running(state))

    def _require_drift(self, state: int, fixed: list[int], is_dated: bool) -> None:
        """Fixed times with separate ages must not keep step, as they can if one is held for a fixed time."""
        held = [clock for clock in fixed if self.held_in[clock]]
        if not held or not (is_dated or len({self.held_in[clock] for clock in fixed}) > 1):
            return
        process = self.process
        by_atom = np.isin(process.clock, [clock for clock, law in enumerate(process.laws) if law.atoms])
        for states in (list(self.held_in[clock]) for clock in held):
            if is_dated or (by_atom & np.isin(process.source, states) & ~np.isin(process.target, states)).any():
                other = "the time since the start" if is_dated else "another"
                reason = f"a fixed time that is held can keep step with {other}"
                raise EntangledClocks(state, self.instants.running(state), reason)

    def result(self) -> Unrolled:
        source, target, trigger, kept, move = np.array(self.rows, dtype=np.int32).reshape(-1, 5).T
        start = np.zeros(len(self.nodes))
        start[list(self.start)] = list(self.start.values())
        running = np.array([self.sets[ages] for _, ages, _ in self.nodes])
        spans: _Numbering[AgeSpan] = _Numbering()
        tables = tuple(self.ages), tuple(self.triggers), tuple(spans[age.span] for age in self.ages)
        weight = np.array(self.weights)
        aged = AgedProcess(start, running, source, target, trigger, weight, kept, tuple(self.sets), (), *tables)
        others = [(self._fired(clock)[move], tie) for clock, tie in sorted(self.instants.ties.items())[1:]]
        return Unrolled(aged, np.array([state for state, _, _ in self.nodes]), self._fired(0)[move], others)

    def _fired(self, favoured: int) -> Any:
        counts = [(move, edge, 1.0) for move, (edge, _) in enumerate(self.moves) if edge is not None]
        for move, (_, entries) in enumerate(self.moves):
            for entry, chance in entries:
                counts += [(move, edge, chance * n) for edge, n in self.instants.fired(entry, favoured).items()]
        moves, edges, means = np.array(counts).reshape(-1, 3).T
        return sparse_matrix(means, moves.astype(int), edges.astype(int), (len(self.moves), len(self.process.source)))


class _UnrollingInStep(_Unrolling):
    """Raises EntangledClocks as soon as a clock falls out of step."""

    def __init__(self, process: Process, rhythms: Rhythms) -> None:
        self.rhythms = rhythms
        super().__init__(process, is_dated=False)

    def _leave(self, source: int, state: int, numbers: frozenset[int], due: Clocks) -> None:
        running = self.instants.running(state)
        ages = [age for age in map(self.ages.listed.__getitem__, numbers) if not age.is_waiting]
        is_split = any(age.is_held and age.alive & running for age in ages)
        pairs = itertools.permutations(ages, 2)
        if is_split or any(self.rhythms.waves(age.span.pieces, math.inf, other.alive) for age, other in pairs):
            raise EntangledClocks(state, running)
        super()._leave(source, state, numbers, due)

    def _grouped(self, state: int, pieces: list[Piece], is_dated: bool) -> Iterator[Age]:
        """Pieces that begin together share an age, if they end at a break or feel a rhythm. Held ones wait."""
        running = self.instants.running(state)
        has_break = any(piece.length < math.inf and piece.clock in running for piece in pieces)
        groups: dict[object, list[Piece]] = defaultdict(list)
        for piece in sorted(pieces, key=lambda piece: piece.clock):
            shares = piece.length < math.inf or (has_break and self.rhythms.waves([piece], math.inf))
            groups["held" if piece.clock not in running else "shared" if shares else piece.clock].append(piece)
        for key, group in groups.items():
            span = AgeSpan(tuple(group), math.inf if key == "held" else min(p.length for p in group), key == "held")
            yield Age(span, frozenset(piece.clock for piece in group), key == "held")


def _at_end(age: Age) -> list[Piece]:
    return [piece._replace(age=piece.age + Fraction(age.span.length)) for piece in age.pieces]


def _parts(law: Law) -> Iterable[tuple[float, Law]]:
    """A mixture with breaks is drawn as it starts. The parts that take no time have been dealt with."""
    if not law.breaks:
        return [(1.0, law)]
    parts = [(float(share), part) for share, part in law.components() if part.support[1] > 0]
    if any(part.atoms and not part.is_fixed for _, part in parts):
        raise NumericError("among clocks of different ages, a law's jump must be written as a `det` in a `mixture`")
    total = sum(share for share, _ in parts)
    return [(share / total, part) for share, part in parts]
