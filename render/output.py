"""Output as files, written whole or not at all, and as JSON."""

import json
import math
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from relc.dsl.diagnostics import error, listing

PathLike = str | os.PathLike[str]


def format_of(path: PathLike, formats: Iterable[str]) -> str:
    """A file's format, read from its ending."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        endings = listing((f".{name}" for name in formats), most=20)
        raise error(f"cannot tell which format to write to {path}", help=f"the endings known here are {endings}")
    return suffix


def check_place(path: PathLike) -> None:
    """Refuses before the work is done a place that could not be written after it."""
    folder = Path(path).parent
    if os.path.isdir(path):
        raise error(f"cannot write {path}: it is a folder", help="name a file")
    if not os.path.isdir(folder):
        raise error(f"cannot write {path}: there is no such folder", help=f"create the folder {folder}")


def write_file(path: PathLike, content: str | bytes) -> None:
    write_files({Path(path): content})


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Writes every file beside its place first, so that a failure leaves all the old ones as they were."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            data = content.encode("utf-8") if isinstance(content, str) else content
            if path.exists() and not path.is_file():
                path.write_bytes(data)  # a pipe or device cannot be replaced, and a folder fails here
                continue
            place = path.resolve()
            drafts[place] = place.with_name(f".relc-{os.urandom(6).hex()}.tmp")
            drafts[place].write_bytes(data)
            if place.exists():
                shutil.copymode(place, drafts[place])
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as failure:
        fix = (
            "choose a place that you can write to" if os.path.isdir(path.parent) else f"create the folder {path.parent}"
        )
        raise error(f"cannot write {path}: {failure.strerror}", help=fix) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def json_text(data: Mapping[str, Any]) -> str:
    """Strict JSON: infinity is "inf", and a number that does not exist is null."""
    return json.dumps(_jsonable(data), indent=2, allow_nan=False)


def _jsonable(data: Any) -> Any:
    if isinstance(data, float):
        return data if math.isfinite(data) else None if math.isnan(data) else str(data)
    if isinstance(data, Mapping):
        return {key: _jsonable(value) for key, value in data.items()}
    return [_jsonable(value) for value in data] if isinstance(data, list | tuple) else data
