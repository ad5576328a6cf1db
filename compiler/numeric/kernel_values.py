"""The numbers p[i,j via k], m[i,j via k] and mu[i]."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction

import numpy as np

from relc.compiler.elimination.periods import chain_of
from relc.compiler.graphs.kernel import Step, period_of
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.dsl.arithmetic import Real
from relc.dsl.model import Transition
from relc.dsl.syntax import Kernel
from relc.runtime.arrays import Array
from relc.runtime.laws import Law
from relc.runtime.periods.common_age import SubordinatedChain
from relc.runtime.periods.races import one_clock_amounts, race_amounts


def kernel_value(
    node: Kernel,
    structure: Structure,
    values: Values,
    weights: Mapping[Transition, Real],
    perturb: Callable[[Array], Array],
) -> Real:
    """`perturb` is applied to whatever is computed in floating point."""
    period, arrivals = period_of(structure, node)
    # From a fresh start all of a state's clocks have one age, so its first move is a race whatever is held there.
    first_state = [period.clocks] if len(period.states) == 1 else []
    chain = chain_of(period, weights.__getitem__, lambda terms: sum(terms, Fraction(0)), first_state)
    laws, power = [values.law(clock) for clock in period.clocks], int(node.kind == "m")
    amounts: list[list[Real]]
    if not laws:
        stay = 1 / chain.exits[0] ** (power + 1) if chain.exits[0] else math.inf
        amounts = [[stay] + [Fraction(0)] * (len(period.states) - 1)]
    else:
        rows = perturb(_amounts(laws, chain.mapped(float), power)).tolist()
        amounts = [[Fraction(value) if value < math.inf else value for value in row] for row in rows]
    if node.kind == "mu":
        return amounts[-1][0]
    by_cause = dict(zip((*period.clocks, None), amounts, strict=True))

    def flow(steps: list[Step]) -> Real:
        return sum((by_cause[move.clock][k] * weights[move] for k, move in steps if weights[move]), Fraction(0))

    # The chances add up to 1 but for rounding. Dividing by their total lets 1 - p keep its digits too.
    return flow(arrivals) / (1 if power else flow(period.endings) or 1)


def _amounts(laws: list[Law], chain: SubordinatedChain, power: int) -> Array:
    if len(laws) > 1:
        return race_amounts(laws, chain, power)
    if chain.exits == [0]:  # the time that is weighted by itself meets no rate, so it may as well be 0
        return np.array([[laws[0].mean], [0.0]] if power else [[1.0], [laws[0].mean]])
    return one_clock_amounts(laws[0], chain, power)
