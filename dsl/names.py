"""When two spellings are one name, and which name a misspelling was meant to be."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

from relc.dsl.diagnostics import listing

_SPELLINGS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu "
    "nu xi omicron pi rho sigma tau upsilon phi chi psi omega"
)
_SMALL_LETTERS = dict(zip(_SPELLINGS.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK = _SMALL_LETTERS | {word.title(): letter.upper() for word, letter in _SMALL_LETTERS.items()}
SPELLED = {letter: word for word, letter in GREEK.items()}

_MOST_CANDIDATES = 1000  # for a suggestion; comparing with more is slow
_MEMBER = re.compile(r"(\w+)\[( *[0-9]{1,15} *(?:, *[0-9]{1,15} *)*)\]")  # as a command may name one
_INDEXED = re.compile(r"(.*[^\d_])_?([0-9]+)")


def split_index(name: str) -> tuple[str, str]:
    """A name's stem, with Greek as letters, and its trailing index: `lambda_1` gives `λ` and `1`."""
    name = unicodedata.normalize("NFKC", name)
    match = _INDEXED.fullmatch(name)
    stem, index = match.groups() if match else (name, "")
    return "_".join(GREEK.get(word, word) for word in stem.split("_")), index


def member_name(stem: str, indices: Iterable[int]) -> str:
    """`x[3]` is `x3`. `x[1,2]` and `x1[2]` are `x1_2`, which keeps them apart from `x[12]`."""
    return stem + "_" * stem[-1].isdigit() + "_".join(map(str, indices))


@lru_cache(maxsize=4096)
def canonical(name: str) -> str:
    """The one spelling that all spellings of a name share."""
    if name.isascii() and name.isdigit():
        return name.lstrip("0") or "0"
    if "." in name:  # of a part
        return ".".join(map(canonical, name.split(".")))
    if member := _MEMBER.fullmatch(name):
        name = member_name(member[1], map(int, member[2].split(",")))
    return "".join(split_index(name))


def spelled_out(name: str) -> str:
    """A name with its Greek letters as words: `λ₁` gives `lambda1`."""
    return "".join(SPELLED.get(letter, letter) for letter in canonical(name))


def closest(name: str, known: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    by_spelling = {spelled_out(candidate).lower(): candidate for candidate in islice(known, _MOST_CANDIDATES)}
    matches = get_close_matches(spelled_out(name).lower()[:100], by_spelling, n=1, cutoff=0.65)
    return by_spelling[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str], plural: str, otherwise: str = "") -> str:
    """A help line for an unknown name: the likely one, or else the choices."""
    known = list(known)
    if match := closest(name, known):
        return f"did you mean `{match}`?"
    choices = f"the {plural} are {listing(known)}" if known else f"there are no {plural}"
    return "; ".join(filter(None, [choices, otherwise]))
