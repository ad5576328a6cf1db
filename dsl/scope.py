"""A model's name spaces: what each name stands for, and where it is used."""

from typing import NamedTuple

from relc.dsl.diagnostics import Diagnostic, RelcError, error, listing
from relc.dsl.names import canonical, closest, suggestion
from relc.dsl.source import Span
from relc.dsl.syntax import Expr, Name


class Symbol(NamedTuple):
    name: str  # as declared
    kind: str
    span: Span | None


class NameSpace:
    def __init__(self) -> None:
        self._symbols: dict[str, Symbol] = {}
        self.uses: list[tuple[Span, Symbol]] = []
        self.kinds: set[str] = set()

    def declare(self, name: Name, kind: str) -> str:
        if earlier := self.find(name.name):
            spelling = f" (as `{earlier.name}`, the same name)" if earlier.name != name.name else ""
            notes = (("first declared here", earlier.span),) if earlier.span else ()
            message = f"`{name.name}` is already declared{spelling}"
            fix = "rename or remove one of them"
            if name.span and earlier.span and name.span[:3] == earlier.span[:3] and not name.span.text.endswith("]"):
                notes, fix = (), f"give each member an index, as in `{name.name}[k]`"
            raise RelcError(Diagnostic(message, name.span, fix, notes=notes))
        return self.mention(name, kind)

    def mention(self, name: Name, kind: str) -> str:
        """Declares a name that needs no statement of its own, unless it is known."""
        self.kinds.add(kind)
        return self._symbols.setdefault(canonical(name.name), Symbol(name.name, kind, name.span)).name

    def find(self, name: str) -> Symbol | None:
        return self._symbols.get(canonical(name))

    def use(self, name: Name) -> Symbol | None:
        symbol = self.find(name.name)
        if symbol and name.span:
            self.uses.append((name.span, symbol))
        return symbol

    def require(self, name: Name, kind: str, declaration: str) -> str:
        """The declared spelling of a name that must be of one kind. `declaration` says how to make one."""
        symbol = self.use(name)
        if symbol and symbol.kind == kind:
            return symbol.name
        message = f"`{name.name}` is a {symbol.kind}, not a {kind}" if symbol else f"unknown {kind} `{name.name}`"
        raise error(message, name.span, suggestion(name.name, self.names(kind), f"{kind}s", declaration))

    def names(self, *kinds: str) -> list[str]:
        return [symbol.name for symbol in self._symbols.values() if symbol.kind in kinds]


class Scope:
    def __init__(self) -> None:
        self.values = NameSpace()  # parameters, lets, clocks, measures and variables
        self.states = NameSpace()
        self.labels = NameSpace()
        self.events = NameSpace()
        self.parts = NameSpace()  # and crews
        self.hidden: set[tuple[str, int]] = set()  # see families.Expansion
        self.state_lets: dict[str, Expr] = {}  # those that depend on the state, which are written out where used
        self.named_values: dict[str, tuple[str, ...]] = {}  # of each variable that has them

    def has(self, name: str) -> bool:
        return any(space.find(name) for space in (self.values, self.states, self.labels, self.events))

    def is_of_part(self, name: str) -> bool:
        """Whether it is the name of something in a part or a crew."""
        return "." in name and bool(self.parts.find(name.partition(".")[0]))

    def members_like(self, name: str, known: list[str]) -> str:
        """A help line for an unknown name of a part or crew, or of something in one. Otherwise it is empty."""
        if not (owner := self.parts.find(name.partition(".")[0])):
            return ""
        members = [other for other in known if other.startswith(f"{owner.name}.")]
        if "." not in name:
            if members:
                return f"it is a {owner.kind}; name one of {listing(members)}"
            return "give the part's model a label `up`" if owner.kind == "part" else f"write `{owner.name}.busy > 0`"
        short = [member.partition(".")[2] for member in members]
        if meant := closest(name.partition(".")[2], short):
            return f"did you mean `{owner.name}.{meant}`?"
        return f"here `{owner.name}` offers {listing(short) or 'nothing'}"

    def variable_with(self, value: str) -> str | None:
        """The first variable that has a value of this name."""
        return next((variable for variable, names in self.named_values.items() if value in names), None)

    def clock(self, name: Name) -> str:
        return self.values.require(name, "clock", f"declare it with `clock {name.name} ~ exp(RATE)`")

    def state(self, name: Name) -> str:
        return self.states.require(name, "state", f"declare it with `state {name.name}`")

    def label(self, name: Name) -> str:
        if not self.labels.find(name.name) and (members := self.members_like(name.name, self.labels.names("label"))):
            raise error(
                f"there is no label `{name.name if '.' in name.name else name.name + '.up'}`", name.span, members
            )
        fix = f"give it to a state, as in `state 0: {name.name}`, or define it with `label {name.name} = ...`"
        return self.labels.require(name, "label", fix)

    def event(self, name: Name) -> str:
        return self.events.require(name, "event", f"end a transition with `count {name.name}`")
