"""Reading a model's file."""

import os

from relc.dsl import limits
from relc.dsl.diagnostics import error
from relc.dsl.names import closest
from relc.dsl.source import Source, as_typed, decode


def read_source(path: str | os.PathLike[str]) -> Source:
    name = as_typed(os.fspath(path))
    try:
        with open(path, "rb") as file:
            data = file.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise error(
            f"cannot read {name}: there is no such file", help=as_typed(_similar_file(os.fspath(path)))
        ) from None
    except (OSError, ValueError) as failure:
        reason = getattr(failure, "strerror", None) or failure
        raise error(f"cannot read {name}: {reason}", help="give the path of a readable .rel file") from None
    check_size(name, len(data))
    try:
        if data.startswith((b"PK\x03\x04", b"%PDF", b"{\\rtf")):
            raise UnicodeError("a word processor's document")
        return Source(name, decode(data))
    except UnicodeError:
        before, nul, _ = data.partition(b"\0")
        line = before.count(b"\n") + 1
        cause = f": line {line} holds a NUL character" if nul and data.count(0) <= 1 + len(data) / 100 else ""
        raise error(f"{name} is not a plain text file{cause}", help="save the model as plain text, in UTF-8") from None


def check_size(name: str, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise error(
            f"{name} is larger than {limits.MAX_FILE_BYTES // 1_000_000} MB",
            help="describe a model of this size with `var` and `when` rules",
        )


def _similar_file(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        others = {other.removesuffix(".rel"): other for other in sorted(os.listdir(folder or ".")) if ".rel" in other}
    except OSError:
        others = {}
    # The ending is left out, or it would make any two short names alike.
    stem = name.removesuffix(".rel")
    match = next((others[k] for k in (stem, f"{stem}.rel.txt", closest(stem, others)) if k in others), None)
    return f"did you mean {os.path.join(folder, match)}?" if match else "`relc example` prints a model to start from"
