"""Two or three small groups of rules that share nothing, under a condition that reads them all."""

from crosscheck.laws import GENERAL, STAGED
from crosscheck.measures import texts
from crosscheck.survey.subjects import GROUPS, Subject

CONDITIONS = [
    "a == 2 or b == 2 or {c} == 2",  # in series
    "a > 0 and b > 0 and {c} > 0",
    "a + b + {c} >= 4",
    "a == 2 or (b > 0 and {c} == 2)",
    "0.1*a + 0.2*b + 0.3*min({c}, 1) > 0.5",
    "if(a > 0, b/a, 0) == 1",
]


def independent_groups(rng):
    names = "abc"[: rng.choice([2, 2, 3])]
    lines = [f"param horizon = {rng.uniform(5, 60):.4g}"]
    # Fixed times in a calendar keep groups in step, and a group that is never mended makes sets that are never left.
    is_mended, has_calendars = rng.random() < 0.7, rng.random() < 0.15
    for k, x in enumerate(names):
        mean, rate = rng.choice([3.1, 7.3, 11.9]), rng.choice([0.01, 0.05, 0.2])
        law = rng.choice(STAGED + GENERAL * (k == 0 or rng.random() < 0.5)).text.format(a=f"(1/{mean})")
        lines += [f"var {x}: 0..2", f"when {x} < 2 -> {x} = {x} + 1 rate {rate}*(2 - {x}) count visit"]
        if has_calendars:
            lines += [f"clock g{x} ~ det({10 * (k + 1)})", f"when {x} >= 0 -> {x} = 0 on g{x}"]
        elif is_mended:
            lines += [f"clock g{x} ~ {law}", f"when {x} > 0 -> {x} = {rng.choice(['0', f'{x} - 1'])} on g{x}"]
        else:
            lines += [f"clock g{x} ~ {law}", f"when {x} == 1 -> {x} = 2 on g{x}"]
    lines.append(f"label failed = {rng.choice(CONDITIONS).format(c=names[-1])}")
    lines += [f"measure {name} = {text}" for group in GROUPS.values() for name, text in texts(group).items()]
    return Subject("\n".join(lines), "", ("long run", rng.choice(list(GROUPS)[1:])))
