"""`--set` and `--clock`: replacing a declaration's value before the model is checked."""

from collections.abc import Iterable, Sequence

from relc.dsl.diagnostics import Problems, error
from relc.dsl.names import canonical, suggestion
from relc.dsl.parser import parse, parse_fragment
from relc.dsl.source import Source
from relc.dsl.syntax import Statement

_OPTIONS = {"param": ("--set", "setting", "parameter"), "clock": ("--clock", "clock_setting", "clock")}
_NOT_A_PARAMETER = {
    "let": "a `let` follows its parameters: set those, or declare it with `param`",
    "clock": 'give a clock another law with --clock "g ~ LAW"',
    "param": "give a parameter another value with --set NAME=VALUE",
}


def override(statements: Sequence[Statement], settings: Iterable[str], clocks: Iterable[str]) -> list[Statement]:
    result = list(statements)
    declared = {canonical(s.parts[0].name): k for k, s in enumerate(result) if s.kind in _NOT_A_PARAMETER}
    problems = Problems()
    for kind, texts in (("param", settings), ("clock", clocks)):
        option, rule, noun = _OPTIONS[kind]
        for text in texts:
            with problems.gather():
                name, value = parse_fragment(option, text, rule)
                position = declared.get(canonical(name.name))
                if position is None:
                    known = (s.parts[0].name for s in result if s.kind == kind)
                    raise error(f"unknown {noun} `{name.name}`", name.span, suggestion(name.name, known, f"{noun}s"))
                old = result[position]
                if old.kind != kind:
                    raise error(f"`{name.name}` is not a {noun}", name.span, _NOT_A_PARAMETER[old.kind])
                result[position] = old._replace(parts=(old.parts[0], value, old.parts[2]))
    problems.raise_if_any()
    return result


def rewrite(source: Source, settings: Iterable[str], clocks: Iterable[str]) -> str:
    """A model's text with the overrides written into it."""
    statements = parse(source)
    text = source.text
    for old, new in reversed(list(zip(statements, override(statements, settings, clocks), strict=True))):
        if new is not old:
            name, value = old.parts[0].span, new.parts[1].span
            end = old.span.end - len(old.parts[2] or "")
            sign = "=" if old.kind == "param" else "~"
            typed = value.source.text.partition(sign)[2].strip()
            text = f"{text[: name.end]} {sign} {typed} {text[end:]}"
    return text
