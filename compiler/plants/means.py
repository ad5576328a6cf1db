"""Means over a plant's decision diagram, with their errors.

Chances are `[class, 2, time]`: as found, and with their errors added. No term of a mean is negative, so the second
gives a bound.
"""

import math
import operator
from collections.abc import Iterable, Sequence

import numpy as np

from relc.compiler.plants.engine import PlantEngine
from relc.compiler.plants.groups import Groups
from relc.compiler.plants.structure_function import StructureFunction
from relc.compiler.point.values import Values
from relc.compiler.rules.arrays import StateArrays
from relc.compiler.rules.space import RuleSpace
from relc.dsl.syntax import Expr
from relc.runtime.arrays import ROUNDING, Array
from relc.runtime.plants.decision_diagram import Semiring
from relc.runtime.problems import TimeValue

NUMPY = Semiring(operator.mul, sum)


def structure_function(
    plant: PlantEngine, values: Values, expressions: Iterable[Expr], joined: Groups = frozenset()
) -> StructureFunction:
    def states_of(groups: Groups) -> StateArrays:
        engine = plant.within(groups)
        assert isinstance(engine.space, RuleSpace)
        return engine.space.found.states.with_values(values.of_part(engine.structure.model))

    return StructureFunction(plant.splitting, values, states_of, expressions, joined)


def with_errors(chances: Array, errors: Array) -> Array:
    """Both are `[class, time]`. The chances sum to 1, so none is in more doubt than all the others together."""
    return np.stack([chances, chances + np.minimum(errors, errors.sum(axis=0) - errors)], axis=1)


def mean_of(found: StructureFunction, root: int, chances: Sequence[Array], is_share: bool) -> Array:
    """`[side, 2, time]`. The sides are a share and its complement, or else the gains and the losses."""

    def sides(value: float) -> Array:
        return np.array([value, 1 - value] if is_share else [max(value, 0), max(-value, 0)], dtype=float)[:, None, None]

    means = found.diagram.means(found.diagram.below(root), chances, sides, NUMPY)
    return means[root] + np.zeros((2, *chances[0].shape[1:]))


def errors_of(sides: Array) -> Array:
    return abs(sides[:, 1] - sides[:, 0]) + ROUNDING * sides[:, 0]


def as_value(sides: Array, is_share: bool) -> TimeValue:
    (first, second), errors = sides[:, 0, 0].tolist(), errors_of(sides)[:, 0].tolist()
    if is_share:
        return TimeValue(first, second, errors[second < first])
    return TimeValue(first - second, math.inf, sum(errors))
