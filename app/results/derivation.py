"""A model's kernel and closed forms."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from relc.compiler import driver
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.symbolic.equations import Equation, Section
from relc.dsl.diagnostics import RelcError
from relc.dsl.printer import show
from relc.dsl.syntax import Name

if TYPE_CHECKING:
    from relc.compiler.symbolic.closed_forms import ClosedForms
    from relc.compiler.symbolic.formulas import NamedFormulas
    from relc.compiler.symbolic.forward import WrittenEquations
    from relc.compiler.symbolic.product_forms import ProductForms


def _in_sympy(formulas: Mapping[str, Any]) -> Mapping[str, Any]:
    from relc.compiler.symbolic.choices import as_piecewise

    return MappingProxyType({name: as_piecewise(formula) for name, formula in formulas.items()})


class Derivation:
    """From `Model.derive`. Formulas are sympy expressions, whose symbols are named as in a model: `λ`, `p[0,1]`."""

    def __init__(
        self,
        structure: Structure,
        measures: Sequence[str],
        particular: bool,
        transforms: bool = False,
        equations: bool = False,
    ) -> None:
        self._structure, self._wanted, self._particular = structure, measures, particular
        self._title, self._with_transforms, self._with_equations = structure.model.title, transforms, equations
        self._with_formulas = bool(measures or transforms or not equations)
        # What is shown is derived at once, so that any error is raised here. The rest waits until it is asked for.
        _ = self._with_equations and self._forward, self._with_formulas and self._formulas

    @cached_property
    def _short(self) -> "ProductForms | None":
        from relc.compiler.symbolic.product_forms import product_forms

        return product_forms(self._structure, self._wanted) if self._particular else None

    @cached_property
    def _forms(self) -> "ClosedForms":
        return driver.derive(self._structure, self._wanted, self._particular, self._short)

    @cached_property
    def _formulas(self) -> "NamedFormulas":
        """The product forms alone where they are enough, or where the model is too large for a kernel."""
        if not self._short or self._with_transforms:
            return self._forms
        try:
            return self._short if self._short.is_enough else self._forms
        except RelcError as refusal:
            self._short.refuse_the_rest(refusal.diagnostics[0].message)
            return self._short

    @cached_property
    def _forward(self) -> "WrittenEquations":
        return driver.forward_equations(self._structure, self._particular)

    @property
    def measures(self) -> Mapping[str, Any]:
        """The formula of each measure that has one."""
        return _in_sympy(self._formulas.measures)

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The names that the formulas use, each in terms of earlier ones."""
        return _in_sympy(self._formulas.definitions)

    @property
    def kernel(self) -> Mapping[str, Any]:
        """The values of `q[i,j](t)`, `p[i,j via k]`, `m[i,j]` and `mu[i]`, under those names."""
        return _in_sympy(self._forms.kernel)

    @property
    def transforms(self) -> Mapping[str, Any]:
        """The Laplace transform, in `s`, of the function of time behind each measure: R*(s) for MTSF, A*(s) for A."""
        functions = self._forms.time_functions
        return _in_sympy({name: functions.algebra.written_out(f) for name, f in functions.transforms.items()})

    @property
    def over_time(self) -> Mapping[str, Any]:
        """Those functions as sums of exponentials in `t`, for a small model with values and Erlang mixtures as laws."""
        return _in_sympy(self._forms.time_functions.over_time)

    @property
    def equations(self) -> Mapping[str, tuple[Any, ...]]:
        """The "forward" equations, with their "boundary" and "initial" conditions; "steady" and "steady_boundary".

        The unknowns are functions such as `P[0](x, t)`, and a clock's hazard rate is `h[g](x)`.
        """
        forward = self._forward
        return MappingProxyType({key: tuple(map(forward.in_sympy, found)) for key, found in forward.equations.items()})

    @property
    def notes(self) -> tuple[str, ...]:
        """Why a measure has no formula, and what the formulas assume."""
        if not self._with_formulas:
            return tuple(self._forward.notes)
        missing = (f"`{name}` has no closed form: {reason}." for name, reason in self._formulas.missing.items())
        more = self._forms.time_functions.notes if self._with_transforms else ()
        return tuple(dict.fromkeys([*missing, *self._formulas.notes, *more]))

    def latex(self) -> str:
        """The whole derivation, as a document for pdflatex."""
        from relc.render.latex import document, sections_latex

        return document(self._title, sections_latex(self._sections()))

    def docx(self) -> bytes:
        """The whole derivation, as the contents of a Word file with editable equations."""
        from relc.render.reports.document import Chapter, Document, section_blocks
        from relc.render.reports.word import word_file

        chapters = [Chapter(section.title, list(section_blocks(section))) for section in self._sections()]
        return word_file(Document(self._title, "", chapters))

    def _sections(self) -> list[Section]:
        first = self._forward.sections() if self._with_equations else []
        if not self._with_formulas:
            return [*first, *([Section("Notes", self.notes)] if self.notes else [])]
        rest = self._forms.sections(transforms=True) if self._with_transforms else self._formulas.sections()
        return [*first, *(section for section in rest if section not in first)]

    def _json(self) -> dict[str, Any]:
        from relc.compiler.symbolic.closed_forms import unspellable
        from relc.render.derivation import equation_text

        notes: list[str] = []

        def spelled(definitions: dict[str, Any], formulas: dict[str, Any], subject: str) -> dict[str, Any]:
            left_out = unspellable(definitions, formulas)
            reason = "has an integral that no .rel expression can spell; the text and LaTeX show it."
            notes.extend(f"{subject}`{name}` {reason}" for name in formulas if name in left_out)
            return {
                "definitions": [
                    [name, self._formulas.text(f)] for name, f in definitions.items() if name not in left_out
                ],
                "measures": {name: self._formulas.text(f) for name, f in formulas.items() if name not in left_out},
            }

        data = spelled(self._formulas.definitions, self._formulas.measures, "") if self._with_formulas else {}
        if self._with_equations:
            data["equations"] = {key: list(map(equation_text, each)) for key, each in self._forward.equations.items()}
        if self._with_transforms:
            forms, functions = self._forms, self._forms.time_functions
            data["transforms"] = spelled(*forms.pasteable(functions.algebra, functions.transforms), "The transform of ")
            data["over_time"] = {name: show(forms.algebra.sum_tree(terms)) for name, terms in functions.terms.items()}
        return data | {"notes": (*notes, *self.notes)}

    def __str__(self) -> str:
        from relc.render.derivation import derivation_text

        return derivation_text(self._title, self._sections())

    def __repr__(self) -> str:
        subject = ", ".join(self.measures) or "the kernel" if self._with_formulas else "the forward equations"
        return f"<relc.Derivation of {subject}>"

    def _repr_latex_(self) -> str:
        from relc.render.latex_math import equation_lines

        equations = list(self._forward.equations["forward"]) if self._with_equations else []
        if self._with_formulas:
            formulas, tree = {**self._formulas.measures, **self._formulas.definitions}, self._formulas.algebra.tree
            equations += [Equation(Name(name), tree(formula)) for name, formula in formulas.items()]
        rows = (r" \\ &\qquad ".join(equation_lines(equation)) for equation in equations)
        return r"$$\begin{aligned} &" + r" \\ &".join(rows) + r"\end{aligned}$$"
