"""A period in which clocks start together and end one by one, while rates move the process too.

All its clocks have one age, so it is a Markov chain whose rates are hazards in that age (supplementary variables;
Cox, 1955). Let x be the chance of a state divided by the survivals of its clocks. Then the hazards drop out: x moves
at constant rates, and flows into a state with fewer clocks weighted by the density or survival of each that is gone.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.errors import NumericError
from relc.runtime.laws import Law
from relc.runtime.periods.collocation import collocate
from relc.runtime.periods.panels import (
    Ages,
    Panels,
    Radau,
    Stretches,
    first_panels,
    radau_in_doubles,
    roughness,
    sampled_ages,
)

BY_RATE = -1  # in place of a clock
LARGEST_CYCLE = 200  # states that reach one another by rates
_NODES_IN_A_PANEL = 12
_PANEL_ERROR, _HALVES_AGREE, _MASS_ERROR = 1e-14, 1e-11, 1e-11  # all relative
_UNDERFLOW_NOISE = 1e-300
_PANEL_BUDGET = 30_000  # counted once for each point
_POINTS_AT_ONCE, _PRODUCTS_KEPT = 64, 200


class SubordinatedChain(NamedTuple):
    """The moves within a period. A weight is one number, or an array for a batch of parameter points."""

    running: Sequence[Sequence[int]]  # each state's clocks; along a link they stay the same or become fewer
    links: Mapping[tuple[int, int, int], Any]  # by source, target and clock: a prob, or for BY_RATE a rate
    exits: Sequence[Any]  # each state's rate of ending the period

    @property
    def batch(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*set(map(np.shape, [*self.links.values(), *self.exits])))

    def mapped(self, change: Callable[[Any], Any]) -> "SubordinatedChain":
        return SubordinatedChain(
            self.running, {link: change(w) for link, w in self.links.items()}, list(map(change, self.exits))
        )

    def at(self, points: Any) -> "SubordinatedChain":
        return self.mapped(lambda weight: weight.take(points, mode="clip") if np.ndim(weight) else weight)


class Integration(NamedTuple):
    """What is asked of a period."""

    chain: SubordinatedChain
    starts: Sequence[int]
    power: int = 0  # each amount is weighted by this power of the age at which it falls
    takes_ties: bool = False  # whether clocks that end at one instant go in random order, or are refused


def integrate_period(laws: Sequence[Law], asked: Integration) -> Array:
    """`[cause, start, state, point]`: the chance that each clock ends in each state, and last the mean time there."""
    (count,) = np.broadcast_shapes((1,), asked.chain.batch, *(law.batch for law in laws))
    is_elementwise = all(part.undelayed()[1].is_elementwise for law in laws for _, part in law.components())
    if not is_elementwise and any(law.batch for law in laws):
        return _point_by_point(laws, asked, range(count))
    found = []
    with np.errstate(all="ignore"):
        stretches, panels = first_panels(laws)
        # Neighbouring points need much the same panels, so the first point finds them and each block hands them on.
        for points in np.split(np.arange(count), range(1, count, _POINTS_AT_ONCE)):
            some = [law.at(points) for law in laws], asked._replace(chain=asked.chain.at(points))
            try:
                sums, panels, _ = converged_sums(*some, stretches.at(points), panels)
            except NumericError:
                if len(points) == 1:
                    raise
                sums = _point_by_point(laws, asked, points)
            found.append(np.broadcast_to(sums, (*sums.shape[:-1], len(points))))
    return np.concatenate(found, axis=-1)


def _point_by_point(laws: Sequence[Law], asked: Integration, points: Any) -> Array:
    each = (integrate_period([law.at(k) for law in laws], asked._replace(chain=asked.chain.at(k))) for k in points)
    return np.concatenate(list(each), axis=-1)


def converged_sums(
    laws: Sequence[Law],
    asked: Integration,
    stretches: Stretches,
    panels: Panels,
    nodes: int = _NODES_IN_A_PANEL,
    tolerance: float = _PANEL_ERROR,
) -> tuple[Array, Panels, Panels]:
    """Halves the rough panels until there are none, and then all of them until no sum changes.

    Also returns the panels from before and after that second step, but for its last halving.
    """
    (points,) = np.broadcast_shapes((1,), asked.chain.batch, *(law.batch for law in laws))
    rule, smooth, coarse = radau_in_doubles(nodes), None, None
    while len(panels.stretch) * points <= _PANEL_BUDGET:
        ages, missing = sampled_ages(laws, stretches, panels, rule)
        side = stretches.side[panels.stretch]
        if (rough := _rough_masses(ages, side, tolerance)).any():
            coarse, panels = None, panels.halved(rough)
            continue
        sums, rough = _sums(laws, asked, ages, points, side, tolerance)
        is_stable: Any = coarse and np.all(abs(sums - coarse[0]) <= _HALVES_AGREE * sums + _UNDERFLOW_NOISE)
        if coarse and is_stable and missing < _MASS_ERROR:
            return np.where(sums > _UNDERFLOW_NOISE, sums, 0), smooth or panels, coarse[1]
        if rough.any():
            coarse, panels = None, panels.halved(rough)
        else:
            smooth, coarse, panels = smooth or panels, (sums, panels), panels.halved()
    raise NumericError("the laws of clocks that run together are spread too widely or too narrowly to integrate")


def _rough_masses(ages: Ages, side: Indices, tolerance: float) -> Mask:
    """Each is held to the survival at the latest break, which may be all that a rare event rests on."""
    latest_atom = np.maximum.accumulate(np.arange(len(side)) * (side % 3 == 0))
    rough = np.zeros(len(side), dtype=bool)
    for mass, survival in zip(ages.masses, ages.survivals, strict=True):
        errors = roughness(ages.rule, mass)[1]
        rough |= (errors > tolerance * abs(survival[latest_atom, -1]) + _UNDERFLOW_NOISE).any(axis=-1)
    return rough & (side % 3 > 0)


def _sums(
    laws: Sequence[Law], asked: Integration, ages: Ages, points: int, side: Indices, tolerance: float
) -> tuple[Array, Mask]:
    """The integrals, and the panels that are too rough for one of them."""
    sums = np.zeros((len(laws) + 1, len(asked.starts), len(asked.chain.exits), points))
    rough, is_atom = np.zeros(len(side), dtype=bool), side % 3 == 0
    e_folds = ages.widths[-1, -1] / ages.times[-1, -1]  # in the last panel
    for law, mass, survival in zip(laws, ages.masses, ages.survivals, strict=True):
        survival += mass[-1, -1] / (law.tail_index * e_folds)  # what a tail holds beyond it
    ending: dict[int, Any] = defaultdict(int)
    beyond = np.zeros_like(sums)
    for cause, state, values in integrands(asked, ages, points):
        integrals, errors = roughness(ages.rule, values)
        sums[cause, :, state], beyond[cause, :, state] = integrals.sum(axis=1), values[:, -1, -1]
        rough |= (errors > tolerance * abs(integrals).sum(axis=1, keepdims=True) + _UNDERFLOW_NOISE).any(axis=(0, 2))
        ending[state] += integrals[:, is_atom] > 0
    if not asked.takes_ties and any(np.any(count > 1) for count in ending.values()):
        raise NumericError("two clocks can end at the same instant")
    if not rough.any() and np.any(beyond / e_folds > tolerance * abs(sums) + 1e-200):
        raise NumericError("the tails of the clocks' laws give an infinite mean, or one that is barely finite")
    return sums, rough


def integrands(asked: Integration, ages: Ages, points: int) -> Iterator[tuple[int, int, Array]]:
    """For each state, what adds up to each clock's ending there, and to the time there (as BY_RATE).

    Each is `[start, panel, node, point]`, in the same kind of number as the ages.
    """
    chain, rule = asked.chain, ages.rule
    leaving = defaultdict(list)
    for (source, target, clock), weight in chain.links.items():
        leaving[source].append((target, clock, weight))
    inflows: dict[int, Array] = {}
    shape = (len(asked.starts), *ages.times.shape[:2], points)

    products: dict[tuple[int, ...], Array] = {}

    def flow(chance: Any, cause: int, clocks: Iterable[int]) -> Array:
        first = ages.widths if cause == BY_RATE else ages.masses[cause]
        others = tuple(sorted(clock for clock in clocks if clock != cause))
        return chance * (first * _joint_survival(ages, others, products) if others else first)

    for states in classes_in_order(chain):
        clocks, place = chain.running[states[0]], {state: k for k, state in enumerate(states)}
        rates = [(k, target, w) for state, k in place.items() for target, c, w in leaving[state] if c == BY_RATE]
        links = {(k, place[target]): rate for k, target, rate in rates if target in place}
        exits = [chain.exits[state] for state in states]
        for k, target, rate in rates:
            exits[k] = exits[k] if target in place else exits[k] + rate
        initial = np.equal.outer(states, asked.starts).astype(int)
        chances: Any
        if len(states) == 1 and states[0] not in inflows:
            decay = np.exp(-exits[0] * ages.times) if np.any(exits[0]) else 1
            chances = initial[:, :, None, None, None] * decay
        elif len(states) == 1 and not np.any(exits[0]):
            chances = [_accumulated(rule, inflows.pop(states[0]), initial[0])]
        else:
            gains = np.array([inflows.pop(state, 0) + np.zeros(shape, ages.times.dtype) for state in states])
            # Where the clocks are surely over, x counts for nothing and can overflow. An atom has no width, yet counts.
            survival = _joint_survival(ages, tuple(sorted(clocks)), products)
            is_live = (survival != 0).any(axis=1, keepdims=True)
            chances = collocate(rule, ages.widths * is_live, links, exits, np.where(is_live, gains, 0), initial)
        for state, chance in zip(states, chances, strict=True):
            for cause in (*clocks, BY_RATE):
                amount = flow(chance, cause, clocks)
                yield cause, state, amount * ages.times**asked.power if asked.power else amount
            for target, cause, weight in leaving[state]:
                if target not in place:
                    gone = set(clocks).difference(chain.running[target])
                    inflows[target] = inflows.get(target, 0) + flow(chance, cause, gone) * weight


def _joint_survival(ages: Ages, clocks: tuple[int, ...], known: dict[tuple[int, ...], Array]) -> Array:
    if len(known) > _PRODUCTS_KEPT:
        known.clear()
    if len(clocks) > 1 and clocks not in known:
        known[clocks] = _joint_survival(ages, clocks[:-1], known) * ages.survivals[clocks[-1]]
    return known.get(clocks, ages.survivals[clocks[0]])


def _accumulated(rule: Radau, inflow: Array, initial: Array) -> Array:
    gained = rule.integrals @ inflow
    gained[:, 1:] += np.cumsum(gained[:, :-1, -1:], axis=1)
    return gained + initial[:, None, None, None]


def classes_in_order(chain: SubordinatedChain) -> list[list[int]]:
    """The classes of states that reach one another, each before those that it leads to."""
    reaches = [1 << state for state in range(len(chain.exits))]  # sets, as bits
    links, before = sorted(chain.links, reverse=True), None
    while reaches != before:
        before = list(reaches)
        for source, target, _ in links:
            reaches[source] |= reaches[target]
        links.reverse()
    classes = defaultdict(list)
    for state, reached in enumerate(reaches):
        classes[reached].append(state)
    if max(map(len, classes.values())) > LARGEST_CYCLE:
        raise NumericError(f"while clocks end one by one, rates can cycle through at most {LARGEST_CYCLE} states")
    return [classes[reached] for reached in sorted(classes, key=int.bit_count, reverse=True)]
