"""What a batch of replications does and records. A batch depends only on its seed, so it can run anywhere."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Mask
from relc.runtime.simulation.replications import Replications
from relc.runtime.simulation.sampling import Indices, look_up
from relc.runtime.simulation.tables import NONE, SAME_INSTANT, Tables

GROUPS = 64  # the replications of a batch are summed in this many independent groups
MOST_LANES = 8192  # more replications at once would not fit in the processor's cache
_MOST_CELLS = 1 << 22
_WEIGHTED = 4.0  # a discount is a weight down to exp(-4)


class Tally(NamedTuple):
    """Each row is an independent group of replications. Each quantity is a column's sum over that of `bases`."""

    sums: Array
    bases: Array
    telling: Mask  # as `sums`: whether the group saw the quantity's rarer side
    cost: int
    is_random: bool = True


class Usage:
    """How much of the process a sample has seen."""

    def __init__(self, tables: Tables) -> None:
        self.time = np.zeros(tables.size)  # in each state
        self.fired = np.zeros(len(tables.source))  # by each edge
        self.started = np.zeros(tables.size)  # replications, from each state

    def add(self, other: "Usage") -> None:
        self.time += other.time
        self.fired += other.fired
        self.started += other.started


@dataclass(frozen=True, eq=False)
class Experiment(ABC):
    """Rewards earned from `start`, up to a time or into `stop`. A tally's columns are the levels, then the counts."""

    tables: Tables
    start: int
    levels: Array  # a row for each reward that accrues with time in a state
    counts: Array  # a row for each reward that edges add to
    stop: Mask
    time: float = field(default=math.inf, kw_only=True)
    # Whether a longer stay adds to a replication's time. Otherwise it takes the place of ordinary time.
    is_open_ended: ClassVar[bool] = False

    @abstractmethod
    def run(self, events: int, earlier: float, limit: int, rng: np.random.Generator, usage: Usage) -> Tally | None:
        """Spends about `events`, and adds to `usage`. Returns None if some replication had not ended after `limit`.

        `earlier` is what one unit of `bases` has cost so far, or 0.
        """

    def _begin(self, lanes: int, rng: np.random.Generator, usage: Usage, *effects: Array) -> Replications:
        usage.started[self.start] += lanes
        return Replications(self.tables, np.full(lanes, self.start), rng, np.vstack([self.counts, *effects]))


def run_batch(
    experiment: Experiment, events: int, earlier: float, limit: int, key: tuple[int, ...]
) -> tuple[Tally | None, Usage]:
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(key[0], spawn_key=key[1:])))
    usage = Usage(experiment.tables)
    with np.errstate(invalid="ignore", over="ignore"):  # a stay in an absorbing state is infinite
        return experiment.run(events, earlier, limit, rng, usage), usage


@dataclass(frozen=True, eq=False)
class Cycles(Experiment):
    """The regenerative method (Crane and Iglehart 1975): whole cycles from `start` back to it, with no warm-up."""

    length: float  # about how many events a cycle has

    def run(self, events: int, earlier: float, limit: int, rng: np.random.Generator, usage: Usage) -> Tally | None:
        tables, edges = self.tables, len(self.tables.source)
        lanes = int(np.clip(events / max(64, 8 * self.length), 1024, MOST_LANES))
        groups = int(np.clip(_MOST_CELLS // edges, 1, GROUPS))
        time, fired = np.zeros(groups * edges), np.zeros(groups * edges)
        returns = tables.regenerates & (tables.target == self.start)
        live = self._begin(lanes, rng, usage)
        offset, steps = live.number % groups * edges, events // lanes
        while len(live):
            if live.cost > limit:
                return None
            stay, edge = live.wait(), live.move()
            cell = offset + edge
            np.add.at(time, cell, stay)
            np.add.at(fired, cell, 1.0)
            if (steps := steps - 1) <= 0:
                goes_on = ~look_up(returns, edge)
                live.keep(goes_on)
                offset = offset[goes_on]
        time_by_edge, fired_by_edge = time.reshape(groups, edges), fired.reshape(groups, edges)
        usage.time += np.bincount(tables.source, time_by_edge.sum(axis=0), tables.size)
        usage.fired += fired_by_edge.sum(axis=0)
        return self._tally(time_by_edge, fired_by_edge, live.cost)

    def _tally(self, time: Array, fired: Array, cost: int) -> Tally:
        levels = self.levels[:, self.tables.source]
        is_unusual = levels != levels[:, [time.sum(axis=0).argmax()]]
        # Not `@`: a threaded product may round differently from one process to another.
        accrued, counted = np.einsum("ge,qe->gq", time, levels), np.einsum("ge,qe->gq", fired, self.counts)
        telling = np.hstack([np.einsum("ge,qe->gq", time, is_unusual) > 0, counted > 0])
        return Tally(np.hstack([accrued, counted]), time.sum(axis=1), telling, cost)


class Pilot(NamedTuple):
    anchor: int | None  # the state most often entered with no aged clock
    length: float
    reached_by_all: bool
    mean_stay: float


def pilot(tables: Tables, start: int, counts: Array, rng: np.random.Generator) -> Pilot:
    """A short run that only guides the real ones."""
    lanes, steps = 128, 200
    live = Replications(tables, np.full(lanes, start), rng, counts)
    with np.errstate(invalid="ignore", over="ignore"):
        stays, edges = map(np.array, zip(*((live.wait(), live.move()) for _ in range(steps)), strict=True))
    finite = stays[np.isfinite(stays)]
    mean_stay = float(finite.mean()) if finite.any() else 1.0
    entered = np.where(tables.regenerates[edges], tables.target[edges], NONE)[steps // 2 :]
    visits = np.bincount(entered[entered != NONE], minlength=1)
    if visits.max() < 10:
        return Pilot(None, steps, False, mean_stay)
    anchor = int(visits.argmax())
    return Pilot(anchor, entered.size / visits[anchor], bool((entered == anchor).any(axis=0).all()), mean_stay)


@dataclass(frozen=True, eq=False)
class FiniteHorizon(Experiment):
    """Independent replications up to a time.

    A discount is a weight at first. Once that is small it stays, and replications are cut off at that rate instead.
    """

    discount: float
    is_final: bool  # whether the levels are read at the end, instead of added up

    def run(self, events: int, earlier: float, limit: int, rng: np.random.Generator, usage: Usage) -> Tally | None:
        tables, lanes, levels = self.tables, lanes_for(events, earlier), self.levels * ~self.stop
        live = self._begin(lanes, rng, usage, self.stop[tables.target].astype(float))
        cut = (_WEIGHTED + rng.standard_exponential(lanes)) / self.discount if self.discount else np.inf
        end = np.full(lanes, np.minimum(self.time, cut))
        left, slack = end.copy(), SAME_INSTANT * self.time if self.time < math.inf else 0
        accrued, counted = np.zeros((len(levels), lanes)), np.zeros((len(self.counts), lanes))
        changed, is_random = np.zeros(accrued.shape, dtype=bool), self.discount > 0
        while len(live):
            if live.cost > limit:
                return None
            is_random = is_random or bool(tables.is_random[live.state].any())
            stay, is_live = live.wait(), ~look_up(self.stop, live.state)
            spent = np.clip(left, 0, stay) * is_live
            np.add.at(usage.time, live.state, spent)
            if self.discount:
                spent = self._discounted(end[live.number] - left, spent)
            left -= stay
            goes_on = (left >= -slack) & is_live
            for row, sums, differs in zip(levels, accrued, changed, strict=True):
                level = look_up(row, live.state)
                sums[live.number] += level * (~goes_on if self.is_final else spent)
                differs[live.number[level != row[self.start]]] = True
            live.keep(goes_on)
            left, edge = left[goes_on], live.move()
            np.add.at(usage.fired, edge, 1.0)
            weight = self._weight(end[live.number] - left) if self.discount else 1
            counted[:, live.number] += self.counts[:, edge] * weight
        return grouped([*accrued, *counted], [*changed, *(counted > 0)], live.cost, is_random)

    def _weight(self, time: Array) -> Array:
        return np.exp(-np.minimum(self.discount * time, _WEIGHTED))

    def _discounted(self, since: Array, length: Array) -> Array:
        """The integral of the weight over a stay."""
        falling = np.clip(_WEIGHTED / self.discount - since, 0, length)
        early = self._weight(since) * -np.expm1(-self.discount * falling) / self.discount
        return early + math.exp(-_WEIGHTED) * (length - falling)


@dataclass(frozen=True, eq=False)
class Window(Experiment):
    """Replication and deletion: averages after a warm-up, for processes that seldom or never regenerate."""

    mean_stay: float

    def run(self, events: int, earlier: float, limit: int, rng: np.random.Generator, usage: Usage) -> Tally | None:
        lanes = 1024
        length = self.mean_stay * max(events / lanes, 100) / 2.5
        live = self._begin(lanes, rng, usage)
        now = -length * rng.uniform(1, 1.5, lanes)  # at random, or a periodic process would always be in one phase
        sums, usual = np.zeros((len(self.levels) + len(self.counts), lanes)), len(self.levels)
        lowest, highest = np.full((usual, lanes), np.inf), np.full((usual, lanes), -np.inf)
        while len(live):
            if live.cost > limit:
                return None
            later = now + live.wait()
            if later.max() > 0:
                levels, overlap = self.levels[:, live.state], later.clip(0, length) - now.clip(0, length)
                sums[:usual, live.number] += levels * overlap
                np.add.at(usage.time, live.state, overlap)
                levels = np.where(overlap > 0, levels, np.nan)
                lowest[:, live.number] = np.fmin(lowest[:, live.number], levels)
                highest[:, live.number] = np.fmax(highest[:, live.number], levels)
            live.keep(later < length)
            now, edge = later[later < length], live.move()
            sums[usual:, live.number] += self.counts[:, edge] * (now >= 0)
            np.add.at(usage.fired, edge[now >= 0], 1.0)
        typical = np.median(lowest, axis=1, keepdims=True)
        telling = [*((lowest != typical) | (highest != typical)), *(sums[usual:] > 0)]
        return grouped(list(sums / length), telling, live.cost, True)


@dataclass(frozen=True, eq=False)
class Walk(Experiment):
    """From a fresh start, along a path. Its columns: the time taken where it is completed, and whether it is."""

    path: tuple[int, ...] | None  # the states to enter, NONE being any; or None, for any way to a regeneration
    goal: int
    is_open_ended = True

    def run(self, events: int, earlier: float, limit: int, rng: np.random.Generator, usage: Usage) -> Tally | None:
        tables, lanes = self.tables, lanes_for(events, earlier)
        # The path itself is the result, so tied clocks may not lead through different states.
        live = self._begin(lanes, rng, usage, np.sqrt(tables.target + 0.5))
        now, done, taken = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes, dtype=np.intp)
        aged, is_random = np.zeros((tables.width, lanes), dtype=bool), False
        while len(live):
            if live.cost > limit:
                return None
            is_random = is_random or bool(tables.is_random[live.state].any())
            aged |= tables.runs[:, live.state]
            np.add.at(usage.time, live.state, stay := live.wait())
            now[live.number] += stay
            np.add.at(usage.fired, edge := live.move(), 1.0)
            aged = live.carried(aged, edge) & (tables.origin[:, edge] != NONE)
            has_moved = ~tables.is_idle[edge]
            completes, continues = self._judge(live.state, aged.any(axis=0), taken[live.number])
            done[live.number[has_moved & completes]] = 1
            taken[live.number] += has_moved
            goes_on = (continues | ~has_moved) & ~self.stop[live.state]
            live.keep(goes_on)
            aged = aged[:, goes_on]
        return grouped([np.where(done, now, 0), done], [done > 0, done > 0], live.cost, is_random)

    def _judge(self, state: Indices, is_aged: Mask, taken: Indices) -> tuple[Mask, Mask]:
        if self.path is None:
            return ~is_aged & (state == self.goal), is_aged
        wanted, is_last = np.array(self.path)[taken], taken == len(self.path) - 1
        on_path = (state == wanted) | (wanted == NONE)
        return on_path & is_last, on_path & ~is_last & is_aged


def lanes_for(events: int, cost_each: float) -> int:
    return GROUPS * int(np.clip(math.ceil(events / cost_each / GROUPS), 16, 1 << 14)) if cost_each else 1024


def grouped(columns: list[Array], telling: list[Mask], cost: int, is_random: bool) -> Tally:
    sums = np.array(columns).reshape(len(columns), GROUPS, -1)
    seen = np.array(telling).reshape(sums.shape).sum(axis=2) > 0
    return Tally(sums.sum(axis=2).T, np.full(GROUPS, float(sums.shape[2])), seen.T, cost, is_random)
