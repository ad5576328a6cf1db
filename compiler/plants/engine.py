"""The engine of a model of independent groups: one for each group, and one for any product of them that is needed."""

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from relc.compiler.graphs.regeneration import Structure, analyse
from relc.compiler.numeric.engine import Engine
from relc.compiler.numeric.space import Space
from relc.compiler.plants.groups import Groups, Splitting
from relc.compiler.point.values import Values
from relc.compiler.rules.enumeration import MAX_MOVES, MAX_STATES, TooManyStates, beyond_limit
from relc.dsl.diagnostics import Problems, RelcError
from relc.dsl.syntax import Expr
from relc.runtime.arrays import Mask
from relc.runtime.choice import Choice
from relc.runtime.methods.plants import IndependentGroups
from relc.runtime.process.phases import is_phase_type
from relc.runtime.process.process import Process
from relc.runtime.solving import ProcessSolver

_FEW_STATES = 1024  # a product this small is listed whole, and serves every question
_MANY_AGES, _MOST_AGED_STATES = 4, 50_000  # with general clocks in so many groups, no method takes more states


class PlantEngine(Engine):
    def __init__(self, structure: Structure, values: Values, choice: Choice, splitting: Splitting) -> None:
        super().__init__(structure, values, choice)
        self.splitting, self.everything = splitting, frozenset(range(splitting.count))
        self.may_combine = choice.allows(IndependentGroups)
        self._parts: dict[tuple[Groups, Expr | None], Engine | RelcError] = {}
        self._solvers: dict[Hashable, ProcessSolver] = {}

    def validate(self) -> None:
        """A group that is too large to list stops only the questions that need it."""
        problems = Problems()
        for group in self.everything:
            with problems.gather(), suppress(TooManyStates):
                self.within(frozenset([group]))
        problems.raise_if_any()

    @cached_property
    def space(self) -> Space:
        return self.within(self.everything).space

    def within(self, groups: Groups, until: Expr | None = None) -> Engine:
        """For some groups as one process. It need not go on beyond `until`."""
        key = groups, until if len(groups) > 1 and self.size_of(groups) > _FEW_STATES else None
        if key not in self._parts:
            try:
                self._parts[key] = self._new_part(*key)
            except RelcError as refusal:
                self._parts[key] = refusal
        if isinstance(found := self._parts[key], RelcError):
            raise found.with_traceback(None)
        return found

    def stopped(self, engine: Engine, states: Mask) -> Engine:
        """That of one group, which stays in some states once it is there."""
        states = states & ~((engine.space.process.start > 0) & engine.space.starts_at_once)
        if not states[engine.space.process.source].any():
            return engine
        stopped = Engine(engine.structure, engine.values, engine.choice)
        stopped.space, stopped.solver = engine.space, self.solver_of(engine.space.process.stopped_in(states))
        return stopped

    def size_of(self, groups: Groups) -> int:
        return math.prod(process.size for process in self._processes(groups))

    def aged(self, groups: Groups) -> int:
        """How many of some groups have clocks that cannot be written out as stages."""
        return sum(not all(map(is_phase_type, process.laws)) for process in self._processes(groups))

    def solver_of(self, process: Process) -> ProcessSolver:
        """Equal groups have the same one."""
        arrays = process.start, process.running, process.source, process.target, process.clock, process.kept
        key = process.laws, process.clock_sets, *(array.tobytes() for array in (*arrays, process.weight))
        return self._solvers.setdefault(key, ProcessSolver(process, self._inner_choice))

    @cached_property
    def _inner_choice(self) -> Choice:
        return replace(self.choice, forced=None) if self.may_combine else self.choice

    @property
    def _edges(self) -> int:
        return 0  # it keeps only single numbers

    def _processes(self, groups: Groups) -> list[Process]:
        return [self.within(frozenset([group])).space.process for group in groups]

    def _new_part(self, groups: Groups, until: Expr | None) -> Engine:
        limit = _MOST_AGED_STATES if len(groups) > 1 and self.aged(groups) >= _MANY_AGES else MAX_STATES
        model = self.splitting.part(groups, until)
        engine = Engine(analyse(model), self.values.of_part(model), self._inner_choice, limit)
        if len(groups) == 1:
            if engine.space.process.size <= _FEW_STATES:
                engine.solver = self.solver_of(engine.space.process)
            return engine
        moves = sum(len(process.source) / process.size for process in self._processes(groups))
        if until or self.size_of(groups) <= min(limit, MAX_MOVES / (moves or 1)):
            with suppress(TooManyStates):
                engine.validate()
                return engine
        message = f"this needs the states of {len(groups):,} independent groups together, and they are too many"
        raise beyond_limit(message, "`relc simulate` can estimate it")
