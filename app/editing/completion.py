"""The words and names that suit the place of the cursor."""

from collections.abc import Iterator

from lsprotocol.types import CompletionItem, CompletionItemKind, TextEdit

from relc.dsl.names import GREEK, spelled_out
from relc.editing.document import SourceVersion
from relc.editing.glossary import glossary_entry
from relc.editing.places import Place

_ICONS = {
    "parameter": CompletionItemKind.Constant,
    "let": CompletionItemKind.Constant,
    "variable": CompletionItemKind.Variable,
    "measure": CompletionItemKind.Value,
    "clock": CompletionItemKind.Unit,
    "state": CompletionItemKind.EnumMember,
    "named value": CompletionItemKind.EnumMember,
    "part": CompletionItemKind.Module,
    "crew": CompletionItemKind.Struct,
    "label": CompletionItemKind.Field,
    "event": CompletionItemKind.Event,
}


def complete(document: SourceVersion, offset: int) -> list[CompletionItem]:
    start, place = document.typing_at(offset)
    typed, replaced = document.source.text[start:offset], document.range(start, offset)
    items: dict[str, CompletionItem] = {}
    for label, icon, detail in _candidates(document, place, start):
        # Typing `lam` finds λ, which few keyboards have.
        found_by = spelled_out(label) if typed.isascii() and not label.isascii() else label
        item = CompletionItem(
            label,
            kind=icon,
            detail=detail,
            filter_text=found_by,
            sort_text=f"{len(items):06}",
            text_edit=TextEdit(replaced, label),
        )
        items.setdefault(label, item)
    return list(items.values())


def _candidates(document: SourceVersion, place: Place, start: int) -> Iterator[tuple[str, CompletionItemKind, str]]:
    for argument in place.arguments:
        yield f"{argument}=", CompletionItemKind.Property, "argument"
    family = document.family_before(start)
    for name, kind, description, token, is_family in document.declarations.values() if place.kinds else ():
        if kind in place.kinds and token.start != start and name.startswith(family) and "[" not in name[len(family) :]:
            label = name[len(family) :] + "[" * is_family
            yield label, _ICONS[kind], f"{kind}: {description}" if description else kind
    if family:
        return
    for keyword in place.keywords:
        yield keyword, CompletionItemKind.Keyword, "keyword"
    for law in place.laws:
        yield law, CompletionItemKind.Constructor, ": ".join(glossary_entry("law", law))
    for function in place.functions:
        yield function, CompletionItemKind.Function, ": ".join(glossary_entry("function", function))
    if place.declares or "let" in place.kinds:
        for spelling, letter in GREEK.items():
            yield letter, CompletionItemKind.Text, spelling
