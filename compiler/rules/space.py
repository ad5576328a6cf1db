"""A model of rules at one point, as the arrays that the solvers and the simulator take."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relc.compiler.graphs.regeneration import kept_clocks
from relc.compiler.instants.arrays import START, timed_states
from relc.compiler.point.tables import ClockSets, laws_of
from relc.compiler.point.values import Values
from relc.compiler.rules.enumeration import MAX_STATES, Enumeration
from relc.dsl.diagnostics import Problems, error
from relc.dsl.model import Hold, Rule
from relc.dsl.syntax import Expr
from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.chains.graphs import reachable
from relc.runtime.laws import Deterministic, Law
from relc.runtime.process.process import RATE, Process


class RuleStates:
    """The enumerated states and moves, and what the model's words mean on them."""

    def __init__(self, values: Values, limit: int | None = None) -> None:
        self._values = values
        self.found, self.rules, self.fired, self._passed = timed_states(values, limit or MAX_STATES)
        self.clocks = list(dict.fromkeys(rule.clock for rule in self.rules if rule.clock))
        self._sets = ClockSets(self.clocks)
        self._start = self.found.initial if START in self.clocks else None
        self._small: type[np.signedinteger[Any]] = (
            np.int16 if len(self.clocks) <= 12 else np.int32
        )  # holds the number of any set of them
        positions = [self._sets.position[rule.clock] if rule.clock else RATE for rule in self.rules]
        clock_of_rule: Indices = np.fromiter(positions, dtype=self._small)
        self._clock_of_move = clock_of_rule[self.found.rule]

    def mask(self, condition: Expr) -> Mask:
        mask = self.found.states.mask(condition)
        self.found.states.require_decided(condition)
        return mask if self._start is None else mask & (np.arange(len(mask)) != self._start)

    def numbers(self, expression: Expr, values: Values | None = None) -> Array:
        states = self.found.states.with_values(values or self._values)
        numbers = states.numbers(expression)
        if len(wrong := np.flatnonzero(~np.isfinite(numbers))):
            fix = "make it finite in every state, with `min` or `max` if need be"
            raise error(f"this has no value in the state {states.describe(wrong[0])}", expression.span, fix)
        return numbers

    def counts(self, event: str) -> Array:
        counts = np.array([float(rule.events.count(event)) for rule in self.rules])[self.found.rule]
        return counts + self._passed[event].toarray().ravel() if event in self._passed else counts

    def state_name(self, state: int) -> str:
        return START if state == self._start else self.found.states.describe(state)

    def laws(self) -> tuple[Law, ...]:
        problems = Problems()
        laws = laws_of(self._values, (clock for clock in self.clocks if clock != START), problems)
        problems.raise_if_any()
        return laws if self._start is None else (*laws, Deterministic(0.0))  # the start's rules come last

    def ages(self) -> tuple[Indices, Indices]:
        """The set of running clocks of each state, and of kept clocks of each move."""
        found, sets = self.found, self._sets
        running, kept = (np.zeros(size, dtype=self._small) for size in (found.states.size, len(found.source)))
        if not self.clocks:
            return running, kept
        running = aged = self._with(running, {clock: found.source[self._moves_on(clock)] for clock in self.clocks})
        if self._held:
            aged = self._with(running, {clock: self._paused(clock) for clock in self._held})
        count, bounds = len(sets.all()), np.searchsorted(found.rule, np.arange(len(self.rules) + 1))
        for rule, first, last in zip(self.rules, bounds, bounds[1:], strict=False):
            sources, targets = aged[found.source[first:last]], aged[found.target[first:last]]
            pairs, inverse = _distinct(sources.astype(np.int64) * count + targets)
            sides = (map(sets.names, divmod(pair, count)) for pair in pairs)
            numbers = [sets.number(kept_clocks(before, after, rule.clock, rule.restarts)) for before, after in sides]
            kept[first:last] = np.array(numbers, dtype=np.int32)[inverse]
        return running, kept

    def held(self) -> Indices:
        """The set of held clocks of each state."""
        return self._with(np.zeros(self.found.states.size, dtype=self._small), self._held)

    def clock_names(self, number: int) -> frozenset[str]:
        return self._sets.names(number)

    @cached_property
    def _held(self) -> dict[str, Mask]:
        held = held_states(self._values.model.holds, self.rules, self.found)
        return {clock: held[clock] for clock in self.clocks if clock in held}

    def _moves_on(self, clock: str) -> Mask:
        return self._clock_of_move == self._sets.position[clock]

    def _paused(self, clock: str) -> Mask:
        """The states that hold a clock and that it can reach with an age."""
        found, ends = self.found, self._moves_on(clock)
        is_restarted = np.array([clock in rule.restarts for rule in self.rules])[found.rule]
        keeps = self._held[clock][found.target] & ~ends & ~is_restarted
        runs = np.bincount(found.source[ends], minlength=found.states.size) > 0
        return reachable(found.source[keeps], found.target[keeps], runs) & ~runs

    def _with(self, numbers: Indices, added: Mapping[str, Indices | Mask]) -> Indices:
        """Each state's set of clocks, with some more clocks in some states."""
        sets, numbers = self._sets, numbers.copy()
        for clock, states in added.items():
            before, inverse = _distinct(numbers[states])
            numbers[states] = np.array([sets.number({*sets.names(k), clock}) for k in before], dtype=np.int32)[inverse]
        return numbers


class RuleSpace(RuleStates):
    def __init__(self, values: Values, limit: int | None = None) -> None:
        super().__init__(values, limit)
        found = self.found
        running, kept = self.ages()
        self.starts_at_once = self._start is not None
        self.process = Process(
            start=(np.arange(found.states.size) == found.initial).astype(float),
            running=running,
            source=found.source,
            target=found.target,
            clock=self._clock_of_move,
            weight=found.weight,
            kept=kept,
            clock_sets=self._sets.all(),
            laws=self.laws(),
        )


def held_states(holds: Sequence[Hold], rules: Sequence[Rule], found: Enumeration) -> dict[str, Mask]:
    """For each clock of a `hold` statement, the states that meet its condition and in which it does not run."""
    held: dict[str, Mask] = {}
    for hold in holds:
        mask = found.states.mask(hold.condition)
        found.states.require_decided(hold.condition)
        held |= {clock: held.get(clock, False) | mask for clock in hold.clocks}
    for clock, mask in held.items():
        mask[found.source[np.array([rule.clock == clock for rule in rules], dtype=bool)[found.rule]]] = False
    return held


def _distinct(codes: Indices) -> tuple[list[int], Indices]:
    """As numpy's `unique` with its inverse, without sorting where the codes are small."""
    if codes.max(initial=0) > 1 << 20:
        values, inverse = np.unique(codes, return_inverse=True)
        return values.tolist(), inverse
    present = np.bincount(codes) > 0
    return np.flatnonzero(present).tolist(), (np.cumsum(present) - 1)[codes]
