"""Do time and memory grow in step with the size of a model that lists its states?

    python benchmarks/explicit.py [SHAPE...]

Each ratio is the cost a state at one size over that at the size before: 1 is in step. The target is at most 2.
"""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from processes import ENVIRONMENT, RELC

SIZES = (1000, 10_000, 30_000)
TARGET = 2.0
CHECKED = ("chain-clocks", "grid")  # `check` reads and analyses as `solve` does, so two shapes are enough
HEAD = ["param λ = 0.9", "measure U = fraction(failed)", "measure T = mean_time_to(failed)"]


def states(size: int) -> list[str]:
    return HEAD + [f"state {k}: {'up' if k < 20 else 'failed'}" for k in range(size)]


def chain(size: int, failure: str, repair: str, *declarations: str) -> list[str]:
    lines = []
    for k in range(1, size):
        lines += [line.format(k=k) for line in (f"{k - 1} -> {k} {failure}", f"{k} -> {k - 1} {repair}", *declarations)]
    return states(size) + lines


def grid(size: int, repair: str) -> list[str]:
    side = math.isqrt(size)
    lines = states(size)
    for k in range(1, size):
        if k % side:
            lines += [f"{k - 1} -> {k} rate λ/2", f"{k} -> {k - 1} {repair}"]
        if k >= side:
            lines += [f"{k - side} -> {k} rate λ", f"{k} -> {k - side} rate 2"]
    return lines


CLOCK = ["clock g ~ det(1)"]
SHAPES = {
    "chain": lambda size: chain(size, "rate λ", "rate 1"),
    "chain-clock": lambda size: chain(size, "rate λ", "on g") + CLOCK,
    "chain-parameters": lambda size: chain(size, "rate λ*r{k}", "rate 1", "param r{k} = 1"),
    "chain-clocks": lambda size: chain(size, "rate λ", "on g{k}", "clock g{k} ~ det(0.5 + 1/{k})"),
    "grid": lambda size: grid(size, "rate 1"),
    "grid-clock": lambda size: grid(size, "on g") + CLOCK,
}


def cost(command: str, lines: list[str]) -> tuple[float, float]:
    """Processor seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.rel")
        path.write_text("\n".join(lines), encoding="utf-8")
        process = subprocess.Popen([RELC, command, path], stdout=subprocess.DEVNULL, env=ENVIRONMENT)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"relc {command} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> int:
    worst = 0.0
    for name in sys.argv[1:] or SHAPES:
        for command in ("solve", "check") if name in CHECKED else ("solve",):
            costs = [cost(command, SHAPES[name](size)) for size in SIZES]
            ratios = [
                [costs[k + 1][kind] / costs[k][kind] * SIZES[k] / SIZES[k + 1] for k in range(len(SIZES) - 1)]
                for kind in (0, 1)
            ]
            worst = max(worst, *ratios[0], *ratios[1])
            figures = ", ".join(f"{seconds:.1f} s {megabytes:.0f} MB" for seconds, megabytes in costs)
            time, memory = (" ".join(f"{ratio:.2f}" for ratio in row) for row in ratios)
            print(f"{name:17} {command}  time {time}  memory {memory}  ({figures})", flush=True)
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
