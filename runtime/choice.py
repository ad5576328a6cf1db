"""What a numerical method is, and the one loop that chooses among methods. The table of them is in `methods/`."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, TypeVar

from relc.runtime.errors import Breach, NoMethod, NotApplicable, NumericError, OverBudget, Unanswerable

Answer = TypeVar("Answer")

# Costs are seconds on a reference machine. They are counted and never timed, so that every machine chooses alike.
EDGE = 1e-9  # a compiled loop's visit to one edge
FLOP = 5e-11  # in a product of dense matrices
LOAD_LOOPS, LOAD_SCIPY = 0.08, 0.4
LONGEST_WAIT = 100.0  # for any answer at all
PATIENCE = 5.0  # for more digits, or for a second opinion


class Problem(ABC, Generic[Answer]):
    """A kind of question. Its methods are those of the table that name it."""

    subject: ClassVar[str]  # what its methods find

    @abstractmethod
    def check(self, answer: Answer, *query: Any) -> Sequence[str]:
        """Raises Breach if the answer breaks a law of conservation, and otherwise names those that it keeps."""

    def shortfall(self, answer: Answer) -> float:
        """The relative error of an answer that another method should try to better, or 0."""
        return 0.0


class Method(ABC):
    """An instance serves one problem, and keeps its work for the next query. Its docstring says what it takes."""

    name: ClassVar[str]  # for `--method`
    title: ClassVar[str] = ""  # for the reader of a result
    solves: ClassVar[type[Problem[Any]]]
    only_delegates: ClassVar[bool] = False  # it computes nothing itself, so a second opinion may share it

    def __init__(self, problem: Any, choice: "Choice") -> None:
        self.problem, self.choice = problem, choice

    def titles(self) -> list[str]:
        return [self.title]

    @abstractmethod
    def cost(self, *query: Any) -> float:
        """What the answer should cost. Raises NotApplicable outside the method's domain."""

    @abstractmethod
    def answer(self, budget: float, *query: Any) -> Any:
        """Raises OverBudget if it finds that it needs more, and NumericError if it cannot answer at all."""


@dataclass(frozen=True)
class Choice:
    """The methods that may be used, and a record of those that were and of the laws that their answers kept."""

    table: Sequence[type[Method]]
    forced: str | None = None  # no other method of the same problem is tried
    barred: frozenset[type[Method]] = frozenset()
    longest: float = LONGEST_WAIT
    used: dict[type[Method], None] = field(default_factory=dict)
    titles: dict[str, None] = field(default_factory=dict)
    laws: dict[str, None] = field(default_factory=dict)

    @property
    def is_free(self) -> bool:
        return not self.forced and not self.barred

    def allows(self, row: type[Method]) -> bool:
        """Whether a method may be used that would take the work away from any other that is forced."""
        return row in self.table and row not in self.barred and self.forced in (None, row.name)

    def afresh(self) -> "Choice":
        return replace(self, used={}, titles={}, laws={})

    def add(self, other: "Choice") -> None:
        """Takes over another's record."""
        self.used.update(other.used)
        self.titles.update(other.titles)
        self.laws.update(other.laws)

    def record(self, method: Method, laws: Sequence[str]) -> None:
        self.used[type(method)] = None
        self.titles.update(dict.fromkeys(filter(None, method.titles())))
        self.add(method.choice)
        self.laws.update(dict.fromkeys(laws))

    def free(self) -> "Choice":
        """For a method's own inner steps, which nobody chooses."""
        return Choice(self.table)

    def solve(self, problem: Problem[Answer]) -> Answer:
        return Contest(problem, self).answer()


class Contest(Generic[Answer]):
    """The methods of one problem."""

    def __init__(self, problem: Problem[Answer], choice: Choice) -> None:
        rows = [row for row in choice.table if isinstance(problem, row.solves) and row not in choice.barred]
        rows = [row for row in rows if row.name == choice.forced] or rows
        self._problem, self._choice = problem, choice
        self._methods = [row(problem, choice.afresh()) for row in rows]

    def answer(self, *query: Any) -> Answer:
        """Tries the cheapest first. Each may spend what the next would, so a wrong guess about doubles the time."""
        queue, failures, reasons = self._queue(query)
        found: tuple[Method, Answer, Sequence[str]] | None = None
        shortfall = math.inf
        while queue and shortfall:
            cost, place = heapq.heappop(queue)
            method, limit = self._methods[place], min(self._choice.longest, PATIENCE if found else math.inf)
            if found and cost > limit:
                break
            budget = min(limit, max(cost, queue[0][0]) if queue else limit)
            try:
                answer = method.answer(budget, *query)
                laws = self._problem.check(answer, *query)
            except Unanswerable:
                raise
            except Breach as breach:
                failures[place] = NumericError(f"the method `{method.name}` broke a law of conservation: {breach}")
            except OverBudget as excess:
                failures[place], spent = excess, min(excess.spent, budget)
                if spent < limit:
                    heapq.heappush(queue, (max(excess.cost, 2 * spent), place))
            except NumericError as failure:
                failures[place] = failure
            else:
                if (error := self._problem.shortfall(answer)) < shortfall:
                    found, shortfall = (method, answer, laws), error
        if not found:
            raise _refusal(failures, reasons)
        self._choice.record(found[0], found[2])
        return found[1]

    def _queue(self, query: tuple[Any, ...]) -> tuple[list[tuple[float, int]], dict[int, NumericError], list[str]]:
        """The costs and places of the methods that apply; those that have failed already; why the rest do not apply."""
        queue, failures, reasons = [], {}, []
        for place, method in enumerate(self._methods):
            try:
                queue.append((method.cost(*query), place))
            except NotApplicable as reason:
                reasons.append(f"`{method.name}` {reason}")
            except NumericError as failure:
                failures[place] = failure
        return sorted(queue), failures, reasons


def _refusal(failures: dict[int, NumericError], reasons: list[str]) -> NumericError:
    """That of the first method in the table that was tried. It is never taken for the caller's own budget or domain."""
    if not failures:
        return NoMethod(reasons)
    failure = failures[min(failures)]
    return NumericError(str(failure)) if isinstance(failure, OverBudget) else failure
