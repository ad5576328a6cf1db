"""A report as LaTeX for one run of pdflatex, with its pictures as PDF files."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from relc.render.latex import PREAMBLE, equations_latex, escape, paragraph_latex
from relc.render.latex_math import broken_lines
from relc.render.reports.columns import column_widths, text_width
from relc.render.reports.document import (
    Block,
    Document,
    Equations,
    Finding,
    Formula,
    Heading,
    Notice,
    Picture,
    parts_of,
)
from relc.render.tables import Cell, Table, cell_text

_PROSE_WIDTH = 38.0
_TEXT_WIDTH = 50.5  # in em of a table's type
_COLUMN_GAP = 1.1
_LONGEST_CELL = 1200  # characters: a row cannot run over a page
_HEADING_LINES = 5  # that a heading takes, and the fewest that must follow it
_MOST_FLOATING_ROWS = 35  # a longer table runs over pages
_TABLES_OPENING = r"""% In a paper, put \usepackage{amsmath,booktabs,longtable} in the preamble
% and \input this file. pdflatex also takes the file by itself.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\finishtables{}\else
  \documentclass[a4paper]{article}\usepackage[T1]{fontenc}\usepackage{lmodern,amsmath,booktabs,longtable}
  \usepackage[margin=22mm]{geometry}\def\finishtables{\end{document}}\begin{document}\fi"""
_RUNS = {"": "{}", "high": "^{{{}}}"}
_SIGNS = str.maketrans({"−": "-", "×": r"\times", "∞": r"\infty", "\u202f": " "})


def paper_files(document: Document, path: Path) -> dict[Path, str | bytes]:
    """The contents of the .tex file and of the pictures beside it."""
    pictures: dict[Path, str | bytes] = {}
    lines = [
        PREAMBLE + (files("relc.render.reports") / "preamble.tex").read_text(encoding="utf-8"),
        r"\begin{document}",
        f"{{\\LARGE\\bfseries {escape(document.title)}\\par}}\\smallskip",
        escape(document.subtitle) + r"\par",
        r"\subsection*{Contents}\begin{multicols}{3}",
        *(
            f"\\hyperlink{{section.{number}}}{{{number}\\quad {escape(chapter.title)}}}\\par"
            for number, chapter in enumerate(document.chapters, 1)
        ),
        r"\end{multicols}",
    ]
    for chapter in document.chapters:
        heading = f"\\section{{{escape(chapter.title)}}}"
        for block in chapter.blocks:
            if isinstance(block, Heading):
                heading += f"\\subsection*{{{escape(block.text)}}}"
                continue
            if isinstance(block, Picture):
                name = f"{_safe_stem(path.stem)}-figure-{len(pictures) + 1}.pdf"
                pictures[path.with_name(name)] = block.data
                lines.append(f"\\plate{{{heading}}}{{{name}}}{{{_text(block.caption)}}}")
            else:
                room = _HEADING_LINES + (_lines_kept(block) if isinstance(block, Table) else _HEADING_LINES)
                lines.append(f"\n\\room{{{room}\\baselineskip}}{heading}\n" * bool(heading) + _block(block))
            heading = ""
    return pictures | {path: "\n".join([*lines, r"\end{document}", ""])}


def tables_latex(tables: Sequence[Table]) -> str:
    """Plain tables with captions, to put in a paper."""
    lines = [_TABLES_OPENING]
    for table in tables:
        columns = "".join("r" if k in table.numeric else "p{14em}" if k else "l" for k in range(len(table.headings)))
        headings, *rows = (" & ".join(map(_text, row)) + r" \\" for row in (table.headings, *table.rows))
        caption, top = f"\\caption{{{_text(table.title)}}}", f"\\toprule\n{headings}\n\\midrule"
        if len(rows) <= _MOST_FLOATING_ROWS:
            lines += [r"\begin{table}[htbp]\centering\small", caption, f"\\smallskip\\begin{{tabular}}{{{columns}}}"]
            lines += [top, *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
        else:
            lines += [f"{{\\small\\begin{{longtable}}{{{columns}}}", caption + r" \\", top + r"\endfirsthead"]
            lines += [top + r"\endhead \bottomrule\endfoot", *rows, r"\end{longtable}}"]
    return "\n".join([*lines, r"\finishtables", ""])


def _safe_stem(stem: str) -> str:
    """A name that \\includegraphics takes. The digest keeps `a b` and `a-b` from sharing their pictures."""
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    safe = "-".join(re.findall(r"[A-Za-z0-9_]+", plain))[:60] or "report"
    return safe if safe == stem else f"{safe}-{hashlib.sha256(stem.encode(errors='replace')).hexdigest()[:6]}"


def _block(block: Block) -> str:
    match block:
        case Notice(text):
            return f"\\begin{{quote}}\\raggedright\\itshape {_text(text)}\\end{{quote}}"
        case Equations(equations):
            return equations_latex(equations)
        case Finding(heading, claim, evidence):
            opening = f"\\room{{7\\baselineskip}}\\medskip\\textbf{{{escape(heading)}}}\\par"
            quoted = f"{{\\leftskip=1.6em {_text(claim)}\\par}}\\smallskip"
            return "\n".join([opening, quoted, *(f"\\evidence{{{escape(a)}}}{{{_text(b)}}}" for a, b in evidence)])
        case Table():
            return _table(block)
    assert isinstance(block, str)
    return paragraph_latex(_text(block))


def _lines_kept(table: Table) -> int:
    """A short table stays on one page, and a long one starts with a few rows."""
    return 5 + (len(table.rows) if len(table.rows) <= 16 else 4)


def _table(table: Table) -> str:
    widths = column_widths(table, _TEXT_WIDTH, _COLUMN_GAP)
    columns = "".join(f"{'R' if k in table.numeric else 'L'}{{{width:.2f}em}}" for k, width in enumerate(widths))

    def row(cells: Sequence[Cell], form: str = "{}") -> str:
        return " & ".join(form.format(_text(*pair, is_cell=True)) for pair in zip(cells, widths, strict=True)) + r" \\"

    rows = [row(cells) for cells in table.rows]
    if table.total:
        rows[-1] = r"\midrule " + row(table.rows[-1], r"\textbf{{{}}}")
    return "\n".join(
        [
            f"\\room{{{_lines_kept(table)}\\baselineskip}}\\tabletitle{{{_text(table.title)}}}",
            f"{{\\small\\begin{{longtable}}{{{columns}}}",
            r"\toprule " + row(table.headings, r"\textbf{{{}}}") + r" \midrule\endhead \bottomrule\endfoot",
            *rows,
            r"\end{longtable}}",
        ]
    )


def _text(text: Cell, width: float = _PROSE_WIDTH, is_cell: bool = False) -> str:
    """A word wider than `width` may break anywhere, and a formula between its terms and factors."""
    if is_cell and len(cell_text(text)) > _LONGEST_CELL:
        text = cell_text(text)[:_LONGEST_CELL] + "…"

    def word(letters: str) -> str:
        return escape(letters) if text_width(letters) <= width else r"\allowbreak{}".join(map(escape, letters))

    def latex(part: str | Formula) -> str:
        if isinstance(part, str):
            return "".join(map(word, re.split(r"(\s)", unicodedata.normalize("NFC", part))))
        if not part.pieces:
            return "$" + "".join(_RUNS[style].format(text.translate(_SIGNS)) for text, style in part.runs) + "$"
        if any(piece.width > width or "[\\mathrm{U" in piece.latex for piece in part.pieces):
            return latex(part.text)
        return r"$\displaystyle " + r"$\allowbreak$\displaystyle ".join(broken_lines(part.pieces, width + 0.1)) + "$"

    return "".join(map(latex, parts_of(text)))
