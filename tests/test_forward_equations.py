"""The forward equations, solved here on a grid of ages with no help from relc's solvers."""

import json
import math

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import relc

T = 1.5
OLDEST = 4  # a Weibull time of shape 2 and scale 1 passes it with chance 1e-7
AXES = "xyzu"
CLOCKS = "clock f ~ weibull(shape=2, scale=1)\nclock g ~ weibull(shape=2, scale=0.8)\n"
SCALES = {"f": 1, "g": 0.8}
MEASURES = f"measure now = probability(up, {T})\nmeasure A = fraction(up)\n"
MODELS = {
    "an age that is kept": """
        state 0: up
        state 1: up
        state 2
        0 -> 1 rate 0.9
        1 -> 0 on g prob 0.7
        1 -> 1 on g prob 0.3
        1 -> 2 rate 0.6
        2 -> 1 on g
        2 -> 0 on f
        """,
    "an age that is paused": """
        state 0: up
        state 1
        state 2 hold g
        0 -> 1 rate 0.9
        1 -> 0 on g
        1 -> 2 rate 0.8
        2 -> 1 on f
        """,
    "two ages that start together and part": """
        state 0: up
        state 1: up
        state 2
        0 -> 1 rate 0.7
        0 -> 2 on f
        0 -> 0 on g restart f
        1 -> 1 on g
        1 -> 2 on f
        1 -> 1 rate 0.5 restart f
        2 -> 0 rate 1.2
        """,
}
PLANT = """
param λ = 0.3
param β = 2
state 0: up
state 1: up
state 2
0 -> 1 rate 2λ
1 -> 0 rate β
1 -> 2 rate λ
2 -> 0 rate β/2
measure A = fraction(up)
"""


class Grid:
    """Euler's method along the characteristics. Each age is an axis of the arrays, cut into cells of one width."""

    def __init__(self, equations, width):
        self.width, count = width, round(OLDEST / width)
        self.cells = {x: np.arange(count).reshape([-1 if x == y else 1 for y in AXES]) for x in AXES}
        self.chances = {}
        for start in equations["initial"]:
            self.chances[start.lhs.name] = self.over(start.lhs, self.value(start.rhs))

    def ages(self, unknown):
        return [x for x in unknown.args if x.is_Symbol and x.name in AXES]

    def over(self, unknown, values):
        names = [x.name for x in self.ages(unknown)]
        shape = [self.cells[x].size if x in names else 1 for x in AXES]
        return np.broadcast_to(values, shape).reshape([self.cells[x].size for x in names]).astype(float)

    def value(self, term):
        if term.is_Number:
            return float(term)
        if term.is_Add or term.is_Mul:
            return (sum if term.is_Add else math.prod)(map(self.value, term.args))
        if isinstance(term, sympy.Integral):
            axes = tuple(AXES.index(x.name) for x in term.variables)
            return self.value(term.function).sum(axes, keepdims=True) * self.width ** len(axes)
        if isinstance(term, sympy.DiracDelta):
            return (self.value(term.args[0]) == 0) / self.width
        if term.name in self.cells:
            return self.cells[term.name]
        if term.name.startswith("h["):
            return 2 * self.width * self.value(term.args[0]) / SCALES[term.name[2]] ** 2
        return self.chances[term.name][tuple(self.cells[x.name] for x in self.ages(term))]

    def march(self, balances, boundaries, time):
        steps = []
        for balance in balances:
            derivatives = balance.lhs.atoms(sympy.Derivative)
            (unknown,) = (f for f in balance.lhs.atoms(sympy.Function, sympy.Symbol) if f.name.startswith("P["))
            moving = [k for k, x in enumerate(self.ages(unknown)) if any(x in d.variables for d in derivatives)]
            steps.append((unknown, balance.rhs - balance.lhs + sum(derivatives), moving))
        for _ in range(round(time / self.width)):
            after = {}
            for unknown, change, moving in steps:
                chances = self.over(unknown, self.value(unknown) + self.width * self.value(change))
                for axis in moving:
                    chances = np.roll(chances, 1, axis)
                    chances[(slice(None),) * axis + (0,)] = 0
                after[unknown.name] = chances
            for edge, inflow in (boundary.args for boundary in boundaries):
                after[edge.name][(slice(None),) * edge.args.index(0) + (0,)] += self.over(edge, self.value(inflow))
            self.chances = after

    def share(self, states):
        return sum(self.chances[f"P[{k}]"].sum() * self.width ** self.chances[f"P[{k}]"].ndim for k in states)


@pytest.mark.parametrize("name", MODELS)
def test_supplementary_variables_give_the_answers_of_solve(name):
    model = relc.loads(CLOCKS + MODELS[name] + MEASURES)
    equations = model.derive(equations=True).equations
    up = [state for state, labels in model.graph.nodes(data="labels") if "up" in labels]
    *steady, total = equations["steady"]

    def shares(width):
        grid = Grid(equations, width)
        grid.march(equations["forward"], equations["boundary"], T)
        now = grid.share(up)
        grid.march(steady, equations["steady_boundary"], 6)
        assert grid.value(total.lhs) == pytest.approx(float(total.rhs), abs=1e-4)
        return np.array([now, grid.share(up)])

    coarse, middle, fine = map(shares, (1 / 8, 1 / 16, 1 / 32))
    assert (8 * fine - 6 * middle + coarse) / 3 == pytest.approx(list(model.solve().values()), abs=5e-4)


def test_the_equations_of_a_markov_chain_are_its_generator():
    equations = relc.loads(PLANT).derive(equations=True).equations
    λ, β, t = sympy.symbols("λ β t")
    unknowns = [sympy.Function(f"P[{k}]")(t) for k in range(3)]
    slopes = sympy.solve(equations["forward"], [p.diff(t) for p in unknowns])
    generator = sympy.Matrix([slopes[p.diff(t)] for p in unknowns]).jacobian(unknowns)
    assert sympy.Matrix([[-2 * λ, 2 * λ, 0], [β, -β - λ, λ], [β / 2, 0, -β / 2]]) == generator.T
    start = [float(equation.rhs) for equation in equations["initial"]]
    chances = expm(T * np.array(generator.subs({λ: 0.3, β: 2}), float)) @ start
    assert chances[:2].sum() == pytest.approx(relc.loads(PLANT + f"measure a = probability(up, {T})").solve()["a"])

    shares = sympy.symbols([f"P[{k}]" for k in range(3)])
    down = sympy.solve(equations["steady"], shares)[shares[2]]
    assert sympy.cancel(down - 4 * λ**2 / (β**2 + 3 * λ * β + 4 * λ**2)) == 0
    assert not equations["boundary"]


def test_the_command_prints_them_alone_and_particular_puts_the_hazard_in(cli, tmp_path):
    (tmp_path / "m.rel").write_text(
        "param a\nclock g ~ weibull(shape=2, scale=a)\nstate 0\nstate 1\n0 -> 1 rate 3\n1 -> 0 on g"
    )
    text = cli("derive", "m.rel", "--equations", "--particular").out
    assert "h[g](x) = 2x/a²" in text and "P₁(0, t) = 3·P₀(t)" in text and "Transition densities" not in text
    data = json.loads(cli("derive", "m.rel", "--equations", "--json").out)
    assert data["equations"]["initial"] == ["P₀(0) = 1", "P₁(x, 0) = 0"]


def test_too_many_states_are_refused():
    model = relc.loads("var n: 0..5000\nwhen n < 5000 -> n = n + 1 rate 1\nwhen n > 0 -> n = n - 1 rate 2")
    with pytest.raises(relc.RelcError, match="at most 1,000 states"):
        model.derive(equations=True)
