"""Standard streams that work under any locale."""

import codecs
import io
import os
import sys
import unicodedata

from relc.dsl.names import SPELLED
from relc.dsl.source import as_typed

_PLAIN = {"─": "-", "−": "-", "–": "-", "±": "+/-", "×": "*", "·": "*", "→": "->", "©": "(c)", "∞": "inf"}
_PLAIN |= {"“": '"', "”": '"', "≤": "<=", "≥": ">=", "∫": "int", "Ⓢ": "(s)"}


def prepare_streams() -> None:
    """Where a stream cannot encode a character, prints its plain spelling instead of failing."""
    codecs.register_error("relc-spell-out", _spell_out)
    # A stream that is closed is None. Printing a result there must fail, but a message may be lost.
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    sys.stderr = sys.stderr or os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="relc-spell-out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = unicodedata.normalize("NFKD", as_typed(error.object[error.start : error.end]))
    plain = "".join(SPELLED.get(c) or _PLAIN.get(c, c) for c in letters if not unicodedata.combining(c))
    return plain.encode("ascii", "backslashreplace").decode(), error.end
