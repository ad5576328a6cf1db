"""How the cost of measures over time grows: with the states, with the horizon, and beside a plain solve."""

import sys
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from plant_family import model_text
from processes import RELC, median_seconds

# Made-up models: four counters whose rates span six powers of ten, and a standby in discrete time.
# Each counter reads x1 to no effect, or relc would solve them one by one.
STIFF = """for k in 1..4: var x[k]: 0..8
for k in 1..4: when x[k] < 8 and x1 >= 0 -> x[k] = x[k] + 1 rate 100^(2 - k)
for k in 1..4: when x[k] > 0 -> x[k] = x[k] - 1 rate 2*100^(2 - k)
"""
DISCRETE = """clock tick ~ det(1)
var down: 0..2
label failed = down == 2
when down < 2 -> down = down + 1 on tick prob 0.05
when down < 2 -> down = 0 on tick prob 0.95
when down == 2 -> down = 1 on tick
"""


def meets(title: str, target: float, models: dict[str, str], rounds: int) -> bool:
    """Whether each model takes at most `target` times as long as the one before, as whole processes."""
    with TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.rel") for number in range(len(models))]
        for file, text in zip(files, models.values(), strict=True):
            file.write_text(text)
        times = median_seconds([[RELC, "solve", str(file)] for file in files], rounds)
    steepest = max(later / earlier for earlier, later in pairwise(times))
    print(f"{title}: {steepest:.1f} times the time (target: at most {target})")
    for name, seconds in zip(models, times, strict=True):
        print(f"  {name}: {seconds:.2f} s")
    return steepest <= target


def plant(classes: int) -> str:
    rules = model_text(classes, is_repair_fixed=True).partition("measure")[0]
    return rules + "measure Q = 1 - survival(failed, 8760)\n"


if __name__ == "__main__":
    horizons = {f"T = {t}": f"{STIFF}measure D = time_in(x4 == 8, {t})" for t in ("1e3", "1e6")}
    measures = {name: f"{DISCRETE}measure M = {name}" for name in ("fraction(failed)", "survival(failed, 50000)")}
    results = [
        meets("A stiff chain of 6,561 states, a thousand times as long", 2, horizons, rounds=3),
        meets("A model in discrete time, over time", 2, measures, rounds=3),
        meets("Fixed repairs, ten times the states", 15, {f"1e{k} states": plant(k) for k in (3, 4, 5)}, rounds=1),
    ]
    sys.exit(not all(results))
