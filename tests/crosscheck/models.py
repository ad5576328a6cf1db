"""The generator: a seed gives a case, which is a model in plain records, and a parameter to vary."""

import random
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from mpmath import mp

from crosscheck.laws import DISGUISED, EXPONENTIAL, GENERAL, SMOOTH, STAGED


def _one_less_exp(x):
    with mp.workdps(25):
        return Fraction(str(-mp.expm1(-mp.mpf(x.numerator) / x.denominator)))


# Each has a place for a parameter, and the exact function of it. All but the first cancel in doubles.
RATE_FORMS = {
    "{}": lambda x: x,
    "(1 + {}) - 1": lambda x: x,
    "1 - (1 - {}/4)^2": lambda x: 1 - (1 - x / 4) ** 2,
    "1 - exp(-{})": _one_less_exp,
}
FORMS = RATE_FORMS | {"1 - {}": lambda x: 1 - x, "1": lambda x: 1}


class Edge(NamedTuple):
    source: int
    target: int
    clock: int | None
    parameter: str  # its rate or prob is `form` of this
    form: str = "{}"
    restarts: tuple = ()
    counted: bool = False


@dataclass(frozen=True)
class Case:
    """The states are 0 to size - 1, and 0 is the initial one. Clock k is g{k}, and its parameter a{k}."""

    size: int
    edges: tuple
    laws: tuple
    holds: frozenset  # of (state, clock)
    failed: frozenset
    values: dict
    form: str = "states"  # how it is written: as "states", as "rules", or as rules with "families"
    restarts_all: bool = False  # whether `restart *` stands for the restarts of the edges
    order: int = 0  # seeds the order of the lines
    varied: str = ""
    other_values: tuple = ()  # of the varied parameter

    starts_at_random = counts_in_loops = False  # as it is written

    def weight(self, edge):
        return FORMS[edge.form](self.values.get(edge.parameter))

    def running(self, state):
        return {edge.clock for edge in self.edges if edge.source == state} - {None}

    def held(self, state):
        return {clock for where, clock in self.holds if where == state}

    def alive(self, state):
        return self.running(state) | self.held(state)

    def is_entangled(self, counts):
        """Whether, among the clocks whose laws count, one is held or two share a state."""
        clocks = {k for k, law in enumerate(self.laws) if counts(law)}
        return any(len(self.alive(s) & clocks) > 1 or self.held(s) & clocks for s in range(self.size))

    def ages(self, counts):
        """Among the clocks whose laws count: 1 if they start together and none is held while another runs, and
        otherwise the most that share a state."""
        clocks = {k for k, law in enumerate(self.laws) if counts(law)}
        differ = any(self.held(s) & clocks and self.running(s) & clocks for s in range(self.size))
        for edge in self.edges:
            after = self.alive(edge.target) & clocks
            differ |= set() < (after & self.alive(edge.source)) - {edge.clock, *edge.restarts} < after
        return max(len(self.alive(s) & clocks) for s in range(self.size)) if differ else 1

    @property
    def detour(self):
        """A state for measures to avoid, or to price apart. It may be a failed one."""
        return self.size - 2

    @property
    def is_stiff(self):
        return any(0 < value < Fraction(1, 100) for value in self.values.values())

    def text(self, measures):
        lines = [f"param {name} = {value}" for name, value in self.values.items()]
        lines += [f"clock g{k} ~ {law.text.format(a=f'a{k}')}" for k, law in enumerate(self.laws)]
        lines += self._states() if self.form == "states" else self._variables()
        lines += ["restart *"] * self.restarts_all
        for k, edge in enumerate(self.edges):
            weight = edge.form.format(edge.parameter)
            if edge.form != "{}" and k % 2:
                lines.append(f"let w{k} = {weight}")
                weight = f"w{k}"
            trigger = f"rate {weight}" if edge.clock is None else f"on g{edge.clock} prob {weight}"
            restarts = f" restart {', '.join(f'g{c}' for c in edge.restarts)}" if edge.restarts else ""
            lines.append(
                f"{self._move(edge)} {trigger}{restarts * (not self.restarts_all)}{' count visit' * edge.counted}"
            )
        if self.order:
            random.Random(self.order).shuffle(lines)
        return "\n".join(lines + [f"measure {name} = {formula}" for name, formula in measures.items()]) + "\n"

    def _states(self):
        for state in range(self.size):
            held = f" hold {', '.join(f'g{k}' for k in sorted(self.held(state)))}" if self.held(state) else ""
            labels = ("failed" if state in self.failed else "up") + ", detour" * (state == self.detour)
            yield f"state {state}{' initial' * (state == 0)}{held}: {labels}"

    def _variables(self):
        if self.form == "families":
            yield from [f"param size = {self.size}", "for k in 0..size - 1: var z[k]: 0..1 = if(k == 0, 1, 0)"]
            yield "let place = sum(k in 0..size - 1: k*z[k])"
            yield "label detour = all(k in 0..size - 1: k == size - 2 or z[k] == 0)"
        else:
            yield from [f"var x: 0..{self.size // 2}", "var y: 0..1", f"label detour = {self._among([self.detour])}"]
        yield from [f"label failed = {self._among(self.failed)}", "label up = not failed"]
        for clock in sorted({clock for _, clock in self.holds}):
            # The condition also takes in the states where the clock runs, which must make no difference.
            yield f"hold g{clock} when {self._among([s for s in range(self.size) if clock in self.alive(s)])}"

    def _among(self, states):
        if self.form == "families":
            return " or ".join(f"floor(place/2) == {s // 2} and mod(place, 2) == {s % 2}" for s in sorted(states))
        # Some of these decimals are equal only in exact arithmetic.
        return " or ".join(f"0.2*x + 0.1*y == 0.{state}" for state in sorted(states))

    def _move(self, edge):
        if self.form == "states":
            return f"{edge.source} -> {edge.target}"
        if self.form == "families":
            step = (edge.target - edge.source) % self.size
            changes = f"z[k] = 0, z[mod(k + {step}, size)] = 1" if step else "stay"
            return f"for k in {edge.source}..{edge.source}: when z[k] == 1 -> {changes}"
        (x, y), (new_x, new_y) = divmod(edge.source, 2), divmod(edge.target, 2)
        changes = [f"x = x + {new_x} - {x}"] * (new_x != x) + ["y = 1 - y"] * (new_y != y)
        return f"when x == {x} and y == {y} -> {', '.join(changes) or 'stay'}"


KINDS = {
    "mixed": "any laws and features",
    "together": "general clocks that start together and end one by one",
    "ages": "general clocks that run side by side with different ages",
}


def random_case(seed, kind="mixed"):
    """Each feature is on or off by a draw of its own, so that all combinations come up."""
    rng = random.Random(seed)
    chances = {"several": 0.4, "holds": 0.4, "restarts": 0.5, "all": 0.12, "zeros": 0.4, "cancels": 0.4, "ring": 0.6}
    on = {feature for feature, chance in chances.items() if rng.random() < chance}
    stiffness, size = rng.choice([0, 0, 4, 12]), rng.randint(3, 6)
    laws, written = _random_laws(rng, seed), rng.choice(["states"] * 3 + ["rules", "families"])
    if kind != "mixed":  # laws that the reference can write out as stages, and relc cannot
        laws = tuple(rng.choices(DISGUISED, k=rng.choice([2, 2, 2, 3])))
        on = (on | {"several"}) - {"all", "holds" if kind == "together" else ""}
    clocks, states = range(len(laws)), range(size)
    values = {f"a{k}": Fraction(rng.randint(5, 30), 10) for k in clocks}
    values["horizon"] = Fraction(rng.choice([317, 2903, 20011]), 1000)

    def parameter(letter, value, zero_chance=0.15):
        name = f"{letter}{len(values)}"
        values[name] = Fraction(0) if "zeros" in on and rng.random() < zero_chance else value
        return name

    def small():
        return Fraction(rng.randint(1, 19), 10 ** (1 + rng.randint(0, stiffness)))

    # Without a ring some states are absorbing, and there may be several closed classes.
    stuck = {state for state in states[1:] if "ring" not in on and rng.random() < 0.25}
    counts = [0, 1, 1, 2, 2, 3] if "several" in on else [0, 1, 1]
    running = [rng.sample(clocks, min(len(laws), rng.choice(counts)) * (state not in stuck)) for state in states]
    if not any(0 in some for some in running):
        running[0] = [0, *running[0][1:]]
    if kind != "mixed":
        running[0] = list(clocks)
    idle = [(s, k) for s in states for k in clocks if k not in running[s] and any(k in some for some in running)]
    holds = frozenset(pair for pair in idle if "holds" in on and rng.random() < 0.5)

    def edge(source, target, clock, name, form):
        kept = [k for k in running[target] if k != clock and (k in running[source] or (source, k) in holds)]
        restarts = tuple(k for k in kept if "restarts" in on and rng.random() < 0.4)
        if "all" in on:
            restarts = tuple(clocks)
        elif kind == "together" and (restarts or len(kept) < len(running[target])):
            restarts = tuple(kept)
        return Edge(source, target, clock, name, form, restarts, rng.random() < 0.3)

    edges = []
    for state in sorted(set(states) - stuck):
        onward = [(state + 1) % size] * ("ring" in on or state == 0)
        for target in onward + rng.choices(states, k=rng.randint(0, 2)):
            form = rng.choice(list(RATE_FORMS)) if "cancels" in on and rng.random() < 0.5 else "{}"
            # Without its edge a pause never happens, which changes the ages that clocks can have.
            pauses = any((target, k) in holds for k in running[state])
            edges.append(edge(state, target, None, parameter("r", small(), 0.6 if pauses else 0.15), form))
        for clock in running[state]:
            name, forms = (parameter("c", small() / 2), ["{}", "1 - {}"]) if rng.random() < 0.5 else ("", ["1"])
            edges += [edge(state, rng.randrange(size), clock, name, form) for form in forms]
    edges[0] = edges[0]._replace(counted=True)
    failed = frozenset({size - 1, rng.choice(states[1:])} if rng.random() < 0.3 else {size - 1})
    varied = rng.choice([edge.parameter for edge in edges if edge.parameter])
    others = Fraction(0) if values[varied] else Fraction(7, 10), Fraction(3, 10 ** rng.choice([1, 7, 15]))
    return Case(size, tuple(edges), laws, holds, failed, values, written, "all" in on, seed + 1, varied, others)


def _random_laws(rng, seed):
    """The first takes each law in turn. No other has an atom: a model cannot say which of two tied clocks is first."""
    first = [STAGED, GENERAL][seed % 2]
    kinds = [[EXPONENTIAL], STAGED, STAGED] + [DISGUISED, SMOOTH] * (seed % 4 > 1)
    return first[seed // 2 % len(first)], *(rng.choice(rng.choice(kinds)) for _ in range(rng.choice([0, 1, 1, 1, 2])))
