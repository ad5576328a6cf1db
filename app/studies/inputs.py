"""A model's uncertain inputs, each as a map from the unit cube to the values of some parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import error, listing
from relc.dsl.estimates import law_of
from relc.dsl.model import Clock, Model, Parameter, Provenance
from relc.dsl.names import canonical
from relc.dsl.syntax import Name
from relc.runtime.arrays import Array
from relc.runtime.fitting.maximum import NoFit
from relc.runtime.fitting.posterior import Posterior


class Input(NamedTuple):
    name: str  # of the parameter or clock
    description: str
    parameters: tuple[str, ...]  # those that it sets; it takes one coordinate of the cube for each
    draw: Callable[[Array], list[Array]]  # from points, one to a row, to each parameter's values


def estimated(model: Model) -> list[tuple[Parameter | Clock, Provenance]]:
    declarations: list[Parameter | Clock] = [*model.parameters.values(), *model.clocks.values()]
    return [(item, item.estimate) for item in declarations if item.estimate]


def uncertain_inputs(structure: Structure) -> tuple[Structure, list[Input]]:
    """The inputs, and the model with a parameter in place of each argument of a fitted law."""
    model, inputs = structure.model, []
    values = Values(model)
    for item, estimate in estimated(model):
        if isinstance(item, Clock):
            model, found = _fitted(model, item, estimate)
            inputs.append(found)
        else:
            inputs.append(Input(item.name, item.description, (item.name,), _quantiles(item, estimate, values)))
    return replace(structure, model=model), inputs


def _quantiles(parameter: Parameter, estimate: Provenance, values: Values) -> Callable[[Array], list[Array]]:
    from scipy.special import betaincinv, gammaincinv

    used = needed_by(values.model, estimate.law.expressions() if estimate.law else estimate.counts.values())
    if others := [item.name for item, _ in estimated(values.model) if item.name in used]:
        message = f"the uncertainty of `{parameter.name}` rests on {listing(others)}, itself uncertain"
        fix = "make it a formula of independent inputs, as in `let C = C0*k` with `param k = uncertain(...)`"
        raise error(message, parameter.span, fix)
    if estimate.law:
        law = law_of(estimate.law, values.evaluate)
        return lambda points: [law.quantile(points[:, 0])]
    count = {key: float(values.evaluate(value)) for key, value in estimate.counts.items()}
    if "events" in count:
        return lambda points: [gammaincinv(count["events"] + 0.5, points[:, 0]) / count["time"]]
    failures = count["trials"] - count["successes"]
    return lambda points: [betaincinv(count["successes"] + 0.5, failures + 0.5, points[:, 0])]


def _fitted(model: Model, clock: Clock, estimate: Provenance) -> tuple[Model, Input]:
    assert clock.law and estimate.fit
    try:
        posterior = Posterior(estimate.fit)
    except NoFit as failure:
        message = f"the uncertainty of `{clock.name}` cannot be worked out: {failure}"
        raise error(message, clock.span, "fit a law of one parameter, such as `exp`, or hold one with `fix`") from None
    taken, added = set(map(canonical, (*model.order, *model.variables))), {}
    for key, value in clock.law.arguments:
        name = f"{key}_of_{clock.name}"
        while canonical(name) in taken:
            name += "x"
        added[key] = Parameter(name, value, "", clock.span)
    law = clock.law._replace(arguments=tuple((key, Name(p.name, span=clock.span)) for key, p in added.items()))
    names = tuple(parameter.name for parameter in added.values())
    model = replace(
        model,
        parameters=model.parameters | dict(zip(names, added.values(), strict=True)),
        clocks={k: c._replace(law=law) if clock.name in (k, c.original) else c for k, c in model.clocks.items()},
        order=(*names, *model.order),
    )
    return model, Input(clock.name, clock.description, names, lambda points: list(posterior.draw(points).values()))
