"""`relc derive` on each model that ships, as a whole process, against importing sympy."""

import sys

from processes import RELC, SPECS, median_seconds

PAPER_MODELS = ("boilers_1", "boilers_2", "gas_turbines", "id_fans", "plant_fans", "power_factor")
TARGET = 5

if __name__ == "__main__":
    specs = [SPECS / f"{name}.rel" for name in PAPER_MODELS]
    commands = [[sys.executable, "-c", "import sympy"], *([RELC, "derive", str(spec)] for spec in specs)]
    imports, *times = median_seconds(commands, rounds=3)
    print(f"import sympy {imports:.2f} s (target: at most {TARGET} times that)")
    for spec, seconds in zip(specs, times, strict=True):
        print(f"{spec.stem:14} {seconds:.2f} s: ratio {seconds / imports:.2f}")
    sys.exit(max(times) / imports > TARGET)
