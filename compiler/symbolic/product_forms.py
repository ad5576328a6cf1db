"""Long-run measures as short formulas, where a model is a reversible chain or falls into independent groups."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.conditions import structural_parameters
from relc.compiler.questions import Accrued, Entries, Events, Horizon, TimeIn, question_of
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.choices import Conditional
from relc.compiler.symbolic.equations import Equation, Section
from relc.compiler.symbolic.formulas import NamedFormulas, size_notes
from relc.compiler.symbolic.groups import Groups, state_symbol
from relc.compiler.symbolic.terms import ONE, ZERO, Formula, NoClosedForm
from relc.dsl.dependencies import names_in, needed_by
from relc.dsl.diagnostics import RelcError
from relc.dsl.model import Model
from relc.dsl.syntax import (
    COMPARISONS,
    Call,
    Expr,
    Kernel,
    Label,
    Name,
    Operation,
    Unary,
    Variable,
    depends_on_state,
    walk,
)


class ProductForms(NamedFormulas):
    """`found` also has the measures that the wanted ones use. Those with no product form are left out of both."""

    def __init__(self, structure: Structure, wanted: Sequence[str]) -> None:
        model = structure.model
        self._wanted = list(dict.fromkeys(wanted or model.own_measures))
        algebra = _LongRunAlgebra(model)
        super().__init__(model, algebra)
        algebra.values.check()
        needed = [name for name in needed_by(model, map(Name, self._wanted)) if name in model.measures]
        if not any(_is_long_run(node) for name in needed for node in walk(model.measures[name].value)):
            raise NoClosedForm("it has no long-run measure")
        stems: dict[Formula, str] = {}
        self._groups = algebra.groups = Groups(structure, algebra, stems)
        formulas = {}
        for name in needed:
            with suppress(NoClosedForm):
                formulas[name] = algebra.define(name)
        self.found = self._name_parts(formulas, stems)
        self.measures = {name: self.found[name] for name in self._wanted if name in self.found}

    @property
    def is_enough(self) -> bool:
        """Whether it has every wanted measure, and no lone chain has clocks whose kernel a paper would print."""
        return len(self.measures) == len(self._wanted) and (len(self._groups.groups) > 1 or not self.model.clocks)

    def refuse_the_rest(self, reason: str) -> None:
        self.missing = {name: reason for name in self._wanted if name not in self.measures}

    @property
    def notes(self) -> list[str]:
        notes = dict.fromkeys(note for group in self._groups.groups for note in group.kernel.notes)
        return [*notes, *size_notes(replace(self.model, fixed=tuple(structural_parameters(self.model))))]

    @property
    def method(self) -> Section:
        if len(members := self._groups.members) > 1:
            text = (
                f"No rule or clock joins these groups of variables: {'; '.join(map(', '.join, members))}. Each runs by"
                " itself, so the long-run chance of a state is the product of its groups' chances."
            )
        else:
            text = (
                "The chain is reversible: in the long run, each transition is as frequent as its reverse. So a state's"
                " share of time is that of the initial state, times each rate over its reverse along a path between"
                " them."
            )
        return Section("Product form", (text,))

    def sections(self) -> list[Section]:
        shown: set[str] = set()
        names = [name for name in self._wanted if name in self.measures or name in self.missing]
        sections = [Section(self._title(name), tuple(self._derivation(name, shown)), name) for name in names]
        return [self.method, *sections, *([Section("Notes", tuple(self.notes))] if self.notes else [])]

    def _derivation(self, name: str, shown: set[str]) -> Iterator[str | Equation]:
        if name in self.missing:
            yield f"No closed form: {self.missing[name]}."
            return
        value = self.model.measures[name].value
        asks = any(map(question_of, walk(value)))
        if not asks:
            yield Equation(Name(name), value)
        if asks or self.model.measures.keys() & names_in([value]):
            yield from self._stated(name, shown)


def product_forms(structure: Structure, wanted: Sequence[str]) -> ProductForms | None:
    """Where there is none the general derivation follows, and it reports any fault of the model."""
    with suppress(NoClosedForm, RelcError):
        if (forms := ProductForms(structure, wanted)).found:
            return forms
    return None


def _is_long_run(node: Expr) -> bool:
    question = question_of(node)
    return bool(question and question.horizon is Horizon.LONG_RUN)


def _where(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    """A condition is 1 where it holds, and 0 elsewhere."""
    return Conditional(COMPARISONS.index(">"), condition, ZERO, then, otherwise)


class _LongRunAlgebra(Algebra):
    """It also takes formulas of the state, in `state_symbol`s, and answers questions about their long-run means."""

    groups: Groups

    def __init__(self, model: Model) -> None:
        self._known: dict[str, Formula] = {}
        super().__init__(model)

    def define(self, name: str) -> Formula:
        formula = self.evaluate(self.model.measures[name].value)
        if formula.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan, sympy.I):
            raise NoClosedForm("it has a term that is infinite or has no value")
        self._known[name] = self.name(formula) if formula.is_Add else formula
        return self.total(formula.args) if formula.is_Add else formula

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Formula:
        if any(map(question_of, walk(condition))) or not depends_on_state(condition):
            return super().choice(condition, then, otherwise)
        return _where(self._truth(condition), self.evaluate(then), self.evaluate(otherwise))

    def atom(self, node: Expr) -> Formula:
        if isinstance(node, Variable):
            return state_symbol("variable", node.name)
        if isinstance(node, Name) and node.name in self._known:
            return self._known[node.name]
        match question_of(node) if _is_long_run(node) else None:
            case (TimeIn(condition), *_):
                return self.groups.mean(_where(self._truth(condition), ONE, ZERO))
            case (Accrued(rate), *_):
                return self.groups.mean(self.evaluate(rate))
            case (Events(event), *_):
                return self.groups.frequency(event)
            case (Entries(condition), *_):
                return self.groups.changes(self._truth(condition), lambda before, after: _where(before, ZERO, after))
        is_measure = isinstance(node, Name) and node.name in self.model.measures
        if is_measure or isinstance(node, Kernel | Call):
            raise NoClosedForm("it has no product form")
        return super().atom(node)

    def _truth(self, condition: Expr) -> Formula:
        match condition:
            case Label(name) if name in self.model.labels:
                return self._truth(self.model.labels[name].value)
            case Label(name):
                return state_symbol("label", name)
            case Call("states", states):
                return sympy.Add(*{state_symbol("state", state.name) for state in states if isinstance(state, Name)})
            case Unary("not", operand):
                return _where(self._truth(operand), ZERO, ONE)
            case Operation(("and", *_), operands):
                return sympy.Mul(*map(self._truth, operands))
            case Operation(("or", *_), operands):
                return _where(sympy.Add(*map(self._truth, operands)), ONE, ZERO)
        assert isinstance(condition, Operation)
        left, right = (self.written_out(self.evaluate(side)) for side in condition.operands)
        given = (left - right).free_symbols & set(map(sympy.Symbol, self.model.parameters))
        gap = (left - right).xreplace({symbol: sympy.Rational(self.values[symbol.name]) for symbol in given})
        return Conditional(COMPARISONS.index(condition.operators[0]), gap, ZERO, ONE, ZERO)
