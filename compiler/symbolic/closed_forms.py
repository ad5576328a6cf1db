"""The symbolic back end: a model's kernel, its measures as formulas, and the derivation that leads to them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import sympy

from relc.compiler.graphs.regeneration import Structure, with_exponential_rates
from relc.compiler.point.values import Values
from relc.compiler.point.weights import check_weights
from relc.compiler.questions import Horizon, Question, moments_of, question_of
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.cycles import CyclicPeriod
from relc.compiler.symbolic.equations import Equation, Section
from relc.compiler.symbolic.formulas import NamedFormulas, size_notes, states_section
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.measures import TIMED, SymbolicMeasures
from relc.compiler.symbolic.product_forms import ProductForms
from relc.compiler.symbolic.relations import is_passage, relations
from relc.compiler.symbolic.terms import MAX_STATES, Formula, Names, NeedsLaws, NoClosedForm, is_spellable, leaves
from relc.dsl.dependencies import names_in, needed_by
from relc.dsl.diagnostics import RelcError, error, listing
from relc.dsl.printer import show
from relc.dsl.syntax import Expr, Name, walk

if TYPE_CHECKING:
    from relc.compiler.symbolic.time_functions import TimeFunctions

_TABLES = {
    "q": "Transition densities",
    "p": "Transition probabilities",
    "mu": "Mean sojourn times",
    "m": "Unconditional mean times",
}


class ClosedForms(NamedFormulas):
    """By the regenerative point technique, but for the measures that `short` has."""

    def __init__(
        self, structure: Structure, wanted: Sequence[str], particular: bool, short: ProductForms | None = None
    ) -> None:
        model = structure.model
        _check(structure)
        self._wanted = list(dict.fromkeys(wanted or model.own_measures))
        self._derived = _measures(structure, particular, atoms=True)
        if particular and (not self._derived.is_complete or _rates_settle_races(structure)):
            # Pasted into the model, p, m and mu would mean the kernel with all its clocks.
            with_rates = with_exponential_rates(structure)
            self._derived = _measures(with_rates, particular, atoms=False)
            if with_rates.running != structure.running:
                self._derived.kernel.notes["The exponential clocks are written as rates."] = None
        super().__init__(model, self._derived.algebra)
        self._kernel, self._short = self._derived.kernel, short
        self._given = short.found if short else {}
        self._derived.known |= {Name(name): formula for name, formula in self._given.items()}
        self.definitions |= short.definitions if short else {}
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
        self.measures = self._name_parts(found, self._derived.stems)

    def _formulas(self) -> tuple[dict[str, Formula], dict[str, NoClosedForm]]:
        formulas = dict(self._given)
        reasons: dict[str, NoClosedForm] = {}
        for name in needed_by(self.model, map(Name, self._wanted)):
            if name not in self.model.measures or name in formulas:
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

    @cached_property
    def kernel(self) -> dict[str, Formula]:
        return {show(node): self.algebra.written_out(value) for node, value in self._table.items()}

    @property
    def _cyclic(self) -> list[CyclicPeriod]:
        return [period for period in self._derived.listed.values() if isinstance(period, CyclicPeriod)]

    @property
    def notes(self) -> list[str]:
        notes = [*self._kernel.notes, *size_notes(self.model)]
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
        sections.append(states_section(self.model))
        for kind, title in _TABLES.items():
            rows = [Equation(n, self.algebra.tree(v.xreplace(inner))) for n, v in self._table.items() if n.kind == kind]
            sections.append(Section(title, tuple(rows)))
        sections.append(Section("Transforms of the kernel", tuple(functions.entries if functions else ())))
        sections += [self._short.method] if self._short else []
        shown: set[str] = set()
        for name in self._wanted:
            sections.append(Section(self._title(name), tuple(self._derivation(name, inner, shown, functions)), name))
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
        for stem, question in (
            questions.items() if functions or (name in self.measures and name not in self._given) else ()
        ):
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
        if name not in self._given:
            yield from ["Together these give"] if len(conclusions) > 1 else conclusions
        elif transforms and conclusions:
            yield "In the long run, the product form gives"
        if not questions and set(names_in([value])) & set(self.model.measures):
            yield Equation(Name(name), value)
        yield from self._stated(name, shown)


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
