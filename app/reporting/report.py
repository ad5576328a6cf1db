"""The whole study of a model, gathered into one document and written as HTML, Word or LaTeX."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from relc.compiler import driver
from relc.compiler.graphs.kept_ages import kept_ages, merge_warnings
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.rules.enumeration import MAX_STATES
from relc.dsl.diagnostics import Diagnostic, RelcError, error, warning
from relc.dsl.model import PROFIT, Clock, CutoffSpec, DesignSpec, FigureSpec, Parameter, StudySpec
from relc.dsl.printer import show
from relc.dsl.source import Span
from relc.dsl.suggested_measures import no_measures
from relc.render.diagrams.diagram import draw
from relc.render.output import PathLike, check_place, format_of, write_files
from relc.render.reports.description import claim_blocks, model_tables
from relc.render.reports.document import Block, Chapter, Document, Notice, Picture, or_explain, plain
from relc.render.reports.typesetting import Typesetting
from relc.render.tables import SHOWN_DIGITS, check_digits
from relc.reporting.formulas import formula_chapters
from relc.results.solution import Solution
from relc.studies.declared import run_cutoff, run_design, run_figure
from relc.studies.sensitivity import Sensitivity
from relc.studies.sweep import Sweep
from relc.version import VERSION

FORMATS = {"html": "svg", "docx": "png", "tex": "pdf"}  # with the format of their pictures
_CHIEF_MEASURES = 3
_MOST_BARS = 8
_MOST_STATES_TO_DIFFERENTIATE = 10_000  # every parameter needs several solutions


def write_report(structure: Structure, path: PathLike, digits: int | None, tables: bool) -> tuple[Diagnostic, ...]:
    """Returns the warnings, the model's own among them. With `tables`, each figure is followed by its numbers."""
    format, path = format_of(path, FORMATS), Path(path)
    check_place(path)
    check_digits(digits)
    study = _Study(structure, FORMATS[format], digits, tables)
    document = study.document()
    if format == "html":
        from relc.render.reports.page import page

        write_files({path: page(document)})
    elif format == "docx":
        from relc.render.reports.word import word_file

        write_files({path: word_file(document)})
    else:
        from relc.render.reports.paper import paper_files

        write_files(paper_files(document, path))
    return tuple(dict.fromkeys(study.warnings))


class _Study:
    """Puts every question to a model. Where one has no answer, the document says why."""

    def __init__(self, structure: Structure, picture_format: str, digits: int | None, tables: bool) -> None:
        self._structure, self._checked, self._format = structure, structure.model, picture_format
        self._census = driver.validate(structure.model)  # a model with bad values gets an error, not a report
        self._digits, self._tabulates_figures = digits, tables
        self._solution: Solution | None = None
        self.warnings: list[Diagnostic] = []

    def document(self) -> Document:
        checked = self._checked
        with ThreadPoolExecutor(1) as pool:  # the layout's loops and Graphviz need no interpreter lock
            drawing = pool.submit(lambda: draw(self._structure).render(self._format))
            results = self._or_warn(self._results(), "the measures have no values")
            later = {
                "Data, fits and intervals": list(self._records()),
                **formula_chapters(self._structure, self._state_count),
                "Figures": self._declared(checked.figures, self._figure, "figure"),
                "Tables": self._declared(checked.tables, self._table, "table"),
                "Cut-offs": self._declared(checked.cutoffs, self._cutoff, "table of cut-offs"),
                "Best designs": self._declared(checked.designs, self._design, "best design"),
                "Sensitivity": or_explain(self._sensitivity(), "There are no sensitivities"),
                "Claims": self._or_warn(self._claims(), "the claims cannot be checked"),
                "Method": list(self._method()),
            }
            diagram = or_explain(self._diagram(drawing), "There is no diagram")
        tables = model_tables(self._structure, kept_ages(self._structure, self._census))
        parts = {"Results": results, "The model": [*diagram, *tables], **later}
        typeset = Typesetting(checked, self._digits).blocks
        chapters = [Chapter(title, typeset(blocks)) for title, blocks in parts.items() if blocks]
        return Document(checked.title or Path(checked.source.name).stem.strip("<>"), self._subtitle(), chapters)

    def _subtitle(self) -> str:
        checked = self._checked
        counts = {
            "state": checked.states,
            "transition": checked.transitions,
            "part": checked.parts,
            "state variable": [name for name in checked.variables if not checked.scope.is_of_part(name)],
            "rule": [rule for rule in checked.rules if not rule.part],
            "parameter": checked.parameters,
        }
        sizes = ", ".join(f"{len(items):,} {noun}{'s' * (len(items) > 1)}" for noun, items in counts.items() if items)
        unit = f" The unit of time is the {checked.time_unit}." if checked.time_unit else ""
        return f"{'Reliability and cost-benefit' if checked.money else 'Reliability'} study: {sizes}.{unit}"

    def _results(self) -> Iterator[Block]:
        if not self._checked.own_measures:
            self.warnings.append(no_measures(self._checked))
            return
        result = driver.solve(self._structure, {})
        self._solution = solution = Solution(self._structure, {}, result)
        titles = ("Measures of system effectiveness.", "Profit: revenues less costs.")
        for number, table in enumerate(solution._tables()):
            yield table._replace(title=titles[number]) if number < len(titles) else table
        for name, failure in result.unanswered.items():
            cause = failure.diagnostics[0]
            yield from self._noted([warning(f"`{name}` has no value: {cause.message}", cause.span, cause.help)])
        yield from self._noted(solution.warnings)

    def _diagram(self, drawing: Future[bytes]) -> Iterator[Block]:
        yield Picture("State-transition diagram.", drawing.result())

    def _declared(self, studies: Sequence[StudySpec], run: Callable[..., Iterator[Block]], noun: str) -> list[Block]:
        blocks = []
        for study in studies:
            name = f"the {noun} “{study.caption}”" if study.caption else f"a {noun}"
            blocks += self._or_warn(run(study), f"{name} cannot be made", study.span)
        return blocks

    def _figure(self, figure: FigureSpec) -> Iterator[Block]:
        from relc.render.plots import figure_bytes

        sweep = run_figure(self._structure, figure)
        caption = _caption(figure, f"{', '.join(figure.measures)} against {figure.axes[0].parameter}")
        yield Picture(caption, figure_bytes(sweep.plot(), self._format))
        if self._tabulates_figures:
            yield from _tables_of(sweep, figure)
        yield from self._noted(sweep.warnings, figure.span)

    def _table(self, table: FigureSpec) -> Iterator[Block]:
        sweep = run_figure(self._structure, table)
        yield from _tables_of(sweep, table)
        yield from self._noted(sweep.warnings, table.span)

    def _design(self, design: DesignSpec) -> Iterator[Block]:
        best = run_design(self._structure, design)
        caption = _caption(
            design, f"The design with the {'largest' if design.sign > 0 else 'smallest'} {design.measure}"
        )
        titles = (caption, "The conditions at that design.")
        yield from (table._replace(title=title) for table, title in zip(best._tables(), titles, strict=False))
        yield from self._noted(best.warnings, design.span)

    def _cutoff(self, cutoff: CutoffSpec) -> Iterator[Block]:
        found = run_cutoff(self._structure, cutoff)
        caption = _caption(cutoff, f"Cut-off of {cutoff.parameter}")
        yield from (table._replace(title=caption) for table in found._tables())
        yield from self._noted(found.warnings, cutoff.span)

    def _sensitivity(self) -> Iterator[Block]:
        from relc.render.plots import draw_tornadoes, figure_bytes

        if self._solution is None or set(self._checked.parameters) <= set(self._checked.fixed):
            return
        if self._is_too_large_to_repeat:
            raise error("this model is too large to solve again for every parameter; `relc sensitivity` does so")
        finite = [name for name, value in self._solution.items() if abs(value) < float("inf")]
        if not (chief := sorted(finite, key=lambda name: name != PROFIT)[:_CHIEF_MEASURES]):
            raise error("no measure has a finite value")
        sensitivity = Sensitivity(self._structure, chief)
        yield (
            "An elasticity is the change in a measure, in percent of its size, for a rise of 1% in one parameter."
            " Parameters with no effect are left out."
        )
        tables = sensitivity._tables()
        for name, tornado, table in zip(chief, sensitivity._tornadoes(), tables, strict=True):
            if tornado.bars:
                plot = draw_tornadoes([tornado._replace(bars=tornado.bars[:_MOST_BARS])])
                which = "The largest elasticities" if len(tornado.bars) > _MOST_BARS else "Elasticities"
                yield Picture(f"{which} of {name}.", figure_bytes(plot, self._format))
            yield table._replace(title=f"Sensitivity of {name}.")
        yield from self._noted(sensitivity.warnings)

    def _records(self) -> Iterator[Block]:
        inputs: list[Parameter | Clock] = [*self._checked.parameters.values(), *self._checked.clocks.values()]
        if any(item.estimate for item in inputs):
            from relc.reporting.records import record_blocks

            measures = [] if self._is_too_large_to_repeat else list(self._solution or ())
            yield from record_blocks(self._structure, measures, self._format, self._noted)

    @property
    def _state_count(self) -> int:
        if self._census and self._census.unlisted:
            return MAX_STATES
        return sum(self._census.counts.values()) if self._census else len(self._checked.states)

    @property
    def _is_too_large_to_repeat(self) -> bool:
        return self._state_count > _MOST_STATES_TO_DIFFERENTIATE

    def _claims(self) -> Iterator[Block]:
        if self._checked.claims:
            verdicts = driver.verify(self._structure)
            if lines := ", ".join(str(verdict.line) for verdict in verdicts if not verdict.as_declared):
                message = f"not every claim behaves as declared: see line {lines}"
                self.warnings.append(warning(message, help="the report gives the evidence, as `relc check` does"))
            yield from claim_blocks(verdicts)

    def _method(self) -> Iterator[Block]:
        if self._solution is not None:
            yield (
                f"Method of solution: {self._solution.method}. Results are rounded to {self._digits or SHOWN_DIGITS}"
                " significant digits, and to fewer where the estimate of their error leaves fewer."
            )
            if laws := self._solution._result.choice.laws:
                yield f"Each answer was checked against these laws of conservation: {'; '.join(laws)}."
        name = self._checked.source.name
        origin = "" if name.startswith("<") else f" from {Path(name).name}"
        yield f"Written by relc {VERSION}{origin}, with the values and laws that this report lists."
        yield from self._noted([*self._checked.warnings, *self._structure.warnings, *merge_warnings(self._structure)])

    def _noted(self, warnings: Iterable[Diagnostic], span: Span | None = None) -> Iterator[Block]:
        for found in warnings:
            self.warnings.append(found._replace(span=found.span or span))
            yield Notice(f"Note: {plain(found.message)}.")

    def _or_warn(self, blocks: Iterator[Block], what: str, span: Span | None = None) -> list[Block]:
        """For a part that the model asks for, so that its author should hear of a failure."""
        try:
            return list(blocks)
        except RelcError as failure:
            cause = failure.diagnostics[0]
            self.warnings.append(warning(f"{what}: {cause.message}", span or cause.span, cause.help))
            return [Notice(f"{what[0].upper()}{what[1:]}: {plain(cause.message)}.")]


def _tables_of(sweep: Sweep, study: FigureSpec) -> Iterator[Block]:
    """Two parameters make a matrix. Where several share a caption, each also says what it holds."""
    tables = (sweep.as_matrix() if len(sweep.axes) > 1 else sweep)._captioned()
    for table in tables:
        caption = _caption(study, table.title)
        yield table._replace(title=f"{caption} {table.title}" if study.caption and len(tables) > 1 else caption)


def _caption(study: StudySpec, default: str) -> str:
    settings = ", ".join(f"{name} = {show(value)}" for name, value in study.settings)
    return (study.caption or default).removesuffix(".") + (f" (with {settings})." if settings else ".")
