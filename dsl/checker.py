"""Statements to a checked model."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

from relc.dsl.dependencies import evaluation_order
from relc.dsl.diagnostics import Diagnostic, Problems, RelcError, error, warning
from relc.dsl.estimates import clock_law, estimate_warnings, parameter_value
from relc.dsl.families import Expansion, Overrides
from relc.dsl.functions import FUNCTIONS, Allow
from relc.dsl.model import (
    PROFIT,
    Claim,
    Clock,
    Definition,
    Families,
    Hold,
    Model,
    MoneyTerm,
    Parameter,
    Relation,
    Rule,
    StateVariable,
    Transition,
)
from relc.dsl.named_values import declared_names, named_value
from relc.dsl.names import canonical
from relc.dsl.namesakes import namesake_warnings
from relc.dsl.parser import state_identifier, unquote
from relc.dsl.parts.plant import Plant
from relc.dsl.resolver import Resolver, check_nesting
from relc.dsl.scope import Scope
from relc.dsl.source import Source, Span
from relc.dsl.states import check_state, misplaced_traits, refuse_keyword, shared_places
from relc.dsl.studies import StudyChecker
from relc.dsl.syntax import (
    Call,
    Expr,
    Kernel,
    Label,
    Name,
    Number,
    Operation,
    Statement,
    Trigger,
    Unary,
    depends_on_state,
    walk,
)
from relc.dsl.vocabulary import VALUE_KINDS

T = TypeVar("T")


def check(
    source: Source, statements: Sequence[Statement], overrides: Overrides, assigned: Mapping[str, Expr] | None = None
) -> Model:
    """The model that some statements declare. `assigned` has the values of `Model.with_values`."""
    assigned = assigned or {}
    expansion = Expansion(statements, {**overrides, **{("param", canonical(k)): v for k, v in assigned.items()}})
    written, scope = expansion.statements(), Scope()
    scope.hidden, deciding = expansion.hidden, expansion.constants.parameters
    model = _Checker(source, written, scope, expansion).model(deciding)
    if not deciding:
        return model
    families = Families(deciding, assigned, partial(check, source, statements, overrides))
    return replace(model, fixed=tuple(deciding), families=families)


class _Checker:
    def __init__(self, source: Source, statements: Sequence[Statement], scope: Scope, expansion: Expansion) -> None:
        self.source = source
        self.scope = scope
        self.problems = Problems()
        self.resolver = Resolver(scope, self.problems)
        self.by_kind: dict[str, list[Statement]] = defaultdict(list)
        # Statements come in any order, so every name is declared before any is looked up.
        self.plant = Plant(scope, self.problems, expansion, check)
        self.plant.declare([statement for statement in statements if statement.kind in ("part", "crew")])
        for statement in statements:
            with self.problems.gather():
                self._refuse_name_in_part(statement)
                self._add(statement)
        for statement in self.plant.statements:
            self._add(statement)
        if self.plant.parts and (up := scope.labels.find("up")) and up.span and not scope.labels.find("failed"):
            failed = Name("failed", span=up.span), Unary("not", Name(up.name, span=up.span), span=up.span), None
            self._add(Statement("label", failed, up.span))
        self.derived_labels = {canonical(statement.parts[0].name) for statement in self.by_kind["label"]}
        self.inherited = [*self.plant.included.values()]
        earning = [statement.span for statement in self.by_kind["money"]]
        earning += (self.plant.parts[name].span for name, model in self.plant.included.items() if model.money)
        if earning:
            self._declare_profit(earning[0])
        self.restarted = tuple(dict.fromkeys(c for clocks in self._each("restart", self._restart) for c in clocks))

    def model(self, deciding: Iterable[str]) -> Model:
        self._check_style()
        lets = self._lets()
        parameters = {item.name: item for item in self._each("param", self._parameter)}
        clocks = {item.name: item for item in self._each("clock", self._clock)}
        measures = {item.name: item for item in self._each("measure", self._definition)}
        labels = {item.name: item for item in self._each("label", self._definition)}
        money = self._each("money", self._money)
        for inner in self.inherited:
            parameters |= {name: item for name, item in inner.parameters.items() if name not in parameters}
            lets, measures, money = lets | inner.lets, measures | inner.measures, money + inner.money
        pieces = self.plant.lowered(self.resolver, clocks)
        clocks, labels = pieces.clocks, pieces.labels | labels
        if money:
            measures[PROFIT] = _profit(money)
        states = {
            item.name: item
            for item in self._each("state", partial(check_state, scope=self.scope, derived_labels=self.derived_labels))
        }
        self.problems.add(*shared_places(states.values()))
        variables = pieces.variables | {item.name: item for item in self._each("var", self._variable)}
        transitions = self._each("transition", self._transition)
        rules = self._each("rule", self._rule)
        holds = self._each("hold", self._hold)
        claims = self._each("claim", self._claim)
        studies = StudyChecker(self.scope, self.resolver)
        figures, cutoffs = self._each("figure", studies.figure), self._each("cutoff", studies.cutoff)
        tables = self._each("table", studies.figure)
        designs = (*self._each("maximize", studies.design), *self._each("minimize", studies.design))
        initial = self._only("`initial` state", [s for s in self.by_kind["state"] if "initial" in s.parts[1]])
        title, time_unit = (self._only(f"`{kind}` statement", self.by_kind[kind]) for kind in ("model", "time"))
        with self.problems.gather():
            order = evaluation_order({**parameters, **lets, **clocks, **measures})
            labels = {name: labels[name] for name in evaluation_order(labels, Label)}
        rules = (*self.plant.own_rules(rules, holds, pieces, labels), *pieces.rules)
        time_unit = self.plant.time_unit(unquote(time_unit))
        self.problems.raise_if_any()
        relations: tuple[Claim | Relation, ...] = (*claims, *(cutoff.where for cutoff in cutoffs if cutoff.where))
        relations += tuple(relation for design in designs for relation in design.where)
        formulas = [*(m.value for m in measures.values()), *(side for r in relations for side in (r.left, r.right))]
        return Model(
            source=self.source,
            title=unquote(title),
            time_unit=time_unit,
            parameters=parameters,
            lets=lets,
            clocks=clocks,
            measures=measures,
            order=order,
            labels=labels,
            states=states,
            initial=state_identifier(initial).name if initial else next(iter(states), ""),
            transitions=transitions,
            variables=variables,
            rules=rules,
            holds=(*holds, *pieces.holds),
            money=money,
            claims=claims,
            figures=figures,
            cutoffs=cutoffs,
            tables=tables,
            designs=tuple(sorted(designs, key=lambda design: design.span.start)),
            warnings=(
                *namesake_warnings(formulas, self.scope, measures),
                *self._unused(deciding),
                *self.plant.warnings(),
                *misplaced_traits(self.by_kind["state"]),
                *estimate_warnings({**parameters, **lets, **clocks}),
            ),
            scope=self.scope,
            restarted=self.restarted,
            parts=self.plant.parts,
            units=pieces.units,
        )

    def _each(self, kind: str, build: Callable[[Statement], T]) -> tuple[T, ...]:
        built = []
        for statement in self.by_kind[kind]:
            with self.problems.gather():
                built.append(build(statement))
        return tuple(built)

    def _only(self, what: str, statements: Sequence[Statement]) -> Any:
        """The first part of a statement that a model may have just one of."""
        for extra in statements[1:]:
            note = ("the first is here", statements[0].span)
            self.problems.add(Diagnostic(f"a model has only one {what}", extra.span, "remove one", notes=(note,)))
        return statements[0].parts[0] if statements else None

    def _add(self, statement: Statement) -> None:
        self._declare(statement)
        self.by_kind["money" if statement.kind in ("revenue", "cost") else statement.kind].append(statement)

    def _refuse_name_in_part(self, statement: Statement) -> None:
        name = statement.parts[0] if statement.kind in (*VALUE_KINDS, "label") else None
        if name and self.scope.is_of_part(name.name):
            fix = "choose a name of the model's own; to give a part a value, write it in `model(...)`"
            raise error(f"names that begin with `{name.name.partition('.')[0]}.` are taken", name.span, fix)

    def _declare(self, statement: Statement) -> None:
        kind, parts = statement.kind, statement.parts
        if kind in VALUE_KINDS:
            self.scope.values.declare(parts[0], VALUE_KINDS[kind])
            if kind == "var":
                refuse_keyword(parts[0])
                if parts[1].data == "list":
                    self.scope.named_values[parts[0].name] = declared_names(parts[1].children)
        elif kind == "label":
            self.scope.labels.declare(parts[0], "label")
            refuse_keyword(parts[0])
        elif kind == "state":
            for label in parts[2] or ():
                self.scope.labels.mention(label, "label")
            self.scope.states.declare(state_identifier(parts[0]), "state")
        elif kind in ("transition", "rule", "events"):
            for event in parts if kind == "events" else parts[2][2] or ():
                self.scope.events.mention(event, "event")

    def _declare_profit(self, span: Span) -> None:
        if clash := self.scope.values.find(PROFIT):
            message = "`profit` is taken: a model with revenue or cost gets that measure by itself"
            self.problems.add(Diagnostic(message, clash.span, "choose another name"))
        self.scope.values.mention(Name(PROFIT, span=span), "measure")

    def _check_style(self) -> None:
        explicit = self.by_kind["state"] or self.by_kind["transition"]
        by_rules = self.by_kind["var"] or self.by_kind["rule"] or self.by_kind["part"] or self.by_kind["crew"]
        if explicit and by_rules:
            first, second = sorted((explicit[0].span, by_rules[0].span), key=lambda span: span.start)
            fix = "list states with `state` and `i -> j`, or describe them with `var` and `when`"
            word = "var" if by_rules[0].kind == "rule" else by_rules[0].kind
            fix = (
                fix if word == "var" else 'put the states in a file of their own, and write `part NAME = model("FILE")`'
            )
            note = ("the other style is used here", first)
            raise RelcError(Diagnostic(f"a model uses `state` or `{word}`, not both", second, fix, notes=(note,)))
        if not (self.by_kind["state"] or self.by_kind["var"] or self.by_kind["part"]):
            fix = "declare one with `state 0: up`; `relc example` prints a whole model"
            self.problems.add(Diagnostic("this model has no states", Span(self.source, 0, 0), fix))
            self.problems.raise_if_any()

    def _lets(self) -> dict[str, Definition]:
        """Those that do not depend on the state. The others go to the scope, each after those that it uses."""
        lets = {item.name: item for item in self._each("let", self._definition)}
        if any(depends_on_state(let.value) for let in lets.values()):
            statements = {statement.parts[0].name: statement for statement in self.by_kind["let"]}
            with self.problems.gather():
                for name in evaluation_order(lets):
                    if depends_on_state(value := self._definition(statements[name]).value):
                        self.scope.state_lets[name] = value
                        del lets[name]
        return lets

    def _parameter(self, statement: Statement) -> Parameter:
        name, value, description = statement.parts
        value, estimate = parameter_value(value, self.resolver)
        return Parameter(name.name, value, unquote(description), name.span, estimate)

    def _definition(self, statement: Statement) -> Definition:
        name, value, description = statement.parts
        if statement.kind == "label":
            value = self.resolver.condition(value)
        else:
            value = self.resolver.number(value, Allow.MEASURES if statement.kind == "measure" else Allow.VARIABLES)
        return Definition(name.name, value, unquote(description), name.span)

    def _clock(self, statement: Statement) -> Clock:
        name, law, description = statement.parts
        unit = self.plant.time_unit(unquote(self._only("`time` statement", self.by_kind["time"])))
        law, estimate = clock_law(law, self.resolver, self.source, unit)
        return Clock(name.name, law, unquote(description), name.span, estimate)

    def _money(self, statement: Statement) -> MoneyTerm:
        value, description = statement.parts
        value = self.resolver.number(value, Allow.MEASURES)
        return MoneyTerm("cost" if statement.kind == "cost" else "revenue", value, unquote(description), statement.span)

    def _restart(self, statement: Statement) -> Sequence[str]:
        (names,) = statement.parts
        if isinstance(names, tuple) and names[0].name == "all" and not self.scope.values.find("all"):
            raise error("unknown clock `all`", names[0].span, "to restart every clock, write `restart *`")
        own = (clock for clock in self.scope.values.names("clock") if not self.scope.is_of_part(clock))
        return self._clocks(names) if isinstance(names, tuple) else list(own)

    def _variable(self, statement: Statement) -> StateVariable:
        name, domain, start, description = statement.parts
        if names := self.scope.named_values.get(name.name, ()):
            low: Expr = named_value(names, names[0])
            high: Expr = named_value(names, names[-1])
        else:
            low, high = map(self.resolver.number, domain.children)
        start = self.resolver.value_of(name.name, start, Allow.CONSTANTS) if start else low
        return StateVariable(name.name, low, high, start, unquote(description), name.span, names)

    def _transition(self, statement: Statement) -> Transition:
        firing = self._firing(statement, Allow.CONSTANTS)
        source, target = (self.scope.state(state_identifier(end)) for end in statement.parts[:2])
        return Transition(source, target, *firing, statement.span, _is_instant(statement))

    def _rule(self, statement: Statement) -> Rule:
        guard = self.resolver.condition(statement.parts[0])
        assignments: dict[str, Expr] = {}
        for name, value in statement.parts[1]:
            variable = self.scope.values.require(name, "variable", f"declare it with `var {name.name}: 0..N = 0`")
            if variable in assignments:
                raise error(f"`{variable}` is assigned twice", name.span, "assignments happen at once; keep one")
            assignments[variable] = self.resolver.value_of(variable, value, Allow.VARIABLES)
        firing = self._firing(statement, Allow.VARIABLES)
        return Rule(guard, tuple(assignments.items()), *firing, statement.span, _is_instant(statement))

    def _hold(self, statement: Statement) -> Hold:
        if self.by_kind["state"]:
            raise error(
                "`hold ... when` is for models of rules", statement.span, "mark the state itself: `state 2 hold g`"
            )
        return Hold(self._clocks(statement.parts[0]), self.resolver.condition(statement.parts[1]), statement.span)

    def _firing(self, statement: Statement, allow: Allow) -> tuple[str | None, Expr, tuple[str, ...], tuple[str, ...]]:
        (clock, weight, _), restarts, events = statement.parts[2]
        return (
            clock and self.scope.clock(clock),
            self.resolver.number(weight, allow) if weight else Number(Fraction(1), "1", span=statement.span),
            tuple(dict.fromkeys(self._clocks(restarts or ()) + self.restarted)),
            tuple(map(self.scope.event, events or ())),
        )

    def _clocks(self, names: Iterable[Name]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(self.scope.clock, names)))

    def _claim(self, statement: Statement) -> Claim:
        left, right, reason = statement.parts
        for side in (left, right):
            check_nesting(side)
        allow = Allow.MEASURES
        if any(self._is_function_of_time(node) for side in (left, right) for node in walk(side)):
            allow |= Allow.TIME
        left, right = self.resolver.number(left, allow), self.resolver.number(right, allow)
        return Claim(left, right, None if reason is None else unquote(reason), statement.span)

    def _is_function_of_time(self, node: Expr) -> bool:
        match node:
            case Kernel("q") | Operation(("©", *_)):
                return True
            case Call(function) if function in FUNCTIONS and FUNCTIONS[function].need is Allow.TIME:
                return True
            case Call(function):
                symbol = self.scope.values.find(function)
                return symbol is not None and symbol.kind == "clock"
        return False

    def _unused(self, deciding: Iterable[str]) -> Iterator[Diagnostic]:
        used = {symbol.name for _, symbol in self.scope.values.uses}.union(deciding)
        for kind in ("param", "clock"):
            for name in (statement.parts[0] for statement in self.by_kind[kind]):
                if name.name not in used and not self.scope.is_of_part(name.name):
                    yield warning(f"the {VALUE_KINDS[kind]} `{name.name}` is never used", name.span, "use or remove it")


def _is_instant(statement: Statement) -> bool:
    return Trigger(*statement.parts[2][0]).is_instant


def _profit(money: Sequence[MoneyTerm]) -> Definition:
    first, *rest = money
    value = first.value if first.kind == "revenue" else Unary("-", first.value, span=first.span)
    if rest:
        signs = tuple("+" if term.kind == "revenue" else "-" for term in rest)
        value = Operation(signs, (value, *(term.value for term in rest)), span=first.span)
    return Definition(PROFIT, value, "revenues less costs", first.span)
