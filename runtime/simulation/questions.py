"""Chooses the experiments that answer each kind of question. What the graph alone decides is answered exactly."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Mask
from relc.runtime.errors import NumericError
from relc.runtime.simulation.estimates import Estimate, combine, total
from relc.runtime.simulation.experiments import Cycles, Experiment, FiniteHorizon, Walk, Window, pilot
from relc.runtime.simulation.passages import HITS, Passages, mean_if_reached, standard_deviation
from relc.runtime.simulation.rounds import Series
from relc.runtime.simulation.tables import NONE, Gsmp, Tables
from relc.runtime.simulation.unsampled import MISSED

_FORGOTTEN = 40  # a discount of exp(-40) is lost in rounding
Answer = Callable[[], Estimate]  # the estimate from the results so far


class Reward(NamedTuple):
    amounts: Array
    is_count: bool = (
        False  # a count is for each edge, in the process's order; a level, for each unit of time in a state
    )


class Questions:
    def __init__(self, process: Gsmp, seed: int) -> None:
        self._process, self._tables = process, Tables(process)
        self._rng = np.random.default_rng(seed)
        self._nowhere = np.zeros(self._tables.size, dtype=bool)
        self.series: list[Series] = []
        self._recurrent: list[tuple[Series, Mask]] = []

    def unvisited(self) -> Mask:
        """The states that count in the long run, but that no replication has been in."""
        missed = self._nowhere.copy()
        for series, members in self._recurrent:
            if series.tallies:
                missed |= members & (np.bincount(self._tables.source, series.usage.fired, len(missed)) == 0)
        return missed

    def long_run(self, rewards: list[Reward]) -> list[Answer]:
        """Each reward for each unit of time, in the limit. The levels must come before the counts."""
        tables = self._tables
        tables.require_time_to_pass(tables.reached(tables.start))
        by_state, by_edge = _rows(tables, rewards)
        classes = tables.closed_classes()
        members = [classes == number for number in range(classes.max() + 1)]
        overall = self._settled(classes != NONE, by_state, by_edge)
        if None not in overall:
            return [_exactly(value) for value in overall if value is not None]
        found = [self._within(inside, by_state, by_edge) for inside in members]
        parts = [answers for answers in found if answers]
        if len(parts) < len(found) or not (tables.graph_is_exact or classes[tables.start] != NONE):
            stay = pilot(tables, tables.start, by_edge, self._rng).mean_stay
            series = self._add(Window(tables, tables.start, by_state, by_edge, self._nowhere, stay))
            return self._columns(series, classes != NONE, by_state, overall)
        chances = self._chances(members) if len(members) > 1 else [_exactly(1.0)]

        def weighted(k: int) -> Answer:
            if len(parts) == 1:
                return parts[0][k]
            return lambda: total(combine("*", chance(), part[k]()) for chance, part in zip(chances, parts, strict=True))

        return [weighted(k) if value is None else _exactly(value) for k, value in enumerate(overall)]

    def earned(self, reward: Reward, stop: Mask, time: float = math.inf, discount: float = 0) -> Answer:
        """The mean reward up to a time or into `stop`, whichever comes first, weighted by exp(-discount*t)."""
        tables = self._tables
        if stop[tables.start]:
            return _exactly(0.0)
        if time == math.inf and not discount:
            return self._until(reward, stop)
        reached, edges = self._in_reach(stop, time)
        levels, counts = _rows(tables, [reward])
        span = -math.expm1(-discount * time) / discount if discount else time
        if reward.is_count:
            bounds = (0.0, math.inf if counts[0, edges].any() else 0.0)
        else:
            bounds = _range(span * (reward.amounts * ~stop)[reached])
        if bounds[0] == bounds[1]:
            return _exactly(bounds[0])
        end = min(time, _FORGOTTEN / discount) if discount else time
        series = self._add(FiniteHorizon(tables, tables.start, levels, counts, stop, discount, False, time=end))
        return lambda: series.mean(0, bounds)

    def at_time(self, reward: Reward, stop: Mask, time: float) -> Answer:
        """The mean of a level at a time. It is 0 once `stop` has been reached."""
        tables = self._tables
        low, high = _range((reward.amounts * ~stop)[self._in_reach(stop, time)[0]])
        if low == high:
            return _exactly(low)
        series = self._add(FiniteHorizon(tables, tables.start, *_rows(tables, [reward]), stop, 0, True, time=time))
        if np.isin(reward.amounts, (0, 1)).all():
            return lambda: series.chance(0)
        # A few replications that end in states never seen would move the mean by no more than this.
        return lambda: replace(
            series.mean(0, (low, high)), bias=MISSED * (high - low) / max(series.usage.started.sum(), 1)
        )

    def chance(self, goal: Mask, stop: Mask, time: float = math.inf) -> Answer:
        """Of first entering `stop` within its part `goal`, by some time."""
        tables = self._tables
        stop, before, can_miss = self._prospects(goal, stop)
        if not before.any():
            return _exactly(float(goal[tables.start]))
        if time < math.inf:
            if not goal[tables.target[self._in_reach(stop, time)[1]]].any():
                return _exactly(0.0)
            arrivals = _rows(tables, [Reward(goal[self._process.target].astype(float), is_count=True)])
            series = self._add(FiniteHorizon(tables, tables.start, *arrivals, stop, 0, False, time=time))
            return lambda: series.chance(0)
        if tables.graph_is_exact and not can_miss:
            return _exactly(1.0)
        series = self._passages(goal, stop)
        return lambda: series.chance(HITS)

    def time_if_reached(self, goal: Mask, stop: Mask) -> Answer | None:
        """The mean time to `stop`, over the runs that enter it within `goal`. None if none can."""
        tables = self._tables
        stop, before, can_miss = self._prospects(goal, stop)
        if not before.any():
            return _exactly(0.0) if goal[tables.start] else None
        if tables.graph_is_exact and not can_miss:
            return self._until(Reward(np.ones(tables.size)), goal)
        if tables.graph_is_exact and tables.can_wait_endlessly(before):
            return _exactly(math.inf)
        return partial(mean_if_reached, self._passages(goal, stop))

    def spread(self, goal: Mask) -> Answer:
        """The standard deviation of the time to `goal`."""
        tables = self._tables
        stop, before, can_miss = self._prospects(goal, goal)
        if not before.any():
            return _exactly(0.0 if goal[tables.start] else math.inf)
        may_be_infinite = can_miss or tables.can_wait_endlessly(before, order=2)
        if may_be_infinite and tables.graph_is_exact:
            return _exactly(math.inf)
        series = self._passages(goal, stop)

        def answer() -> Estimate:
            if series.usage.fired[(stop & ~goal)[tables.target]].any():
                return Estimate(math.inf)
            found = standard_deviation(series)
            if may_be_infinite and not found.is_exact:
                return replace(found, bounds=(found.interval[0], math.inf), doubt="it may be infinite")
            return found

        return answer

    def kernel(self, kind: str, path: tuple[int, ...], any_via: bool) -> Answer:
        """`p`, `m` or `mu`."""
        tables, start, goal = self._tables, path[0], path[-1]
        moves, keeps = tables.possible & ~tables.is_idle, (tables.origin != NONE).any(axis=0)
        hopeless = np.bincount(tables.source[moves], minlength=tables.size) == 0
        if hopeless[start]:
            return _exactly(math.inf if kind == "mu" else 0.0)
        steps = (NONE,) if kind == "mu" else path[1:]
        if any_via:
            ends = moves & (~keeps | tables.has_holds)
            hopeless = ~tables.leading_to(np.bincount(tables.source[ends], minlength=tables.size) > 0)
            reached = tables.reached(start, keeps)
            targets = tables.target[ends & reached[tables.source]]
            can, must = goal in targets, (targets == goal).all() and not (hopeless & reached).any()
        else:
            options = [moves & (tables.source == state) for state in path[:-1]]
            right = [(tables.target == to) & (keeps | (k == len(steps))) for k, to in enumerate(path[1:], 1)]
            taken = [on_path[edges] for on_path, edges in zip(right, options, strict=True)]
            can, must = all(step.any() for step in taken), all(step.all() for step in taken)
        if not can or (must and kind == "p" and (len(path) == 2 or not tables.has_holds)):
            return _exactly(float(can))
        stop = hopeless | ~(reached if any_via else np.isin(np.arange(tables.size), (start, *path[:-1])))
        time = _rows(tables, [Reward(np.ones(tables.size))])
        series = self._add(Walk(tables, start, *time, stop, None if any_via else steps, goal))
        return (lambda: series.chance(1)) if kind == "p" else lambda: series.mean(0, (0.0, math.inf))

    def _in_reach(self, stop: Mask, time: float) -> tuple[Mask, Mask]:
        """The states that the process can stay in, and the edges that it can take, up to a time or into `stop`."""
        tables = self._tables
        edges = tables.possible & tables.can_fire_by(time) & ~stop[tables.source]
        reached = tables.reached(tables.start, edges)
        tables.require_time_to_pass(reached & ~stop)
        return reached & (stop | ~tables.is_instant), edges & reached[tables.source]

    def _prospects(self, goal: Mask, stop: Mask) -> tuple[Mask, Mask, bool]:
        """`stop` with the states that cannot lead to `goal`; those before it; and whether `goal` can be missed."""
        tables = self._tables
        stop = stop | ~tables.leading_to(goal, ~stop[tables.source])
        reached = tables.reached(tables.start, ~stop[tables.source])
        return stop, reached & ~stop, bool((reached & stop & ~goal).any())

    def _passages(self, goal: Mask, stop: Mask) -> Series:
        tables = self._tables
        rewards = [Reward(np.ones(tables.size)), Reward(goal[self._process.target].astype(float), is_count=True)]
        return self._add(Passages(tables, tables.start, *_rows(tables, rewards), stop))

    def _until(self, reward: Reward, goal: Mask) -> Answer:
        """The reward for each arrival, in a process that starts afresh at each, so that no passage is cut off."""
        tables = self._tables
        earns = reward.amounts != 0
        if reward.is_count:
            earns = np.isin(np.arange(tables.size), tables.source[tables.per_edge(earns) & tables.possible])
        goal = goal | ~tables.leading_to(earns & ~goal, ~goal[tables.source])
        if goal[tables.start]:
            return _exactly(0.0)
        before = tables.reached(tables.start, ~goal[tables.source]) & ~goal
        lost = before & ~tables.leading_to(goal)  # where it earns for ever
        lasting = lost & earns & (tables.closed_classes() != NONE) if lost.any() else lost
        signs = {1.0} if reward.is_count or not lost.any() else set(np.sign(reward.amounts[lasting]).tolist())
        if len(signs) > 1:
            raise NumericError("a total that gains and loses for ever has no value")
        endless = signs.pop() * math.inf
        if lost[tables.start] or (lost.any() and tables.graph_is_exact):
            return _exactly(endless)
        tables.require_time_to_pass(before)
        low, high = (0.0, math.inf) if reward.is_count else _range(reward.amounts[before])
        if (low > 0 or high < 0) and tables.graph_is_exact and tables.can_wait_endlessly(before):
            return _exactly(math.copysign(math.inf, low))
        series = self._renewals([goal, lost], reward)
        # The counts follow a level, and come before a count.
        own, arrivals, losses = (2, 0, 1) if reward.is_count else (0, 1, 2)

        def answer() -> Estimate:
            if any(tally.telling[:, losses].any() for tally in series.tallies):
                return Estimate(endless)
            if series.tallies and not (reward.is_count or series.usage.time.any()):
                return Estimate(0.0)
            rate = Estimate(low) if low == high else series.mean(own, (low, high))
            found = combine("/", rate, series.rate(arrivals))
            if lost.any():
                bounds = _range(np.array([*found.interval, endless]))
                return replace(found, bounds=bounds, doubt="the target may never be reached")
            return found

        return answer

    def _add(self, experiment: Experiment) -> Series:
        tables, is_long_run = experiment.tables, isinstance(experiment, Cycles | Window)
        self.series.append(
            Series(experiment, is_long_run and tables.can_wait_endlessly(tables.reached(experiment.start)))
        )
        return self.series[-1]

    def _settled(self, inside: Mask, levels: Array, counts: Array) -> list[float | None]:
        """The values that are certain for a process that stays within some states."""
        edges = inside[self._tables.source] & self._tables.possible
        means = [float(row[0]) if (row == row[0]).all() else None for row in levels[:, inside]]
        return means + [None if row.any() else 0.0 for row in counts[:, edges]]

    def _within(self, inside: Mask, levels: Array, counts: Array) -> list[Answer] | None:
        """The answers for one closed class, or None if it has no regeneration state to rely on."""
        tables, settled = self._tables, self._settled(inside, levels, counts)
        if None not in settled:
            return [_exactly(value) for value in settled if value is not None]
        entrances = tables.target[tables.possible & inside[tables.target] & ~inside[tables.source]]
        trial = pilot(tables, tables.start if inside[tables.start] else int(entrances[0]), counts, self._rng)
        if trial.anchor is None or not (tables.graph_is_exact or trial.reached_by_all):
            return None
        series = self._add(Cycles(tables, trial.anchor, levels, counts, self._nowhere, trial.length))
        self._recurrent.append((series, inside))
        return self._columns(series, inside, levels, settled)

    def _columns(self, series: Series, inside: Mask, levels: Array, settled: list[float | None]) -> list[Answer]:
        ranges = [_range(row) for row in levels[:, inside]]

        def column(k: int) -> Answer:
            return lambda: series.mean(k, ranges[k]) if k < len(ranges) else series.rate(k)

        return [column(k) if value is None else _exactly(value) for k, value in enumerate(settled)]

    def _chances(self, members: list[Mask]) -> list[Answer]:
        """The chance of ending in each closed class."""
        series = self._renewals([*members, np.any(members, axis=0)])

        def chance(k: int) -> Answer:
            return lambda: replace(one := combine("/", series.rate(k), series.rate(-1)), bounds=_clipped(one))

        return [chance(k) for k in range(len(members))]

    def _renewals(self, goals: list[Mask], *rewards: Reward) -> Series:
        """Counts the arrivals in each goal, where every arrival starts the process afresh."""
        arrivals = [goal[self._process.target] for goal in goals]
        tables = Tables(self._process.renewed(np.any(arrivals, axis=0)))
        levels, counts = _rows(tables, [*(Reward(row.astype(float), is_count=True) for row in arrivals), *rewards])
        trial = pilot(tables, tables.start, counts, self._rng)
        anchor = tables.start if trial.anchor is None else trial.anchor
        return self._add(Cycles(tables, anchor, levels, counts, self._nowhere, trial.length))


def _rows(tables: Tables, rewards: list[Reward]) -> tuple[Array, Array]:
    """The levels, and the counts in the order of the tables."""
    levels = [reward.amounts for reward in rewards if not reward.is_count]
    counts = [tables.per_edge(reward.amounts) for reward in rewards if reward.is_count]
    return np.reshape(levels, (-1, tables.size)), np.reshape(counts, (-1, len(tables.source)))


def _range(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _exactly(value: float) -> Answer:
    return lambda: Estimate(value)


def _clipped(chance: Estimate) -> tuple[float, float]:
    return max(chance.bounds[0], 0.0), min(chance.bounds[1], 1.0)
