"""The cells into which each span is cut, at each level of refinement."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relc.runtime.ages.rhythms import Wave, damping, middle_and_spread
from relc.runtime.ages.spans import Piece
from relc.runtime.arrays import Array, totals
from relc.runtime.process.process import RATE, Process


class Level(NamedTuple):
    order: int  # the polynomials in each cell
    density: float  # of the cells
    depth: float  # the cumulative hazard past which a law's tail is one exponential cell

    def blurs(self, wave: Wave) -> bool:
        """Whether less than 1/e of the wave would last as long as it is felt."""
        return wave.periods * damping(self.order, self.density) > 1


LEVELS = [Level(order, 0.4 + 0.1 * order, 4.0 + 4 * order) for order in range(2, 7)]
LEVELS += [Level(min(7 + k, 8), 1.15 * 1.4**k, 34.0 + 8 * k) for k in range(12)]


def finest_detail(process: Process) -> float:
    """The shortest time in which anything happens."""
    by_rate = process.clock == RATE
    fastest = totals(process.source[by_rate], process.weight[by_rate], process.size).max()
    laws = (process.laws[clock] for clock in set(process.clock[~by_rate].tolist()))
    details = [part.finest_detail for law in laws for _, part in law.components()]
    return min(*details, 1 / float(fastest) if fastest else math.inf, math.inf)


def cuts(length: float, pieces: tuple[Piece, ...], waves: frozenset[Wave], finest: float, level: Level) -> Array:
    """The edges of a span's cells, for the pieces that can end in it.

    Cells are equal in a sum of measures: the logarithm of the age, the cumulative hazards, and the periods of a wave.
    """
    if length < math.inf:
        reach, middle, spread = length, length, 0.0
    else:
        (piece,) = pieces
        middle, spread = middle_and_spread(piece.law)
        reach, middle = float(_ages_at_hazards(piece, level.depth)[-1]), max(middle - float(piece.age), 0.0)
    shortest = max(min(finest, reach), 1e-9 * min(reach, middle or reach)) / level.order
    ages = np.concatenate([np.geomspace(shortest * 1e-3, reach, 200), np.linspace(0, reach, 50)])
    ages = np.append(ages, [wave.until for wave in waves])
    ages = np.unique(np.concatenate([ages, *(_ages_at_hazards(piece, level.depth) for piece in pieces)]))
    ages = ages[(ages >= 0) & (ages <= reach)]
    count = 2.5 * np.minimum(ages, middle) / (middle + 30 * spread)  # a nearly fixed wait must keep time
    if any(
        piece.law.support[1] == math.inf or not np.isfinite(piece.law.log_density(0.0, float(piece.age)))
        for piece in pieces
    ):
        count += 0.45 * np.log1p(ages / shortest)
    for piece in pieces:
        if piece.law.support[1] > float(piece.age) + length or length == math.inf:
            hazard = np.clip(_hazard(piece, ages), 0, level.depth)
            count += 0.35 * np.sqrt(hazard) + 0.1 * np.log1p(hazard * 4.0**level.order)
    if waves:
        periods = np.max([np.diff(np.minimum(ages, wave.until), prepend=0) / wave.period for wave in waves], axis=0)
        count += np.cumsum(periods)
    cells = math.ceil(count[-1] * level.density)
    edges = np.interp(np.linspace(0, count[-1], min(cells, 100_000) + 1), count, ages)
    edges[[0, -1]] = 0.0, reach
    return np.unique(np.append(edges, length))


def _hazard(piece: Piece, ages: Array) -> Array:
    return piece.law.log_survival(0.0, float(piece.age)) - piece.law.log_survival(ages, float(piece.age))


@lru_cache(256)
def _ages_at_hazards(piece: Piece, depth: float) -> Array:
    before = -piece.law.log_survival(0.0, float(piece.age))
    return np.minimum(piece.law.time_at_hazard(before + np.geomspace(1e-7, depth, 80)), 1e60) - float(piece.age)
