"""A checked model as a part of another: as rules, and with the part's name before each of its own."""

from dataclasses import replace
from fractions import Fraction

from relc.dsl.dependencies import names_in
from relc.dsl.folding import joined
from relc.dsl.model import Definition, Hold, LawSpec, Model, Provenance, Rule, StateVariable, Unit
from relc.dsl.syntax import Call, Expr, Kernel, Name, NamedValue, Operation, Time, Variable, walk


class Renaming:
    def __init__(self, model: Model, part: str) -> None:
        self._model, self._part = model, part
        own = next(name for k in range(1, 10**6) if not model.scope.values.find(name := "state" + "_" * (k - 1)))
        self._state = Variable(self.name(own))  # that of a model of explicit states
        self._values = {name: NamedValue(Fraction(k), name) for k, name in enumerate(model.states)}

    def name(self, name: str) -> str:
        return f"{self._part}.{name}"

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(self.name, names))

    def formula(self, node: Expr) -> Expr:
        match node:
            case Call("states", states):
                return replace(self._among([state.name for state in states if isinstance(state, Name)]), span=node.span)
            case Name(name) if not isinstance(node, Time):
                return replace(node, name=self.name(name))
        return node.with_children(tuple(map(self.formula, node.children)))

    def model(self) -> Model:
        """Its claims and studies stay behind, and so do the measures that read its kernel."""
        model, name, formula = self._model, self.name, self.formula
        parameters = (
            p._replace(name=name(p.name), value=p.value and formula(p.value), estimate=self._estimate(p.estimate))
            for p in model.parameters.values()
        )
        clocks = (
            c._replace(name=name(c.name), law=c.law and self._law(c.law), original=c.original and name(c.original))
            for c in model.clocks.values()
        )
        variables = (
            v._replace(
                name=name(v.name),
                low=formula(v.low),
                high=formula(v.high),
                start=formula(v.start),
                shown_as=v.shown_as and name(v.shown_as),
            )
            for v in model.variables.values()
        )
        rules = (
            rule._replace(
                guard=formula(rule.guard), assignments=tuple((name(v), formula(x)) for v, x in rule.assignments)
            )
            for rule in model.rules
        )
        left_out = kernel_measures(model)
        renamed = replace(
            model,
            parameters={parameter.name: parameter for parameter in parameters},
            clocks={clock.name: clock for clock in clocks},
            lets=self._definitions(model.lets),
            labels=self._definitions(model.labels),
            measures=self._definitions({k: m for k, m in model.measures.items() if k not in left_out}),
            money=tuple(
                term._replace(value=formula(term.value), description=f"{self._part}: {term.description}".rstrip(": "))
                for term in model.money
            ),
            variables={variable.name: variable for variable in variables},
            rules=tuple(map(self._fired, rules)),
            holds=tuple(Hold(self.names(h.clocks), formula(h.condition), h.span) for h in model.holds),
            units={
                name(state): Unit(place and name(place), runs and formula(runs), repair and name(repair))
                for state, (place, runs, repair) in model.units.items()
            },
        )
        return self._as_rules(renamed) if model.states else renamed

    def _as_rules(self, renamed: Model) -> Model:
        """Its states become the named values of one variable."""
        states, values, variable = self._model.states.values(), self._values, self._state.name
        first, *_, last = *values.values(), *values.values()
        span = next(iter(states)).span
        start = values[self._model.initial]
        having: dict[str, list[str]] = {}
        for state in states:
            for label in state.labels:
                having.setdefault(self.name(label), []).append(state.name)
        rules = (
            Rule(
                self._among([t.source]),
                ((variable, values[t.target]),),
                t.clock,
                t.weight,
                t.restarts,
                t.events,
                t.span,
                t.is_instant,
            )
            for t in self._model.transitions
        )
        return replace(
            renamed,
            variables={variable: StateVariable(variable, first, last, start, "", span, (*values,), self._part)},
            labels={name: Definition(name, self._among(some), "", span) for name, some in having.items()}
            | renamed.labels,
            rules=tuple(map(self._fired, rules)),
            holds=tuple(Hold(self.names(s.holds), self._among([s.name]), s.span) for s in states if s.holds),
        )

    def _among(self, states: list[str]) -> Expr:
        return joined("or", (Operation(("==",), (self._state, self._values[state])) for state in states))

    def _fired(self, rule: Rule) -> Rule:
        return rule._replace(
            clock=rule.clock and self.name(rule.clock),
            weight=self.formula(rule.weight),
            restarts=self.names(rule.restarts),
            events=self.names(rule.events),
            part=self.name(rule.part) if rule.part else self._part,
        )

    def _definitions(self, definitions: dict[str, Definition]) -> dict[str, Definition]:
        return {
            self.name(k): d._replace(name=self.name(k), value=self.formula(d.value)) for k, d in definitions.items()
        }

    def _law(self, law: LawSpec) -> LawSpec:
        return law._replace(
            arguments=tuple((key, self.formula(value)) for key, value in law.arguments),
            parts=tuple((self.formula(weight), self._law(part)) for weight, part in law.parts),
            inner=law.inner and self._law(law.inner),
        )

    def _estimate(self, estimate: Provenance | None) -> Provenance | None:
        return estimate and estimate._replace(
            counts={key: self.formula(count) for key, count in estimate.counts.items()},
            law=estimate.law and self._law(estimate.law),
        )


def kernel_measures(model: Model) -> set[str]:
    """Those that read p[...], m[...] or mu[...], which mean something else once other parts move too."""
    found: set[str] = set()
    for name in filter(model.measures.__contains__, model.order):
        value = model.measures[name].value
        if any(isinstance(node, Kernel) for node in walk(value)) or found.intersection(names_in([value])):
            found.add(name)
    return found
