"""Up to five states and two or three clocks of any laws, most of them with atoms or edges."""

from crosscheck.laws import GENERAL, STAGED
from crosscheck.survey.subjects import Move, alive, one_group, written

# Each has a place for about its mean.
ABRUPT = [
    *["det({m})"] * 4,
    "mixture(0.7: det({m}/2), 0.3: gamma(shape=1.5, mean=2*{m}))",
    "mixture(0.2: det({m}), 0.8: weibull(shape=2, scale={m}))",
    "mixture(0.6: det({m}/2), 0.4: det(2*{m}))",
    "shifted({m}/2, exp(mean={m}/2))",
    "shifted({m}/4, weibull(shape=1.5, mean={m}))",
    "uniform({m}/2, 3*{m}/2)",
]
# No small multiples of these coincide, since a tie whose order matters is a mistake in the model.
MEANS = [7.1, 11.3, 17.7, 23.9, 31.3, 53]
RATES = [0.005, 0.03, 0.1]


def several_clocks(rng):
    size, clocks = rng.randint(3, 5), "fgh"[: rng.choice([2, 2, 2, 2, 2, 3])]
    means = rng.sample(MEANS, len(clocks))
    moves = []
    while not {move.by for move in moves}.issuperset(clocks):
        moves = [move for state in range(size) for move in _exits(rng, state, size, clocks)]
    # Clocks that always start together have methods of their own, which are fast enough for every question.
    together = rng.random() < 0.4
    idle = {state: [c for c in clocks if c not in alive(state, moves, {})] for state in range(1, size)}
    holds = {} if together else {state: [c for c in idle[state] if rng.random() < 0.2] for state in idle}
    for k, move in enumerate(moves):
        after = alive(move.target, moves, holds)
        kept = (alive(move.source, moves, holds) & after) - {move.by}
        restarts = [clock for clock in sorted(kept) if (kept < after if together else rng.random() < 0.15)]
        moves[k] = move._replace(restarts=tuple(restarts))
    laws = {clock: _law(rng, mean) for clock, mean in zip(clocks, means, strict=True)}
    asked = ("long run", "passage", "discounted") if together and rng.random() < 0.85 else one_group(rng)
    return written(rng, laws, moves, holds, {size - 1}, max(means) * rng.uniform(1, 6), asked)


def _law(rng, mean):
    if rng.random() < 0.7:
        return rng.choice(ABRUPT).format(m=mean)
    return rng.choice(STAGED + GENERAL).text.format(a=f"(1/{mean})")


def _exits(rng, state, size, clocks):
    """The first leads on round a ring of all the states."""
    causes = rng.sample(clocks, rng.choice([1, 1, 2, len(clocks)]))
    causes += [rng.choice(RATES)] * (rng.random() < 0.5)
    rng.shuffle(causes)
    for k, cause in enumerate(causes):
        target = rng.randrange(size) if k else (state + 1) % size
        if isinstance(cause, str) and rng.random() < 0.1:
            yield Move(state, target, cause, prob=0.75)
            yield Move(state, (target + rng.randrange(1, size)) % size, cause, prob=0.25)
        else:
            yield Move(state, target, cause)
