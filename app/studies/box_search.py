"""The least cost within a box that meets some conditions.

Differential evolution (Storn and Price 1997) finds the region, SLSQP (Kraft 1988) settles the real coordinates, and
steps of one settle the whole ones. A real coordinate runs from 0 to 1, and a whole one is its own value.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Mask
from relc.runtime.progress import task

NEAR = 1e-7  # a point this close to a bound or a condition lies on it
_STEP = 1e-5  # of a central difference: its truncation and the solvers' rounding are then both near 1e-10
_REACH = 0.02  # of the differences that give each output its scale, which stay clear of 0 at an optimum
_MARGIN = 1e-12  # a descent aims this far inside an inequality, so that rounding does not break it
_STALLED = 1e-10  # a step this short is rounding, among which SLSQP would go on searching
_MOST_ITERATIONS = 150  # of SLSQP; twenty coordinates take about 60
_UNMET, _INVALID = 1e3, 1e4  # ranks beyond the arcsinh of any double, which is at most 711


class SearchEffort(NamedTuple):
    restarts: int
    drawn: int  # points from which the best become the first population, so that a narrow peak is seen
    generations: int
    members: int  # of the population, for each coordinate
    most_listed: int  # a box with no more whole points than this is tried point by point


FAST, SLOW = SearchEffort(4, 2000, 25, 8, 20_000), SearchEffort(3, 0, 6, 5, 300)


class Outputs(NamedTuple):
    """A row for each point: its cost, then by how much it meets each condition. NaN where there is no answer."""

    values: Array
    errors: Array


class Candidate(NamedTuple):
    place: Array
    values: Array  # its row of the Outputs
    errors: Array
    scales: Array  # how much each would change across the box, at the slopes nearby
    breach: float  # 0 if it meets every condition

    @property
    def rank(self) -> tuple[float, float]:
        return self.breach, self.values[0] if self.breach < math.inf else 0.0


class BoxSearch:
    """`evaluate` takes a row for each point. Each of `operators` compares a condition's output with 0: >, >= or =."""

    def __init__(
        self, evaluate: Callable[[Array], Outputs], ends: Array, is_whole: Mask, operators: Sequence[str]
    ) -> None:
        self._evaluate, self._ends, self._is_whole = evaluate, ends, is_whole
        self._real = np.flatnonzero(~is_whole)
        self._is_equality, self._is_strict = (np.array([o == sign for o in operators], bool) for sign in ("=", ">"))
        self.is_exhaustive = False

    def run(self, effort: SearchEffort) -> list[Candidate]:
        """Where each restart ends, or else every point of the box; the best first."""
        count = math.prod(high - low + 1 for low, high in self._ends.tolist())
        self.is_exhaustive = not len(self._real) and count <= effort.most_listed
        if self.is_exhaustive:
            found = self.candidates(np.array([*product(*(np.arange(low, high + 1) for low, high in self._ends))]))
        else:
            found = []
            with task("Searching") as report:
                for seed in range(effort.restarts):
                    report(seed / effort.restarts)
                    found.append(self._stepped(self._settled(self._evolved(effort, seed))))
        return sorted(found, key=lambda candidate: candidate.rank)

    def candidates(self, places: Array, scales: Array | None = None) -> list[Candidate]:
        outputs = self._evaluate(places)
        scales = np.zeros(outputs.values.shape[1]) if scales is None else scales
        rows = zip(places, *outputs, self.breaches(outputs, scales).sum(axis=1).tolist(), strict=True)
        return [Candidate(place, values, errors, scales, breach) for place, values, errors, breach in rows]

    def breaches(self, outputs: Outputs, scales: Array) -> Array:
        """For each point and output, how far it is from acceptable. The cost is so wherever it has a value."""
        gaps, errors = outputs.values[:, 1:], outputs.errors[:, 1:]
        is_met = np.where(self._is_strict, gaps > errors, gaps >= -errors)
        is_met = np.where(self._is_equality, np.abs(gaps) <= errors + NEAR * scales[1:], is_met)
        sizes = np.where(is_met, 0.0, np.clip(np.abs(gaps), 1e-300, 1e300))
        return np.where(np.isnan(outputs.values), math.inf, np.column_stack([np.zeros(len(gaps)), sizes]))

    def neighbours(self, place: Array) -> Iterator[Array]:
        """One more or one less of a whole coordinate, and one moved from any of them to another, as a budget needs."""
        steps = np.eye(len(place))[self._is_whole]
        for step in (*steps, *(first - second for first, second in combinations(steps, 2))):
            for moved in (place + step, place - step):
                if ((self._ends[:, 0] <= moved) & (moved <= self._ends[:, 1])).all():
                    yield moved

    def stencil(self, place: Array, step: float) -> Array:
        """A step up in each real coordinate, then a step down in each, within the box."""
        steps = step * np.eye(len(place))[self._real]
        return np.clip(np.vstack([place + steps, place - steps]), *self._ends.T)

    def _evolved(self, effort: SearchEffort, seed: int) -> Array:
        from scipy.optimize import differential_evolution

        def ranks(columns: Array) -> Array:
            """Points that meet the conditions come first, and the rest by their breach (Deb 2000)."""
            outputs = self._evaluate(columns.T)
            breach = self.breaches(outputs, np.zeros(outputs.values.shape[1])).sum(axis=1)
            cost = np.arcsinh(np.clip(outputs.values[:, 0], -1e300, 1e300))
            return np.where(breach == 0, cost, np.where(np.isinf(breach), _INVALID, _UNMET + np.arcsinh(breach)))

        size, (low, high) = effort.members * len(self._ends), self._ends.T
        shares = np.random.default_rng(seed).random((max(size, effort.drawn), len(low)))
        drawn = low + np.where(self._is_whole, np.floor(shares * (high - low + 1)), shares * (high - low))
        found = differential_evolution(
            ranks,
            self._ends,
            maxiter=effort.generations,
            init=drawn[np.argsort(ranks(drawn.T), kind="stable")[:size]] if effort.drawn else drawn,
            tol=0,
            seed=seed,
            polish=False,
            updating="deferred",
            integrality=self._is_whole,
            vectorized=True,
        )
        return np.asarray(found.x)

    def _stepped(self, best: Candidate) -> Candidate:
        """Goes on to a better neighbour for as long as there is one."""
        seen = {tuple(best.place[self._is_whole])}
        while places := [p for p in self.neighbours(best.place) if tuple(p[self._is_whole]) not in seen]:
            seen.update(tuple(place[self._is_whole]) for place in places)
            near = map(self._settled, places) if len(self._real) else self.candidates(np.array(places))
            if (other := min(near, key=lambda candidate: candidate.rank)).rank >= best.rank:
                break
            best = other
        return best

    def _settled(self, place: Array) -> Candidate:
        """With the best real coordinates nearby. A second descent has the scales of where the first one ended."""
        (best,) = self.candidates(place[None])
        for _ in range(2 if len(self._real) else 0):
            if not np.isfinite(best.values).all():
                break
            scales = np.abs(self._slopes(place, _REACH)).max(axis=1)
            place = self._descended(place, np.where(scales > 0, scales, 1.0))
            best = min(self.candidates(np.array([place, best.place]), scales), key=lambda found: found.rank)
        return best

    def _slopes(self, place: Array, step: float) -> Array:
        """A row for each output. Beside a point with no answer they are one-sided."""
        places = np.vstack([place, self.stencil(place, step)])
        values = self._evaluate(places).values
        lacking = ~np.isfinite(values).all(axis=1)
        places[lacking], values[lacking] = place, values[0]
        (above, below), (high, low) = np.split(places[1:], 2), np.split(values[1:], 2)
        widths = (above - below).sum(axis=1)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num((high - low).T / np.where(widths > 0, widths, 1.0)))

    def _descended(self, start: Array, scales: Array) -> Array:
        from scipy.optimize import minimize

        (first,), (errors,) = self._evaluate(start[None])
        origin = np.append(first[0], _MARGIN * scales[1:] * ~self._is_equality + 2 * errors[1:] * self._is_strict)
        worst = np.append(_UNMET, np.full(len(scales) - 1, -_UNMET))  # which turns a line search back

        def placed(x: Sequence[float]) -> Array:
            place = start.copy()
            place[self._real] = np.clip(np.nan_to_num(x), 0, 1)
            return place

        @lru_cache(maxsize=1)
        def values(*x: float) -> Array:
            found = (self._evaluate(placed(x)[None]).values[0] - origin) / scales
            return worst if np.isnan(found).any() else np.clip(found, -1e100, 1e100)

        @lru_cache(maxsize=1)
        def slopes(*x: float) -> Array:
            return self._slopes(placed(x), _STEP) / scales[:, None]

        def condition(k: int) -> dict[str, object]:
            kind = "eq" if self._is_equality[k - 1] else "ineq"
            return {"type": kind, "fun": lambda x: values(*x)[k], "jac": lambda x: slopes(*x)[k].copy()}

        path = [start[self._real]]

        def advance(x: Array) -> None:
            path.append(x.copy())
            if np.abs(x - path[-2]).max() < _STALLED:
                raise StopIteration  # newer versions of scipy catch it themselves

        with suppress(StopIteration):
            found = minimize(
                lambda x: values(*x)[0],
                path[0],
                jac=lambda x: slopes(*x)[0].copy(),
                method="SLSQP",
                bounds=self._ends[self._real],
                constraints=[condition(k) for k in range(1, len(scales))],
                callback=advance,
                options={"ftol": 1e-13, "maxiter": _MOST_ITERATIONS},
            )
            path.append(found.x)
        end = np.where(np.minimum(path[-1], 1 - path[-1]) < _STALLED, np.round(path[-1]), path[-1])
        # SLSQP may stop just outside the conditions that it lies on. One step of Newton's method mends that.
        touched, free = 1 + np.flatnonzero(np.abs(values(*end)[1:]) < NEAR), (end > 0) & (end < 1)
        if len(touched) and free.any():
            end[free] -= np.linalg.lstsq(slopes(*end)[touched][:, free], values(*end)[touched], rcond=_STEP)[0]
        return placed(end.tolist())
