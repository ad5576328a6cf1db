"""A model's questions as one straight-line program."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import NamedTuple

from relc.compiler.elimination.embedded_chain import (
    DISCOUNTED,
    Earnings,
    Gain,
    Sojourn,
    by_amount,
    discounted,
    earnings_of,
)
from relc.compiler.generated.dataflow import Term, named
from relc.compiler.generated.formulas import Formulas
from relc.compiler.generated.unrolling import Row, UnrolledChain, arithmetic, sojourn
from relc.compiler.graphs.kernel import STOP, Period, kernel_graph, period_of
from relc.compiler.graphs.regeneration import Structure, with_exponential_rates
from relc.compiler.point.conditions import Conditions
from relc.compiler.point.values import Values
from relc.compiler.questions import Accrued, Horizon, Question, Reached, moments_of, question_of
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import error
from relc.dsl.printer import show
from relc.dsl.syntax import Expr, Kernel, walk


class Timed(NamedTuple):
    earnings: Earnings
    gain: Row
    timed_gain: Row
    lengths: dict[str, Row]


@dataclass
class ChainToSolve:
    """One chain to solve, and the terms that stand for its answers, with the tables that the fallback solver takes."""

    title: str
    start: str
    rows: dict[str, Row]
    time: Row
    is_total: bool  # until it stops, rather than in the long run
    gains: dict[Term, Row] = field(default_factory=dict)
    timed: dict[Term, Timed] = field(default_factory=dict)
    going_on: list[Term] = field(default_factory=list)  # the chance of never stopping, if that is needed

    def answers(self) -> list[Term]:
        return [*self.gains, *self.timed, *self.going_on]

    def tables(self) -> Iterator[Row]:
        yield from (*self.rows.values(), self.time, *self.gains.values())
        for timed in self.timed.values():
            yield from (timed.gain, timed.timed_gain, *timed.lengths.values())


class Lowered(NamedTuple):
    formulas: Formulas
    problems: list[ChainToSolve]
    answers: dict[Term, Term]  # how to compute each problem's answers, where no pivot is zero


def lower(structure: Structure, measures: Sequence[str]) -> Lowered:
    lowering = _Lowering(structure)
    lowering.define(measures)
    problems = [problem for problem, _ in lowering.problems.values()]
    return Lowered(lowering, problems, {a: x for pair in lowering.problems.values() for a, x in lowering.solved(*pair)})


class _Lowering(Formulas):
    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.model)
        self._structure, self._process = structure, with_exponential_rates(structure)
        self._conditions = Conditions(Values(self.model))
        self._answer_numbers = count()
        self.problems: dict[tuple[frozenset[str] | None, Expr | None], tuple[ChainToSolve, UnrolledChain]] = {}

    def question(self, node: Expr) -> Term:
        if isinstance(node, Kernel):
            return self._kernel(node)
        question = _compilable(node)
        if question.horizon is Horizon.LONG_RUN:
            return self._answer(earnings_of(question.reward, self._process, self._conditions))
        if self.model.initial in self._stop(question):
            return self.program.constant(float(self._starts_there(question) and not question.is_timed))
        earnings = earnings_of(question.reward, self._process, self._conditions)
        return self._timed_answer(earnings, question) if question.is_timed else self._answer(earnings, question)

    def parts(self, node: Expr) -> dict[Expr, Expr] | None:
        question = question_of(node)
        if not (question and isinstance(question.reward, Accrued)):
            return None
        return dict(by_amount(_compilable(node), self._process, self._conditions))

    def fraction(self, states: frozenset[str]) -> Term:
        return self._answer(Earnings(states, {}))

    def complement(self, chance: Expr) -> Term:
        if isinstance(chance, Kernel):
            return self._kernel(chance, complement=True)
        question = _compilable(chance)
        assert isinstance(question.reward, Reached)
        if self.model.initial in (stop := self._stop(question)):
            return self.program.constant(float(not self._starts_there(question)))
        problem, _ = self._problem(question)
        problem.going_on = problem.going_on or [self._new_answer()]
        others = stop - self._conditions.states(question.reward.condition)
        elsewhere = Earnings((), {move: 1 for move in self._process.kept if move.target in others})
        return self.program.sum([*problem.going_on, self._answer(elsewhere, question)])

    def solved(self, problem: ChainToSolve, chain: UnrolledChain) -> Iterator[tuple[Term, Term]]:
        """How to compute each of a problem's answers, where no pivot is zero."""
        program = self.program
        gains = [partial(_amount, gain, program.zero) for gain in problem.gains.values()]
        if not problem.is_total:
            return zip(problem.gains, chain.long_run(gains), strict=True)
        found = [*map(chain.total, gains)]
        found += [chain.timed_total(timed.earnings, self._timed_sojourn) for timed in problem.timed.values()]
        found += [chain.chance_of_going_on() for _ in problem.going_on]
        # A zero pivot is noticed when a state's gain is divided by it. Failing that, by this factor, which is 1.
        if chain.passing and not any(gain.keys() >= chain.passing.keys() for gain in problem.gains.values()):
            pivots = [*chain.passage.pivots.values(), chain.passage.chance(STOP)]
            stays = program.sum(program.quotient(program.one, pivot) for pivot in pivots)
            found = [program.product(answer, program.quotient(stays, stays)) for answer in found]
        return zip(problem.answers(), found, strict=True)

    def _stop(self, question: Question) -> frozenset[str]:
        return self._conditions.states(question.until) if question.until else frozenset()

    def _starts_there(self, question: Question) -> bool:
        reward = question.reward
        return isinstance(reward, Reached) and self.model.initial in self._conditions.states(reward.condition)

    def _possible(self, structure: Structure) -> Structure:
        """Without the transitions that are 0 whatever the parameters are."""
        return structure.without(move for move in structure.kept if self.weight(move) is self.program.zero)

    def _kernel(self, node: Kernel, complement: bool = False) -> Term:
        program = self.program
        period, arrivals = period_of(self._possible(self._structure), node)
        if complement:
            arrivals = [ending for ending in period.endings if ending not in arrivals]
        if period.running[0]:
            found = sojourn(self, period, "run_clock_moments" if node.kind == "m" else "run_clock")
            return found.times[0] if node.kind == "mu" else found.flow(arrivals)
        total = program.sum(self.weight(move) for k, move in period.endings if k == 0)
        if node.kind == "mu":
            return program.call("divided", program.one, total, program.constant(math.inf))
        share = program.sum(self.weight(move) for k, move in arrivals if k == 0)
        total = program.product(total, total) if node.kind == "m" else total
        return program.call("divided", share, total, program.constant(float(complement)))

    def _answer(self, earnings: Earnings, total: Question | None = None) -> Term:
        """A term that stands for it until all the answers of its chain are known, and can share their work."""
        problem, chain = self._problem(total)
        gain = _table(chain, chain.gain(earnings))
        answer = (
            next((answer for answer, earlier in problem.gains.items() if earlier == gain), None) or self._new_answer()
        )
        problem.gains[answer] = gain
        return answer

    def _timed_answer(self, earnings: Earnings, total: Question) -> Term:
        problem, chain = self._problem(total)
        periods = {state: chain.timed_period(state, earnings, self._timed_sojourn) for state in chain.passing}
        timed_gain, lengths = {i: own for i, (own, _) in periods.items()}, {i: m for i, (_, m) in periods.items()}
        answer = self._new_answer()
        problem.timed[answer] = Timed(earnings, _table(chain, chain.gain(earnings)), timed_gain, lengths)
        return answer

    def _timed_sojourn(self, period: Period) -> Sojourn[Term]:
        """On the scale of `sojourn`, which follows a state with no clock for one unit of time."""
        if period.running[0]:
            return sojourn(self, period, "run_clock_moments")
        leaving = self.program.sum(self.weight(move) for _, move in period.endings)
        return replace(
            sojourn(self, period), times=[self.program.call("divided", self.program.one, leaving, self.program.zero)]
        )

    def _new_answer(self) -> Term:
        return named(self.program.term(f"<answer {next(self._answer_numbers)}>{{}}", self.program.zero), "answer")

    def _problem(self, total: Question | None) -> tuple[ChainToSolve, UnrolledChain]:
        """That of a total, or else of the long run."""
        stop, rate = (self._stop(total), total.discount) if total else (None, None)
        if (stop, rate) not in self.problems:
            process, ends = self._process, stop or frozenset()
            if rate:
                self._require_constant(rate)
                process, ends = discounted(process, rate), ends | {DISCOUNTED}
            kernel = kernel_graph(self._possible(process), ends)
            chain = UnrolledChain(arithmetic(self.program), kernel, partial(sojourn, self))
            rows = {i: {j: row[j] for j in row if j != i} for i, row in chain.rows(chain.outcomes).items()}
            problem = ChainToSolve(_title(total), chain.start, rows, _table(chain, chain.time), total is not None)
            self.problems[stop, rate] = problem, chain
        return self.problems[stop, rate]

    def _require_constant(self, rate: Expr) -> None:
        is_result = any(isinstance(node, Kernel) or question_of(node) or moments_of(node) for node in walk(rate))
        if is_result or not self.model.measures.keys().isdisjoint(needed_by(self.model, [rate])):
            fix = "make it a parameter; `solve` and `sweep` take it as it is"
            raise error("a compiled solver cannot discount at a rate that is itself a measure", rate.span, fix)


def _compilable(node: Expr) -> Question:
    question = question_of(node)
    if not question or question.time:
        raise error(
            "a measure over time has no straight-line solver",
            node.span,
            "name the other measures after the file, to compile just those; `solve` and `sweep` take this one",
        )
    return question


def _title(total: Question | None) -> str:
    if not total:
        return "The long run"
    until = f"First passage to {show(total.until)}" if total.until else "For ever"
    return f"{until}, discounted at {show(total.discount)}" if total.discount else until


def _table(chain: UnrolledChain, gain: Gain[Term]) -> Row:
    """It lists only the amounts that are not 0."""
    return {state: amount for state in chain.outcomes if (amount := gain(state)) is not chain.numbers.zero}


def _amount(table: Row, zero: Term, state: str) -> Term:
    return table.get(state, zero)
