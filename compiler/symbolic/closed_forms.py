"""The symbolic back end: a model's kernel, its measures as formulas, and the derivation that leads to them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import sympy

from relc.compiler.graphs.regeneration import Structure, with_exponential_rates
from relc.compiler.point.values import Values
from relc.compiler.point.weights import check_weights
from relc.compiler.questions import Horizon, Question, moments_of, question_of
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.cycles import CyclicPeriod
from relc.compiler.symbolic.equations import Equation, Section
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.measures import TIMED, SymbolicMeasures
from relc.compiler.symbolic.relations import is_passage, relations
from relc.compiler.symbolic.terms import Formula, Names, NeedsLaws, NoClosedForm, is_spellable, leaves
from relc.dsl.dependencies import names_in, needed_by
from relc.dsl.diagnostics import RelcError, error, listing
from relc.dsl.names import canonical
from relc.dsl.printer import show
from relc.dsl.syntax import Expr, Name, walk

if TYPE_CHECKING:
    from relc.compiler.symbolic.time_functions import TimeFunctions

MAX_STATES = 200
_TABLES = {
    "q": "Transition densities",
    "p": "Transition probabilities",
    "mu": "Mean sojourn times",
    "m": "Unconditional mean times",
}


class ClosedForms:
    """`measures` use `definitions`, each of which uses only earlier ones. `missing` says why a measure has none."""

    def __init__(self, structure: Structure, wanted: Sequence[str], particular: bool) -> None:
        self.model = model = structure.model
        _check(structure)
        self._wanted = list(dict.fromkeys(wanted or model.measures))
        self._derived = _measures(structure, particular, atoms=True)
        if particular and (not self._derived.is_complete or _rates_settle_races(structure)):
            # Pasted into the model, p, m and mu would mean the kernel with all its clocks.
            with_rates = with_exponential_rates(structure)
            self._derived = _measures(with_rates, particular, atoms=False)
            if with_rates.running != structure.running:
                self._derived.kernel.notes["The exponential clocks are written as rates."] = None
        self._kernel, self.algebra = self._derived.kernel, self._derived.algebra
        try:
            self._table = self._derived.table()
        except NoClosedForm as reason:
            raise error(f"this model is too large for closed forms: {reason}", help="`solve` gives numbers") from None
        formulas, reasons = self._formulas()
        self.missing = {name: str(reasons[name]) for name in self._wanted if name in reasons}
        if not self._derived.is_complete:  # nor is there a transform, then
            self.missing = {name: reason.replace(TIMED, "names a time") for name, reason in self.missing.items()}
        if not particular and (hopeful := [name for name in self.missing if isinstance(reasons[name], NeedsLaws)]):
            with suppress(RelcError):  # the advice is tried before it is given
                for name in ClosedForms(structure, hopeful, particular=True).measures:
                    self.missing[name] += "; relc derive --particular gives one, by putting the laws in"
        self._timed = [name for name, reason in self.missing.items() if reason.endswith(TIMED)]
        if self._derived.is_complete and all(period.is_solved for period in self._cyclic):
            for name in self._timed:
                self.missing[name] += "; relc derive --transforms gives its Laplace transform"
        found = {name: formulas[name] for name in self._wanted if name in formulas}
        definitions, replaced = self.algebra.inlined(list(found.values()), self._derived.stems)
        names = self._named(definitions)
        self.definitions = {names[symbol].name: formula.xreplace(names) for symbol, formula in definitions.items()}
        self.measures: dict[str, Formula] = {name: f.xreplace(replaced).xreplace(names) for name, f in found.items()}

    def _formulas(self) -> tuple[dict[str, Formula], dict[str, NoClosedForm]]:
        formulas: dict[str, Formula] = {}
        reasons: dict[str, NoClosedForm] = {}
        for name in needed_by(self.model, map(Name, self._wanted)):
            if name not in self.model.measures:
                continue
            if lacking := [used for used in names_in([self.model.measures[name].value]) if used in reasons]:
                reasons[name] = type(reasons[lacking[0]])(f"it uses `{lacking[0]}`, which has none")
                continue
            try:
                formula = self._derived.define(name)
                formulas[name] = self.algebra.total(sympy.Add.make_args(formula)) if formula.is_Add else formula
            except NoClosedForm as reason:
                reasons[name] = reason
        return formulas, reasons

    def _fresh(self, stem: str) -> Iterator[str]:
        taken = set(map(canonical, self.model.order))
        return (name for number in count(1) if (name := f"{stem}{number}") not in taken)

    def _named(self, definitions: Names) -> Names:
        """N1, D1, k1 and so on, passing over the model's own names."""
        supplies = {stem: self._fresh(stem) for stem in "NDk"}
        stems = {symbol: stem for symbol, stem in self._derived.stems.items() if symbol in definitions}
        return {symbol: sympy.Symbol(next(supplies[stems.get(symbol, "k")])) for symbol in stems | definitions}

    @cached_property
    def kernel(self) -> dict[str, Formula]:
        return {show(node): self.algebra.written_out(value) for node, value in self._table.items()}

    @property
    def _cyclic(self) -> list[CyclicPeriod]:
        return [period for period in self._derived.listed.values() if isinstance(period, CyclicPeriod)]

    @property
    def notes(self) -> list[str]:
        notes = list(self._kernel.notes)
        if fixed := self.model.fixed:
            values = ", ".join(f"{name} = {float(Values(self.model)[name]):.10g}" for name in fixed)
            notes.append(f"The model was written out for {values}, and the formulas hold only there.")
        if not self._derived.is_complete:
            notes.append("The kernel leaves out the periods that have clocks of different ages, or a held one.")
        cyclic = self._cyclic
        if racing := [period.start for period in cyclic if period.period.is_race]:
            notes.append(
                f"From {listing(racing)}, a race of clocks leads to a cycle of via-states. The entries `via *` are"
                " numeric, and the formulas in them exact. P(t) is the chance of being in a state at time t,"
                " were the clocks that run there never to end."
            )
        if numeric := [period.start for period in cyclic if not period.is_solved and period.start not in racing]:
            notes.append(
                f"From {listing(numeric)}, a cycle has three or more via-states. The entries `via *` are numeric,"
                " and the formulas in them exact. P(t) is exp(Qt), for the rates Q that act while the clock runs."
            )
        return notes

    def text(self, formula: Formula) -> str:
        return show(self.algebra.tree(formula))

    @cached_property
    def time_functions(self) -> "TimeFunctions":
        from relc.compiler.symbolic.time_functions import TimeFunctions

        questions = {stem: question for name in self._wanted for stem, question in self._questions(name).items()}
        return TimeFunctions(self._derived, questions, self._fresh("h"))

    def _questions(self, name: str) -> dict[str, Question]:
        """Those that a measure asks, each with a name for its function of time."""
        value = self.model.measures[name].value
        if question := _asked(value):
            return {name: question}
        found = dict.fromkeys(question for node in walk(value) if (question := _asked(node)))
        return dict(zip(self._fresh(name), found, strict=False))

    def pasteable(
        self, algebra: Algebra, formulas: dict[str, Formula]
    ) -> tuple[dict[str, Formula], dict[str, Formula]]:
        """The definitions of k1, k2 and so on, and some formulas in them."""
        definitions, replaced = algebra.inlined(list(formulas.values()), ())
        names = dict(zip(definitions, map(sympy.Symbol, self._fresh("k")), strict=False))
        defined = {names[symbol].name: formula.xreplace(names) for symbol, formula in definitions.items()}
        return defined, {name: formula.xreplace(replaced).xreplace(names) for name, formula in formulas.items()}

    def sections(self, transforms: bool = False) -> list[Section]:
        functions = self.time_functions if transforms else None
        # The shared parts of functions of time are written out, but lets and eigenvalues have names.
        inner: Names = {}
        eigenvalues, thetas = [], self._fresh("θ")
        for symbol, formula in self.algebra.shared.items():
            if symbol.name not in self.model.lets:
                inner[symbol] = formula.xreplace(inner)
            if symbol in self._kernel.eigenvalues:
                eigenvalues.append(Equation(Name(theta := next(thetas)), self.algebra.tree(inner[symbol])))
                inner[symbol] = sympy.Symbol(theta)
        about = ["The decay rates of the cycles among via-states:"] if eigenvalues else []
        sections = [Section("Notation", (*self._notation(transforms), *about, *eigenvalues))]
        if self.model.is_listed:
            sections.append(Section("States", tuple(f"{k}: {self.model.state_text(k)}" for k in self.model.states)))
        for kind, title in _TABLES.items():
            rows = [Equation(n, self.algebra.tree(v.xreplace(inner))) for n, v in self._table.items() if n.kind == kind]
            sections.append(Section(title, tuple(rows)))
        sections.append(Section("Transforms of the kernel", tuple(functions.entries if functions else ())))
        shown: set[str] = set()
        for name in self._wanted:
            description = self.model.measures[name].description
            title = f"{name}: {description}" if description else name
            sections.append(Section(title, tuple(self._derivation(name, inner, shown, functions)), name))
        sections.append(Section("Notes", tuple(dict.fromkeys([*self.notes, *(functions.notes if functions else ())]))))
        return [section for section in sections if section.parts]

    def _notation(self, transforms: bool) -> Iterator[str | Equation]:
        yield "© is convolution. Where entries of the kernel are equal, the formulas use the first of them."
        if self.model.clocks:
            yield "A clock g has the density g(t), the survival function Ḡ(t) and the Laplace transform g*(s)."
        if any(map(self._kernel.is_race, self._derived.listed)):
            yield "Its distribution function is G(t). The integrals assume that no two clocks end at the same instant."
        if transforms:
            yield "A star marks a Laplace transform, and two a Laplace-Stieltjes transform: Q**(s) is q*(s)."
        for name, clock in self.model.clocks.items():
            law = f" ~ {clock.law}" if self._kernel.particular and clock.law else ""
            if law or clock.description:
                yield f"{name}{law}" + (f": {clock.description}" if clock.description else "")
        for name, let in self.model.lets.items():
            yield Equation(Name(name), let.value)

    def _derivation(
        self, name: str, inner: Names, shown: set[str], functions: "TimeFunctions | None"
    ) -> Iterator[str | Equation]:
        questions = self._questions(name)
        for stem, question in questions.items() if functions or name in self.measures else ():
            with suppress(NoClosedForm):
                yield from relations(self._derived, question, stem, inner)
            yield from functions.solution(stem) if functions else ()
        if name in self.measures:
            yield from self._formula(name, shown, transforms=bool(functions))
        elif not (functions and name in self._timed):
            yield f"No closed form: {self.missing[name]}."
        yield from (part for stem in questions if functions for part in functions.inverse(stem))

    def _formula(self, name: str, shown: set[str], transforms: bool) -> Iterator[str | Equation]:
        """With the definitions that have not been `shown` yet."""
        value, questions = self.model.measures[name].value, self._questions(name)
        conclusions = dict.fromkeys(filter(None, (_conclusion(node, transforms) for node in walk(value))))
        yield from ["Together these give"] if len(conclusions) > 1 else conclusions
        if not questions and set(names_in([value])) & set(self.model.measures):
            yield Equation(Name(name), value)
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


def unspellable(*named: dict[str, Formula]) -> set[str]:
    """Of some formulas, each in terms of earlier ones, those that need an integral which is no entry of the kernel."""
    names: set[str] = set()
    for name, formula in (item for formulas in named for item in formulas.items()):
        if not is_spellable(formula) or any(symbol.name in names for symbol in leaves(formula)):
            names.add(name)
    return names


def _asked(node: Expr) -> Question | None:
    return question_of(moments[0] if (moments := moments_of(node)) else node)


def _conclusion(node: Expr, transforms: bool) -> str:
    """How a measure follows from its function of time."""
    if moments_of(node):
        return "The first derivatives of the transform at s = 0 give"
    if not (question := question_of(node)):
        return ""
    if is_passage(question):
        return "The limit of R*(s) as s → 0 gives" if transforms else ""
    if question.horizon is Horizon.LONG_RUN:
        return "In the long run, the limit of s times the transform gives"
    return f"The transform, taken at {show(question.discount) if question.discount else 0}, gives"


def _check(structure: Structure) -> None:
    if len(structure.model.states) > MAX_STATES:
        message = f"closed forms are limited to {MAX_STATES} states, and this model has {len(structure.model.states):,}"
        raise error(message, help="`solve` gives the numbers")
    values = Values(structure.model)
    values.check()
    check_weights(values)


def _rates_settle_races(structure: Structure) -> bool:
    """Whether it has races, and none is left once its exponential clocks are rates."""
    before, after = (max(map(len, each.running.values())) for each in (structure, with_exponential_rates(structure)))
    return before > 1 >= after


def _measures(structure: Structure, particular: bool, atoms: bool) -> SymbolicMeasures:
    return SymbolicMeasures(SymbolicKernel(structure, Algebra(structure.model), particular), atoms)
