"""The `part` and `crew` statements of one model. First their names are declared, and then their rules are made."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from relc.dsl import limits
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import names_in
from relc.dsl.diagnostics import Diagnostic, Problems, error, warning
from relc.dsl.families import Expansion
from relc.dsl.folding import joined, over_family
from relc.dsl.functions import PARTS
from relc.dsl.model import PROFIT, Clock, Definition, Hold, Model, PartSpec, Rule
from relc.dsl.parser import unquote
from relc.dsl.parts.inclusion import Check, included_model
from relc.dsl.parts.renaming import Renaming, kernel_measures
from relc.dsl.parts.units import EVENTS, LABELS, TIMES, Pieces, WrittenCrew, WrittenUnit
from relc.dsl.printer import quoted
from relc.dsl.resolver import Resolver, check_nesting
from relc.dsl.scope import Scope
from relc.dsl.source import Span
from relc.dsl.states import refuse_keyword
from relc.dsl.syntax import Call, Expr, Label, Name, Statement, Unary, Variable


class Plant:
    """`statements` are the parameters and clocks that the parts spell out, for the checker to treat as any others."""

    def __init__(self, scope: Scope, problems: Problems, expansion: Expansion, check: Check) -> None:
        self._scope, self._problems, self._expansion, self._check = scope, problems, expansion, check
        self.statements: list[Statement] = []
        self.parts: dict[str, PartSpec] = {}
        self.included: dict[str, Model] = {}  # renamed
        self._units: list[tuple[WrittenUnit, str | None, Real]] = []  # with their crews and priorities
        self._crews: dict[str, tuple[WrittenCrew, Expr]] = {}  # with their sizes as written
        self._copies: dict[str, Name] = {}  # the clocks that take the law of another
        self._size = 0

    def declare(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            with self._problems.gather():
                if "." in (name := statement.parts[0]).name:
                    raise error(f"a {statement.kind}'s name has no dot", name.span, "join its words with `_`")
                self._scope.parts.declare(name, statement.kind)
        self._problems.raise_if_any()
        for statement in (statement for statement in statements if statement.kind == "part"):
            name, call, description = statement.parts
            check_nesting(call)
            refuse_keyword(name)
            self.parts[name.name] = PartSpec(name.name, call, (), unquote(description), statement.span)
            if not isinstance(call, Call) or call.function not in PARTS:
                fix = " or ".join(f"`{function.form(word)}`" for word, function in PARTS.items())
                self._problems.add(Diagnostic("a part is a `unit` or a `model`", call.span, f"write {fix}"))
            elif call.function == "model":  # a mistake stops the work at once, as the file may be included many times
                self._include(name, call)
            else:
                with self._problems.gather():
                    self._declare_unit(WrittenUnit(name, call, statement.span))
            self._limit_size(statement.span)
        self._problems.raise_if_any()
        for statement in (statement for statement in statements if statement.kind == "crew"):
            self._declare_crew(statement)

    def lowered(self, resolver: Resolver, clocks: Mapping[str, Clock]) -> Pieces:
        """`clocks` are those that the checker has made."""
        pieces = Pieces()
        for crew, size in self._crews.values():
            crew.size = resolver.number(size)
        for unit, name, priority in self._units:
            unit.lower(pieces, resolver, self._crews[name][0] if name else None, priority)
        for crew, _ in self._crews.values():
            crew.lower(pieces)
        for model in self.included.values():
            pieces.variables |= model.variables
            pieces.labels |= model.labels
            pieces.clocks |= model.clocks
            pieces.units |= model.units
            pieces.rules += model.rules
            pieces.holds += model.holds
        # In the order of the parts, which is that of a state's description.
        own: dict[str, list[str]] = {name: [] for name in (*self.parts, *self._crews)}
        for name in pieces.variables:
            own[name.partition(".")[0]].append(name)
        pieces.variables = {name: pieces.variables[name] for names in own.values() for name in names}
        pieces.units = {name: pieces.units[name] for name in pieces.variables if name in pieces.units}
        self.parts = {name: part._replace(variables=tuple(own[name])) for name, part in self.parts.items()}
        for name, part in self.parts.items():
            pieces.labels |= self._conditions(name, part.span, pieces.labels)
        pieces.clocks = self._with_copies({**clocks, **pieces.clocks, **clocks})
        return pieces

    def own_rules(
        self, rules: Sequence[Rule], holds: Sequence[Hold], pieces: Pieces, labels: Mapping[str, Definition]
    ) -> Iterator[Rule]:
        """They only read the parts. One that takes no time waits until those that it reads are in timed states."""
        changed = [((*dict(r.assignments), r.clock or "", *r.restarts, *r.events), r.span) for r in rules]
        for names, span in (*changed, *((hold.clocks, hold.span) for hold in holds)):
            if name := next(filter(self._scope.is_of_part, names), None):
                message = f"`{name}` belongs to `{name.partition('.')[0]}`, which the model's own rules can only read"
                self._problems.add(Diagnostic(message, span, "give the model a variable, clock or event of its own"))
        for rule in rules:
            if rule.is_instant and pieces.rules:
                read = _variables_in([rule.guard, rule.weight, *dict(rule.assignments).values()], labels)
                touched = (other for other in pieces.rules if other.is_instant and self._bears_on(other, read))
                guards = (rule.guard, *(Unary("not", other.guard) for other in touched))
                rule = rule._replace(guard=replace(joined("and", iter(guards)), span=rule.guard.span))
            yield rule

    def time_unit(self, own: str) -> str:
        """That of the whole. No number is converted, so the files must agree."""
        for name, model in self.included.items():
            from relc.dsl.records.options import unit_named

            if own and model.time_unit and unit_named(own) != unit_named(model.time_unit):
                message = f"this part counts time by the {model.time_unit}, and the rest of the plant by the {own}"
                self._problems.add(Diagnostic(message, self.parts[name].span, "write all the files in one unit"))
            own = own or model.time_unit
        return own

    def warnings(self) -> Iterator[Diagnostic]:
        for crew, _ in self._crews.values():
            if not crew.queues:
                yield warning(f"the crew `{crew.name}` has no unit", crew.span, f"give one `crew={crew.name}`")

    def _bears_on(self, rule: Rule, variables: set[str]) -> bool:
        head = rule.part.partition(".")[0]
        return not variables.isdisjoint(self.parts[head].variables if head in self.parts else dict(rule.assignments))

    def _declare_unit(self, unit: WrittenUnit) -> None:
        scope, crew = self._scope, None
        if written := unit.given.get("crew"):
            if not isinstance(written, Name):
                raise error("expected the name of a crew", written.span, "declare one with `crew fitters = 2`")
            crew = scope.parts.require(written, "crew", f"declare it with `crew {written.name} = 1`")
            scope.values.declare(unit.place, "variable")
        priority = self._expansion.constants.value(unit.given["priority"]) if "priority" in unit.given else Fraction(0)
        self._units.append((unit, crew, priority))
        self._size += 1
        scope.values.declare(unit.state, "variable")
        scope.named_values[unit.state.name] = unit.values
        scope.labels.declare(Name(unit.name, span=unit.span), "label")
        for label in LABELS:
            scope.labels.declare(Name(f"{unit.name}.{label}", span=unit.span), "label")
        for event in EVENTS:
            scope.events.mention(Name(f"{unit.name}.{event}", span=unit.span), "event")
        for time in TIMES:
            if clock := unit.clock(time):
                self._give_law(clock, unit.given[time], f"the {time} of {unit.name}")

    def _declare_crew(self, statement: Statement) -> None:
        name, size, _ = statement.parts
        crew = WrittenCrew(
            name.name, statement.span, [priority for _, own, priority in self._units if own == name.name]
        )
        self._crews[crew.name] = crew, size
        for variable in (crew.busy, *crew.queues.values()):
            self._scope.values.declare(variable, "variable")
        if len(crew.queues) != 1:
            total = self._scope.values.declare(Name(f"{crew.name}.queue", span=crew.span), "let")
            self._scope.state_lets[total] = over_family("sum", iter(crew.queues.values() or [crew.busy]), crew.span)

    def _give_law(self, clock: str, law: Expr, description: str) -> None:
        assert law.span
        if isinstance(law, Name):
            self._copies[self._scope.values.declare(Name(clock, span=law.span), "clock")] = law
        else:
            self.statements.append(Statement("clock", (Name(clock, span=law.span), law, quoted(description)), law.span))

    def _include(self, part: Name, call: Call) -> None:
        scope, (inner, given) = self._scope, included_model(call, self._expansion, self._check)
        if inner.money and PROFIT in kernel_measures(inner):
            message = "this model's profit reads its kernel, which means nothing once other parts move too"
            raise error(message, call.span, "write its revenues and costs with `fraction` and `frequency`")
        renaming = Renaming(inner, part.name)
        self.included[part.name] = model = renaming.model()
        self._size += len(model.rules) + len(model.order)
        self.parts[part.name] = self.parts[part.name]._replace(files=1 + sum(p.files for p in inner.parts.values()))
        for name, value in given.items():
            span = value.span or self.parts[part.name].span  # a number from Python has no place
            if name in inner.clocks:
                self._give_law(renaming.name(name), value, inner.clocks[name].description)
            else:
                description = quoted(inner.parameters[name].description)
                declared = Name(renaming.name(name), span=span), value, description
                self.statements.append(Statement("param", declared, span))
        state_lets = {renaming.name(name): renaming.formula(x) for name, x in inner.scope.state_lets.items()}
        scope.state_lets |= state_lets
        scope.named_values |= {name: variable.names for name, variable in model.variables.items() if variable.names}
        kinds = {"parameter": [*model.parameters], "clock": [*model.clocks], "let": [*model.lets, *state_lets]}
        kinds |= {"measure": [*model.measures], "variable": [*model.variables]}
        replaced = set(renaming.names((*given,)))
        for kind, names in kinds.items():
            for name in (name for name in names if name not in replaced):
                scope.values.declare(Name(name, span=part.span), kind)
        has_condition = not model.labels.keys().isdisjoint(renaming.names(("up", "failed")))
        for name in dict.fromkeys([*model.labels, *[renaming.name("up"), part.name] * has_condition]):
            scope.labels.declare(Name(name, span=part.span), "label")
        for name in inner.scope.events.names("event"):
            scope.events.mention(Name(renaming.name(name), span=part.span), "event")
        deciding = inner.families.deciding if inner.families else {}
        self._expansion.constants.parameters |= {renaming.name(name): value for name, value in deciding.items()}

    def _limit_size(self, span: Span) -> None:
        if sum(self.parts[name].files for name in self.included) > limits.MAX_INCLUDED_FILES:
            message = f"this plant includes files more than {limits.MAX_INCLUDED_FILES:,} times"
        elif len(self._units) > limits.MAX_UNITS:
            message = f"this plant has more than {limits.MAX_UNITS:,} units"
        elif self._size > limits.MAX_FAMILY_MEMBERS:
            message = f"the parts of this plant have more than {limits.MAX_FAMILY_MEMBERS:,} rules and declarations"
        else:
            return
        raise error(message, span, "count identical units with one variable")

    def _conditions(self, part: str, span: Span, labels: Mapping[str, Definition]) -> dict[str, Definition]:
        """The part's name stands for its `up`, and that for `not failed` if it has none."""
        up, failed = f"{part}.up", f"{part}.failed"
        found = {part: Definition(part, Label(up, span=span), "", span)}
        if up in labels:
            return found
        if failed in labels:
            return {up: Definition(up, Unary("not", Label(failed, span=span), span=span), "", span)} | found
        return {}

    def _with_copies(self, clocks: dict[str, Clock]) -> dict[str, Clock]:
        for name, original in self._copies.items():
            with self._problems.gather():
                assert original.span
                clocks[name] = Clock(name, None, "", original.span, original=self._scope.clock(original))
        for name, clock in clocks.items():
            root, passed = clock, {name}
            while root.original in clocks:
                if root.original in passed:
                    raise error(f"`{name}` takes its law from itself", clock.span, "give it a law of its own")
                passed.add(root.original)
                root = clocks[root.original]
            if root is not clock:
                clocks[name] = root._replace(name=name, estimate=None, original=root.name)
        return clocks


def _variables_in(expressions: Sequence[Expr], labels: Mapping[str, Definition]) -> set[str]:
    found, used = set(names_in(expressions, Variable)), set(names_in(expressions, Label))
    for name in reversed([*labels]):  # each comes after those that it uses
        if name in used:
            found.update(names_in([labels[name].value], Variable))
            used.update(names_in([labels[name].value], Label))
    return found
