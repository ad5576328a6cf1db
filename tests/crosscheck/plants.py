"""Random plants of units and crews. The twin's states are found here, with each queue as a plain list."""

import random
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from crosscheck.laws import EXPONENTIAL, STAGED
from crosscheck.models import Case, Edge


class Unit(NamedTuple):
    """Unit k has the clocks 2k and 2k + 1, for its life and its repair."""

    crew: int | None
    priority: int
    runs: str  # "", "up" or "not u0"
    is_repaired: bool


@dataclass(frozen=True)
class Plant(Case):
    units: tuple = ()
    crews: tuple = ()
    needed: int = 1

    detour = 1  # the first state found, in which only unit 0 is down

    def text(self, measures):
        lines = [f"param {name} = {value}" for name, value in self.values.items()]
        lines += [f"crew c{k} = {size}" for k, size in enumerate(self.crews)]
        for k, unit in enumerate(self.units):
            life, repair = (self.laws[j].text.format(a=f"a{j}") for j in (2 * k, 2 * k + 1))
            lines.append(f"clock g{k} ~ {repair}")
            given = [f"life={life}", *[f"repair=g{k}"] * unit.is_repaired, *[f"runs={unit.runs}"] * bool(unit.runs)]
            given += [f"crew=c{unit.crew}, priority={unit.priority}"] * (unit.crew is not None)
            lines.append(f"part u[{k}] = unit({', '.join(given)})")
        last = len(self.units) - 1
        lines += [f"label up = atleast({self.needed}, k in 0..{last}: u[k])"]
        lines += [f"label detour = not u0 and all(k in 1..{last}: u[k].up)"]
        return "\n".join(lines + [f"measure {k} = {x.replace('visit', 'u1.failure')}" for k, x in measures.items()])


def random_plant(seed):
    rng = random.Random(seed)
    count, crews = rng.choice([2, 3, 3, 4]), rng.choice([(1,), (1,), (2,), (1, 1)])
    units = []
    for k in range(count):
        crew = rng.randrange(len(crews)) if rng.random() < 0.85 else None
        runs = rng.choice(["", "", "up", "not u0" if k else ""])
        units.append(Unit(crew, rng.choice([0, 0, 1]), runs, crew is not None or rng.random() < 0.7))
    aged = rng.sample(range(2 * count), rng.choice([0, 1, 1, 2]) if count < 4 else 0)
    laws = tuple(rng.choice(STAGED[1:3]) if k in aged else EXPONENTIAL for k in range(2 * count))
    values = {f"a{k}": Fraction(rng.randint(1, 9), 3 if k % 2 else 10) for k in range(2 * count)}
    values["horizon"], needed = Fraction(2903, 1000), rng.randint(1, count)

    def dispatched(down, busy):
        """`down` is in the order of failure."""
        for k in sorted(down, key=lambda k: -units[k].priority):
            crew = units[k].crew
            if units[k].is_repaired and (crew is None or sum(units[j].crew == crew for j in busy) < crews[crew]):
                busy = busy | {k}
        return tuple(sorted(busy)) + tuple(k for k in down if k not in busy), busy

    states, edges, holds = [((), frozenset())], [], set()
    for source, (down, busy) in enumerate(states):
        moves = [(2 * k + 1, dispatched(tuple(j for j in down if j != k), busy - {k})) for k in sorted(busy)]
        for k, unit in ((k, unit) for k, unit in enumerate(units) if k not in down):
            if {"": True, "up": count - len(down) >= needed, "not u0": 0 in down}[unit.runs]:
                moves.append((2 * k, dispatched((*down, k), busy)))
            else:
                holds.add((source, 2 * k))
        for clock, target in moves:
            states += [target] * (target not in states)
            edges.append(Edge(source, states.index(target), clock, "", "1", counted=clock == 2))
    failed = frozenset(k for k, (down, _) in enumerate(states) if count - len(down) < needed)
    plain = len(states), tuple(edges), laws, frozenset(holds), failed, values, "rules", False, seed + 1
    return Plant(*plain, "a0", (Fraction(7, 10), Fraction(3, 10**7)), tuple(units), crews, needed)
