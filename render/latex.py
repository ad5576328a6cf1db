"""Text and documents for plain pdflatex. Whatever it cannot set appears as its code point."""

import unicodedata
from collections.abc import Iterable, Sequence

from relc.compiler.symbolic.equations import Equation, Section
from relc.render.equation_grid import equation_grid
from relc.render.latex_math import math_letter

PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern}
\usepackage{amsmath,amssymb}
\usepackage[margin=22mm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\raggedright
% A line of an equation, in a share of the width that the numbers leave; and the number of a row.
\newcommand{\display}[2]{\makebox[#1\dimexpr\linewidth-2.7em\relax][l]{\quad$\displaystyle #2$}\ignorespaces}
\newcommand{\numbered}{\stepcounter{equation}\hfill(\theequation)\par}
"""
_EQUATION_WIDTH = 44.5  # em
_LONGEST_WORD = 20  # characters with no chance of a line break
_SPECIAL = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"$\sim$",
    "`": "",
    '"': r"\textquotedbl{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "*": "{*}",
    "©": r"\copyright{}",
    "−": "$-$",
    "→": r"$\to$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≠": r"$\ne$",
    "∼": r"$\sim$",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    "…": r"\ldots{}",
    "“": "``",
    "”": "''",
    "‘": "`",
    "€": r"\texteuro{}",
    "£": r"\pounds{}",
    "°": r"$^\circ$",
    "–": "--",
    "—": "---",
    "’": "'",
    "Ḡ": r"$\bar{G}$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True))


def escape(text: str) -> str:
    """Any text, for use outside mathematics."""
    pieces: list[str] = []
    run = 0
    for character in unicodedata.normalize("NFC", text):
        piece = "{}-" if character == "-" and pieces and pieces[-1].endswith("-") else _escaped(character)  # no dash
        run = 0 if piece == " " else run + (1 if character.isascii() else 5)
        pieces.append(piece + r"\allowbreak{}" * (run > _LONGEST_WORD))
    return "".join(pieces)


def _escaped(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isspace() or unicodedata.category(character) == "Cc":
        return " "
    if character.isascii():
        return character
    plain = unicodedata.normalize("NFKC", character)
    for tag, command in (("<sub>", "textsubscript"), ("<super>", "textsuperscript")):
        if unicodedata.decomposition(character).startswith(tag):
            return f"\\{command}{{{escape(plain)}}}"
    if letter := math_letter(plain):
        return f"${letter}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{\\scriptsize[U+{ord(character):04X}]}}"


def equations_latex(equations: Sequence[Equation]) -> str:
    across, rows = equation_grid(equations, _EQUATION_WIDTH)

    def display(lines: list[str], columns: int) -> str:
        start = f"\\display{{{1000 * columns // across / 1000:g}}}{{"
        return start + f"}}\\par\n{start}\\qquad\\quad ".join(lines) + "}"

    return "\n".join("\n".join(display(lines, columns) for _, lines, columns in row) + r"\numbered" for row in rows)


def sections_latex(sections: Iterable[Section]) -> str:
    lines = []
    for section in sections:
        lines.append(f"\\section{{{escape(section.title)}}}")
        for part in section.paragraphs():
            lines.append(paragraph_latex(escape(part)) if isinstance(part, str) else equations_latex(part))
    return "\n".join(lines) + "\n"


def leads_on(paragraph: str) -> bool:
    """Whether it must share a page with what follows, as `where` must. An entry of a list, `0: up`, need not."""
    return not paragraph.endswith(".") and ": " not in paragraph


def paragraph_latex(latex: str) -> str:
    return latex + r"\par" + r"\nobreak" * leads_on(latex)


def document(title: str, body: str) -> str:
    """`title` is plain text, and `body` LaTeX."""
    heading = f"{{\\LARGE {escape(title)}\\par}}\n" if title else ""
    return f"{PREAMBLE}\\begin{{document}}\n{heading}{body}\\end{{document}}\n"
