"""What the page shows and saves. Each job runs in a worker, and yields messages for the page."""

import io
import zipfile
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from relc.compiler import driver
from relc.compiler.point.values import Values
from relc.dsl.diagnostics import Diagnostic, RelcError, printable
from relc.dsl.files import check_size
from relc.dsl.printer import show
from relc.dsl.source import Source
from relc.dsl.suggested_measures import no_measures
from relc.editing.analysis import placed_problems
from relc.editing.findings import Overrides
from relc.model import Model
from relc.runtime.progress import task
from relc.viewing.parameters import controls, current_values, with_fields
from relc.viewing.placing import at_ranges

Message = dict[str, Any]


class Draft(NamedTuple):
    """The page's text, and what its fields hold where they differ from it."""

    path: str
    text: str
    overrides: Overrides
    edition: int  # it counts edits, so that each reads the files that the model names afresh
    fields: tuple[tuple[str, str], ...] = ()


def answer(job: Callable[..., Iterator[Message]], draft: Draft, *arguments: Any) -> Iterator[Message]:
    """A job's messages, or the errors that stopped it."""
    try:
        yield from job(draft, *arguments)
    except RelcError as failure:
        yield {"errors": _problems(failure.diagnostics, draft)}


def results(draft: Draft) -> Iterator[Message]:
    written = _written(draft)
    census = written._census
    model = with_fields(written, dict(draft.fields))
    yield {
        "title": model.title,
        "warnings": _problems(model.warnings + (census.warnings if census else ()), draft),
        "controls": controls(written),
        "hasFigures": bool(model._checked.figures),
        "isReshapable": bool(model._checked.variables or model._checked.families),  # by its parameters
        "values": current_values(model),
    }
    solution = model._solved((), {}, None)
    notes = _notes(solution.warnings if model.measures else [no_measures(model._checked)])
    if solution or not solution._result.unanswered:
        tables = solution._repr_html_() if solution else ""
        yield {"shown": {"tables": tables, "method": solution.method, "notes": notes}}
    solution._result.whole()  # each measure that has no answer says why, at its line


def diagram(draft: Draft) -> Iterator[Message]:
    model = _model(draft)
    try:
        drawn = model.diagram()
        if drawn._figure not in _DRAWN:  # most edits, and nearly all sliders, leave it as it is
            _DRAWN.clear()
            _DRAWN[drawn._figure] = drawn.render("svg").decode(), drawn._places
    except RelcError as failure:
        yield {"shown": {"svg": "", "places": {}, "ranges": {}, "notes": _notes(failure.diagnostics)}}
        return
    svg, places = _DRAWN[drawn._figure]
    ranges = {name: at for name, at in at_ranges(model._checked, draft.text).items() if name in places}
    yield {"shown": {"svg": svg, "places": places, "ranges": ranges, "notes": []}}


_DRAWN: dict[object, tuple[str, dict[str, tuple[float, float]]]] = {}


def figures(draft: Draft) -> Iterator[Message]:
    model, drawn = _model(draft), []
    Values(model._checked).check()
    with task("Drawing") as report:
        for number, figure in enumerate(model._checked.figures):
            from relc.render.plots import figure_bytes
            from relc.studies.declared import run_figure

            report(number / len(model._checked.figures))
            try:
                sweep = run_figure(model._structure, figure)
                svg, notes = b64encode(figure_bytes(sweep.plot(), "svg")).decode(), _notes(sweep.warnings)
            except RelcError as failure:
                svg, notes = "", _notes(failure.diagnostics)
            settings = ", ".join(f"{name} = {show(value)}" for name, value in figure.settings)
            caption = figure.caption + f" (with {settings})" * bool(settings)
            drawn.append({"svg": svg, "caption": caption, "notes": notes})
    yield {"shown": drawn}


def download(draft: Draft, what: str, format: str, scratch: str) -> Iterator[Message]:
    """The report or the diagram. A LaTeX report and its pictures make one archive."""
    model, name = _model(draft), f"{Path(draft.path).stem}{'-diagram' * (what == 'diagram')}.{format}"
    notes = []
    if what == "diagram":
        data = model.diagram().render(format)
    else:
        notes = _notes(found for found in model.report(Path(scratch, name)) if found not in model.warnings)
        data = Path(scratch, name).read_bytes()
        if format == "tex":
            with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
                for path in sorted(Path(scratch).iterdir()):
                    archive.write(path, path.name)
            name, data = f"{Path(name).stem}.zip", packed.getvalue()
    yield {"name": name, "data": b64encode(data).decode(), "notes": notes}


def _model(draft: Draft) -> Model:
    return with_fields(_written(draft), dict(draft.fields))


def _written(draft: Draft) -> Model:
    return _read(draft._replace(fields=()))


@lru_cache(maxsize=1)  # reading takes ten times as long as solving, and a slider needs none
def _read(draft: Draft) -> Model:
    check_size("the text", len(draft.text))
    return Model(driver.read_model(_source(draft.path, draft.text), *draft.overrides))


@lru_cache(maxsize=1)  # a span is known to lie in this text by its source's identity
def _source(path: str, text: str) -> Source:
    return Source(path, text)


def _problems(diagnostics: Iterable[Diagnostic], draft: Draft) -> list[Message]:
    source = _source(draft.path, draft.text)
    return [
        {
            "message": message + "".join(f"\nline {source.position(at)[0]}: {note}" for note, at, _ in notes),
            "severity": severity,
            "start": source.position(start) if end else None,
            "end": source.position(end),
        }
        for message, severity, start, end, notes in placed_problems(diagnostics, source)
    ]


def _notes(diagnostics: Iterable[Diagnostic]) -> list[str]:
    return [printable(found.message) + f"\nhelp: {found.help}" * bool(found.help) for found in diagnostics]
