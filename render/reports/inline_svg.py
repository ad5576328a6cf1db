"""SVG files made fit to stand together in one page."""

import re
from xml.etree import ElementTree

_PIXELS_PER_POINT = 4 / 3
_SMALLEST_SCALE = 0.5  # below it the labels cannot be read, so a narrow screen scrolls instead


def inline_svg(data: bytes, prefix: str, label: str) -> str:
    """Markup whose ids all start with `prefix`, and whose styles reach nothing outside it."""
    root = ElementTree.fromstring(data)
    for element in root.iter():
        element.tag = _local(element.tag)
        element.attrib = {_local(key): _prefixed(_local(key), value, prefix) for key, value in element.attrib.items()}
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag not in ("metadata", "style")]
    width = float(root.attrib["width"].removesuffix("pt")) * _PIXELS_PER_POINT
    root.attrib = {
        "viewBox": root.attrib["viewBox"],
        "role": "img",
        "aria-label": label,
        "stroke-linejoin": "round",  # all that matplotlib's style sheet changes
        "style": f"max-width:{width:.0f}px;--least:{width * _SMALLEST_SCALE:.0f}px",
    }
    return ElementTree.tostring(root, encoding="unicode")


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _prefixed(key: str, value: str, prefix: str) -> str:
    if key == "id":
        return prefix + value
    if key == "href":
        return value.replace("#", "#" + prefix, 1)
    if key == "d":
        return re.sub(r"(\.\d\d\d)\d+\b", r"\1", " ".join(value.split()))
    return value.replace("url(#", "url(#" + prefix) if key in ("clip-path", "style", "fill", "stroke") else value
