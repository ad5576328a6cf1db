"""`relc report` on each model that ships, as a whole process, against importing its libraries."""

import sys
from tempfile import TemporaryDirectory

from processes import RELC, SPECS, median_seconds

TARGET = 10
IMPORTS = "import jinja2, matplotlib.figure, sympy, ziamath"

if __name__ == "__main__":
    specs = sorted(SPECS.glob("*.rel"))
    with TemporaryDirectory() as folder:
        reports = [[RELC, "report", str(spec), "-o", f"{folder}/report.html"] for spec in specs]
        imports, *times = median_seconds([[sys.executable, "-c", IMPORTS], *reports], rounds=1)
    print(f"imports {imports:.2f} s (target: at most {TARGET} times that)")
    for spec, seconds in zip(specs, times, strict=True):
        print(f"{spec.stem:14} {seconds:.2f} s: ratio {seconds / imports:.2f}")
    sys.exit(max(times) / imports > TARGET)
