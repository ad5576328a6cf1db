"""A period of the kernel graph as the runtime takes it, with weights in any kind of number."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from relc.compiler.graphs.kernel import Period
from relc.dsl.model import Transition
from relc.runtime.periods.common_age import BY_RATE, SubordinatedChain


def chain_of(
    period: Period,
    weight: Callable[[Transition], Any],
    total: Callable[[list[Any]], Any] = sum,
    running: Sequence[Sequence[str]] = (),
) -> SubordinatedChain:
    """Its clocks are numbered as in `period.clocks`. Unless `running` is given, it refuses clocks of different ages."""
    number = {None: BY_RATE} | {clock: k for k, clock in enumerate(period.clocks)}
    clocks = [tuple(sorted(map(number.__getitem__, names))) for names in running or period.running]
    links = defaultdict(list)
    exits: list[list[Any]] = [[] for _ in period.states]
    for source, target, move in period.links:
        links[source, target, number[move.clock]].append(weight(move))
    for source, move in period.endings:
        exits[source] += [] if move.clock else [weight(move)]
    return SubordinatedChain(
        clocks, {link: total(terms) for link, terms in links.items()}, [total(terms) for terms in exits]
    )
