"""The recursive relations behind a measure, as the regenerative point technique writes them."""

import sympy

from relc.compiler.elimination.embedded_chain import Earnings
from relc.compiler.questions import Accrued, Elapsed, Entries, Events, Question, Reached, Reward, TimeIn
from relc.compiler.symbolic.cycles import CyclicPeriod
from relc.compiler.symbolic.equations import Equation, StateFunction
from relc.compiler.symbolic.measures import SymbolicMeasures
from relc.compiler.symbolic.periods import SymbolicPeriod
from relc.compiler.symbolic.spelling import joined
from relc.compiler.symbolic.terms import ONE, ZERO, Formula, Names
from relc.dsl.printer import show
from relc.dsl.syntax import Expr, Kernel, Name, Number, Operation


def is_passage(question: Question) -> bool:
    return isinstance(question.reward, Elapsed)


def letter_of(reward: Reward) -> str:
    """What papers call its part before any regeneration."""
    is_time = isinstance(reward, Accrued) or (isinstance(reward, TimeIn) and "busy" not in show(reward.condition))
    return "M" if is_time else "W"


def stem_of(name: str, reward: Reward) -> str:
    """For the unknown functions."""
    return name if name != letter_of(reward) else name * 2


def meaning(question: Question) -> str:
    """Of the function of time behind a question."""
    match question.reward:
        case TimeIn(condition):
            text = f"the chance of being in `{show(condition)}` at time t"
        case Elapsed() | Accrued(Number(1)) if question.until:
            return f"the chance of not reaching `{show(question.until)}` by time t"
        case Accrued(rate):
            text = f"the mean of `{show(rate)}` at time t"
        case Events(name):
            text = f"the rate of `{name}` events at time t"
        case Entries(condition) | Reached(condition):
            text = f"the rate of entering `{show(condition)}` at time t"
    return f"{text} without having reached `{show(question.until)}` before" if question.until else text


def relations(measures: SymbolicMeasures, question: Question, name: str, names: Names) -> list[str | Equation]:
    """`name` is for the unknown functions; `names` replaces the shared subexpressions."""
    algebra = measures.algebra
    t, periods = Name(algebra.time.name), measures.chain(question.until).periods

    def tree(formula: Formula) -> Expr:
        return algebra.tree(formula.xreplace(names))

    def steps(period: SymbolicPeriod) -> list[tuple[Expr, str]]:
        """An entry of the kernel is written out where only some of its transitions end the period."""
        found: list[tuple[Expr, str]] = []
        for node, moves, is_whole in period.steps():
            if is_whole:
                q: Expr = Kernel("q", node.path, node.any_via, t)
            elif isinstance(period, CyclicPeriod):
                q = tree(period.density(Earnings((), dict.fromkeys(moves, 1))))
            else:
                q = tree(measures.kernel.density(node.path[:-1], moves))
            found.append((q, node.path[-1]))
        return found

    if is_passage(question):
        assert question.until
        parts: list[str | Equation] = [
            f"φ is the distribution function of the time to reach `{show(question.until)}` from a fresh start in each"
            " state; its mean from the initial state is the limit of (1 − φ**(s))/s as s → 0."
        ]
        for start, period in periods.items():
            terms = [
                Operation(("©",), (q, StateFunction("φ", target, t) if target in periods else tree(ONE)))
                for q, target in steps(period)
            ]
            parts.append(Equation(StateFunction("φ", start, t), joined("+", [*terms] or [tree(ZERO)])))
        return parts

    amounts, letter, stem = (
        measures.amounts(question.reward),
        letter_of(question.reward),
        stem_of(name, question.reward),
    )
    parts = [
        f"{stem} is {meaning(question)}, from a fresh start in each state;"
        f" {letter} is its part before any regeneration."
    ]
    local = []
    for start, period in periods.items():
        sums: list[Expr] = [Operation(("©",), (q, StateFunction(stem, j, t))) for q, j in steps(period) if j in periods]
        if (density := sympy.Add(*(amount * period.density(earnings) for amount, earnings in amounts))) != 0:
            local.append(Equation(StateFunction(letter, start, t), tree(density)))
            sums.insert(0, local[-1].left)
        parts.append(Equation(StateFunction(stem, start, t), joined("+", sums or [tree(ZERO)])))
    return [*parts, *(["where"] if local else []), *local]
