"""A report as a Word document, with editable equations, real tables, heading styles and numbered captions."""

import io
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.image.image import Image
from docx.oxml import parse_xml
from docx.shared import Inches, Mm, Pt

from relc.compiler.symbolic.equations import Equation
from relc.dsl.diagnostics import printable
from relc.render.equation_grid import PlacedEquation, equation_grid
from relc.render.latex import leads_on
from relc.render.latex_math import broken_lines
from relc.render.reports.columns import column_widths
from relc.render.reports.document import Block, Document, Equations, Finding, Heading, Notice, Picture, parts_of
from relc.render.reports.omml import NAMESPACES, office_math
from relc.render.reports.word_styles import TABLE_POINTS, TEXT_POINTS, add_styles
from relc.render.tables import Cell, Table

_DPI = 300  # of a picture that does not say
_PAGE, _MARGIN = (Mm(210), Mm(297)), Mm(22)
_TEXT_WIDTH, _TALLEST_PICTURE = Mm(166), Mm(215)
_TALL_PICTURE = Mm(130)  # with a heading and a caption, it does not fit beneath a table of results
_PICTURE_SCALE = 0.8
_LINE_WIDTH = 38.0  # em, of a formula; Word would break a longer one itself, but LibreOffice does not
_CELL_PADDING = 1.2  # em
_SLACK = 1.15  # for a reader whose fonts are wider
_FORMULA_ZOOM = 1.15  # LibreOffice sets formulas in the body's size, even in a table
_MOST_ROWS_KEPT_TOGETHER = 16
_NUMBER_CELL = Mm(11)  # it holds (999)
_EQUATION_WIDTH = (_TEXT_WIDTH - _NUMBER_CELL) / Pt(TEXT_POINTS)  # em
_DISPLAY = '<m:oMathPara><m:oMathParaPr><m:jc m:val="left"/></m:oMathParaPr><m:oMath>{}</m:oMath></m:oMathPara>'
_CELL = '<w:tc><w:tcPr><w:gridSpan w:val="{}"/><w:vAlign w:val="center"/></w:tcPr>{}</w:tc>'


def word_file(document: Document) -> bytes:
    writer = _Writer()
    writer.opening(document)
    for chapter in document.chapters:
        if chapter.title:
            writer.paragraph(chapter.title, "Heading 1")
        for block in chapter.blocks:
            writer.block(block)
    stream = io.BytesIO()
    writer.file.save(stream)
    return stream.getvalue()


class _Writer:
    def __init__(self) -> None:
        self.file: Any = docx.Document()
        self._counts: Counter[str] = Counter()
        add_styles(self.file)
        self._styles = {style.name: style.style_id for style in self.file.styles}

    def opening(self, document: Document) -> None:
        section, properties = self.file.sections[0], self.file.core_properties
        section.page_width, section.page_height = _PAGE
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = _MARGIN
        footer = section.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        footer._p.append(parse_xml(_field("PAGE", 1)))
        properties.title, properties.author, properties.comments = printable(document.title)[:250], "", ""
        properties.created = properties.modified = datetime.now(UTC)
        for text, style in ((document.title, "Title"), (document.subtitle, "Subtitle")):
            if text:
                self.paragraph(text, style)

    def paragraph(self, text: str, style: str = "Normal") -> Any:
        paragraph = self.file.add_paragraph()
        paragraph._p.style = self._styles[style]  # python-docx would search all the styles each time
        _write(paragraph, text, _LINE_WIDTH - 6)
        return paragraph

    def block(self, block: Block) -> None:
        match block:
            case Heading(text):
                self.paragraph(text, "Heading 2")
            case Notice(text):
                self.paragraph(text, "Quote")
            case Picture():
                self._picture(block)
            case Equations(equations):
                self._equations(equations)
            case Finding(heading, claim, evidence):
                self.paragraph(heading, "Heading 3")
                self.paragraph(claim, "Equation").paragraph_format.keep_with_next = True
                for label, text in evidence:
                    paragraph = self.paragraph("", "Evidence")
                    paragraph.add_run(f"{label}\t").italic = True
                    _write(paragraph, text, _LINE_WIDTH - 6)
            case Table():
                self._table(block)
            case str():
                self.paragraph(block).paragraph_format.keep_with_next = leads_on(block) or None

    def _equations(self, equations: Sequence[Equation]) -> None:
        """In a table with no rules, as journals' templates have them: beside a tab, Word would set them small."""
        across, rows = equation_grid(equations, _EQUATION_WIDTH)
        grid = self.file.add_table(0, across + 1, "Equations")
        grid.autofit = False
        for k, column in enumerate(grid.columns):
            column.width = (_TEXT_WIDTH - _NUMBER_CELL) // across if k < across else _NUMBER_CELL

        def paragraph(style: str, contents: str) -> str:
            return f'<w:p><w:pPr><w:pStyle w:val="{self._styles[style]}"/></w:pPr>{contents}</w:p>'

        def cell(placed: PlacedEquation) -> str:
            first, *rest = (_DISPLAY.format(office_math(line)) for line in placed.lines)
            lines = paragraph("Equation", first) + "".join(paragraph("Equation Continued", line) for line in rest)
            return _CELL.format(placed.columns, lines)

        for row in rows:
            self._counts["Equation"] += 1
            field = _field("SEQ Equation \\* ARABIC", self._counts["Equation"])
            number = paragraph("Equation Number", f"<w:r><w:t>(</w:t></w:r>{field}<w:r><w:t>)</w:t></w:r>")
            whole = "<w:trPr><w:cantSplit/></w:trPr>" * (len(row[0].lines) <= _MOST_ROWS_KEPT_TOGETHER)
            cells = "".join(map(cell, row)) + _CELL.format(1, number)
            grid._tbl.append(parse_xml(f"<w:tr {NAMESPACES}>{whole}{cells}</w:tr>"))

    def _picture(self, picture: Picture) -> None:
        image = Image.from_blob(picture.data)
        dpi = image.horz_dpi if image.horz_dpi > 100 else _DPI
        width, height = (Inches(pixels / dpi) for pixels in (image.px_width, image.px_height))
        scale = min(_PICTURE_SCALE, _TEXT_WIDTH / width, _TALLEST_PICTURE / height)
        if scale * height > _TALL_PICTURE and (before := self.file.paragraphs[-1]).style.name == "Heading 1":
            before.paragraph_format.page_break_before = True  # or LibreOffice leaves the heading behind
        run = self.paragraph("", "Figure").add_run()
        shape = run.add_picture(io.BytesIO(picture.data), round(scale * width), round(scale * height))
        shape._inline.docPr.set("descr", printable(picture.caption))
        self._caption("Figure", picture.caption).alignment = WD_ALIGN_PARAGRAPH.CENTER

    def _caption(self, kind: str, text: str) -> Any:
        """Its number is a field, so Word keeps it right when the caption is pasted into a paper."""
        self._counts[kind] += 1
        paragraph = self.paragraph("", "Caption")
        paragraph.add_run(f"{kind} ").bold = True
        paragraph._p.append(parse_xml(_field(f"SEQ {kind} \\* ARABIC", self._counts[kind], "<w:b/>")))
        paragraph.add_run(". ").bold = True
        _write(paragraph, text, _LINE_WIDTH)
        return paragraph

    def _table(self, table: Table) -> None:
        self._caption("Table", table.title).paragraph_format.keep_with_next = True
        widths = column_widths(table, _TEXT_WIDTH.pt / TABLE_POINTS, _CELL_PADDING, _SLACK, _FORMULA_ZOOM)
        grid = self.file.add_table(0, len(widths), "Journal Table")
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Pt(TABLE_POINTS * (width + _CELL_PADDING))
        for number, texts in enumerate([table.headings, *table.rows]):
            row = grid.add_row()
            for flag in ("cantSplit", "tblHeader")[: 1 if number else 2]:
                row._tr.get_or_add_trPr().append(parse_xml(f"<w:{flag} {NAMESPACES}/>"))
            is_bold = not number or (table.total and number == len(table.rows))
            is_kept = number < (len(table.rows) if len(table.rows) <= _MOST_ROWS_KEPT_TOGETHER else 3)
            for k, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = self._styles["Table Number" if k in table.numeric else "Table Text"]
                paragraph.paragraph_format.keep_with_next = is_kept or None
                _write(paragraph, text, widths[k] / (_SLACK * _FORMULA_ZOOM) + 0.1, is_bold)
        self.paragraph("", "Table Text")


def _write(paragraph: Any, text: Cell, width: float, is_bold: bool = False) -> None:
    for part in parts_of(text):
        if isinstance(part, str):
            if part:
                paragraph.add_run(printable(part)).bold = is_bold or None
        elif part.runs:
            for words, style in part.runs:
                font = paragraph.add_run(words).font
                font.bold = is_bold or None
                if style:
                    setattr(font, {"italic": "italic", "low": "subscript", "high": "superscript"}[style], True)
        else:
            for number, line in enumerate(broken_lines(part.pieces, width)):
                if number:
                    paragraph.add_run(" ")
                paragraph._p.append(parse_xml(f"<m:oMath {NAMESPACES}>{office_math(line)}</m:oMath>"))


def _field(instruction: str, shown: int, look: str = "") -> str:
    run = f"<w:r><w:rPr>{look}</w:rPr><w:t>{shown}</w:t></w:r>"
    return f'<w:fldSimple {NAMESPACES} w:instr=" {instruction} ">{run}</w:fldSimple>'
