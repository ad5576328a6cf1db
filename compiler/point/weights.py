"""The rates and probs of explicit transitions at one point, checked."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction

from relc.compiler.instants.ways import never_ends
from relc.compiler.point.values import Unset, Values
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import names_in
from relc.dsl.diagnostics import Diagnostic, Problems, RelcError
from relc.dsl.model import Rule, Transition
from relc.dsl.syntax import Expr

PROB_TOLERANCE = 1e-12  # room for probs that were rounded to doubles on their way in
SMALLEST_WEIGHT, LARGEST_WEIGHT = 1e-290, 1e290


def transition_weights(values: Values) -> dict[Transition, Real]:
    _check_instants(values, ())
    problems = Problems()
    weights = _weigh(values, values.model.transitions, problems)
    problems.raise_if_any()
    return weights


def check_weights(values: Values) -> None:
    """Checks the rates and probs that have values."""
    _check_instants(values, (Unset,))
    problems = Problems()
    known = []
    for transition in values.model.transitions:
        with problems.gather(), suppress(Unset):
            values.evaluate(transition.weight)
            known.append(transition)
    _weigh(values, known, problems)
    problems.raise_if_any()


def _check_instants(values: Values, excused: tuple[type[RelcError], ...]) -> None:
    if instants := values.model.instants:
        for move in instants.moves:
            with suppress(*excused):
                check_weight(values, move, values.evaluate(move.weight))
        for move in instants.exits:  # in this order, the first that is 0 comes before any that divides by it
            with suppress(*excused):
                if not values.evaluate(move.weight):
                    raise never_ends(move.span)


def _weigh(values: Values, transitions: Iterable[Transition], problems: Problems) -> dict[Transition, Real]:
    weights: dict[Transition, Real] = {}
    evaluated: dict[Expr, Real] = {}
    for transition in transitions:
        try:
            if transition.weight not in evaluated:
                weight = values.evaluate(transition.weight)
                check_weight(values, transition, weight)
                evaluated[transition.weight] = weight
            weights[transition] = evaluated[transition.weight]
        except RelcError as failure:
            problems.add(*failure.diagnostics)
    branches = defaultdict(list)
    for transition in values.model.transitions:
        if transition.clock:
            branches[transition.source, transition.clock].append(transition)
    for (state, _), group in branches.items():
        if all(transition in weights for transition in group):
            total = sum((weights[transition] for transition in group), Fraction(0))
            if abs(float(total - 1)) > PROB_TOLERANCE:
                problems.add(wrong_total(group, f"state `{state}`", float(total)))
            elif total != 1:
                weights.update({transition: weights[transition] / total for transition in group})
    return weights


def check_weight(values: Values, edge: Transition | Rule, weight: Real, where: str = "") -> None:
    if weight == 0 or SMALLEST_WEIGHT <= weight <= LARGEST_WEIGHT:
        return
    what = "prob" if edge.clock or edge.is_instant else "rate"
    if weight < 0:
        problem, fix = f"negative ({float(weight):g})", f"a {what} must be 0 or more"
    else:
        problem, fix = "out of range", f"keep it between {SMALLEST_WEIGHT:g} and {LARGEST_WEIGHT:g}"
    used = [name for name in names_in([edge.weight]) if name not in values.model.clocks]
    if used:
        fix += "; here " + ", ".join(f"{name} = {float(values[name]):g}" for name in used[:6])
    raise RelcError(Diagnostic(f"this {what} is {problem}{where}", edge.weight.span, fix))


def wrong_total(group: list[Transition] | list[Rule], state: str, total: float) -> Diagnostic:
    fix = "add a transition for the rest" if total < 1 else "give each branch its share with `prob`"
    return Diagnostic(
        f"the probs of `{group[0].clock}` in {state} sum to {total:.13g}, not 1",
        group[0].span,
        f"{fix}; write thirds exactly, as `1/3`" if abs(total - 1) < 0.02 else fix,
        notes=tuple(("another branch", edge.span) for edge in group[1:4]),
    )
