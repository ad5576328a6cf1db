"""Puts questions about a model's process to the runtime."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.space import ExplicitSpace, Space, with_start_spread
from relc.compiler.point.values import Values
from relc.dsl.diagnostics import RelcError, error, listing
from relc.dsl.source import Span
from relc.dsl.syntax import Expr
from relc.runtime.arrays import Array, Mask
from relc.runtime.choice import Choice
from relc.runtime.errors import EntangledClocks, NoMethod, NumericError, TiedClocks
from relc.runtime.methods import METHODS
from relc.runtime.process.process import Balance, Passage
from relc.runtime.solving import ProcessSolver, TimeSolver

if TYPE_CHECKING:
    from relc.runtime.totals import Totals

T = TypeVar("T")
_FEWEST_KEPT, _MOST_KEPT_EDGES = 8, 2_000_000


class Engine:
    """Answers questions about the process, and solves nothing twice."""

    def __init__(self, structure: Structure, values: Values, choice: Choice, most_states: int | None = None) -> None:
        """The methods that answer are recorded in `choice`."""
        self.structure, self.values, self.choice, self._most_states = structure, values, choice, most_states
        self._known: dict[Hashable, Any] = {}
        self._recent: dict[Hashable, Any] = {}

    def validate(self) -> None:
        """Raises if the values make no process."""
        _ = self.space

    @cached_property
    def space(self) -> Space:
        if not self.structure.model.variables:
            return ExplicitSpace(self.structure, self.values)
        from relc.compiler.rules.space import RuleSpace

        return RuleSpace(self.values, self._most_states)

    @cached_property
    def solver(self) -> ProcessSolver:
        return ProcessSolver(self.space.process, self.choice)

    @cached_property
    def _from_start(self) -> ProcessSolver:
        """For the questions over time that count no move."""
        chain = self.space.starts_at_once and with_start_spread(self.space.process)
        return ProcessSolver(chain, self.choice) if chain else self.solver

    @property
    def balance(self) -> Balance:
        return self._remembered(self._known, None, lambda: self.solver.balance)

    def mean_time_to(self, condition: Expr) -> Passage:
        return self._remembered(self._known, condition, lambda: self.solver.mean_time_to(self.space.mask(condition)))

    def totals(self, until: Expr | None, discount: float, is_timed: bool) -> "Totals":
        from relc.runtime.totals import Stopped

        stop = self.stop(until)
        key = stop.tobytes()
        stopped = self.once(("stopped", key), lambda: Stopped(self.space.process, stop, self.choice))
        if not is_timed:
            return self.once((key, discount), partial(stopped.discounted, discount) if discount else stopped.plain)
        passage = self._known.get(until)  # a deviation has asked for it already
        if not (isinstance(passage, Passage) and np.isfinite(mean := passage.mean)):
            time = self.totals(until, discount, is_timed=False).time
            mean = float(time[np.isfinite(time)].sum())
        return self.once((key, "timed"), partial(stopped.timed, mean))

    def first_passage(self, until: Expr) -> TimeSolver:
        return self.once(until, lambda: self._from_start.transient(self.space.mask(until), is_passage=True))

    def transient(self, reward: Array | Mask, moves: Array | None, until: Expr | None) -> TimeSolver:
        """In the process that stays where it first meets `until`."""
        process, stop = self.space.process, self.stop(until)

        def build() -> TimeSolver:
            solver = ProcessSolver(process.stopped_in(stop), self.choice) if until else self.solver
            solver = self._from_start if until is None and moves is None else solver
            return solver.transient(reward, False, None if moves is None else moves[~stop[process.source]])

        return self.once((until, reward.tobytes(), None if moves is None else moves.tobytes()), build)

    def stop(self, until: Expr | None) -> Mask:
        return self.space.mask(until) if until else np.zeros(self.space.process.size, dtype=bool)

    def once(self, key: Hashable, solve: Callable[[], T]) -> T:
        """Only recent results are kept, as a study may ask for any number of discounts or prices."""
        if len(self._recent) > max(_FEWEST_KEPT, _MOST_KEPT_EDGES // (self._edges + 10_000)):
            del self._recent[next(iter(self._recent))]
        return self._remembered(self._recent, key, solve)

    @property
    def _edges(self) -> int:
        return len(self.space.process.source)

    def _remembered(self, store: dict[Hashable, Any], key: Hashable, solve: Callable[[], T]) -> T:
        """A refusal is remembered too, since the next measure would wait for it again."""
        try:
            store[key] = store.pop(key) if key in store else solve()
        except NumericError as failure:
            store[key] = failure
        with self.naming_clocks():
            if isinstance(store[key], NumericError):
                raise store[key].with_traceback(None)
        return store[key]

    @contextmanager
    def naming_clocks(self) -> Iterator[None]:
        try:
            yield
        except EntangledClocks as tangle:
            raise self._blame(tangle) from None

    def _blame(self, tangle: EntangledClocks) -> RelcError:
        model = self.structure.model
        names = [self.space.clocks[clock] for clock in sorted(tangle.clocks)]
        state = self.space.state_name(tangle.state)
        span = model.states[state].span if state in model.states else model.clocks[names[0]].span._replace(where="")
        if isinstance(tangle, TiedClocks):
            message = f"in state `{state}`, the clocks {listing(names)} can end at the same instant"
            return error(message, span, "make their times differ, so that the model says which comes first")
        return error(
            f"no exact method applies: in state `{state}`, the clocks {listing(names)} have different ages"
            + f", and {tangle.reason}" * bool(tangle.reason),
            span,
            "a clock keeps its age from state to state: if one should start afresh, add `restart` to the transition;"
            " otherwise use `relc simulate`, or give all of them but one an `exp` or `erlang` law",
        )


def choice_of(method: str | None) -> Choice:
    if method is not None and method not in (names := list(dict.fromkeys(row.name for row in METHODS))):
        raise error(f"there is no method `{method}`", help=f"the methods are {listing(names, len(names))}")
    return Choice(METHODS, method)


@contextmanager
def refusing(span: Span | None, choice: Choice) -> Iterator[None]:
    """Gives the runtime's refusals a place in the model."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (FloatingPointError, OverflowError):
        fix = "choose a time unit that brings the rates nearer to 1"
        raise error("no trustworthy answer: the numbers leave the range of doubles", span, fix) from None
    except NoMethod as refusal:
        fix = "leave the method to relc" if choice.forced else "`relc simulate` can estimate it"
        raise error(str(refusal), span, fix) from None
    except NumericError as failure:
        raise error(f"no trustworthy answer: {failure}", span) from None
