"""A part with a long and narrow life, whose failure stays hidden until the next of many tests."""

from crosscheck.survey.subjects import Move, one_group, rounded, written

# Each has places for about its mean and its spread.
LIVES = [
    "lognormal(mean={m}, sd={s})",
    "shifted({m}, weibull(shape=2, scale={s}))",
    "shifted({m}, exp(mean={s}))",
    "uniform({m} - {s}, {m} + {s})",
    "triangular({m} - {s}, {m}, {m} + 2*{s})",
    "weibull(shape={m}/{s}, scale={m})",
    "mixture(0.1: exp(mean={m}), 0.9: lognormal(mean={m}, sd={s}))",
]
PERIODS = [
    *["det({p})"] * 9,
    "uniform(0.98*{p}, 1.02*{p})",
    "lognormal(mean={p}, sd={p}/50)",
    "gamma(shape=2.5, mean={p})",
]


def narrow_life(rng):
    period = rng.choice([24, 168, 730, 2190])
    mean, spread = rounded(period * 10 ** rng.uniform(1.4, 2.3)), rounded(period * 10 ** rng.uniform(-1, 0))
    laws = {"life": rng.choice(LIVES).format(m=mean, s=spread), "c": rng.choice(PERIODS).format(p=period)}
    moves, holds, failed = [Move("ok", "hidden", "life")], {}, {"hidden"}
    if rng.random() < 0.4:
        moves += [Move("ok", "test", "c"), Move("test", "ok", rounded(rng.choice([50, 200]) / period))]
        if rng.random() < 0.7:
            holds["test"] = ["life"]
        else:
            moves.append(Move("test", "hidden", "life"))
    else:
        moves.append(Move("ok", "ok", "c"))
    if rng.random() < 0.2:
        moves.append(Move("ok", "hidden", rounded(0.3 / mean)))
    found, coverage = rng.choice(["ok", "repair"]), rng.choice([1, 1, 1, 0.75])
    moves.append(Move("hidden", found, "c", prob=coverage))
    if coverage < 1:
        moves.append(Move("hidden", "hidden", "c", prob=1 - coverage))
    if found == "repair":
        moves.append(Move("repair", "ok", rng.choice(["fix", rounded(15 / period)])))
        if moves[-1].by == "fix":
            laws["fix"] = rng.choice(["det({})", "weibull(shape=2, mean={})"]).format(rounded(period / 15))
        if rng.random() < 0.3:
            moves.append(Move("repair", "repair", "c"))  # the calendar runs on
        if rng.random() < 0.5:
            failed.add("repair")
    return written(rng, laws, moves, holds, failed, rng.choice([1, 2]) * mean + period * rng.random(), one_group(rng))
