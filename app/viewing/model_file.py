"""The one file that the page may write."""

import os
import re
from pathlib import Path
from statistics import mode

from relc.dsl.diagnostics import error
from relc.dsl.files import check_size, read_source
from relc.dsl.source import decode
from relc.render.output import check_place, write_file

LINE_END = re.compile("(\r\n|[\n\r\x85\u2028\u2029])")
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252")


class ModelFile:
    """A browser knows only text with Unix line ends. The file keeps its own line ends and encoding."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._data = b""  # as last read or written

    @property
    def text(self) -> str:
        return LINE_END.sub("\n", self._decoded)

    def stamp(self) -> tuple[int, ...]:
        """Changes whenever the file may have changed."""
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_size, status.st_ino

    def read(self) -> bool:
        """Whether its text was changed elsewhere. A missing file is no change: many editors save by renaming."""
        if not os.path.exists(self.path):
            check_place(self.path)
            return False
        if not self.path.is_file():
            raise error(f"cannot edit {self.path}: it is not a file", help="give the path of a .rel file")
        try:
            check_size(str(self.path), self.path.stat().st_size)
            if (data := self.path.read_bytes()) == self._data:
                return False
            read_source(self.path)  # it refuses what is not a text, and says why
            decode(data)
        except (OSError, UnicodeError) as failure:
            raise error(f"cannot read {self.path}: {getattr(failure, 'strerror', failure)}") from None
        before, self._data = self.text, data
        return self.text != before

    def write(self, text: str) -> bool:
        """Writes nothing, and returns False, if it finds a change made elsewhere."""
        if "\0" in text:
            raise error("the text holds a NUL character", help="delete it")
        if self.read():
            return False
        if self.path.exists() and not os.access(self.path, os.W_OK):
            raise error(f"cannot write {self.path}: it is read-only", help="work on a copy")
        data = self._encoded(self._with_own_line_ends(text))
        check_size("the text", len(data))
        write_file(self.path, data)
        self._data = data
        return True

    @property
    def _decoded(self) -> str:
        return decode(self._data).removeprefix("\ufeff")

    def _with_own_line_ends(self, text: str) -> str:
        """A line that the file has keeps its end, and any other takes the commonest."""
        pieces = LINE_END.split(self._decoded)
        ends, usual = dict(zip(pieces[::2], pieces[1::2], strict=False)), mode(pieces[1::2] or ["\n"])
        *lines, last = text.split("\n")
        return "".join(line + (ends.get(line, usual) if line else usual) for line in lines) + last

    def _encoded(self, text: str) -> bytes:
        """As the file is encoded, or else in UTF-8."""
        old = self._decoded
        for encoding in _ENCODINGS:
            for mark in ("", "\ufeff"):
                try:
                    if (mark + old).encode(encoding) == self._data:
                        return (mark + text).encode(encoding)
                except UnicodeError:
                    continue
        return text.encode(errors="replace")
