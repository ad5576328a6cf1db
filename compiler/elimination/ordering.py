"""The order in which to eliminate a chain's states, so that few new edges appear."""

import heapq
from collections.abc import Collection, Iterator, Mapping


def elimination_order(successors: Mapping[str, Collection[str]], keep: Collection[str] = ()) -> Iterator[str]:
    """Every state but those in `keep`: always the one that joins the fewest pairs of neighbours.

    The rule is from Markowitz, "The elimination form of the inverse", Management Science 3 (1957).
    Ties go to the state listed last, so that a block which a model repeats is eliminated alike each time.
    """
    after = {state: set(targets).intersection(successors) - {state} for state, targets in successors.items()}
    before: dict[str, set[str]] = {state: set() for state in successors}
    for state, targets in after.items():
        for target in targets:
            before[target].add(state)
    position = {state: k for k, state in enumerate(successors)}

    def entry(state: str) -> tuple[int, int, str]:
        return len(before[state]) * len(after[state]) - len(before[state] & after[state]), -position[state], state

    queue = sorted(entry(state) for state in successors if state not in keep)
    while queue:
        queued = heapq.heappop(queue)
        state = queued[-1]
        if state not in after or queued != entry(state):
            continue
        yield state
        sources, targets = before.pop(state), after.pop(state)
        for source in sources:
            after[source] |= targets
            after[source] -= {state, source}
        for target in targets:
            before[target] |= sources
            before[target] -= {state, target}
        for neighbour in (sources | targets).difference(keep):
            heapq.heappush(queue, entry(neighbour))
