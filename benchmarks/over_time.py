"""A year's unreliability of plants with fixed repair times, by time marching, as their states grow tenfold."""

import sys
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from plant_family import model_text
from processes import RELC, median_seconds

TARGET = 15
CLASSES = (3, 4, 5)

if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        models = [Path(folder, f"plant{classes}.rel") for classes in CLASSES]
        for classes, model in zip(CLASSES, models, strict=True):
            rules = model_text(classes, is_repair_fixed=True).partition("measure")[0]
            model.write_text(rules + "measure Q = 1 - survival(failed, 8760)\n")
        times = median_seconds([[RELC, "solve", str(model)] for model in models], rounds=1)
    for classes, seconds in zip(CLASSES, times, strict=True):
        print(f"1e{classes} states: {seconds:.1f} s")
    steepest = max(larger / smaller for smaller, larger in pairwise(times))
    print(f"ten times the states cost up to {steepest:.1f} times the time (target: at most {TARGET})")
    sys.exit(steepest > TARGET)
