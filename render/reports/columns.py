"""How wide a table's columns must be on paper, in em."""

from relc.render.latex import escape
from relc.render.reports.document import parts_of
from relc.render.tables import Cell, Table

_NARROWEST_PAGE, _GAP, _SLACK = 49.5, 1.2, 1.05  # Word's, in em of a table's type


def page_wide_parts(table: Table) -> list[Table]:
    """Numbers cannot be broken, so a table with too many columns of them is set in several parts."""
    needs = [_GAP + _SLACK * max(map(text_width, [table.headings[k], *table.column(k)])) for k in table.numeric]
    widths = dict(zip(table.numeric, needs, strict=True))
    parts = table.in_parts(lambda columns: sum(widths.get(k, 0) for k in columns) <= _NARROWEST_PAGE)
    first, *rest = map(table.with_columns, parts)
    return [first, *(part._replace(title="Further columns of the table above.") for part in rest)]


def column_widths(table: Table, total: float, gap: float, slack: float = 1, zoom: float = 1) -> list[float]:
    """Each column gets what its longest cell needs; if that is too much, the widest ones share what is left."""
    columns = zip(table.headings, *table.rows, strict=True)
    needs = [slack * max(1.0, *(text_width(text, zoom) for text in column)) for column in columns]
    left = total - gap * len(needs)
    widths = needs.copy()
    for done, k in enumerate(sorted(range(len(needs)), key=needs.__getitem__)):
        widths[k] = min(needs[k], left / (len(needs) - done))
        left -= widths[k]
    return widths


def text_width(text: Cell, zoom: float = 1) -> float:
    """It errs on the wide side, even for bold type. Formulas are `zoom` times as large as the text."""
    width = 0.0
    for part in parts_of(text):
        if isinstance(part, str):
            width += sum(map(_width, part))
        elif part.runs:
            width += sum(
                sum(map(_width, text)) * (0.75 if style in ("low", "high") else 1) for text, style in part.runs
            )
        else:
            width += zoom * sum(piece.width for piece in part.pieces)
    return width


def _width(character: str) -> float:
    if character in " .,:;il\u202f":
        return 0.4
    if character.isdigit() or character in "−×":
        return 0.58 if character.isdigit() else 0.8
    if not character.isascii():
        return 4.6 if "[U+" in escape(character) else 1.0
    if character in "mwMW%@&#":
        return 1.2 if character.isupper() else 0.96
    return 0.9 if character.isupper() or character in "+-=<>~_" else 0.62
