"""What may come next in a statement that is only partly typed."""

from dataclasses import dataclass
from typing import NamedTuple

from relc.dsl.functions import CONDITIONS, FUNCTIONS, NAMED_ARGUMENTS, PARTS, RANGED, Allow
from relc.dsl.laws import FAMILIES
from relc.dsl.names import canonical, spelled_out
from relc.dsl.parser import KERNEL_KINDS
from relc.dsl.vocabulary import DECLARED_KINDS, FIRING, STATEMENTS
from relc.editing.tokens import Token, after_loops, statement_word

LISTED_KINDS = {":": "label", "count": "event"}  # the clauses whose names are declared by being listed
_NAMED_KINDS = LISTED_KINDS | dict.fromkeys(("on", "restart", "hold"), "clock")
_NAMED_KINDS |= dict.fromkeys(("figure", "table", "maximize", "minimize"), "measure") | {"cutoff": "parameter"}
_ASSIGNED_KINDS = {"->": "variable"} | dict.fromkeys(("against", "over", "for", "with"), "parameter")
_WITH_LISTS = ("->", "over", "with")
_ALLOWED = dict.fromkeys(("measure", "revenue", "cost", "where"), Allow.MEASURES)
_ALLOWED["claim"] = Allow.MEASURES | Allow.TIME
_AFTER_FIRING: dict[str, tuple[str, ...]] = {
    "->": ("rate", "on", "now"),
    "rate": ("restart", "count"),
    "prob": ("restart", "count"),
}
_AFTER_FIRING |= dict.fromkeys(("on", "now"), ("prob", "restart", "count"))


class Place(NamedTuple):
    kinds: tuple[str, ...] = ()  # of the declared names that fit
    keywords: tuple[str, ...] = ()
    functions: tuple[str, ...] = ()
    laws: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()  # of the law being written
    declares: str = ""  # the kind of the new name that goes here


def name_key(kind: str, name: str) -> str:
    """Equal for all spellings of a name in one name space. That of a family ends in `[]`."""
    space = (
        "label" if kind == "part" else kind if kind in ("state", "label", "event", "named value", "crew") else "value"
    )
    return f"{space} {canonical(name.removesuffix('[]'))}{'[]' * name.endswith('[]')}"


@dataclass
class _Bracket:
    function: str  # "states" wherever states are listed, "[" for an index, "" for plain grouping
    argument: int = 0
    key: str = ""  # the name of that argument, or ":" after a mixture's weight


class Reader:
    """Follows a statement token by token. As in the grammar, a word is a keyword only where one can stand."""

    def __init__(self, word: str) -> None:
        self.word = word
        self.clause = word  # the last keyword, `->`, or the `:` of a state
        self.brackets: list[_Bracket] = []
        self.last = ""
        self.after_operand = False
        self._before_last = ""

    def read(self, token: Token) -> None:
        text = token.text
        is_operand = token.kind in ("name", "number", "string") and text != "not"
        if token.kind == "arrow":
            self.clause = text = "->"
        elif text in ("(", "[", "{"):
            self.brackets.append(_Bracket(self._opened_by(text)))
        elif text in (")", "]", "}"):
            del self.brackets[-1:]
            is_operand = True
        elif self.brackets and text == ",":
            self.brackets[-1] = _Bracket(self.brackets[-1].function, self.brackets[-1].argument + 1)
        elif self.brackets and text in ("=", ":"):
            self.brackets[-1].key = self.last if text == "=" else text
        elif self.after_operand and (text in ("and", "or") or (self.brackets and text in ("via", "in"))):
            is_operand = False
        elif self.after_operand and (text in STATEMENTS.get(self.word, FIRING) or (self.word, text) == ("state", ":")):
            self.clause = text
            is_operand = text in ("initial", "regenerative", "via", "now")
        self._before_last, self.last, self.after_operand = self.last, text, is_operand

    def _opened_by(self, bracket: str) -> str:
        if bracket == "[" and canonical(self.last) not in KERNEL_KINDS:
            return bracket
        in_kernel = self.brackets and self.brackets[-1].function == "states"
        if bracket != "(" or in_kernel or (self._before_last, self.last) == ("}", "^"):
            return "states"
        return spelled_out(self.last) if self.after_operand else ""


def place_after(tokens: list[Token], offset: int) -> Place:
    """What may stand at an offset, given the statement's tokens before it."""
    if not (tokens := after_loops(tokens)):
        return Place(("state",), tuple(STATEMENTS))
    if tokens[-1].kind == "number" and tokens[-1].end == offset and len(tokens) > 1:
        tokens = tokens[:-1]  # the 2 of 2λ
    word = statement_word(tokens)
    if word in DECLARED_KINDS and len(tokens) == 1:
        return Place(declares=DECLARED_KINDS[word])
    if word == "for" and len(tokens) < 3:
        return Place(keywords=("in",) * (len(tokens) - 1))
    reader = Reader(word)
    for token in tokens[bool(word) :]:
        reader.read(token)
    if reader.after_operand:
        return Place(keywords=_keywords(reader))
    return _in_brackets(reader) or _in_clause(reader)


def _keywords(reader: Reader) -> tuple[str, ...]:
    if reader.brackets and reader.brackets[-1].function == "states":
        return ("via",) if reader.word in ("measure", "claim") else ()
    if "label" in (_in_brackets(reader) or _in_clause(reader)).kinds and reader.clause != ":":
        return ("and", "or")
    if reader.brackets or reader.clause in ("", ":"):
        return ()
    words = STATEMENTS.get(reader.word, FIRING)
    if reader.word == "state" or reader.clause == reader.word:
        return words[:1] if _NAMED_KINDS.get(reader.word) == "measure" else words
    return _AFTER_FIRING.get(reader.clause) or words[words.index(reader.clause) + 1 if reader.clause in words else 0 :]


def _in_brackets(reader: Reader) -> Place | None:
    """What the innermost function that cares wants of its argument."""
    for bracket in reversed(reader.brackets):
        if bracket.function == "states":
            return Place(("state",))
        if bracket.function == "[" or (bracket.function in RANGED and bracket.key != ":"):
            return _number(Allow.CONSTANTS)
        if bracket.function == "atleast":
            return _condition() if bracket.argument else _number(Allow.VARIABLES)
        function = FUNCTIONS.get(bracket.function)
        wanted = function.arguments[bracket.argument :] if function else ("S",) * (bracket.function in ("any", "all"))
        if function and bracket.key in function.named:
            wanted = (NAMED_ARGUMENTS[bracket.key],)
        elif function and function.named and bracket is reader.brackets[-1] and reader.last == ",":
            return (_number(Allow.MEASURES) if wanted else Place())._replace(arguments=function.named)
        match wanted[:1]:
            case ("S" | "CONDITION",):
                return _condition()
            case ("g",):
                return Place(("clock",))
            case ("event",):
                return Place(("event",))
            case ("v",):
                return _number(Allow.VARIABLES)
    return None


def _in_clause(reader: Reader) -> Place:
    word, clause = reader.word, reader.clause
    if clause in _NAMED_KINDS:
        return Place((_NAMED_KINDS[clause],))
    if (word in ("model", "time", "state") and clause != "at") or clause == "refuted":
        return Place()
    if not word and clause in ("", "->"):
        return Place(("state",))
    if clause in ("when", "label"):
        return _condition()
    if word == "part":
        return _in_part(reader)
    if word == "clock" or (word == "param" and reader.brackets and reader.brackets[0].function == "uncertain"):
        return _in_law(reader, reader.brackets)
    if word == "var":
        return (number := _number(Allow.CONSTANTS))._replace(kinds=(*number.kinds, "named value"))
    starts_item = reader.last == clause or (reader.last == "," and clause in _WITH_LISTS and not reader.brackets)
    if clause in _ASSIGNED_KINDS and starts_item:
        return Place((_ASSIGNED_KINDS[clause],), ("stay",) if reader.last == "->" else ())
    return _number(Allow.VARIABLES if word in ("when", "let") else _ALLOWED.get(clause, Allow.CONSTANTS))


def _in_part(reader: Reader) -> Place:
    if not reader.brackets:
        return Place(functions=tuple(PARTS))
    call, inner = reader.brackets[0], reader.brackets[1:]
    if not call.key:
        return Place(arguments=PARTS[call.function].named if call.function in PARTS else ())
    wanted = NAMED_ARGUMENTS.get(call.key, "") if call.function == "unit" else ""
    if wanted in ("S", "CREW", "n"):
        return {"S": _condition(), "CREW": Place(("crew",)), "n": _number(Allow.CONSTANTS)}[wanted]
    if not inner:  # a law or a clock; a model also takes numbers
        place = Place() if wanted else _number(Allow.CONSTANTS)
        return place._replace(kinds=(*place.kinds, "clock"), laws=tuple(FAMILIES))
    return _in_law(reader, inner)


def _in_law(reader: Reader, brackets: list[_Bracket]) -> Place:
    """Follows the brackets inwards for as long as each is a law's: the inner `exp` of exp(exp(1)) is a function."""
    wanted, keys = "law", []
    for bracket in brackets:
        if bracket.function in ("uncertain", "fitted") and bracket.argument == 0:
            continue
        if wanted != "law" or not (family := FAMILIES.get(bracket.function)):
            break
        key = bracket.key or "".join(family.unnamed[bracket.argument : bracket.argument + 1])
        wanted = "law" if key == ":" else family.domains.get(key, "number")
        if bracket is reader.brackets[-1] and reader.last in ("(", ","):
            keys = [key for form in family.forms for key in form if key == "rate" or key not in family.unnamed]
    if wanted == "law":
        return Place(laws=tuple(FAMILIES))
    time = ("t",) if wanted == "formula" else ()
    return _number(Allow.CONSTANTS)._replace(keywords=time, arguments=tuple(dict.fromkeys(keys)))


def _number(allow: Allow) -> Place:
    extra = {Allow.VARIABLES: "variable", Allow.MEASURES: "measure", Allow.TIME: "clock"}
    kinds = ("parameter", "let", *(kind for need, kind in extra.items() if need in allow))
    kinds += ("named value",) * (Allow.VARIABLES in allow)
    return Place(kinds, functions=(*(name for name, function in FUNCTIONS.items() if function.need in allow), "sum"))


def _condition() -> Place:
    number = _number(Allow.VARIABLES)
    return Place(("label", "part", *number.kinds), ("not",), (*CONDITIONS, "any", "all", *number.functions))
