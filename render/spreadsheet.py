"""Rows as an .xlsx workbook, in which numbers are numbers and text is never a formula."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from relc.dsl.diagnostics import printable

MAX_SHEET_ROWS = 1_048_575  # what a sheet holds beneath its header


def workbook(title: str, headings: Sequence[float | str], rows: Iterable[Sequence[float | str]]) -> bytes:
    book = Workbook(write_only=True)
    book.properties.creator = None
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for k, heading in enumerate(headings, 1):
        sheet.column_dimensions[get_column_letter(k)].width = min(max(16, len(str(heading)) + 3), 60)

    def cell(value: float | str, font: Font | None = None) -> Any:
        if not isinstance(value, str) and not math.isinf(value):
            return None if math.isnan(value) else value
        text = WriteOnlyCell(sheet, printable(str(value)) or None)
        if value:
            text.data_type = "s"
        if font:
            text.font = font
        return text

    sheet.append([cell(heading, Font(bold=True)) for heading in headings])
    for row in rows:
        sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
