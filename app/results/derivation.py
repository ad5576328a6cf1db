"""A model's kernel and closed forms."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from relc.compiler import driver
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.symbolic.equations import Equation, Section
from relc.dsl.printer import show
from relc.dsl.syntax import Name


def _in_sympy(formulas: Mapping[str, Any]) -> Mapping[str, Any]:
    from relc.compiler.symbolic.choices import as_piecewise

    return MappingProxyType({name: as_piecewise(formula) for name, formula in formulas.items()})


class Derivation:
    """From `Model.derive`. Formulas are sympy expressions, whose symbols are named as in a model: `λ`, `p[0,1]`."""

    def __init__(
        self, structure: Structure, measures: Sequence[str], particular: bool, transforms: bool = False
    ) -> None:
        self._title, self._with_transforms = structure.model.title, transforms
        self._forms = driver.derive(structure, measures, particular)

    @property
    def measures(self) -> Mapping[str, Any]:
        """The formula of each measure that has one."""
        return _in_sympy(self._forms.measures)

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The names that the formulas use, each in terms of earlier ones."""
        return _in_sympy(self._forms.definitions)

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
    def notes(self) -> tuple[str, ...]:
        """Why a measure has no formula, and what the formulas assume."""
        missing = (f"`{name}` has no closed form: {reason}." for name, reason in self._forms.missing.items())
        more = self._forms.time_functions.notes if self._with_transforms else ()
        return tuple(dict.fromkeys([*missing, *self._forms.notes, *more]))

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
        return self._forms.sections(self._with_transforms)

    def _json(self) -> dict[str, Any]:
        from relc.compiler.symbolic.closed_forms import unspellable

        forms = self._forms
        notes: list[str] = []

        def spelled(definitions: dict[str, Any], formulas: dict[str, Any], subject: str) -> dict[str, Any]:
            left_out = unspellable(definitions, formulas)
            reason = "has an integral that no .rel expression can spell; the text and LaTeX show it."
            notes.extend(f"{subject}`{name}` {reason}" for name in formulas if name in left_out)
            return {
                "definitions": [[name, forms.text(f)] for name, f in definitions.items() if name not in left_out],
                "measures": {name: forms.text(f) for name, f in formulas.items() if name not in left_out},
            }

        data = spelled(forms.definitions, forms.measures, "")
        if self._with_transforms:
            functions = forms.time_functions
            data["transforms"] = spelled(*forms.pasteable(functions.algebra, functions.transforms), "The transform of ")
            data["over_time"] = {name: show(forms.algebra.sum_tree(terms)) for name, terms in functions.terms.items()}
        return data | {"notes": (*notes, *self.notes)}

    def __str__(self) -> str:
        from relc.render.derivation import derivation_text

        return derivation_text(self._title, self._sections())

    def __repr__(self) -> str:
        return f"<relc.Derivation of {', '.join(self.measures) or 'the kernel'}>"

    def _repr_latex_(self) -> str:
        from relc.render.latex_math import equation_lines

        formulas = {**self._forms.measures, **self._forms.definitions}
        equations = (Equation(Name(name), self._forms.algebra.tree(formula)) for name, formula in formulas.items())
        rows = (r" \\ &\qquad ".join(equation_lines(equation)) for equation in equations)
        return r"$$\begin{aligned} &" + r" \\ &".join(rows) + r"\end{aligned}$$"
