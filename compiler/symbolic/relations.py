"""The recursive relations behind a measure, as the regenerative point technique writes them."""

from collections.abc import Iterator

from relc.compiler.conditions import states_where
from relc.compiler.symbolic.algebra import ZERO, Formula, joined
from relc.compiler.symbolic.cycles import CyclicPeriod
from relc.compiler.symbolic.equations import Equation, Indexed
from relc.compiler.symbolic.measures import Reward, SymbolicMeasures
from relc.compiler.symbolic.periods import SymbolicPeriod
from relc.dsl.printer import show
from relc.dsl.syntax import Call, Expr, Kernel, Name, Operation

_MEANINGS = {
    "fraction": "the chance of being in `{}` at time t",
    "frequency": "the rate of `{}` events at time t",
    "entries": "the rate of entering `{}` at time t",
}
RELATED = ("mean_time_to", *_MEANINGS)


def relations(measures: SymbolicMeasures, call: Call, stem: str, names: dict[Formula, Formula]) -> list[str | Equation]:
    """`stem` names the unknown functions; `names` replaces the shared subexpressions."""
    algebra, subject = measures.algebra, show(call.arguments[0])
    t = Name(algebra.time.name)

    def tree(formula: Formula) -> Expr:
        return algebra.tree(formula.xreplace(names))

    def steps(period: SymbolicPeriod) -> Iterator[tuple[Expr, str]]:
        """An entry of the kernel is written out where only some of its transitions end the period."""
        for node, moves in period.entries():
            target = node.path[-1]
            ending = [move for move in moves if move in period.endings.get(target, ())]
            if isinstance(period, CyclicPeriod) and period.is_cut:
                yield tree(measures.density(period, Reward({}, frozenset(ending)))), target
            elif ending == moves:
                yield Kernel("q", node.path, node.any_via, t), target
            elif ending:
                yield tree(measures.kernel.density(node.path[:-1], ending)), target

    if call.function == "mean_time_to":
        targets = states_where(measures.model, call.arguments[0])
        parts: list[str | Equation] = [
            f"φ is the distribution function of the time to reach `{subject}` from a fresh start in each state;"
            " its mean from the initial state is the limit of (1 − φ**(s))/s as s → 0."
        ]
        for start, period in measures.periods(targets).items():
            terms = [
                Operation(("©",), (q, tree(ZERO + 1) if target in targets else Indexed("φ", target, t)))
                for q, target in steps(period)
            ]
            parts.append(Equation(Indexed("φ", start, t), joined("+", [*terms] or [tree(ZERO)])))
        return parts

    reward = measures.reward(call)
    letter = "M" if call.function == "fraction" and "busy" not in subject else "W"
    stem = stem if stem != letter else stem * 2
    meaning = _MEANINGS[call.function].format(subject)
    parts = [f"{stem} is {meaning}, from a fresh start in each state; {letter} is its part before any regeneration."]
    local = []
    for start, period in measures.whole.items():
        sums: list[Expr] = [Operation(("©",), (q, Indexed(stem, target, t))) for q, target in steps(period)]
        if (density := measures.density(period, reward)) != 0:
            local.append(Equation(Indexed(letter, start, t), tree(density)))
            sums.insert(0, local[-1].left)
        parts.append(Equation(Indexed(stem, start, t), joined("+", sums or [tree(ZERO)])))
    return [*parts, *(["where"] if local else []), *local, "In the long run, the limit of s times the transform gives"]
