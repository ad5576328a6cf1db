"""Tables by themselves, as a Word file or as LaTeX to put in a paper."""

from collections.abc import Sequence

from relc.dsl.model import Model
from relc.render.output import PathLike, format_of, write_file
from relc.render.reports.document import Chapter, Document
from relc.render.reports.typesetting import Typesetting
from relc.render.tables import TABLE_FORMATS, Table, check_digits


def save_tables(model: Model, tables: Sequence[Table], path: PathLike, digits: int | None = None) -> None:
    check_digits(digits)
    typeset = [part for table in tables for part in Typesetting(model, digits).tables(table)]
    if format_of(path, TABLE_FORMATS) == "docx":
        from relc.render.reports.word import word_file

        write_file(path, word_file(Document("", "", [Chapter("", typeset)])))
    else:
        from relc.render.reports.paper import tables_latex

        write_file(path, tables_latex(typeset))
