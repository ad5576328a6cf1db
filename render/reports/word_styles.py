"""The styles of a Word document. All its formatting is in these, so a journal's template can replace them."""

from typing import Any

from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.shared import Pt, RGBColor

from relc.render.reports.omml import NAMESPACES

TEXT_POINTS, TABLE_POINTS = 11, 9.5
_FONT = "Cambria"  # the companion of Word's font for mathematics

# The size of text, the space before and after, and the left indent, in points.
_PARAGRAPHS = {
    "Normal": (TEXT_POINTS, 0, 6, 0),
    "Title": (20, 0, 6, 0),
    "Subtitle": (11, 0, 10, 0),
    "Heading 1": (14, 18, 6, 0),
    "Heading 2": (12, 12, 4, 0),
    "Heading 3": (11, 10, 2, 0),
    "Caption": (10, 6, 4, 0),
    "Quote": (11, 0, 6, 20),
    "Figure": (11, 10, 0, 0),
    "Equation": (TEXT_POINTS, 2, 2, 10),
    "Equation Continued": (TEXT_POINTS, 0, 2, 42),
    "Equation Number": (10, 2, 2, 0),
    "Evidence": (10, 0, 1, 64),
    "Table Text": (TABLE_POINTS, 1.5, 1.5, 0),
    "Table Number": (TABLE_POINTS, 1.5, 1.5, 0),
}
_RULE = '<w:{} w:val="single" w:sz="{}" w:space="0" w:color="000000"/>'
_TABLE = f"""<w:style {NAMESPACES} w:type="table" w:customStyle="1" w:styleId="JournalTable">
<w:name w:val="Journal Table"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders>{_RULE.format("top", 8)}{_RULE.format("bottom", 8)}</w:tblBorders></w:tblPr>
<w:tblStylePr w:type="firstRow"><w:tcPr><w:tcBorders>{_RULE.format("bottom", 4)}</w:tcBorders></w:tcPr></w:tblStylePr>
</w:style>"""
_EQUATIONS = f"""<w:style {NAMESPACES} w:type="table" w:customStyle="1" w:styleId="Equations">
<w:name w:val="Equations"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblCellMar><w:left w:w="0" w:type="dxa"/><w:right w:w="0" w:type="dxa"/></w:tblCellMar></w:tblPr>
</w:style>"""
_NUMBERING = 99  # past those of the template
_CHAPTER_NUMBERS = f"""<w:abstractNum {NAMESPACES} w:abstractNumId="{_NUMBERING}"><w:lvl w:ilvl="0"><w:start w:val="1"/>
<w:numFmt w:val="decimal"/><w:pStyle w:val="Heading1"/><w:lvlText w:val="%1"/>
<w:pPr><w:ind w:left="400" w:hanging="400"/></w:pPr></w:lvl></w:abstractNum>"""


def add_styles(file: Any) -> None:
    styles = file.styles
    for name, (size, before, after, indent) in _PARAGRAPHS.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr"):  # the template's theme fonts and colours
            inherited.getparent().remove(inherited)
        style.font.name, style.font.size, style.font.color.rgb = _FONT, Pt(size), RGBColor(0, 0, 0)
        style.font.bold, style.font.italic = name.startswith(("Title", "Heading")), name == "Quote"
        look = style.paragraph_format
        look.space_before, look.space_after, look.left_indent = Pt(before), Pt(after), Pt(indent) or None
        look.line_spacing = 1
    styles["Figure"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles["Figure"].paragraph_format.keep_with_next = True
    for name in ("Table Number", "Equation Number"):
        styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    styles["Evidence"].paragraph_format.first_line_indent = Pt(-52)
    styles.element.extend(map(parse_xml, (_TABLE, _EQUATIONS)))
    numbering = file.part.numbering_part.element
    numbering.insert(0, parse_xml(_CHAPTER_NUMBERS))
    number = styles["Heading 1"].element.get_or_add_pPr().get_or_add_numPr().get_or_add_numId()
    number.val = numbering.add_num(_NUMBERING).numId
    for mode in file.settings.element.xpath("w:compat/w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(next(key for key in mode.attrib if key.endswith("}val")), "15")
