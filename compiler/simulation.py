"""A model's measures by simulation, each with a 95% interval."""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from relc.compiler import questions as lowered
from relc.compiler.instants.explicit import timed_model
from relc.compiler.point.tables import ExplicitStates
from relc.compiler.point.values import Values
from relc.compiler.questions import Horizon, Question, moments_of, question_of
from relc.compiler.rules.space import RuleStates
from relc.dsl.arithmetic import ExactEvaluator, Real, exact
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import Diagnostic, error, listing, warning
from relc.dsl.evaluation import Evaluator
from relc.dsl.functions import MATH
from relc.dsl.model import Model
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, walk
from relc.runtime.errors import NumericError
from relc.runtime.progress import task
from relc.runtime.simulation.estimates import Estimate, combine
from relc.runtime.simulation.experiments import Window
from relc.runtime.simulation.questions import Answer, Questions, Reward
from relc.runtime.simulation.rounds import ENDLESS, run_rounds
from relc.runtime.simulation.tables import Gsmp
from relc.runtime.simulation.ties import TieError


class Effort(NamedTuple):
    seed: int
    precision: float
    budget: int


class Estimates(NamedTuple):
    estimates: dict[str, Estimate]
    events: int
    warnings: tuple[Diagnostic, ...]


class _Explicit(ExplicitStates):
    def __init__(self, values: Values) -> None:
        super().__init__(values)
        holds = [self._sets.number(state.holds) for state in values.model.states.values()]
        restarts = [self._sets.number(edge.restarts) for edge in self._edges]
        columns = (np.array(c, dtype=np.intp) for c in (holds, self._source, self._target, self._clock, restarts))
        self.process = Gsmp(self._initial, self._weight, self._sets.all(), self._laws, *columns)


class _Rules(RuleStates):
    def __init__(self, values: Values) -> None:
        super().__init__(values)
        found = self.found
        holds = self.held()
        restarts = np.array([self._sets.number(rule.restarts) for rule in self.rules])[found.rule]
        columns = (c.astype(np.intp) for c in (holds, found.source, found.target, self._clock_of_move, restarts))
        self.process = Gsmp(found.initial, found.weight, self._sets.all(), self.laws(), *columns)


Simulated = _Explicit | _Rules


def simulate(model: Model, names: Sequence[str], effort: Effort, executor: Executor | None) -> Estimates:
    values = Values(model := timed_model(model))
    values.check()
    simulated = _Rules(values) if model.variables else _Explicit(values)
    needed = [name for name in needed_by(model, map(Name, names)) if name in model.measures]

    def estimates() -> dict[str, Estimate]:
        formulas = _Formulas(values, answers)
        found = {name: formulas.evaluate(Name(name)) for name in needed}  # in this order, to need no recursion
        return {name: found[name] for name in names}

    def wanting() -> set[object]:
        found = [estimate for estimate in estimates().values() if estimate.doubt != ENDLESS]
        if questions.unvisited().any() and sum(series.cost for series in questions.series) < effort.budget / 20:
            return {series for estimate in found for series in estimate.errors}
        return {series for estimate in found if not estimate.is_within(effort.precision) for series in estimate.errors}

    try:
        questions = Questions(simulated.process, effort.seed)
        answers = _ask(questions, simulated, values, [model.measures[name].value for name in needed])
        with task("Simulating") as report:
            events = run_rounds(questions.series, wanting, effort.seed, effort.budget, executor, report)
    except TieError as tie:
        state, clocks = simulated.state_name(tie.state), listing(simulated.clocks[k] for k in tie.clocks)
        raise error(
            f"in state `{state}` the clocks {clocks} can end at the same instant, and their order matters",
            model.states[state].span if state in model.states else None,
            "make one of the times a little shorter, to say which comes first",
        ) from None
    except NumericError as failure:
        raise error(f"no trustworthy answer: {failure}") from None
    found = estimates()
    return Estimates(found, events, (*_shortfalls(model, found, effort), *_caveats(questions, simulated)))


def _ask(questions: Questions, simulated: Simulated, values: Values, formulas: Iterable[Expr]) -> dict[Expr, Answer]:
    nodes = list(dict.fromkeys(node for formula in formulas for node in walk(formula) if _is_simulated(node)))
    asked = {node: question for node in nodes if (question := question_of(node))}
    rewards = {n: _reward(simulated, q.reward) for n, q in asked.items() if q.horizon is Horizon.LONG_RUN}
    long_run = sorted(rewards, key=lambda node: rewards[node].is_count)
    found = questions.long_run([rewards[node] for node in long_run]) if long_run else []
    answers = dict(zip(long_run, found, strict=True))
    for node in nodes:
        if isinstance(node, Kernel):
            path = tuple(map(list(values.model.states).index, node.path))
            answers[node] = questions.kernel(node.kind, path, node.any_via)
        elif moments := moments_of(node):
            answers[node] = _passage(questions, simulated, moments[0].question, node)
        elif node not in answers:
            answers[node] = _over_horizon(questions, simulated, values, asked[node])
    return answers


def _over_horizon(questions: Questions, simulated: Simulated, values: Values, question: Question) -> Answer:
    stop = simulated.mask(question.until) if question.until else np.zeros(len(simulated.process.holds), bool)
    time = _amount(values, question.time, "time") if question.time else math.inf
    if isinstance(question.reward, lowered.Reached):
        return questions.chance(simulated.mask(question.reward.condition), stop, time)
    reward = _reward(simulated, question.reward)
    if question.horizon is Horizon.AT:
        return questions.at_time(reward, stop, time)
    return questions.earned(
        reward, stop, time, _amount(values, question.discount, "discount") if question.discount else 0
    )


def _passage(questions: Questions, simulated: Simulated, question: Question, node: Expr) -> Answer:
    """`sd_time_to` or `mean_time_if_reached`."""

    def never() -> Estimate:
        raise error(
            "this has no value, as no run reaches that set", node.span, "`chance_to` gives the chance that one does"
        )

    assert question.until
    stop = simulated.mask(question.until)
    if isinstance(question.reward, lowered.Reached):
        return questions.time_if_reached(simulated.mask(question.reward.condition), stop) or never
    return questions.spread(stop)


def _is_simulated(node: Expr) -> bool:
    return isinstance(node, Kernel) or (question_of(node) or moments_of(node)) is not None


def _amount(values: Values, node: Expr, kind: str) -> float:
    amount = float(_Constants(values).evaluate(node))
    if not 0 <= amount < math.inf:
        raise error(f"this {kind} is {amount:g}", node.span, "it must be finite, and 0 or more")
    return amount


def _reward(simulated: Simulated, reward: lowered.Reward) -> Reward:
    process = simulated.process
    match reward:
        case lowered.Elapsed():
            return Reward(np.ones(len(process.holds)))
        case lowered.TimeIn(condition):
            return Reward(simulated.mask(condition).astype(float))
        case lowered.Accrued(rate):
            return Reward(simulated.numbers(rate))
        case lowered.Events(name):
            return Reward(simulated.counts(name), is_count=True)
        case lowered.Entries(condition):
            inside = simulated.mask(condition)
            return Reward((inside[process.target] & ~inside[process.source]).astype(float), is_count=True)
    raise AssertionError("a chance is not added up")


class _Constants(ExactEvaluator):
    """For the arguments that must be known before anything is simulated."""

    def __init__(self, values: Values) -> None:
        self._values = values

    def atom(self, node: Expr) -> Real:
        if _is_simulated(node):
            fix = "use a parameter there"
            raise error(
                "a simulated value cannot be a time, a discount, a condition or the argument of `laplace`",
                node.span,
                fix,
            )
        if isinstance(node, Call):
            return self._values.of_law(node, [self.evaluate(argument) for argument in node.arguments[1:]])
        assert isinstance(node, Name)
        measure = self._values.model.measures.get(node.name)
        return self.evaluate(measure.value) if measure else self._values[node.name]


class _Formulas(Evaluator[Estimate]):
    def __init__(self, values: Values, answers: dict[Expr, Answer]) -> None:
        self._measures, self._constants, self._answers = values.model.measures, _Constants(values), answers
        self._known: dict[Expr, Estimate] = {}

    def evaluate(self, node: Expr) -> Estimate:
        if any(_is_simulated(part) or (isinstance(part, Name) and part.name in self._measures) for part in walk(node)):
            return super().evaluate(node)
        return Estimate(float(self._constants.evaluate(node)))

    def holds(self, condition: Expr) -> bool:
        return self._constants.holds(condition)

    def number(self, node: Number) -> Estimate:
        return Estimate(float(node.value))

    def unary(self, sign: str, value: Estimate) -> Estimate:
        return combine("-", Estimate(0.0), value)

    def binary(self, symbol: str, left: Estimate, right: Estimate, node: Expr) -> Estimate:
        if right.is_exact and (left.is_exact or (symbol == "/" and not right.value)):
            dividend = exact(left.value if left.is_exact else 1)
            return Estimate(float(self._constants.binary(symbol, dividend, exact(right.value), node)))
        return combine(symbol, left, right)

    def function(self, name: str, arguments: list[Estimate], node: Expr) -> Estimate:
        if all(argument.is_exact for argument in arguments):
            return Estimate(float(self._constants.function(name, [exact(a.value) for a in arguments], node)))
        apply = partial(combine, name, function=MATH[name].doubles)
        return reduce(apply, arguments) if arguments[1:] else apply(*arguments)

    def atom(self, node: Expr) -> Estimate:
        if node not in self._known:
            if node in self._answers:
                self._known[node] = self._answers[node]()
            elif isinstance(node, Name):
                self._known[node] = self.evaluate(self._measures[node.name].value)
            else:
                self._known[node] = Estimate(float(self._constants.evaluate(node)))
        return self._known[node]


def _shortfalls(model: Model, estimates: dict[str, Estimate], effort: Effort) -> Iterator[Diagnostic]:
    for name, estimate in estimates.items():
        span, fix = model.measures[name].span, "raise --budget"
        if estimate.doubt:
            fix = "give that clock a finite mean, or ask about a finite time" if estimate.doubt == ENDLESS else fix
            yield warning(f"`{name}` has no trustworthy estimate: {estimate.doubt}", span, fix)
        elif not estimate.is_within(effort.precision):
            yield warning(f"`{name}` did not get within ±{100 * effort.precision:g}% on this budget", span, fix)


def _caveats(questions: Questions, simulated: Simulated) -> Iterator[Diagnostic]:
    if missed := np.flatnonzero(questions.unvisited()).tolist():
        examples = listing(map(simulated.state_name, missed[:3]))
        yield warning(
            f"{len(missed)} of the states that recur were never visited, such as {examples}",
            help="the long-run intervals hold only if those states take a negligible share of the time",
        )
    if any(isinstance(series.experiment, Window) for series in questions.series):
        yield warning(
            "no regeneration state could be relied on, so the long-run measures are averages after a warm-up",
            help="their intervals allow for the drift that was seen, but not for changes slower than the whole run",
        )
