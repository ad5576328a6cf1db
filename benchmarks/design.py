"""`relc optimize` over the repair rates of a plant, as a whole process, against importing its libraries.

Times are the processor's. The answers are held to those that Lagrange's multipliers give.
"""

import json
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from processes import ENVIRONMENT, RELC

TARGET_SECONDS, TARGET_ERROR = 5, 1e-5  # the time is that of six rates
PLANT = """
param n = 6
for k in 1..n: param β[k] = 0.1
for k in 1..n: var x[k]: 0..1
label up = sum(k in 1..n: x[k]) == 0
for k in 1..n: when up -> x[k] = 1 rate 0.001*k
for k in 1..n: when x[k] == 1 -> x[k] = 0 rate β[k]
measure A = fraction(up)
measure spend = sum(k in 1..n: (100 + k)*β[k])
"""


def best_of_three(command: list[str]) -> tuple[float, str]:
    times = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        out = subprocess.run(command, check=True, capture_output=True, encoding="utf-8", env=ENVIRONMENT).stdout
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times), out


def search(path: Path, count: int) -> tuple[float, float]:
    """The seconds, and the worst relative error of a rate."""
    k = np.arange(1, count + 1)
    command = [RELC, "optimize", str(path), f"--set=n={count}", "--minimize=spend", "--where=A >= 0.9", "--json"]
    seconds, out = best_of_three([*command, *(f"--over=β{j}=0.001:5" for j in k)])
    rates = np.sqrt(0.001 * k / (100 + k)) * np.sqrt(0.001 * k * (100 + k)).sum() / (1 / 0.9 - 1)
    return seconds, float(np.abs(list(json.loads(out)["at"].values()) / rates - 1).max())


if __name__ == "__main__":
    imports, _ = best_of_three([sys.executable, "-c", "import lark, networkx, scipy.optimize"])
    print(f"imports {imports:.2f} s (target: six rates in under {TARGET_SECONDS} s)")
    with TemporaryDirectory() as folder:
        (plant := Path(folder) / "plant.rel").write_text(PLANT, encoding="utf-8")
        results = {count: search(plant, count) for count in (6, 20)}
    for count, (seconds, error) in results.items():
        print(f"{count:2} rates {seconds:.2f} s: ratio {seconds / imports:.2f}, error {error:.0e}")
    sys.exit(results[6][0] > TARGET_SECONDS or max(error for _, error in results.values()) > TARGET_ERROR)
