"""Seeded models like those of the papers: failures lead away from the initial state, and repairs lead back."""

import random

RATES = ("λ1", "λ2", "2*λ1", "p*λ2", "(1 - p)*λ2", "α")
WORDS = ("O", "O", "Cs", "Fr", "FR", "Fw", "Ur", "d")


def paper_like(states, seed):
    pick = random.Random(seed)
    parents, arrows = [0], {}
    for state in range(1, states):
        parents.append(pick.choice([state - 1, pick.randrange(state), pick.randrange(1 + state // 3)]))
        arrows[parents[state], state] = f"rate {pick.choice(RATES)}"
    for state in range(1, states):
        if state not in parents or pick.random() < 0.5:
            parent = parents[state]
            target = pick.choice([parent, parents[parent], parents[parent], pick.randrange(state)])
            arrows.setdefault((state, target), f"on g{pick.randint(1, 2)}")
    lines = [f"param {name} = 0.1" for name in ("λ1", "λ2", "α", "p")] + ["clock g1 ~ det(1)", "clock g2 ~ det(2)"]
    units = pick.randint(2, 3)
    for state in range(states):
        label = pick.choice(["up", "up", "up", "reduced"] if state in parents else ["failed", "failed", "down"])
        lines.append(f'state {state} "{", ".join(pick.choices(WORDS, k=units))}": {label}')
    return "\n".join(lines + [f"{i} -> {j} {trigger}" for (i, j), trigger in arrows.items()])
