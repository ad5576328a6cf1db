"""Where a period is at each age, when its clocks start together and end one by one.

Divide the chance of a state by the survivals of the clocks that run there. What is left moves by the rates alone among
states with the same clocks, and is fed from those with more. It is followed by Radau IIA collocation, which damps
stiff terms (Hairer and Wanner, Solving Ordinary Differential Equations II), on panels that resolve every state.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legint, legroots, legvander

from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.errors import NumericError
from relc.runtime.process.process import RATE
from relc.runtime.process.race import Race, typical_time

_ORDER = 20
_NODES = np.append(legroots([0] * (_ORDER - 1) + [-1, 1])[:-1].real, 1.0)  # on [-1, 1]
_TO_LEGENDRE = np.linalg.inv(legvander(_NODES, _ORDER - 1))
_INTEGRAL = legvander(_NODES, _ORDER) @ legint(_TO_LEGENDRE, lbnd=-1, scl=0.5)  # from a panel's start, in widths
_FIRST_PANEL = 2.0**-80  # of the finest detail
_MOST_PANELS = 2500
_MOST_LINKED_STATES = 100  # with the same clocks, and rates between them
_MOST_JUMPS = 1e7  # in a period: the rounding of a total rate leaks at each


class Links(NamedTuple):
    """The edges across which some clocks keep their age."""

    source: Indices
    target: Indices
    cause: Indices  # a position among the clocks, or RATE
    weight: Array


class _Layer(NamedTuple):
    """The states with one set of clocks."""

    states: Indices
    generator: Array
    links: Indices  # that feed it
    feeding: Array  # [link, state]


def products(ending: Array, lasting: Array, causes: Indices, clocks: Mask) -> Array:
    """`[way, age]`: the density `ending[clock, age]` of each way's cause, times the survivals of its other clocks."""
    found = np.where(causes[:, None] == RATE, 1.0, ending[causes])
    for clock, survival in enumerate(lasting):
        found[clocks[:, clock] & (causes != clock)] *= survival
    return found


class CommonAge:
    """`runs[state, clock]` says where each clock of the race runs; `exits` are the rates that end the period."""

    def __init__(self, race: Race, runs: Mask, links: Links, exits: Array, starts: Array) -> None:
        self.race, self.runs, self._starts = race, runs, starts
        dropped = runs[links.source] & ~runs[links.target]
        leaving = exits + np.bincount(links.source, links.weight * (links.cause == RATE), len(runs))
        is_feeding = dropped.any(axis=1)
        generator = -np.diag(leaving)
        np.add.at(generator, (links.source[~is_feeding], links.target[~is_feeding]), links.weight[~is_feeding])
        self._links, self._dropped = Links._make(field[is_feeding] for field in links), dropped[is_feeding]
        self._layers = list(self._split(generator))
        self.fastest = float(leaving.max())
        if not is_feeding.all() and self.fastest * max(map(typical_time, race.laws)) > _MOST_JUMPS:
            raise NumericError("the rates are too fast beside clocks that end one by one")
        self._first_panel = _FIRST_PANEL / max(1 / race.finest, self.fastest, 1 / max(map(typical_time, race.laws)))
        self._courses: dict[float, _Course] = {}
        self._at_breaks: dict[float, tuple[Array, Array]] = {}

    def resolve(self, time: float) -> None:
        """Starts again, if need be, with a first panel that is negligible beside this time."""
        if self._first_panel > math.sqrt(_FIRST_PANEL) * time:
            self._first_panel, self._courses = _FIRST_PANEL * time, {}

    def pieces(self, since: float, after: Array) -> Array:
        """The densities and the survivals, each `[clock, age]`."""
        with np.errstate(all="ignore"):
            return np.array([law.piece(since, after) for law in self.race.laws]).swapaxes(0, 1)

    def early(self, since: float, after: float) -> Array:
        """The same with masses for densities, over a stretch so short that two clocks hardly both end in it."""
        masses = np.array([Race([law]).early(since, after)[:1] for law in self.race.laws])
        if np.sort(masses, axis=0)[-2:].prod() > 1e-9:
            raise NumericError("two clocks that end one by one both have too much of their chance near one instant")
        return np.array([masses, self.pieces(since, np.zeros(1))[1] - masses / 2])

    def at(self, since: float, after: Array) -> Array:
        """The divided chances `[age, start, state]`, by the formulas that hold just after a break."""
        course = self._course(since, float(after.max()))
        edges = np.array(course.edges)
        panels = np.searchsorted(edges, after) - 1
        found = np.empty((len(after), *self._starts.shape))
        found[panels < 0] = self.at_break(since)[0]
        widths = np.append(np.diff(edges), 1.0)[panels]
        powers = legvander(np.clip(2 * (after - edges[panels]) / widths - 1, -1, 1), _ORDER - 1)
        for panel in np.unique(panels[panels >= 0]):
            found[panels == panel] = np.tensordot(powers[panels == panel], course.coefficients[panel], 1)
        return found

    def edges(self, since: float, until: float) -> Array:
        """Between these, `at` is a polynomial."""
        return np.array(self._course(since, until).edges)

    def at_break(self, time: float) -> tuple[Array, Array]:
        """The divided chances just after a break, and the chances `[clock, start, state]` of ending right at it."""
        if time not in self._at_breaks:
            before = self.race.breaks[self.race.breaks.index(time) - 1]
            reached = self.at(before, np.array([time - before]))[0] if time else self._starts.copy()
            atoms = np.array([[law.atoms.get(time, 0.0)] for law in self.race.laws])
            lasting, ends = self.pieces(time, np.zeros(1))[1] + atoms, []
            for clock, atom in enumerate(atoms):  # those due at one instant end in turn
                ending = atoms * (np.arange(len(atoms)) == clock)[:, None]
                chances = products(ending, lasting, np.full(len(self.runs), clock), self.runs)[:, 0]
                ends.append(reached * chances * self.runs[:, clock])
                reached = self._fed(reached, ending, lasting)
                lasting[clock] = self.pieces(time, np.zeros(1))[1, clock] if atom else lasting[clock]
            self._at_breaks[time] = reached, np.array(ends)
        return self._at_breaks[time]

    def _split(self, generator: Array) -> Iterator[_Layer]:
        """Those with more clocks come first."""
        for clocks in sorted(np.unique(self.runs, axis=0), key=sum, reverse=True):
            states = np.flatnonzero((self.runs == clocks).all(axis=1))
            if len(states) > _MOST_LINKED_STATES:
                raise NumericError(f"clocks that end one by one may run together in {_MOST_LINKED_STATES} states")
            links = np.flatnonzero(np.isin(self._links.target, states))
            feeding = (self._links.target[links, None] == states) * self._links.weight[links, None]
            yield _Layer(states, generator[np.ix_(states, states)], links, feeding)

    def _fed(self, reached: Array, masses: Array, lasting: Array) -> Array:
        """After clocks have ended in an instant."""
        source, target, cause, weight = self._links
        moved = reached[:, source] * (weight * (cause != RATE) * products(masses, lasting, cause, self._dropped)[:, 0])
        reached = reached.copy()
        np.add.at(reached.T, target, moved.T)
        return reached

    def _course(self, since: float, until: float) -> "_Course":
        if since not in self._courses:
            reached = self._fed(self.at_break(since)[0], *self.early(since, self._first_panel))
            self._courses[since] = _Course(self._first_panel, reached)
        course = self._courses[since]
        next_break = min((time - since for time in self.race.breaks if time > since), default=math.inf)
        while (low := course.edges[-1]) < until:
            high = min(low + course.width, next_break if low < next_break else math.inf)
            values = self._panel(since, low, high - low, course.reached)
            if not np.isfinite(values).all() or len(course.edges) > _MOST_PANELS or high == low:
                raise NumericError("the chances within a period of clocks that end one by one did not converge")
            coefficients = np.tensordot(_TO_LEGENDRE, values, 1)
            # On a narrow panel, the rounding of the age itself shows in a steep function.
            allowed = (1e-13 + 1e-15 * high / (high - low)) * np.abs(values).max(axis=0) + 1e-280
            if np.any(np.abs(coefficients[-2:]) > allowed):
                course.width = (high - low) / 2
                continue
            course.edges.append(high)
            course.coefficients.append(coefficients)
            course.reached, course.width = values[-1], min(1.7 * course.width, 0.6 * high)
        return course

    def _panel(self, since: float, low: float, width: float, reached: Array) -> Array:
        """`[node, start, state]`."""
        densities, survivals = self.pieces(since, low + width * (1 + _NODES) / 2)
        factors = products(densities, survivals, self._links.cause, self._dropped).T[:, None]
        values = np.zeros((_ORDER, *reached.shape))
        for states, generator, links, feeding in self._layers:
            inflow = values[..., self._links.source[links]] * factors[..., links] @ feeding
            known = reached[:, states] + np.tensordot(width * _INTEGRAL, inflow, 1)
            values[..., states] = _collocated(known, width * generator) if generator.any() else known
        return values


class _Course:
    """The divided chances from one break on, as far as they have been followed."""

    def __init__(self, first: float, reached: Array) -> None:
        self.edges, self.reached, self.width = [first], reached, first / 2
        self.coefficients: list[Array] = []  # for each panel, [degree, start, state]


def _collocated(known: Array, generator: Array) -> Array:
    """Solves x = known + ∫ x generator at the nodes."""

    def lacking(values: Array) -> Array:
        return known + np.tensordot(_INTEGRAL, values @ generator, 1) - values

    values = known.copy()
    if np.abs(generator).max() < 0.25:
        for _ in range(len(generator) + 20):
            values += (change := lacking(values))
            if np.all(np.abs(change) <= 1e-15 * np.abs(values).max(axis=0)):
                break
        return values
    from scipy.linalg import lu_factor, lu_solve

    factors = lu_factor(np.eye(_ORDER * len(generator)) - np.kron(_INTEGRAL, generator.T), check_finite=False)
    values[:] = 0
    for _ in range(3):  # refinement gives the small entries their digits (Skeel, 1980)
        columns = lacking(values).swapaxes(1, 2)
        solved = lu_solve(factors, columns.reshape(-1, known.shape[1]), check_finite=False)
        values += solved.reshape(columns.shape).swapaxes(1, 2)
    return values
