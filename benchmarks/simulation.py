"""Events per second of `simulate`, against a plain Python event loop that follows the same rules."""

import math
import random
import sys
import time

import relc

TARGET = 20
MODEL = """
clock g ~ erlang(3, mean=10)
state 0: up
state 1: up, busy
state 2: failed, busy
0 -> 1 rate 0.01 count visit
1 -> 0 on g
1 -> 2 rate 0.01
2 -> 1 on g
measure U = fraction(failed)
measure B = fraction(busy)
measure V = frequency(visit)
"""
# For each state and trigger: the edges, as (weight, target, events).
EDGES = [
    {None: [(0.01, 1, ("visit",))]},
    {None: [(0.01, 2, ())], "g": [(1, 0, ())]},
    {"g": [(1, 1, ())]},
]
LAWS = {"g": lambda: random.gammavariate(3, 10 / 3)}


def plain_loop(events: int) -> float:
    rates = [sum(edge[0] for edge in triggers.get(None, ())) for triggers in EDGES]
    running = [[clock for clock in triggers if clock] for triggers in EDGES]
    times, counts = [0.0] * len(EDGES), {"visit": 0}
    state, left = 0, {}
    for _ in range(events):
        stay, trigger = random.expovariate(rates[state]) if rates[state] else math.inf, None
        for clock, due in left.items():
            if due < stay:
                stay, trigger = due, clock
        times[state] += stay
        chance = random.random() * (1 if trigger else rates[state])
        for edge in EDGES[state][trigger]:
            chance -= edge[0]
            if chance < 0:
                break
        _, state, counted = edge
        for event in counted:
            counts[event] += 1
        left = {c: left[c] - stay if c in left and c != trigger else LAWS[c]() for c in running[state]}
    return times[2] / sum(times)


if __name__ == "__main__":
    model = relc.loads(MODEL)
    model.simulate(seed=0)  # loads the libraries
    plain = fast = 0.0
    for seed in range(3):
        start = time.process_time()
        expected = plain_loop(500_000)
        middle = time.process_time()
        result = model.simulate(seed=seed, precision=1e-9, budget=4e7)
        plain, fast = max(plain, 500_000 / (middle - start)), max(fast, result.events / (time.process_time() - middle))
        assert math.isclose(result["U"], expected, rel_tol=0.1)
    print(f"plain {plain:.3g}/s, relc {fast:.3g}/s: ratio {fast / plain:.1f} (target: at least {TARGET})")
    sys.exit(fast / plain < TARGET)
