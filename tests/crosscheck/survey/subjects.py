"""What the survey needs of a model, and a way to write one of listed states."""

from typing import NamedTuple

from crosscheck.measures import texts

NUDGE = 1e-13
# Groups are asked for apart, so that a refusal of one does not hide the others.
GROUPS = {
    "long run": ("U", "V", "E"),
    "passage": ("T", "spread"),
    "discounted": ("lost", "fees"),
    "over time": ("R", "P", "D"),
}


class Subject(NamedTuple):
    text: str
    nudged: str  # the same, with a rate of NUDGE out of each state; empty for independent groups, which it would join
    asked: tuple  # the groups of measures that a run asks for, unless it is told others


class Move(NamedTuple):
    source: int | str
    target: int | str
    by: str | float  # a clock or a rate
    restarts: tuple = ()
    prob: float = 1

    def line(self, is_counted=False):
        cause = f"on {self.by}" if isinstance(self.by, str) else f"rate {self.by}"
        options = [
            f" prob {self.prob}" * (self.prob < 1),
            f" restart {', '.join(self.restarts)}" * bool(self.restarts),
            " count visit" * is_counted,
        ]
        return f"{self.source} -> {self.target} {cause}{''.join(options)}"


def rounded(number):
    return float(f"{number:.3g}")


def one_group(rng):
    """With clocks of different ages a question takes seconds, and more models find more than more questions do."""
    return tuple(rng.choices(list(GROUPS), weights=[5, 2, 2, 1]))


def alive(state, moves, holds):
    """The clocks that run or are held in a state."""
    return {move.by for move in moves if move.source == state and isinstance(move.by, str)} | {*holds.get(state, ())}


def written(rng, laws, moves, holds, failed, horizon, asked):
    """The first move starts in the initial state. `holds` has the clocks that each state pauses."""
    states, counted = list(dict.fromkeys(move.source for move in moves)), rng.choice(moves)
    lines = [f"param horizon = {horizon:.7g}", *(f"clock {clock} ~ {law}" for clock, law in laws.items())]
    for state in states:
        held = f" hold {', '.join(holds[state])}" if holds.get(state) else ""
        lines.append(f"state {state}{held}{': failed' * (state in failed)}")
    lines += [move.line(move is counted) for move in moves]
    lines += [f"measure {name} = {text}" for names in GROUPS.values() for name, text in texts(names).items()]
    # A nudge starts the whole process afresh. Any other move could shift a calendar, and so the long run, for good.
    first = alive(states[0], moves, holds)
    nudges = [Move(state, states[0], NUDGE, tuple(sorted(first & alive(state, moves, holds)))) for state in states]
    return Subject("\n".join(lines), "\n".join(lines + [nudge.line() for nudge in nudges]), asked)
