"""A long run, of each seed in each kind. Prints each disagreement, then what was compared and which models `solve`
left unanswered. The status is 1 after a disagreement or a traceback, or if a kind had nothing compared."""

import argparse
import faulthandler
import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from crosscheck.survey.examination import LIMIT, examine
from crosscheck.survey.kinds import KINDS, subject_of
from crosscheck.survey.subjects import GROUPS


def run(keys, options):
    # Spawned workers read these as they load numpy. Idle threads would spin, and use up the CPU time.
    os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
    work, results = partial(examine, groups=options.group, limit=options.limit), {}
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn"), faulthandler.enable) as pool:
        for (kind, seed), future in [(key, pool.submit(work, subject_of(*key))) for key in keys]:
            try:
                found, _ = results.setdefault(kind, {})[seed] = future.result()
            except BaseException:
                print(f"The run broke off at {kind} {seed}, or at a model beside it", flush=True)
                pool.shutdown(cancel_futures=True)
                raise
            for finding in found:
                if finding.verdict == "wrong" or options.verbose:
                    print(f"{kind} {seed}, {finding.verdict}: {finding.command} of {finding.about} {finding.detail}")
            sys.stdout.flush()
    return results


def summarize(kind, results):
    """Returns whether the kind passes."""

    def seeds(verdicts, command=None):
        return [
            seed
            for seed, (found, _) in results.items()
            if any(f.verdict in verdicts and command in (None, f.command) for f in found)
        ]

    seconds = sum((Counter(seconds) for _, seconds in results.values()), Counter())
    verdicts = ["answered", "agrees", "unchecked", "refused", "slow", "wrong"]
    print(f"\n{kind}: {len(results)} models; those with each verdict on some measure")
    print(f"{'':10}", *(f"{heading:>9}" for heading in [*verdicts, "CPU, s"]))
    for command, spent in seconds.items():
        print(f"{command:10}", *(f"{len(seeds([verdict], command)):9}" for verdict in verdicts), f"{spent:9.0f}")
    print(f"Refused or slow in solve: {len(seeds(['refused', 'slow'], 'solve'))} of {len(results)}")
    unanswered = {}
    for seed, (found, _) in results.items():
        # Once the time is spent, the later groups are slow untried.
        for f in [f for f in found if f.command == "solve" and f.verdict == "slow"][:1]:
            unanswered.setdefault(f"slow by {f.about}", []).append(seed)
        for f in [f for f in found if f.command == "solve" and f.verdict == "refused"]:
            unanswered.setdefault(f"refused {f.about}", []).append(seed)
    for reason, some in sorted(unanswered.items()):
        print(f"  {reason}:", *some)
    wrong = seeds(["wrong"])
    print(f"Wrong: {len(wrong)} of {len(results)}", *([wrong] if wrong else []))
    return bool(seeds(["agrees"])) and not wrong


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m crosscheck.survey", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed")
    parser.add_argument("--kind", action="append", choices=KINDS, help="just this kind of model")
    parser.add_argument(
        "--group", action="append", choices=GROUPS, help="these measures, in place of those that each model draws"
    )
    parser.add_argument("--limit", type=float, default=LIMIT, help="seconds of CPU for a model in solve")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="worker processes")
    parser.add_argument("--verbose", action="store_true", help="print every value, and the reason for each refusal")
    parser.add_argument("--show", nargs="?", const="text", choices=["text", "nudged"], help="only print the models")
    options = parser.parse_args(arguments)
    keys = [(kind, seed) for kind in options.kind or KINDS for seed in range(options.first, options.last + 1)]
    if not keys:
        parser.error("the last seed is before the first")
    if options.show:
        print(*(f"# {kind} {seed}\n{getattr(subject_of(kind, seed), options.show)}" for kind, seed in keys), sep="\n\n")
        return 0
    passes = [summarize(kind, results) for kind, results in run(keys, options).items()]
    return int(not all(passes))


if __name__ == "__main__":
    sys.exit(main())
