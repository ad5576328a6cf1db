"""R(t) and A(t) as sums of exponentials, for a small model whose laws are mixtures of Erlang laws.

The clocks' stages make it a Markov chain. Its transform is found in exact fractions, so repeated roots are known to be
repeated, and is inverted by partial fractions.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy
from mpmath import mp
from sympy.polys.matrices import DomainMatrix

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.compiler.precise.exponential_sums import Big, ExponentialSum
from relc.compiler.stages import written_branches
from relc.compiler.symbolic.terms import Formula, NoClosedForm
from relc.dsl.model import Transition

MAX_PHASES = 40
DIGITS = 8  # that the printed sum keeps
_FEWEST_DIGITS, _MOST_DIGITS = 4, 60  # of one of its numbers
_WORKING_DIGITS = 150

Phases = frozenset[tuple[str, Fraction, int]]  # each aged clock, with the rate of its stages and how many are left
Node = tuple[str, Phases]


class ExactGenerator(NamedTuple):
    start: dict[Node, Fraction]
    generator: dict[Node, dict[Node, Fraction]]
    rewards: dict[Node, Fraction]  # for each unit of time


def phase_chain(
    structure: Structure,
    values: Values,
    stop: Collection[str],
    by_state: Mapping[str, Fraction],
    by_move: Mapping[Transition, int],
) -> ExactGenerator:
    """Until a state of `stop`, with a reward for the time in each state and for each transition."""

    def branches(clock: str) -> list[tuple[Fraction, tuple[str, Fraction, int]]]:
        spec = structure.model.clocks[clock].law
        if not (written := spec and written_branches(spec, values.evaluate)):
            raise NoClosedForm(f"the law of `{clock}` is no mixture of Erlang laws")
        found = ([Fraction(values.evaluate(part)) for part in branch] for branch in written)
        return [(share, (clock, rate, int(stages))) for share, stages, rate in found if share]

    def entered(state: str, kept: Phases) -> Iterator[tuple[Node, Fraction]]:
        fresh = [clock for clock in structure.running[state] if all(clock != aged for aged, *_ in kept)]
        for drawn in product(*map(branches, fresh)) if state not in stop else ():
            _require_few(len(drawn))
            yield (state, kept.union(phase for _, phase in drawn)), Fraction(math.prod(share for share, _ in drawn))

    chain = ExactGenerator(dict(entered(structure.model.initial, frozenset())), {}, {})
    pending = list(chain.start)
    while pending:
        if (node := pending.pop()) in chain.generator:
            continue
        state, phases = node
        row = chain.generator[node] = defaultdict(Fraction)
        chain.rewards[node] = by_state.get(state, Fraction(0))
        ending: dict[str | None, Fraction] = {None: Fraction(1)}
        for clock, rate, left in sorted(phase for phase in phases if phase[0] in structure.running[state]):
            ending[clock] = rate if left == 1 else Fraction(0)
            if left > 1:
                row[state, phases - {(clock, rate, left)} | {(clock, rate, left - 1)}] += rate
                row[node] -= rate
        for _, _, move in structure.graph.out_edges(state, keys=True):
            if rate := ending[move.clock] * Fraction(values.evaluate(move.weight)):
                chain.rewards[node] += rate * by_move.get(move, 0)
                row[node] -= rate
                for other, share in entered(move.target, frozenset(p for p in phases if p[0] in structure.kept[move])):
                    row[other] += rate * share
                    _require_few(len(row))
        pending += row
        _require_few(len(chain.generator))
    return chain


def _require_few(phases: int) -> None:
    if phases > MAX_PHASES:
        raise NoClosedForm(f"the states and the clocks' stages make more than {MAX_PHASES} phases")


def exponential_terms(chain: ExactGenerator, t: Formula) -> list[Formula]:
    """The mean rate of reward at time t, the slowest term first."""
    top, bottom = _transform(chain)
    if top.is_zero:
        return [sympy.S.Zero]
    matrix = [[float(row.get(node, 0)) for node in chain.generator] for row in chain.generator.values()]
    eigenvalues = tuple(np.linalg.eigvals(matrix).tolist())
    with mp.workdps(_WORKING_DIGITS):
        roots = [(root, repeats) for factor, repeats in bottom.factor_list()[1] for root in _roots(factor, eigenvalues)]
        function = ExponentialSum(term for root, repeats in roots for term in _residues(top, bottom, root, repeats))
        tolerances = _tolerances(function)
        upper = (term for term in function.terms if term[2].imag <= 0)  # each stands for its conjugate too
        ordered = sorted(upper, key=lambda term: (term[2].real, -term[2].imag, term[1]))
        return [real for term in ordered for real in _real_form(*term, t, tolerances) if real != 0]


def _transform(chain: ExactGenerator) -> tuple[sympy.Poly, sympy.Poly]:
    """start (sI - Q)⁻¹ rewards, in lowest terms: the characteristic polynomial, times the series in 1/s."""
    s, place = sympy.Symbol("s"), {node: k for k, node in enumerate(chain.generator)}
    rows = {place[i]: {place[j]: sympy.QQ(x) for j, x in row.items() if x} for i, row in chain.generator.items()}
    matrix = DomainMatrix({i: row for i, row in rows.items() if row}, (len(place),) * 2, sympy.QQ)
    bottom = sympy.Poly(matrix.charpoly() if place else [1], s, domain=sympy.QQ)
    series, vector = [], chain.rewards
    for _ in place:
        series.append(sum(chance * vector[node] for node, chance in chain.start.items()))
        vector = {i: sum((x * vector[j] for j, x in row.items()), Fraction(0)) for i, row in chain.generator.items()}
    whole = (bottom * sympy.Poly(series or [0], s, domain=sympy.QQ)).quo(sympy.Poly(s ** len(place), s))
    return whole.cancel(bottom, include=True)


def _coefficients(polynomial: sympy.Poly) -> list[Big]:
    return [mp.mpf(c.p) / c.q for c in polynomial.all_coeffs()]


@lru_cache(maxsize=32)
def _roots(irreducible: sympy.Poly, eigenvalues: tuple[complex, ...]) -> list[Big]:
    """By the Durand-Kerner iteration, from those eigenvalues of the generator that are nearest to being roots."""
    coefficients = _coefficients(irreducible.monic())
    if len(coefficients) == 2:
        return [-coefficients[1]]

    def newton_step(z: Big) -> Big:
        value, slope = mp.polyval(coefficients, z, derivative=True)
        return abs(value / slope)

    apart = (mp.mpc(z) * mp.mpc(1, 1e-13 * k) + 1e-99j * k for k, z in enumerate(eigenvalues, 1))  # and not real
    seeds = sorted(apart, key=newton_step)[: irreducible.degree()]
    try:
        return list(mp.polyroots(coefficients, 200, extraprec=mp.prec, roots_init=seeds))
    except mp.NoConvergence:
        raise NoClosedForm("the rates of decay cannot be told apart") from None


def _residues(top: sympy.Poly, bottom: sympy.Poly, root: Big, repeats: int) -> Iterator[tuple[Big, int, Big]]:
    """The terms c tⁿ exp(root t), from the quotient of the two Taylor series."""

    def taylor(polynomial: sympy.Poly, order: int) -> Big:
        return mp.polyval(_coefficients(polynomial.diff((0, order))), root) / math.factorial(order)

    below = [taylor(bottom, repeats + k) for k in range(repeats)]
    series: list[Big] = []
    for k in range(repeats):
        series.append((taylor(top, k) - mp.fdot(series, below[k:0:-1])) / below[0])
        yield series[k] / math.factorial(repeats - 1 - k), repeats - 1 - k, -root


def _tolerances(function: ExponentialSum) -> dict[Big, Big]:
    """The error allowed to a term at doubling times, for the function and its change since 0 to keep their digits."""
    rates = [rate for _, _, rate in function.terms if rate] or [mp.one]
    time, last, start, tolerances = (
        1 / max(map(abs, rates)),
        20 / min(rate.real for rate in rates),
        function(0).real,
        {},
    )
    while time < last:
        value = function(time).real
        tolerances[time] = min(abs(value), abs(value - start) or abs(value)) / 10**DIGITS / len(function.terms)
        time *= 2
    return tolerances


def _real_form(weight: Big, power: int, rate: Big, t: Formula, tolerances: Mapping[Big, Big]) -> list[Formula]:
    """A term, or a conjugate pair, with as many digits as its size calls for."""
    sizes = {time: abs(weight) * time**power * mp.exp(-rate.real * time) / most for time, most in tolerances.items()}

    def rounded(number: Big, is_rate: bool = False) -> Formula:
        needed = max(size * (abs(rate) * time if is_rate else 1) for time, size in sizes.items())
        if needed > mp.mpf(10) ** _MOST_DIGITS:
            raise NoClosedForm(f"the terms would cancel in more than {_MOST_DIGITS} digits")
        text = mp.nstr(number, digits := int(mp.log10(max(needed, 10**_FEWEST_DIGITS))) + 2)
        return exact if (exact := sympy.Rational(text)) in (0, 1, -1) else sympy.Float(text, digits)

    envelope = t**power * sympy.exp(-rounded(rate.real, is_rate=True) * t)
    if not rate.imag:
        return [rounded(weight.real) * envelope]
    angle, unit = rounded(-rate.imag, is_rate=True) * t, mp.chop(weight / abs(weight), mp.mpf(10) ** -_MOST_DIGITS)
    waves = (unit.real, sympy.cos(angle)), (-unit.imag, sympy.sin(angle))
    return [rounded(2 * abs(weight) * share) * envelope * wave for share, wave in waves]
