"""What passes between the language server and the process that checks and solves."""

from typing import NamedTuple

from relc.dsl.model import Model
from relc.dsl.overrides import read_override

PENDING = "The value is not ready yet."


class Overrides(NamedTuple):
    """The arguments of --set and --clock."""

    settings: tuple[str, ...] = ()
    clocks: tuple[str, ...] = ()

    def names(self) -> dict[str, str]:
        """The name that each one sets. Raises RelcError if one cannot be read."""
        options = (("param", self.settings), ("clock", self.clocks))
        return {text: read_override(kind, text)[0].name for kind, texts in options for text in texts}

    def known_to(self, model: Model) -> "Overrides":
        """One server serves many models, so those that name nothing in this one are passed over."""
        kinds = {text: symbol.kind for text, name in self.names().items() if (symbol := model.scope.values.find(name))}
        return Overrides(
            tuple(text for text in self.settings if kinds.get(text) == "parameter"),
            tuple(text for text in self.clocks if kinds.get(text) == "clock"),
        )


class PlacedDiagnostic(NamedTuple):
    """A diagnostic, with offsets for its places."""

    message: str
    severity: str
    start: int
    end: int
    notes: tuple[tuple[str, int, int], ...] = ()


class Findings(NamedTuple):
    problems: tuple[PlacedDiagnostic, ...]
    facts: dict[str, str]  # by `name_key`: a value with its unit, a law with its mean, a state's kind
    absence: str  # why a value is not among the facts
    remark: str = ""  # the overrides that the facts rest on
