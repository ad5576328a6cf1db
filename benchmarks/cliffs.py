"""The cost of each kind of question against the size of the model, and the cost of checking the answers."""

import cProfile
import pstats
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from processes import RELC, SPECS, median_seconds

import relc

STEEPEST_CLIFF, MOST_CHECKING = 1.5, 0.05
# Made-up models: one queue, and two in tandem. Each has about N states.
LINE = """param N = {size}
clock g ~ {law}
var q: 0..N
when q < N -> q = q + 1 rate 0.7
when q > 0 -> q = q - 1 on g
label long = q >= 8
"""
TANDEM = """param N = {side}
clock g ~ {law}
var q: 0..N
var r: 0..N
when q < N -> q = q + 1 rate 0.7
when q > 0 and r < N -> q = q - 1, r = r + 1 rate 1.2
when r > 0 -> r = r - 1 on g
label long = q + r >= 8
"""
RATES, GENERAL = "exp(1)", "lognormal(mean=1, sd=0.5)"
SMALL = (10, 30, 60, 100, 150, 300, 601, 1200, 2500)
KINDS = {
    "Long run, rates": (TANDEM, RATES, "fraction(long)", (30, 300, 700, 1500, 3000, 6000, 30_000)),
    "Long run, a general clock": (LINE, GENERAL, "fraction(long)", SMALL),
    "Long run, a general clock in tandem": (TANDEM, GENERAL, "fraction(long)", SMALL),
    "First passage": (LINE, GENERAL, "mean_time_to(q == N or q == 500)", SMALL[:-2]),
    "Discounted total": (LINE, GENERAL, "time_in(long, discount=0.01)", SMALL),
    "Over time, rates": (TANDEM, RATES, "probability(long, 30)", SMALL),
    "Over time, rates, a far time": (TANDEM, RATES, "probability(long, 1e5)", SMALL),
    "Over time, a general clock": (LINE, GENERAL, "probability(long, 30)", SMALL),
}


def text_of(model: str, law: str, measure: str, size: int) -> str:
    return f"{model.format(size=size, side=round(size**0.5), law=law)}measure X = {measure}\n"


def has_no_cliff(title: str) -> bool:
    *question, sizes = KINDS[title]
    with TemporaryDirectory() as folder:
        files = [Path(folder, f"{size}.rel") for size in sizes]
        for file, size in zip(files, sizes, strict=True):
            file.write_text(text_of(*question, size))
        times = median_seconds([[RELC, "solve", str(file)] for file in files], rounds=3)
    steepest = max(time / min(times[k + 1 :]) for k, time in enumerate(times[:-1]))
    print(f"{title}: a smaller model takes up to {steepest:.2f} times a larger (target: at most {STEEPEST_CLIFF})")
    print(" ", ", ".join(f"{size:,} states {time:.2f} s" for size, time in zip(sizes, times, strict=True)))
    return steepest <= STEEPEST_CLIFF


def checks_are_cheap() -> bool:
    """A profile overstates the share of small functions, so this errs on the high side."""
    models = {title: partial(relc.loads, text_of(*question, sizes[4])) for title, (*question, sizes) in KINDS.items()}
    models |= {path.stem: partial(relc.load, path) for path in sorted(SPECS.glob("*.rel"))}
    shares = {}
    for title, load in models.items():
        load().solve()  # so that no import is counted
        with cProfile.Profile() as profile:
            load().solve()
        stats = pstats.Stats(profile).get_stats_profile()
        checks = [stats.func_profiles.get(name) for name in ("check_balance", "check_period", "_check_rows")]
        shares[title] = sum(check.cumtime for check in checks if check) / stats.total_tt
    worst = max(shares, key=shares.__getitem__)
    print(f"The laws of conservation take up to {shares[worst]:.1%} of a solve, in {worst} (target: under 5%)")
    return shares[worst] < MOST_CHECKING


if __name__ == "__main__":
    sys.exit(not all([*map(has_no_cliff, KINDS), checks_are_cheap()]))
