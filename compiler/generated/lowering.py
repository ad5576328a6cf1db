"""A model's measures as one straight-line program."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from relc.compiler.chains import kernel_chain
from relc.compiler.conditions import states_where
from relc.compiler.generated.dataflow import Program, Term, named, pinned
from relc.compiler.generated.unrolling import EmbeddedChain, Row, Unroller, Visit
from relc.compiler.markov import exponential_clocks_as_rates
from relc.compiler.regeneration import Structure, analyse
from relc.compiler.values import Values
from relc.dsl.dependencies import names_in, needed_by
from relc.dsl.diagnostics import error
from relc.dsl.evaluation import Evaluator
from relc.dsl.model import LawSpec, Transition
from relc.dsl.printer import show
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, Operation


class Problem(NamedTuple):
    """One chain to solve, and the terms that stand for its answers."""

    title: str
    chain: EmbeddedChain
    time: Row
    gains: dict[Term, Row]
    is_passage: bool


class Lowered(NamedTuple):
    inputs: list[Term]  # parameters, lets and laws
    checks: list[Term]
    problems: list[Problem]
    answers: dict[Term, Term]  # how to compute each problem's answers, where no pivot is zero
    measures: dict[str, Term]
    parameters: list[str]  # those that matter


def lower(structure: Structure, measures: Sequence[str]) -> Lowered:
    return _Lowering(structure).lowered(measures)


class _Lowering(Evaluator[Term]):
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.model = structure.model
        self.values = Values(self.model)
        self.program = Program()
        self.terms: dict[str, Term] = {}
        self.is_in_measure = False
        markov = analyse(exponential_clocks_as_rates(self.model))
        self.unroller = Unroller(self.program, markov, self._weight, self.terms.__getitem__)
        self.problems: dict[frozenset[str] | None, Problem] = {}
        self._weights: dict[Expr, Term] = {}

    def lowered(self, measures: Sequence[str]) -> Lowered:
        model, program = self.model, self.program
        roots = [*map(Name, measures), *(move.weight for move in model.transitions)]
        roots += [Name(move.clock) for move in model.transitions if move.clock]
        needed = needed_by(model, roots)
        inputs = [self._define(name) for name in needed if name not in model.measures]
        checks = list(self._checks())
        self.is_in_measure = True
        for name in (name for name in needed if name in model.measures):
            self.terms[name] = pinned(self.evaluate(model.measures[name].value), name)
        answers = {}
        for problem in self.problems.values():
            rates = self.unroller.rates_of_gain(problem.chain, problem.time, list(problem.gains.values()))
            for answer, rate in zip(problem.gains, rates, strict=True):
                answers[answer] = program.quotient(program.one, rate) if problem.is_passage else rate
        results = {name: self.terms[name] for name in measures}
        parameters = [name for name in model.parameters if name in self.terms]
        return Lowered(inputs, checks, list(self.problems.values()), answers, results, parameters)

    def _define(self, name: str) -> Term:
        program = self.program
        if clock := self.model.clocks.get(name):
            if clock.law is None:
                self.values.law(name)  # raises, with the fix
            assert clock.law
            term = self._law(clock.law)
        elif parameter := self.model.parameters.get(name):
            term = program.term("given[{}]", program.text(name))
            if parameter.value and names_in([parameter.value]):
                term = program.call("given.get", program.text(name), self.evaluate(parameter.value))
        else:
            term = self.evaluate(self.model.lets[name].value)
        self.terms[name] = pinned(term, name)
        return term

    def _law(self, law: LawSpec) -> Term:
        if law.parts:
            slots = ", ".join(["{}"] * len(law.parts))
            weights, parts = zip(*((self.evaluate(w), self._law(part)) for w, part in law.parts), strict=True)
            return self.program.term(f"make_mixture([{slots}], [{slots}])", *weights, *parts)
        form = f"make_law({law.family!r}, {', '.join(f'{key}={{}}' for key, _ in law.arguments)})"
        return self.program.term(form, *(self.evaluate(value) for _, value in law.arguments))

    def _weight(self, move: Transition) -> Term:
        if move.weight not in self._weights:
            was_in_measure, self.is_in_measure = self.is_in_measure, False
            self._weights[move.weight] = named(self.evaluate(move.weight), f"rate_{move.source}_{move.target}")
            self.is_in_measure = was_in_measure
        return self._weights[move.weight]

    def _checks(self) -> Iterable[Term]:
        program = self.program
        branches = defaultdict(list)
        firsts: dict[Term, Transition] = {}
        for move in self.model.transitions:
            firsts.setdefault(self._weight(move), move)
            if move.clock:
                branches[move.source, move.clock].append(self._weight(move))
        for weight, move in firsts.items():
            if weight.operands:
                what = f"the {'prob' if move.clock else 'rate'} {show(move.weight)} on line {move.span.line}"
                yield program.call("require_non_negative", weight, program.text(what))
        for (state, clock), probs in branches.items():
            if any(prob.operands for prob in probs):
                what = f"the probs of {clock} in state {state}"
                yield program.call("require_one", program.sum(probs), program.text(what))

    def evaluate(self, node: Expr) -> Term:
        if isinstance(node, Operation) and node.operators[0] in "+-" and "-" in node.operators:
            return self._difference(node)
        return super().evaluate(node)

    def number(self, node: Number) -> Term:
        return self.program.constant(float(node.value))

    def unary(self, sign: str, value: Term) -> Term:
        return self.program.negative(value)

    def binary(self, symbol: str, left: Term, right: Term, node: Expr) -> Term:
        if symbol == "^":
            return self.program.call("np.power", left, right)
        if symbol == "+":
            return self.program.sum([left, right])
        return self.program.product(left, right) if symbol == "*" else self.program.quotient(left, right)

    def function(self, name: str, arguments: list[Term], node: Expr) -> Term:
        value = arguments[0]
        if name not in ("min", "max"):
            return self.program.call(f"np.{name}", value)
        for other in arguments[1:]:
            value = self.program.call(f"np.{name}imum", value, other)
        return value

    def atom(self, node: Expr) -> Term:
        program = self.program
        match node:
            case Name(name):
                return self.terms[name]
            case Kernel():
                return self._kernel(node)
            case Call("mean"):
                return self.unroller.mean(node.subject)
            case Call("laplace", (_, *arguments)):
                return program.call("transform", self.terms[node.subject], *map(self.evaluate, arguments))
            case Call("average", (value,)):
                return self.evaluate(value)
            case Call("fraction", (condition,)):
                return self._fraction(self._states(condition))
            case Call("frequency"):
                return self._frequency({move: move.events.count(node.subject) for move in self.model.transitions})
            case Call("entries", (condition,)):
                inside = self._states(condition)
                moves = self.model.transitions
                return self._frequency({move: move.target in inside and move.source not in inside for move in moves})
            case Call("mean_time_to", (condition,)):
                return self._mean_time_to(self._states(condition), show(condition))
        raise error(
            "a measure over time has no straight-line solver",
            node.span,
            "name the other measures after the file, to compile just those; `solve` and `sweep` take this one",
        )

    def _difference(self, node: Operation) -> Term:
        program = self.program
        signed = list(zip(("+", *node.operators), node.operands, strict=True))
        first, rest = self._complement(signed) or (self.evaluate(node.operands[0]), signed[1:])
        if not rest:
            return first
        if not self.is_in_measure:
            terms = (
                self.evaluate(term) if sign == "+" else self.unary(sign, self.evaluate(term)) for sign, term in rest
            )
            return program.call("difference", first, *terms)
        added, taken = ([self.evaluate(term) for sign, term in rest if sign == wanted] for wanted in "+-")
        return program.difference(program.sum([first, *added]), program.sum(taken))

    def _complement(self, signed: list[tuple[str, Expr]]) -> tuple[Term, list[tuple[str, Expr]]] | None:
        """`1 - x` without the subtraction, where x may be near 1, and the terms that follow it."""
        program = self.program
        if signed[0][1] != Number(Fraction(1)) or signed[1][0] != "-":
            return None
        match self._unnamed(signed[1][1]):
            case Call("exp", (power,)):
                return self.unary("-", program.call("np.expm1", self.evaluate(power))), signed[2:]
            case Call("laplace", (Name(clock), x)):
                return program.call("transform_complement", self.terms[clock], self.evaluate(x)), signed[2:]
            case Kernel("p") as chance:
                return self._kernel(chance, complement=True), signed[2:]
        left, rest = frozenset(self.model.states), []
        for sign, term in signed[1:]:
            match self._unnamed(term):
                case Call("fraction", (condition,)) if sign == "-" and self._states(condition) <= left:
                    left -= self._states(condition)
                case _:
                    rest.append((sign, term))
        return (self._fraction(left), rest) if len(rest) < len(signed) - 1 else None

    def _unnamed(self, node: Expr) -> Expr:
        while isinstance(node, Name) and (
            definition := self.model.measures.get(node.name) or self.model.lets.get(node.name)
        ):
            node = definition.value
        return node

    def _states(self, condition: Expr) -> frozenset[str]:
        return frozenset(states_where(self.model, condition))

    def _kernel(self, node: Kernel, complement: bool = False) -> Term:
        program = self.program
        chain, arrivals = kernel_chain(self.structure, node)
        if complement:
            arrivals = [ending for ending in chain.endings if ending not in arrivals]
        if chain.clock:
            ends, times = self.unroller.run_clock(chain, "run_clock_moments" if node.kind == "m" else "run_clock")
            flows = (program.product((ends if move.clock else times)[k], self._weight(move)) for k, move in arrivals)
            return times[0] if node.kind == "mu" else program.sum(flows)
        total = program.sum(self._weight(move) for k, move in chain.endings if k == 0)
        if node.kind == "mu":
            return program.call("divided", program.one, total, program.constant(math.inf))
        share = program.sum(self._weight(move) for k, move in arrivals if k == 0)
        total = program.product(total, total) if node.kind == "m" else total
        return program.call("divided", share, total, program.constant(float(complement)))

    def _fraction(self, states: frozenset[str]) -> Term:
        problem = self._problem(None, "The long run")
        return self._answer(
            problem, {start: self._time(visit, states) for start, visit in problem.chain.visits.items()}
        )

    def _frequency(self, counts: dict[Transition, int]) -> Term:
        # The chain is built from copies of the transitions, in the same order.
        by_copy = dict(zip(self.unroller.transitions, counts.values(), strict=True))
        problem = self._problem(None, "The long run")
        return self._answer(problem, self._flows(problem, by_copy))

    def _mean_time_to(self, targets: frozenset[str], condition: str) -> Term:
        if self.model.initial in targets:
            return self.program.zero
        problem = self._problem(targets, f"First passage to {condition}, starting afresh on each arrival")
        arrivals = {move: int(move.target in targets) for move in self.unroller.transitions}
        return self._answer(problem, self._flows(problem, arrivals))

    def _problem(self, stop: frozenset[str] | None, title: str) -> Problem:
        if stop not in self.problems:
            chain = self.unroller.embed(stop or ())
            time = {start: self._time(visit, visit.times) for start, visit in chain.visits.items()}
            self.problems[stop] = Problem(title, chain, time, {}, stop is not None)
        return self.problems[stop]

    def _time(self, visit: Visit, states: Iterable[str]) -> Term:
        return named(self.program.sum(visit.times[state] for state in visit.times if state in states), "stay")

    def _flows(self, problem: Problem, counts: dict[Transition, int]) -> Row:
        program = self.program
        return {
            start: named(program.sum(flow for move, flow in visit.flows for _ in range(counts[move])), f"count_{start}")
            for start, visit in problem.chain.visits.items()
        }

    def _answer(self, problem: Problem, gain: Row) -> Term:
        gain = {state: term for state, term in gain.items() if term is not self.program.zero}
        for answer, earlier in problem.gains.items():
            if earlier == gain:
                return answer
        count = sum(len(other.gains) for other in self.problems.values())
        answer = named(self.program.term(f"<answer {count}>{{}}", self.program.zero), "answer")
        problem.gains[answer] = gain
        return answer
