"""A model's parameters, lets, laws and measures as terms of a program.

A formula's term is a `Bounded`, which carries its error. The process takes plain doubles, and returns them.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, reduce

import networkx as nx

from relc.compiler.elimination.embedded_chain import DISCOUNTED
from relc.compiler.generated.choices import by_floor, choice
from relc.compiler.generated.complements import Chance, Complement, Complements, Factors, is_chance
from relc.compiler.generated.dataflow import PRODUCT, SUM, Program, Term, named, pinned
from relc.compiler.point.values import Values
from relc.compiler.questions import Reached, moments_of
from relc.dsl.arithmetic import exact
from relc.dsl.dependencies import needed_by
from relc.dsl.evaluation import Evaluator
from relc.dsl.laws import law_call
from relc.dsl.model import PROFIT, Model, Transition
from relc.dsl.printer import show
from relc.dsl.syntax import Call, Expr, Name, Number, Operation, walk
from relc.runtime.arrays import ROUNDING

_QUADRATURE_ERROR = 1e-13  # relative, in what is integrated over a law


class Formulas(Evaluator[Term]):
    """Everything but the questions about the process, which a subclass answers without subtracting."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.program = Program()
        self.terms: dict[str, Term] = {}
        self.inputs: list[Term] = []  # parameters, lets and laws
        self.weights: dict[Term, Term] = {}  # each rate and prob, and its checked doubles
        self.checks: list[Term] = []
        self.measures: dict[str, Term] = {}
        self._complements = Complements(model)
        self._evaluated: dict[Expr, Term] = {}
        self._law_arguments: dict[str, list[Term]] = defaultdict(list)
        self._subtracted: set[Expr] = set()

    @abstractmethod
    def question(self, node: Expr) -> Term:
        """A kernel entry, or a measure function such as `frequency(...)`."""

    @abstractmethod
    def fraction(self, states: frozenset[str]) -> Term:
        """The long-run share of time in some states."""

    @abstractmethod
    def complement(self, chance: Expr) -> Term:
        """1 - p[...], or 1 - chance_to(...)."""

    @abstractmethod
    def parts(self, node: Expr) -> Iterable[tuple[Expr, Expr]] | None:
        """If a question's reward varies by state: each rate, with the question about the time at that rate."""

    def define(self, measures: Sequence[str]) -> None:
        """Makes the terms of some measures, and of all that they need."""
        model = self.model
        roots = [*map(Name, measures), *model.weights]
        roots += [move.weight for move in model.instants.exits] if model.instants else []
        roots += [Name(move.clock) for move in model.transitions if move.clock]
        needed = needed_by(model, roots)
        self.inputs = [self._define(name) for name in needed if name not in model.measures]
        self.checks = list(self._checks())
        self._subtracted = _nodes_that_may_cancel(model, needed)
        for name in (name for name in needed if name in model.measures):
            self._define(name)
        self.measures = {name: self._bounded(self.terms[name]) for name in measures}

    def law(self, clock: str) -> Term:
        return self.terms[clock]

    def mean(self, clock: str) -> Term:
        return named(self.program.term("np.asarray({}.mean)", self.law(clock)), f"mean_{clock}")

    def weight(self, move: Transition) -> Term:
        """A transition's rate or prob, in doubles."""
        formula = self.evaluate(move.weight)
        if formula.operands and formula not in self.weights:
            kind, place = "prob" if move.clock or move.is_instant else "rate", f"{move.source}_{move.target}"
            if move.target == DISCOUNTED:
                kind, place = "discount", "rate"
            what = self.program.text(f"the {kind} {show(move.weight)} on line {move.span.line}")
            checked = self.program.call("non_negative", named(formula, f"formula_{place}"), what)
            self.weights[formula] = pinned(checked, f"{kind}_{place}")
        return self.weights.get(formula, formula)

    def _define(self, name: str) -> Term:
        model, program = self.model, self.program
        if clock := model.clocks.get(name):
            if clock.law is None:
                Values(model).law(name)  # raises, with the fix
            assert clock.law
            form, arguments = law_call(clock.law)
            term = program.term(form, *(self._law_argument(argument, name) for argument in arguments))
        elif parameter := model.parameters.get(name):
            term = program.term("Bounded(given[{}])", program.text(name))
            if parameter.value and follows_formula(parameter.value):
                default = self._bounded(self.evaluate(parameter.value))
                term = program.term("given_or(given, {}, {})", program.text(name), default)
        else:
            value = (model.lets.get(name) or model.measures[name]).value
            term = self.evaluate(value)
            self._complements.define(name, value)
        self.terms[name] = pinned(term, name)
        return term

    def _law_argument(self, node: Expr, clock: str) -> Term:
        formula = self.evaluate(node)
        if not formula.operands:
            return formula
        self._law_arguments[clock].append(pinned(formula, f"argument_{clock}"))
        return self.program.term("{}.value", formula)

    def _checks(self) -> Iterable[Term]:
        program = self.program
        branches = defaultdict(list)
        for move in self.model.transitions:
            branches[move.source, move.clock].append(self.weight(move))
        for (state, clock), probs in branches.items():
            if clock and any(prob.operands for prob in probs):
                what = f"the probs of {clock} in state {state}"
                yield program.call("require_one", program.sum(probs), program.text(what))
        if instants := self.model.instants:
            for move in instants.moves:
                self.weight(move)
            for move in (move for move in instants.exits if self.weight(move).operands):
                yield program.call("require_way_out", self.weight(move), program.text(f"line {move.span.line}"))

    def evaluate(self, node: Expr) -> Term:
        if node not in self._evaluated:
            is_sum = isinstance(node, Operation) and node.operators[0] in "+-"
            self._evaluated[node] = self._sum(node) if is_sum else super().evaluate(by_floor(node))
        return self._evaluated[node]

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Term:
        return choice(self.program, self.evaluate, condition, then, otherwise)

    def number(self, node: Number) -> Term:
        if exact(float(node.value)) == node.value:
            return self.program.constant(float(node.value))
        return self.program.call("constant", self.program.text(f"{node.value.numerator}/{node.value.denominator}"))

    def unary(self, sign: str, value: Term) -> Term:
        return self.program.negative(self._bounded(value))

    def binary(self, symbol: str, left: Term, right: Term, node: Expr | None = None) -> Term:
        if symbol == "^":
            return self.function(symbol, [left, right])
        if symbol == "*" and self.program.one in (left, right):
            return right if left is self.program.one else left
        if symbol in "+*":
            left, right = sorted((left, right), key=lambda term: (bool(term.operands), term.number))
        left = left if right.operands else self._bounded(left)
        return self.program.term(f"{{}} {symbol} {{}}", left, right, precedence=SUM if symbol in "+-" else PRODUCT)

    def function(self, name: str, arguments: list[Term], node: Expr | None = None) -> Term:
        def call(*operands: Term) -> Term:
            return self.program.call("computed", self.program.text(name), *operands)

        return reduce(call, arguments) if name in ("min", "max") else call(*arguments)

    def atom(self, node: Expr) -> Term:
        match node:
            case Name(name):
                return self.terms[name]
            case Call("mean"):
                return self._stated_or_solved_mean(node.subject)
            case Call("laplace"):
                return self._transform("transform", node)
        if moments := moments_of(node):
            plain, timed = map(self.evaluate, moments)
            if isinstance(moments[0].question.reward, Reached):
                return self.binary("/", timed, plain)
            return self.program.call("standard_deviation", plain, timed)
        if (parts := self.parts(node)) is not None:
            return self._total([self._earned(rate, time) for rate, time in parts])
        if (states := self._complements.states_of(node)) is not None:
            return self._chance(states, node in self._subtracted)
        if is_chance(node) and node in self._subtracted:
            return self._solved(self.question(node), self.complement(node))
        return self._solved(self.question(node))

    def _earned(self, rate: Expr, time: Expr) -> Term:
        if self._complements.states_of(time) == frozenset(self.model.states):
            return self.evaluate(rate)
        return self.program.call("earned", self._bounded(self.evaluate(rate)), self.evaluate(time))

    def _sum(self, node: Expr) -> Term:
        """What is added less what is taken, so that only one operation can cancel."""
        assert isinstance(node, Operation)
        if (form := self._complements.rewritten(node)) is None:
            terms = list(zip(("+", *node.operators), map(self.evaluate, node.operands), strict=True))
        else:
            terms = [
                ("-" if c < 0 else "+", self._monomial(abs(c), factors, self._chance(chance, node in self._subtracted)))
                for (factors, chance), c in form.items()
            ]
        added, taken = (self._total([term for sign, term in terms if sign == wanted]) for wanted in "+-")
        return added if taken is self.program.zero else self.binary("-", added, taken)

    def _total(self, terms: list[Term]) -> Term:
        return reduce(lambda left, right: self.binary("+", left, right), terms) if terms else self.program.zero

    def _monomial(self, coefficient: Fraction, factors: Factors, chance: Term) -> Term:
        term = self.binary("*", self.number(Number(coefficient)), chance)
        for symbol, factor in factors:
            term = self.binary(symbol, term, self.evaluate(factor))
        return term

    def _chance(self, chance: Chance, with_complement: bool) -> Term:
        match chance:
            case None:
                return self.program.one
            case frozenset():
                sides = [chance, frozenset(self.model.states) - chance] if with_complement else [chance]
                return self._solved(*map(self.fraction, sides))
            case Complement(node) if is_chance(node):
                return self._solved(self.complement(node), self.question(node))
            case Complement(Call("exp", (power,))):
                return self.unary("-", self.function("expm1", [self.evaluate(power)]))
            case Complement(Call("laplace") as call):
                return self._transform("transform_complement", call)
        assert isinstance(chance, Expr)
        return self.evaluate(chance)

    def _stated_or_solved_mean(self, clock: str) -> Term:
        law = self.model.clocks[clock].law
        assert law
        if stated := [value for key, value in law.arguments if key in ("mean", "time")]:
            return self.evaluate(stated[0])
        return self.program.call("Solved", self.mean(clock), self._law_error(clock))

    def _transform(self, function: str, call: Call) -> Term:
        arguments = (self._bounded(self.evaluate(argument)) for argument in call.arguments[1:])
        return self.program.call(function, self.law(call.subject), self._law_error(call.subject), *arguments)

    def _bounded(self, term: Term) -> Term:
        return term if term.operands else self.program.call("constant", term)

    def _solved(self, found: Term, *complement: Term) -> Term:
        return self.program.call("Solved", found, self._process_error, *complement)

    def _law_error(self, clock: str) -> Term:
        return self._method_error([clock], 2, self._law_arguments[clock], f"error_{clock}")

    @cached_property
    def _depth(self) -> int:
        return int(max(nx.single_source_shortest_path_length(self.model.graph, self.model.initial).values()))

    @property
    def _process_error(self) -> Term:
        """Relative. An answer is a ratio of sums of products along paths, so it inherits an error for each step."""
        model = self.model
        used = {name: clock.law for name, clock in model.clocks.items() if name in self.terms}
        general = [name for name, law in used.items() if law and law.family != "exp"]
        inputs = [*self.weights, *(term for terms in self._law_arguments.values() for term in terms)]
        return self._method_error(general, 2 * self._depth + 1, inputs, "solver_error")

    def _method_error(self, clocks: list[str], amplification: int, inputs: list[Term], name: str) -> Term:
        """The method's own, what it inherits from its inputs, and what the laws of some clocks add."""
        inputs = list(dict.fromkeys(inputs))
        inherited = f"{amplification} * worst_error([{', '.join(['{}'] * len(inputs))}])"
        form = f"{_QUADRATURE_ERROR if clocks else ROUNDING} + {inherited}" + " + tail_error({})" * len(clocks)
        return pinned(self.program.term(form, *inputs, *map(self.law, clocks)), name)


def follows_formula(default: Expr) -> bool:
    """Whether a parameter's default is more than the decimal that a float prints as."""
    return not isinstance(default, Number) or exact(float(default.value)) != default.value


def _nodes_that_may_cancel(model: Model, names: Iterable[str]) -> set[Expr]:
    """All that goes into a measure with a minus or a log. Complements for a profit would double most solvers' work."""

    def may_cancel(node: Expr) -> bool:
        return (isinstance(node, Call) and node.function == "log") or "-" in _operators(node)

    formulas = (model.measures[name].value for name in names if name in model.measures and name != PROFIT)
    suspects = [node for formula in formulas for node in walk(formula) if may_cancel(node)]
    used = (model.measures[name].value for name in needed_by(model, suspects) if name in model.measures)
    return {node for formula in (*suspects, *used) for node in walk(formula)}


def _operators(node: Expr) -> tuple[str, ...]:
    return node.operators if isinstance(node, Operation) else ()
