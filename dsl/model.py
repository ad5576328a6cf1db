"""The checked model: every name resolved and spelled as declared, every expression of the right kind."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import takewhile
from typing import TYPE_CHECKING, Literal, NamedTuple

from relc.dsl.diagnostics import Diagnostic, error, listing
from relc.dsl.names import canonical, split_index, suggestion
from relc.dsl.printer import show
from relc.dsl.scope import Scope
from relc.dsl.source import Source, Span
from relc.dsl.syntax import Call, Expr, Number
from relc.runtime.laws import FAMILIES

if TYPE_CHECKING:
    import networkx as nx

    from relc.runtime.fitting.maximum import Fit

PROFIT = "profit"


class Definition(NamedTuple):
    """A let, measure or derived label."""

    name: str
    value: Expr
    description: str
    span: Span


class Provenance(NamedTuple):
    """Where a value or a law came from, which says how uncertain it is."""

    call: Call
    counts: dict[str, Expr]  # of `observed`
    law: "LawSpec | None" = None  # of `uncertain`
    fit: "Fit | None" = None  # of `fitted`


class Parameter(NamedTuple):
    name: str
    value: Expr | None
    description: str
    span: Span
    estimate: Provenance | None = None


class LawSpec(NamedTuple):
    """A law as written, with every argument named. In a formula among them, `t` is a `Time`."""

    family: str
    arguments: tuple[tuple[str, Expr], ...]
    parts: tuple[tuple[Expr, "LawSpec"], ...]  # a mixture's weights and laws
    span: Span | None
    inner: "LawSpec | None" = None  # the law that this one is made from, as in shifted(DELAY, LAW)

    @property
    def children(self) -> tuple["LawSpec", ...]:
        return (*(part for _, part in self.parts), *([self.inner] if self.inner else []))

    def expressions(self) -> Iterator[Expr]:
        """Its arguments and weights, and those of the laws within it."""
        yield from (value for _, value in self.arguments)
        yield from (weight for weight, _ in self.parts)
        for child in self.children:
            yield from child.expressions()

    def leaves(self) -> Iterator["LawSpec"]:
        """The laws within it that hold no other, or else itself."""
        yield from (leaf for child in self.children for leaf in child.leaves()) if self.children else (self,)

    def __str__(self) -> str:
        given = {key: show(value) for key, value in self.arguments}
        shown = [given.pop(key) for key in takewhile(given.__contains__, FAMILIES[self.family].unnamed)]
        shown += [str(self.inner)] if self.inner else []
        shown += [f"{key}={value}" for key, value in given.items()]
        shown += [f"{show(weight)}: {part}" for weight, part in self.parts]
        return f"{self.family}({', '.join(shown)})"


class Clock(NamedTuple):
    name: str
    law: LawSpec | None
    description: str
    span: Span
    estimate: Provenance | None = None
    original: str | None = None  # the clock whose law it shares, if it is a part's own copy


class State(NamedTuple):
    name: str
    description: str
    labels: tuple[str, ...]
    asserted: str | None  # "regenerative" or "via"
    holds: tuple[str, ...]
    span: Span
    position: tuple[float, float] | None = None  # its column and row in a diagram


@dataclass(frozen=True, eq=False, slots=True)
class Transition:
    """Equal only to itself: two that read the same are two ways to move, and their rates add up."""

    source: str
    target: str
    clock: str | None
    weight: Expr  # the rate; or the prob, with a clock or `now`
    restarts: tuple[str, ...]
    events: tuple[str, ...]
    span: Span
    is_instant: bool = False  # `now`


class FoldedMoves(NamedTuple):
    """What a model keeps of its `now` transitions, once it has only the states in which time passes."""

    moves: tuple[Transition, ...]  # as written; their probs must not be negative
    exits: tuple[Transition, ...]  # for each state, with the weight of leaving it for good; it must not be 0
    looped: Mapping[str, Mapping[Expr, str]]  # for an event in loops: mean counts, and the event that marks each
    clock: str  # that of no time, if the start branches or counts; no condition holds in the initial state then


class StateVariable(NamedTuple):
    name: str
    low: Expr
    high: Expr
    start: Expr
    description: str
    span: Span
    names: tuple[str, ...] = ()  # of the values 0, 1, ..., if they have names
    shown_as: str | None = ""  # in a state's description: a name for it, or None to leave it out


class Rule(NamedTuple):
    guard: Expr
    assignments: tuple[tuple[str, Expr], ...]
    clock: str | None
    weight: Expr
    restarts: tuple[str, ...]
    events: tuple[str, ...]
    span: Span
    is_instant: bool = False  # `now`: where such a rule's guard holds, only those fire, in proportion to `weight`
    part: str = ""  # the part or crew that it was made for; a part within a part is `outer.inner`


class Hold(NamedTuple):
    """The clocks keep their ages in the states that meet the condition and in which they do not run."""

    clocks: tuple[str, ...]
    condition: Expr
    span: Span


class PartSpec(NamedTuple):
    """A `part` statement. The label of the same name says when it is up, if it has such a condition."""

    name: str
    call: Call  # as written
    variables: tuple[str, ...]
    description: str
    span: Span
    files: int = 0  # that it includes, at any depth


class Unit(NamedTuple):
    """What tells a unit's state in the papers' notation, besides its variable."""

    place: str | None  # the variable with its place in a crew's queue
    runs: Expr | None
    repair: str | None  # the clock


class MoneyTerm(NamedTuple):
    kind: Literal["revenue", "cost"]
    value: Expr
    description: str
    span: Span


class Claim(NamedTuple):
    left: Expr
    right: Expr
    refuted: str | None  # the reason, for a known erratum
    span: Span


class Axis(NamedTuple):
    """A parameter and its values: a list, or the first, last and count of a linear or log range."""

    parameter: str
    spacing: str  # "list", "linear" or "log"
    numbers: tuple[Expr, ...]
    span: Span | None


class Relation(NamedTuple):
    left: Expr
    operator: str
    right: Expr


class Bounds(NamedTuple):
    """The range in which a parameter's best value is sought."""

    parameter: str
    low: Expr
    high: Expr
    is_whole: bool
    span: Span | None


class FigureSpec(NamedTuple):
    """A `figure` or a `table`."""

    measures: tuple[str, ...]
    axes: tuple[Axis, ...]
    settings: tuple[tuple[str, Expr], ...]
    caption: str
    span: Span


class CutoffSpec(NamedTuple):
    parameter: str
    where: Relation | None
    between: tuple[Expr, Expr] | None
    axes: tuple[Axis, ...]
    settings: tuple[tuple[str, Expr], ...]
    caption: str
    span: Span


class DesignSpec(NamedTuple):
    measure: str
    sign: int  # 1 to maximize it, and -1 to minimize it
    over: tuple[Bounds, ...]
    where: tuple[Relation, ...]
    settings: tuple[tuple[str, Expr], ...]
    caption: str
    span: Span


StudySpec = FigureSpec | CutoffSpec | DesignSpec


class Families(NamedTuple):
    """What a model needs to be written out again when the size of a family changes."""

    deciding: Mapping[str, Fraction | float]  # the parameters behind its ranges and indices
    assigned: Mapping[str, Expr]  # by `with_values`
    expand: Callable[[Mapping[str, Expr]], "Model"]


@dataclass(frozen=True, eq=False)
class Model:
    source: Source
    title: str
    time_unit: str
    parameters: dict[str, Parameter]
    lets: dict[str, Definition]
    clocks: dict[str, Clock]
    measures: dict[str, Definition]  # with `profit` last, if there is money
    order: tuple[str, ...]  # the names above, each after those that it uses
    labels: dict[str, Definition]  # from `label` statements, each after those that it uses
    states: dict[str, State]
    initial: str
    transitions: tuple[Transition, ...]
    variables: dict[str, StateVariable]
    rules: tuple[Rule, ...]
    money: tuple[MoneyTerm, ...]
    claims: tuple[Claim, ...]
    figures: tuple[FigureSpec, ...]
    cutoffs: tuple[CutoffSpec, ...]
    warnings: tuple[Diagnostic, ...]
    scope: Scope  # for checking expressions given later, such as that of --where
    fixed: tuple[str, ...] = ()  # the parameters that decided its families, or its states if those were listed
    families: Families | None = None
    is_listed: bool = False  # whether its states were written out from rules, and so numbered by relc
    holds: tuple[Hold, ...] = ()  # in a model of rules
    restarted: tuple[str, ...] = ()  # the clocks of `restart` statements; every transition and rule lists them too
    tables: tuple[FigureSpec, ...] = ()
    designs: tuple[DesignSpec, ...] = ()
    instants: FoldedMoves | None = None
    parts: Mapping[str, PartSpec] = field(default_factory=dict)  # its own, without those within them
    units: Mapping[str, Unit] = field(default_factory=dict)  # at any depth, by the variable of each one's state

    @cached_property
    def own_measures(self) -> tuple[str, ...]:
        """Those that are given when none is named. The measures of its parts are not."""
        return tuple(name for name in self.measures if not self.scope.is_of_part(name))

    @property
    def start_clock(self) -> str:
        return self.instants.clock if self.instants else ""

    @property
    def weights(self) -> list[Expr]:
        """Every rate and prob, with those of the `now` transitions that have been folded into the others."""
        edges: list[Transition | Rule] = [*self.transitions, *self.rules]
        return [edge.weight for edge in (*edges, *(self.instants.moves if self.instants else ()))]

    def state_text(self, name: str) -> str:
        """A state as its author knows it."""
        return self.states[name].description if self.is_listed else name

    def own_restarts(self, edge: Transition | Rule) -> tuple[str, ...]:
        """The clocks that it restarts and no `restart` statement does."""
        return tuple(clock for clock in edge.restarts if clock not in self.restarted)

    @cached_property
    def graph(self) -> "nx.MultiDiGraph":
        """States as nodes and transitions as edges, with rates and probs as .rel text."""
        import networkx as nx

        graph = nx.MultiDiGraph(name=self.title, initial=self.initial)
        for state in self.states.values():
            graph.add_node(state.name, description=state.description, labels=state.labels, holds=state.holds)
            if state.position:
                graph.nodes[state.name]["at"] = state.position
        trigger: dict[str, object]
        for edge in self.transitions:
            trigger = {"clock": edge.clock, "prob": show(edge.weight)} if edge.clock else {"rate": show(edge.weight)}
            if edge.is_instant or edge.clock == self.start_clock:
                trigger = {"now": True, "prob": show(edge.weight)}
            graph.add_edge(edge.source, edge.target, **trigger, restarts=self.own_restarts(edge), events=edge.events)
        return nx.freeze(graph)

    def with_values(self, given: Mapping[str, Fraction | float]) -> "Model":
        numbers = {name: Number(Fraction(value), f"{float(value):.15g}") for name, value in given.items()}
        families = self.families and self.families._replace(assigned={**self.families.assigned, **numbers})
        if families and self.is_reshaped_by(given):
            return families.expand(families.assigned)
        changed = {
            name: old._replace(value=numbers[name], estimate=None)
            for name, old in self.parameters.items()
            if name in numbers
        }
        return replace(self, parameters=self.parameters | changed, families=families)

    def is_reshaped_by(self, given: Mapping[str, Fraction | float]) -> bool:
        """Whether its families would have other members at these values."""
        deciding = self.families.deciding if self.families else {}
        return any(given.get(name, value) != value for name, value in deciding.items())

    def parameter_named(self, name: str, span: Span | None = None) -> str:
        """The declared spelling of a parameter given in any spelling."""
        if declared := self._spellings.get(canonical(name)):
            if declared in self.parameters:
                return declared
            if declared in self.lets:
                raise error(
                    f"`{declared}` is a `let`, which follows its parameters and cannot be set",
                    span,
                    "set those parameters, or declare it with `param`",
                )
        raise error(f"unknown parameter `{name}`", span, self._suggestion(name, self.parameters, "parameters"))

    def measure_named(self, name: str) -> str:
        """The declared spelling of a measure given in any spelling."""
        declared = self._spellings.get(canonical(name), "")
        if declared not in self.measures:
            raise error(f"unknown measure `{name}`", help=self._suggestion(name, self.measures, "measures"))
        return declared

    def _suggestion(self, name: str, known: Collection[str], plural: str) -> str:
        stem, index = split_index(canonical(name))
        members = [other for other in known if (parts := split_index(other))[0] == stem and parts[1]]
        if self.families and index and members:
            sizes = ", ".join(f"{size} = {float(value):.15g}" for size, value in self.families.deciding.items())
            return f"with {sizes}, the family has only {listing(members)}; --set gives it another size"
        return suggestion(name, known, plural)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {canonical(name): name for name in self.order}
