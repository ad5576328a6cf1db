"""The report's chapter on data, fits and intervals."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.dsl.diagnostics import Diagnostic, RelcError
from relc.dsl.model import PROFIT, Clock, Provenance
from relc.dsl.printer import show
from relc.dsl.records.lifetimes import records_of
from relc.dsl.syntax import Name, Text
from relc.render.reports.description import clock_law
from relc.render.reports.document import Block, Heading, Notice, Picture
from relc.render.tables import Numeral, Table
from relc.results.fits import Fits
from relc.runtime.fitting.likelihood import fittable_families
from relc.studies.draws import FEWEST_DRAWS
from relc.studies.inputs import estimated
from relc.studies.uncertainty import Uncertainty

_SEED = 1  # the same model gives the same report
_MOST_PLOTTED = 3

Noted = Callable[[Iterable[Diagnostic]], Iterator[Block]]


def record_blocks(structure: Structure, measures: Sequence[str], picture_format: str, noted: Noted) -> Iterator[Block]:
    """`measures` are those to give intervals for, and `noted` puts warnings into the report."""
    model = structure.model
    values, rows = Values(model), []
    for item, estimate in estimated(model):
        if isinstance(item, Clock):
            value = clock_law(item, 6)
        else:
            value = "none" if values.failure(item.name) else Numeral(values[item.name], digits=6)
        rows.append((Name(item.name), value, _origin(estimate), item.description))
    headings = ("Input", "Value", "From", "Description")
    yield Table("Uncertain inputs, and where they come from.", headings, rows).without_empty_columns()
    for item, estimate in estimated(model):
        if estimate.fit:
            yield from _fit_blocks(item.name, estimate, model.time_unit, picture_format)
    if not measures:
        yield Notice("There are no intervals: the model has no solution, or is too large to solve at many draws.")
    else:
        yield Heading("Intervals")
        try:
            found = Uncertainty(structure, measures, _SEED, 0.95, None, solved_draws=FEWEST_DRAWS)
        except RelcError as failure:
            yield from noted([failure.diagnostics[0]._replace(severity="warning")])
        else:
            yield from _interval_blocks(found, picture_format)
            yield from noted(found.warnings)


def _origin(estimate: Provenance) -> str:
    counts = {key: show(count) for key, count in estimate.counts.items()}
    if "events" in counts:
        return "{events} events in a time of {time}".format_map(counts)
    if counts:
        return "{successes} successes in {trials} trials".format_map(counts)
    if not estimate.fit:
        return f"the mean of {estimate.law}"
    file = estimate.call.unnamed[1]
    assert isinstance(file, Text)
    return f"{estimate.fit.data.failures + estimate.fit.data.survivors:,} records in {Path(file.value).name}"


def _fit_blocks(clock: str, estimate: Provenance, unit: str, picture_format: str) -> Iterator[Block]:
    from relc.render.plots import figure_bytes

    assert estimate.fit
    options = {key: value.value for key, value in estimate.call.named.items() if isinstance(value, Text)}
    family, records = estimate.fit.family, records_of(estimate.fit)
    laws: dict[str, dict[str, float]] = {law: {} for law in fittable_families()}
    laws[family] = dict(estimate.fit.likelihood.fixed)
    unit = records.unit or unit
    fits = Fits(records, laws, 0.95, options.get("time", f"time of {clock}") + f" ({unit})" * bool(unit))
    yield Heading(f"The law of {clock}")
    yield f"The records hold {fits._summary()}. The model takes the {family} law."
    yield fits._tables()[0]._replace(title=f"Laws fitted for {clock} by maximum likelihood, the best by AIC first.")
    yield from fits._remarks()
    plot = fits._plot([family, *[fit.law for fit in fits if fit.law != family][:2]])
    yield Picture(
        f"The records of {clock}, with its law and the best of the others.", figure_bytes(plot, picture_format)
    )


def _interval_blocks(found: Uncertainty, picture_format: str) -> Iterator[Block]:
    from relc.render.plots import figure_bytes

    yield (
        "The intervals are equal-tailed, and carry the uncertainty of the inputs above. They take the model and the"
        " kinds of its laws as right. " + " ".join(found._remarks())
    )
    for number, table in enumerate(found._tables()):
        yield table._replace(title=f"{table.title}." if number else "Measures with their intervals.")
    if chief := sorted((name for name in found if found.shares[name]), key=lambda name: name != PROFIT)[:_MOST_PLOTTED]:
        caption = "How uncertain the chief measures are, and each input's share in that."
        yield Picture(caption, figure_bytes(found._plot(chief), picture_format))
