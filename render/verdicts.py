"""Verdicts on claims, as tables and text."""

import math
from collections import Counter
from collections.abc import Sequence

from relc.compiler.claims.verdicts import Verdict
from relc.render.tables import Table, format_number

_LONGEST_CLAIM = 90
_OUTCOMES = {  # by whether the claim holds, and whether it was declared to
    (True, True): "holds",
    (False, True): "refuted",
    (False, False): "FAILS",
    (True, False): "HOLDS, though marked refuted",
}


class Verdicts(tuple[Verdict, ...]):
    """A tuple that a notebook shows as a table."""

    def _repr_html_(self) -> str | None:
        return verdicts_table(self)._replace(title=summary(self)).html() if self else None


def outcome(verdict: Verdict) -> str:
    return _OUTCOMES[verdict.holds, verdict.as_declared]


def verdicts_table(verdicts: Sequence[Verdict]) -> Table:
    rows = [(str(verdict.line), outcome(verdict), _shortened(verdict.text)) for verdict in verdicts]
    return Table("", ("Line", "Verdict", "Claim"), rows, numeric=(0,))


def evidence(verdict: Verdict) -> list[tuple[str, str]]:
    """Headings and text that explain a verdict; none for a plain claim that holds."""
    lines = [("reason", verdict.refuted)] if verdict.refuted else []
    if verdict.claimed is None or verdict.actual is None or verdict.difference is None:
        return lines if verdict.as_declared else [*lines, ("help", "the claim is true: remove `refuted`")]
    if verdict.formula:
        lines.append(("correct", verdict.formula))
    if verdict.point:
        lines.append(("at", ", ".join(f"{name} = {value:.15g}" for name, value in verdict.point.items())))
    lines += [("with", f"{clock} ~ {law}") for clock, law in verdict.laws.items()]
    digits = 10 if verdict.point else 12
    lines += [
        ("claimed", format_number(verdict.claimed, 0, digits)),
        ("true", format_number(verdict.actual, 0, digits)),
    ]
    if math.isclose(verdict.claimed, verdict.actual, rel_tol=1e-6):
        lines.append(("off by", format_number(verdict.difference, 0, 3)))
    return lines


def explanations(verdicts: Sequence[Verdict]) -> list[str]:
    """A paragraph for each claim that does not simply hold. The surprises come last, where they stay in sight."""
    paragraphs = []
    for verdict in sorted(verdicts, key=lambda verdict: not verdict.as_declared):
        if lines := evidence(verdict):
            heading = f"Line {verdict.line}, {outcome(verdict)}: {verdict.text}"
            paragraphs.append("\n".join([heading, *(f"  {label:<8} {text}" for label, text in lines)]))
    return paragraphs


def summary(verdicts: Sequence[Verdict]) -> str:
    counts = Counter((verdict.holds, verdict.as_declared) for verdict in verdicts)
    labels = ("true", "refuted as declared", "false", "true though marked refuted")
    parts = [f"{counts[key]} {label}" for key, label in zip(_OUTCOMES, labels, strict=True) if counts[key]]
    return f"{len(verdicts)} claim{'s' * (len(verdicts) != 1)}: {', '.join(parts)}."


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_CLAIM else text[: _LONGEST_CLAIM - 3].rstrip() + "..."
