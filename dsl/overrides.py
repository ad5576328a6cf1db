"""`--set` and `--clock`: replacing a declaration's value before the model is checked."""

import os
from collections.abc import Iterable, Sequence

from relc.dsl.diagnostics import Problems, error
from relc.dsl.families import Expansion, Overrides
from relc.dsl.names import canonical, suggestion
from relc.dsl.parser import parse, parse_fragment
from relc.dsl.printer import show
from relc.dsl.source import Source
from relc.dsl.syntax import Expr, Name, Statement, Text

_OPTIONS = {"param": ("--set", "setting", "parameter"), "clock": ("--clock", "clock_setting", "clock")}
_NOT_A_PARAMETER = {
    "let": "a `let` follows its parameters: set those, or declare it with `param`",
    "clock": 'give a clock another law with --clock "g ~ LAW"',
    "param": "give a parameter another value with --set NAME=VALUE",
}


def read_override(kind: str, text: str) -> tuple[Name, Expr]:
    name, value = parse_fragment(_OPTIONS[kind][0], text, _OPTIONS[kind][1])
    return Expansion(()).fragment(name), value


def read_overrides(statements: Sequence[Statement], settings: Iterable[str], clocks: Iterable[str]) -> Overrides:
    problems, given = Problems(), []
    for kind, texts in (("param", settings), ("clock", clocks)):
        for text in texts:
            with problems.gather():
                given.append((kind, *read_override(kind, text)))
    overrides = {(kind, canonical(name.name)): value for kind, name, value in given}
    if given:
        # One of them may decide which of the others exist.
        declarations = Expansion(statements, overrides)
        found = [i for s in statements if s.kind in _NOT_A_PARAMETER for i in declarations.instances(s)]
        kinds = {canonical(statement.parts[0].name): statement.kind for statement in found}
        parts = {canonical(i.parts[0].name) for s in statements if s.kind == "part" for i in declarations.instances(s)}
        for kind, name, _ in given:
            if "." in name.name and canonical(name.name.partition(".")[0]) in parts:
                continue  # the part checks it
            noun, declared = _OPTIONS[kind][2], kinds.get(canonical(name.name))
            with problems.gather():
                if declared is None:
                    known = (s.parts[0].name for s in found if s.kind == kind)
                    raise error(f"unknown {noun} `{name.name}`", name.span, suggestion(name.name, known, f"{noun}s"))
                if declared != kind:
                    raise error(f"`{name.name}` is not a {noun}", name.span, _NOT_A_PARAMETER[declared])
    problems.raise_if_any()
    return overrides


def rewrite(source: Source, settings: Iterable[str], clocks: Iterable[str]) -> str:
    """A model's text with the overrides written into it. A family that has one is written out in full."""
    statements = parse(source)
    overrides = read_overrides(statements, settings, clocks)
    expansion, text = Expansion(statements, overrides), source.text
    for old in reversed([statement for statement in statements if statement.kind in (*_OPTIONS, "part")]):
        if old.kind == "part":
            text = text[: old.span.start] + _part_text(old, expansion, overrides) + text[old.span.end :]
            continue
        instances, sign = list(expansion.instances(old)), "=" if old.kind == "param" else "~"
        values = [overrides.get((old.kind, canonical(new.parts[0].name))) for new in instances]
        if old.loops and any(values):
            lines = [
                " ".join(filter(None, [old.kind, name.name, value and f"{sign} {show(value)}", description]))
                for name, value, description in (new.parts for new in instances)
            ]
            text = text[: old.span.start] + "\n".join(lines) + text[old.span.end :]
        elif any(values) and values[0] and values[0].span:
            typed = values[0].span.source.text.partition(sign)[2].strip()
            text = f"{text[: old.parts[0].span.end]} {sign} {typed} {text[old.span.end - len(old.parts[2] or '') :]}"
    return text


def _part_text(statement: Statement, expansion: Expansion, overrides: Overrides) -> str:
    """A model's text has no folder, so a file that it includes needs its whole path."""
    span, instances = statement.span, [instance.parts for instance in expansion.instances(statement)]
    paths = {
        path: Text(os.path.abspath(whole))
        for path in statement.parts[1].children[:1]
        if isinstance(path, Text)
        and os.path.abspath(whole := os.path.join(os.path.dirname(span.source.name), path.value))
        != os.path.abspath(path.value)
    }
    changed = {name.partition(".")[0] for _, name in overrides if "." in name}
    if any(canonical(name.name) in changed for name, *_ in instances):
        calls = (call.with_children(tuple(paths.get(part, part) for part in call.children)) for _, call, _ in instances)
        lines = (
            f"part {name.name} = {show(call)} {note or ''}"
            for (name, _, note), call in zip(instances, calls, strict=True)
        )
        return "\n".join(map(str.rstrip, lines))
    for path, whole_path in paths.items():
        assert path.span
        return (
            span.source.text[span.start : path.span.start]
            + show(whole_path)
            + span.source.text[path.span.end : span.end]
        )
    return span.text
