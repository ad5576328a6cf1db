"""Independent groups over time: at a time, added up, and until a set that they cannot leave."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from relc.compiler.numeric.engine import Engine
from relc.compiler.plants.engine import PlantEngine
from relc.compiler.plants.long_run import class_shares
from relc.compiler.plants.means import as_value, errors_of, mean_of, structure_function, with_errors
from relc.compiler.point.values import Values
from relc.dsl.syntax import Expr, Unary, is_condition
from relc.runtime.arrays import Array, Indices
from relc.runtime.errors import Breach, NotApplicable, NumericError
from relc.runtime.plants.quadrature import MOST_PANELS, Quadrature
from relc.runtime.problems import TimeValue
from relc.runtime.process.process import RATE
from relc.runtime.process.race import typical_time
from relc.runtime.progress import task

_FORGOTTEN = 60  # times the discount's own time
_NEGLIGIBLE = 1e-13  # of an integral: what may lie beyond its end
_MOST_STRIDES = 100  # each to four times the time; a tail that has not ended by then is too heavy
_USUAL_PANELS = 20
_MISSED, _BROKEN = 1e-8, 1e-3  # relative gaps in a group's own totals: worth more panels, and a breach


class _ClassCurves:
    """The chance of each class of one group."""

    def __init__(self, engine: Engine, classes: Indices) -> None:
        self.engine, self.classes, self.process = engine, classes, engine.solver.process
        self._width = int(classes.max()) + 1
        chosen = range(self._width) if self._width != 2 else [0]  # of two, each is the other's complement
        with engine.naming_clocks():
            self._curves = [engine.solver.transient(classes == k, is_passage=False) for k in chosen]
        self._known: dict[bytes, Array] = {}

    def at(self, times: Array, is_cumulative: bool = False) -> Array:
        if (key := times.tobytes() + bytes(is_cumulative)) not in self._known:
            with self.engine.naming_clocks():
                found = np.array(
                    [[c.up_to(t) if is_cumulative else c.at(t) for t in times.tolist()] for c in self._curves]
                )
            chances = found[..., 0] if self._width != 2 else found[0, :, :2].T
            self._known[key] = with_errors(chances, np.broadcast_to(found[..., 2], chances.shape))
        return self._known[key]


class PlantCurve:
    """The mean of a condition or a number at each time. With `until`, it is 0 once that has held."""

    def __init__(self, plant: PlantEngine, values: Values, reward: Expr | None, until: Expr | None) -> None:
        """Raises NotApplicable if the states of `until` can be left. No reward stands for 1."""
        going = until and Unary("not", until, span=until.span)
        found = self._found = structure_function(plant, values, filter(None, [going, reward]))
        self._is_share, diagram = not reward or is_condition(reward), found.diagram
        self._going, self._root = found.roots[0], found.roots[-1]
        engines = [plant.within(groups) for groups in found.levels]
        if until:
            self._root = diagram.selected(self._going, {0: 0, 1: self._root}) if reward else self._going
            stop = diagram.mapped(lambda value: 1 - value, self._going)
            # A group that alone makes the set hold, as in series, may as well stay where it is.
            ends = (np.isin(own, list(some)) for own, some in zip(found.classes, diagram.sufficient(stop), strict=True))
            engines = [plant.stopped(engine, states) for engine, states in zip(engines, ends, strict=True)]
            moves = [found.moves(level, *_timed_moves(engine)) for level, engine in enumerate(engines)]
            if diagram.can_be_left(stop, moves):
                raise NotApplicable("takes a first passage only to a set that cannot be left, or of groups in series")
        shared: dict[tuple[int, bytes], _ClassCurves] = {}  # by equal groups
        self._groups = []
        for engine, classes in zip(engines, found.classes, strict=True):
            if (key := (id(engine.solver), classes.tobytes())) not in shared:
                shared[key] = _ClassCurves(engine, classes)
            self._groups.append(shared[key])
        self._distinct = list(shared.values())

    def at(self, t: float) -> TimeValue:
        return as_value(self._sides(self._root, np.array([t])), self._is_share)

    @cached_property
    def at_last(self) -> TimeValue:
        """The chance that `until` never holds. It cannot be left, so that is a share of the long run."""
        chances = [class_shares(group.engine, group.classes) for group in self._groups]
        return as_value(mean_of(self._found, self._going, chances, is_share=True), is_share=True)

    def total(self, time: float, discount: float, is_timed: bool) -> TimeValue:
        """The integral up to a time, which may be infinite, weighted by exp(-discount t) or by t."""
        ends = [time] if time < math.inf else [_FORGOTTEN / discount] if discount else self._far_times(is_timed)
        if not ends[-1]:
            return TimeValue(0.0, 0.0, 0.0)
        # Of a share that is near 1 it is the complement that has the digits.
        is_whole = self._is_share and time < math.inf and not discount
        is_turned = is_whole and self.at(time / 2).value > 0.5
        checked = [group for group in self._distinct if len(group.process.source) > 1]

        panels = count()

        def curves(times: Array) -> Array:
            report(1 - 1 / (1 + next(panels) / _USUAL_PANELS))
            sides = self._sides(self._root, times)
            values, errors = sides[:, 0], errors_of(sides)
            own = (
                (values[int(is_turned)], errors[int(is_turned)])
                if self._is_share
                else (values[0] - values[1], errors.sum(0))
            )
            weights = times if is_timed else np.exp(-discount * times)
            return np.vstack([own * weights, *(group.at(times)[:, 0] for group in checked)])

        with task("Integrating over time") as report:
            quadrature = Quadrature(curves, sorted({0.0, *ends, *self._breaks(ends[-1])}))
            while True:
                value, error, *times = quadrature.refined().tolist()
                gap = _gap(np.array(times), [group.at(np.array(ends[-1:]), is_cumulative=True) for group in checked])
                if gap <= _MISSED or not quadrature.halve_all():
                    break
        if gap > _BROKEN:
            raise Breach("the groups' curves change too often to be added up over time")
        error += gap * abs(value)
        return (
            TimeValue(time - value, value, error)
            if is_turned
            else TimeValue(value, time - value if is_whole else math.inf, error)
        )

    def _sides(self, root: int, times: Array) -> Array:
        return mean_of(
            self._found, root, [group.at(times) for group in self._groups], self._is_share or root != self._root
        )

    def _far_times(self, is_timed: bool) -> list[float]:
        """The last few of a row of ever later times, after which the chance of going on adds nothing."""
        times, parts = [], []
        for time in min(self._time_scales(), default=1.0) * 4.0 ** np.arange(_MOST_STRIDES):
            sides = self._sides(self._going, np.array([time]))
            times.append(float(time))
            parts.append(time ** (1 + is_timed) * max(sides[0, 0, 0] - errors_of(sides)[0, 0], 0))
            if len(parts) > 3 and max(parts[-3:]) <= _NEGLIGIBLE * max(parts):
                return times[-8:-2]
        raise NumericError("this is infinite or barely finite, as a clock's tail is so heavy")

    def _time_scales(self) -> Iterator[float]:
        for process in (group.process for group in self._distinct):
            yield from 1 / process.weight[process.clock == RATE]
            yield from filter(None, map(typical_time, process.laws))

    def _breaks(self, end: float) -> set[float]:
        """Where the curves are likeliest to jump or kink. Other such times are found by halving."""
        breaks = {
            time for group in self._distinct for law in group.process.laws for time in law.breaks if 0 < time < end
        }
        multiples = {
            k * time for time in breaks if end / time < MOST_PANELS / 2 for k in range(1, math.ceil(end / time))
        }
        return next((some for some in (multiples | breaks, breaks) if len(some) < MOST_PANELS / 2), set())


def _timed_moves(engine: Engine) -> tuple[Indices, Indices]:
    """Without those of a start that is left at once, and so is in no set."""
    process = engine.solver.process
    edges = (process.start[process.source] == 0) | (not engine.space.starts_at_once)
    return process.source[edges], process.target[edges]


def _gap(integrated: Array, exact: list[Array]) -> float:
    """A quadrature that has missed a narrow pulse does not give the time that each group spends in each class."""
    if not exact:
        return 0.0
    times, highs = np.concatenate(exact)[..., 0].T
    return float(np.max((abs(integrated - times) - 10 * (highs - times)) / (times + 1e-300), initial=0))
