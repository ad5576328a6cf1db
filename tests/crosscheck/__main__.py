"""A long run. Prints each disagreement with its seed and model, then what was compared; the status is 1 if any."""

import argparse
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from crosscheck.commands import COMMANDS
from crosscheck.comparison import findings, groups_for, reduced, tally
from crosscheck.measures import GROUPS, MEASURES, texts
from crosscheck.models import KINDS, random_case
from crosscheck.twins import TWINS


def run(options, folder, models, numbers):
    for seed in range(options.first, options.last + 1):
        case = TWINS[options.twin](seed) if options.twin else random_case(seed, options.kind)
        found = list(findings(case, folder, options.only or COMMANDS, options.group or groups_for(case, seed)))
        for finding in {finding.command: finding for finding in found[::-1] if finding.verdict == "wrong"}.values():
            shown, finding = reduced(case, finding, folder) if options.reduce else (case, finding)
            group = GROUPS[MEASURES[finding.measure].group]
            print(f"Seed {seed}, {finding.command}: {finding.measure} {finding.detail}")
            print(shown.text(texts(group)), flush=True)
        models += tally(found) + Counter(["all"])
        numbers += Counter((finding.command, finding.verdict) for finding in found)


def main():
    parser = argparse.ArgumentParser(prog="python -m crosscheck", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed; Ctrl-C ends the run sooner")
    parser.add_argument("--only", action="append", choices=COMMANDS, help="just this command")
    parser.add_argument("--group", action="append", choices=GROUPS, help="just these measures")
    kinds = "; ".join(f"{kind}: {meaning}" for kind, meaning in KINDS.items())
    parser.add_argument("--kind", choices=KINDS, default="mixed", help=kinds)
    parser.add_argument("--twin", choices=TWINS, help="write the models with this form of the language")
    parser.add_argument("--reduce", action="store_true", help="make each model that disagrees as small as it can be")
    options, models, numbers = parser.parse_args(), Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder, suppress(KeyboardInterrupt):
        run(options, Path(folder), models, numbers)
    print(f"{models['all']} models\n{'Command':12}{'Models':>7}{'Numbers':>9}  Verdict")
    for (command, verdict), count in sorted(numbers.items()):
        print(f"{command:12}{models[command, verdict]:7}{count:9}  {verdict}")
    return any(verdict == "wrong" for _, verdict in numbers)


if __name__ == "__main__":
    sys.exit(main())
