"""A kernel entry as .rel text, read straight off its path, to show beside a claim that fails."""

from collections.abc import Iterable

from relc.compiler.graphs.kernel import Period, Step, period_of
from relc.compiler.graphs.regeneration import Structure
from relc.dsl.model import Transition
from relc.dsl.printer import show
from relc.dsl.syntax import Kernel, Operation, Time, Unary


def kernel_formula(structure: Structure, node: Kernel) -> str | None:
    """For q(t) along any one path, for p and mu where there is no via-state, and for those of a race as integrals."""
    chain, arrivals = period_of(structure, node)
    if node.any_via or node.kind == "m" or (node.time and not isinstance(node.time, Time)):
        return None
    if chain.is_race:
        return _race_formula(chain, arrivals, node.kind)
    clock, size = chain.clock, len(chain.states)
    steps = [_sum(move for source, _, move in chain.links if source == k) for k in range(size - 1)]
    if node.kind != "mu" and not (arrivals and all(steps)):
        return "0"
    totals = [_sum(move for move in structure.moves[state] if not move.clock) for state in chain.states]
    prob, rate = (_sum(move for _, move in arrivals if bool(move.clock) == timed) for timed in (True, False))
    if node.kind == "q":
        decays = [f"exp(-{total}*t)" if total else "1" for total in totals]
        stays = [_product(*pair) for pair in zip([*steps, "1"], decays, strict=True)]
        ways = [_product(prob, f"{clock}(t)"), _product(rate, f"sf({clock}, t)" if clock else "1")]
        if not steps and not prob:
            return _product(rate, stays[0], f"sf({clock}, t)" if clock else "1")
        return _product(f"conv({', '.join(stays)})" if steps else stays[0], _either(ways))
    if steps or not (clock or totals[0]):
        return None
    if not totals[0]:
        return f"mean({clock})" if node.kind == "mu" else prob
    exits = [show(move.weight) for move in structure.moves[chain.states[0]] if not move.clock]
    total = " + ".join(exits)
    transform, divisor = f"laplace({clock}, {total})", total if total.isidentifier() else f"({total})"
    left = f"(1 - {transform})" if clock else "1"
    if node.kind == "mu":
        return f"{left}/{divisor}"
    return _either([_product(prob, transform), rate and f"{_product(rate, left)}/{divisor}"])


def _race_formula(chain: Period, arrivals: list[Step], kind: str) -> str:
    """Each clock enters where it stops: by its density if it ends there, and else by its survival."""
    formula = ""
    for k, (state, clocks) in enumerate(zip(chain.states, chain.running, strict=True)):
        total = _sum(move for move in chain.structure.moves[state] if not move.clock)
        decay = f"exp(-{total}*t)" if total else "1"
        if k == len(chain.states) - 1:
            stopped, moves = list(clocks), [move for _, move in arrivals]
        else:
            stopped = [clock for clock in clocks if clock not in chain.running[k + 1]]
            moves = [move for source, _, move in chain.links if source == k]
        ways = {ended: _sum(move for move in moves if move.clock == ended) for ended in (*stopped, None)}
        terms = [
            _product(weight, *[f"{ended}(t)"] * bool(ended), *(f"sf({c}, t)" for c in stopped if c != ended))
            for ended, weight in ({None: "1"} if kind == "mu" else ways).items()
        ]
        if not (formula := _product(f"conv({formula}, {decay})" if k else decay, _either(terms))):
            return "0"
    return formula if kind == "q" else f"∫ {formula} dt"


def _sum(moves: Iterable[Transition]) -> str:
    """Their total weight, fit to be a factor; empty if there are none."""
    weights = [move.weight for move in moves]
    if len(weights) == 1:
        (weight,) = weights
        is_loose = isinstance(weight, Unary) or (isinstance(weight, Operation) and weight.operators[0] in "+-")
        return f"({show(weight)})" if is_loose else show(weight)
    return _either([show(weight) for weight in weights])


def _either(terms: list[str]) -> str:
    terms = [term for term in terms if term]
    return f"({' + '.join(terms)})" if len(terms) > 1 else "".join(terms)


def _product(*factors: str) -> str:
    return ("*".join(factor for factor in factors if factor != "1") or "1") if all(factors) else ""
