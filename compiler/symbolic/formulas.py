"""Measures as formulas with named parts, however they were derived."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import count, filterfalse

import sympy

from relc.compiler.point.values import Values
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.equations import Equation, Section
from relc.compiler.symbolic.terms import Formula, leaves
from relc.dsl.model import Model
from relc.dsl.names import canonical
from relc.dsl.printer import show
from relc.dsl.syntax import Name


class NamedFormulas(ABC):
    """`measures` use `definitions`, each of which uses only earlier ones. `missing` says why a measure has none."""

    def __init__(self, model: Model, algebra: Algebra) -> None:
        self.model, self.algebra = model, algebra
        self.measures: dict[str, Formula] = {}
        self.definitions: dict[str, Formula] = {}
        self.missing: dict[str, str] = {}

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """What the formulas assume."""

    @abstractmethod
    def sections(self) -> list[Section]: ...

    def text(self, formula: Formula) -> str:
        return show(self.algebra.tree(formula))

    def _name_parts(self, formulas: Mapping[str, Formula], stems: Mapping[Formula, str]) -> dict[str, Formula]:
        """The formulas in N1, D1, k1 and so on, which it adds to the definitions."""
        definitions, replaced = self.algebra.inlined(list(formulas.values()), stems)
        taken = set(self.definitions)
        supplies = {stem: filterfalse(taken.__contains__, self._fresh(stem)) for stem in "NDk"}
        stems = {symbol: stem for symbol, stem in stems.items() if symbol in definitions}
        names = {symbol: sympy.Symbol(next(supplies[stems.get(symbol, "k")])) for symbol in stems | definitions}
        self.definitions |= {names[symbol].name: formula.xreplace(names) for symbol, formula in definitions.items()}
        return {name: formula.xreplace(replaced).xreplace(names) for name, formula in formulas.items()}

    def _fresh(self, stem: str) -> Iterator[str]:
        """It passes over the model's own names."""
        taken = set(map(canonical, self.model.order))
        return (name for number in count(1) if (name := f"{stem}{number}") not in taken)

    def _title(self, name: str) -> str:
        description = self.model.measures[name].description
        return f"{name}: {description}" if description else name

    def _stated(self, name: str, shown: set[str]) -> Iterator[str | Equation]:
        """A measure's formula, with the definitions that have not been `shown` yet."""
        yield Equation(Name(name), self.algebra.tree(self.measures[name]))
        needed = {symbol.name for symbol in leaves(self.measures[name])}
        for defined, formula in reversed(self.definitions.items()):
            if defined in needed:
                needed.update(symbol.name for symbol in leaves(formula))
        new = [defined for defined in self.definitions if defined in needed - shown]
        shown.update(new)
        if new:
            yield "where"
        for defined in sorted(new, key=lambda defined: "NDk".index(defined[0])):
            yield Equation(Name(defined), self.algebra.tree(self.definitions[defined]))


def size_notes(model: Model) -> list[str]:
    values = ", ".join(f"{name} = {float(Values(model)[name]):.10g}" for name in model.fixed)
    return [f"The model was written out for {values}, and the formulas hold only there."] if values else []


def states_section(model: Model) -> Section:
    """It says what the numbers stand for, where relc gave them."""
    return Section("States", tuple(f"{k}: {model.state_text(k)}" for k in model.states if model.is_listed))
