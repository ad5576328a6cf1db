"""The report's chapters of mathematics: the forward equations, product forms, and the kernel with its closed forms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from relc.compiler import driver
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.symbolic.equations import Section
from relc.compiler.symbolic.product_forms import product_forms
from relc.dsl.diagnostics import error
from relc.render.reports.document import Block, Heading, or_explain, plain, section_blocks

_MOST_STATES_WITH_EQUATIONS = 60  # which fill about five pages
_MOST_STATES_DERIVED_TWICE = 12  # beyond it, the kernel takes pages to say what a product form says in a line


def formula_chapters(structure: Structure, state_count: int) -> dict[str, list[Block]]:
    measures, short = list(structure.model.own_measures), product_forms(structure, [])
    is_enough = short is not None and state_count > _MOST_STATES_DERIVED_TWICE
    rest = [name for name in measures if not (short and is_enough and name in short.measures)]
    shown: set[Section] = set()  # both the equations and the kernel may list the states

    def blocks(sections: Iterable[Section]) -> Iterator[Block]:
        for section in sections:
            if section.measure or section not in shown:
                yield Heading(section.title)
                yield from section_blocks(section)
            shown.update([] if section.measure else [section])

    def equations() -> Iterator[Block]:
        if state_count > _MOST_STATES_WITH_EQUATIONS:
            raise error(f"the model has {state_count:,} states; see `relc derive --equations`")
        yield from blocks(driver.forward_equations(structure, particular=False).sections())

    def kernel(wanted: Sequence[str]) -> Iterator[Block]:
        forms = driver.derive(structure, wanted, particular=False)
        if forms.measures or not (short and is_enough):
            yield from blocks(section for section in forms.sections() if section.measure not in forms.missing)
        lacking = defaultdict(list)  # the measures with no closed form, by the reason
        for name in filter(forms.missing.__contains__, wanted):
            lacking[forms.missing[name]].append(name)
        yield from [Heading("Measures with no closed form")] * bool(lacking)
        yield from (f"{', '.join(names)}: {plain(reason)}" for reason, names in lacking.items())

    return {
        "Forward equations": or_explain(equations(), "They are left out"),
        "Short formulas": list(blocks(short.sections())) if short else [],
        "Kernel and closed forms": or_explain(kernel(rest), "There are no closed forms") if rest or not short else [],
    }
