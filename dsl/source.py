"""Model text, places in it, and decoding the files that people really save."""

import codecs
import unicodedata
from bisect import bisect_right
from copy import copy
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Source:
    """A named text with Unix line ends."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        text = text.removeprefix("\ufeff").rstrip("\x1a").replace("\r\n", "\n")
        for line_end in "\r\x85\u2028\u2029":
            text = text.replace(line_end, "\n")
        self.text = unicodedata.normalize("NFC", text)
        self.included_at: Span | None = None  # where another file makes it a part
        self.included: dict[str, Source] = {}  # the files that it names, read once so that a study sees no later edit

    def included_by(self, span: "Span") -> "Source":
        other = copy(self)
        other.included_at = span
        return other

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.text.split("\n"))]

    def position(self, offset: int) -> tuple[int, int]:
        """The line and column of an offset, both counted from 1."""
        line = bisect_right(self.line_starts, offset)
        return line, offset - self.line_starts[line - 1] + 1

    def line(self, number: int) -> str:
        return self.text[self.line_starts[number - 1] : self.line_starts[number] - 1]


class Span(NamedTuple):
    source: Source
    start: int
    end: int
    where: str = ""  # in a member of a family, the values of its loops: "k = 3"

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.position(self.start)[0]

    @property
    def inclusions(self) -> list["Span"]:
        """The places that make its file a part, from the inside out."""
        outer = self.source.included_at
        return [outer, *outer.inclusions] if outer else []

    def through(self, last: "Span") -> "Span":
        return self._replace(end=last.end)


def as_typed(argument: str) -> str:
    """An argument or a path that the locale could not decode, read as UTF-8."""
    is_undecoded = any("\udc80" <= character <= "\udcff" for character in argument)
    return argument.encode("utf-8", "surrogateescape").decode("utf-8", "replace") if is_undecoded else argument


def decode(data: bytes) -> str:
    """The text of a file. Raises UnicodeError if it is not text."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:
        return _decode_unmarked_utf16(data)
    return data.decode("utf-8", errors="relc-windows-1252")


def _decode_unmarked_utf16(data: bytes) -> str:
    # A model is mostly ASCII, so in UTF-16 most of every other byte is zero.
    for high_bytes, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if high_bytes.count(0) > len(data) / 4 and "\0" not in (text := data.decode(encoding)):
            return text
    raise UnicodeError("binary data")


def _read_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    # Byte by byte, because a UTF-8 file may have had one comment pasted in from a legacy editor.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", errors="replace"), error.start + 1


codecs.register_error("relc-windows-1252", _read_as_windows_1252)
