"""How the cost of a plant of independent units grows with their number, as whole processes."""

import resource
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from processes import RELC, median_seconds

SIZES = 30, 200, 2000
MOST_SECONDS, MOST_GROWTH = 2, 12  # for 200 units; and for ten times as many
# A made-up plant, whose units all differ.
PLANT = """param N = 2
for k in 1..N: clock life[k] ~ weibull(shape=2, mean=4000 + 100k)
for k in 1..N: clock fix[k] ~ lognormal(mean=10 + mod(k, 7), sd=8)
for k in 1..N: var x[k]: 0..1
for k in 1..N: when x[k] == 0 -> x[k] = 1 on life[k]
for k in 1..N: when x[k] == 1 -> x[k] = 0 on fix[k]
label failed = {}
measure U = fraction(failed)
measure W = entries(failed)
"""
CONDITIONS = {
    "Pairs in series": "any(j in 1..N/2: x[2j - 1] + x[2j] == 2)",
    "Six out of N": "sum(k in 1..N: x[k]) >= 6",
}


def meets(title: str) -> bool:
    with TemporaryDirectory() as folder:
        (file := Path(folder, "plant.rel")).write_text(PLANT.format(CONDITIONS[title]))
        times = median_seconds([[RELC, "solve", str(file), "--set", f"N={size}"] for size in SIZES], rounds=1)
    print(f"{title}:", ", ".join(f"{size:,} units {time:.2f} s" for size, time in zip(SIZES, times, strict=True)))
    print(f"  ten times the units take {times[2] / times[1]:.1f} times as long (target: at most {MOST_GROWTH})")
    return times[1] < MOST_SECONDS and times[2] / times[1] <= MOST_GROWTH


if __name__ == "__main__":
    results = list(map(meets, CONDITIONS))
    print(f"The most memory of any run: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB")
    sys.exit(not all(results))
