"""`relc solve` on the turbine model, as a whole process, against importing its three main libraries."""

import sys

from processes import RELC, SPECS, median_seconds

TARGET = 1.5

if __name__ == "__main__":
    commands = [
        [sys.executable, "-c", "import numpy, networkx, lark"],
        [RELC, "solve", str(SPECS / "gas_turbines.rel")],
    ]
    imports, solve = median_seconds(commands, rounds=21)
    print(f"imports {imports:.3f} s, relc solve {solve:.3f} s: ratio {solve / imports:.2f} (target: at most {TARGET})")
    sys.exit(solve / imports > TARGET)
