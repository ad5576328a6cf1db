"""The functions of time behind the measures: their transforms, and themselves where they are elementary."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

import sympy

from relc.compiler.point.values import Unset
from relc.compiler.questions import Question
from relc.compiler.symbolic.equations import Equation, StateFunction
from relc.compiler.symbolic.measures import SymbolicMeasures
from relc.compiler.symbolic.over_time import exponential_terms, phase_chain
from relc.compiler.symbolic.relations import is_passage, meaning, stem_of
from relc.compiler.symbolic.terms import Formula, NoClosedForm
from relc.compiler.symbolic.transforms import Transforms
from relc.dsl.model import Transition
from relc.dsl.syntax import Name


class TimeFunctions:
    """For each named question: its `transforms` entry in the shared names of `algebra`, and its `terms` in t."""

    def __init__(self, measures: SymbolicMeasures, questions: Mapping[str, Question], names: Iterator[str]) -> None:
        self._measures, self._questions = measures, questions
        solver = Transforms(measures.kernel.structure, measures.kernel.particular)
        self.algebra = solver.algebra
        self.transforms: dict[str, Formula] = {}
        self.terms: dict[str, list[Formula]] = {}
        self.notes: dict[str, None] = {}
        self._same: dict[str, str] = {}
        first: dict[object, str] = {}
        for name, question in questions.items():
            if (same := first.setdefault((question.reward, question.until), name)) != name:
                self._same[name] = same
                for found in (self.transforms, self.terms):
                    found.update({name: found[same]} if same in found else {})
                continue
            try:
                self.transforms[name] = solver.solve(name, question)
            except NoClosedForm as reason:
                self.notes[f"`{name}` has no transform in closed form: {reason}."] = None
            try:
                self.terms[name] = self._exponentials(question)
            except Unset:
                self.notes["Sums of exponentials need values for the parameters."] = None
            except NoClosedForm as reason:
                self.notes[f"No sum of exponentials: {reason}."] = None
        self.entries, self._solved = solver.table(names)
        self.notes |= solver.kernel.notes

    def _exponentials(self, question: Question) -> list[Formula]:
        measures, algebra = self._measures, self._measures.algebra
        by_state: dict[str, Fraction] = {}
        by_move: dict[Transition, int] = {}
        for amount, earnings in measures.amounts(question.reward):
            value = Fraction(algebra.values.evaluate(algebra.tree(algebra.written_out(amount))))
            by_state |= dict.fromkeys(earnings.states, value)
            by_move |= earnings.moves
        chain = phase_chain(measures.kernel.structure, algebra.values, measures.stop(question.until), by_state, by_move)
        return exponential_terms(chain, algebra.time)

    @property
    def over_time(self) -> dict[str, Formula]:
        return {name: sympy.Add(*terms) for name, terms in self.terms.items()}

    def solution(self, name: str) -> list[str | Equation]:
        """Of the recursive relations, in transforms."""
        return [f"Its transform is that of {self._same[name]}."] if name in self._same else self._solved.get(name, [])

    def inverse(self, name: str) -> Iterator[str | Equation]:
        if name in self.terms and name not in self._same:
            question, t = self._questions[name], Name(self.algebra.time.name)
            stem, start = stem_of(name, question.reward), self._measures.model.initial
            yield f"With the model's own values and laws, {meaning(question)} is"
            left = StateFunction("R", "", t) if is_passage(question) else StateFunction(stem, start, t)
            yield Equation(left, self.algebra.sum_tree(self.terms[name]))
