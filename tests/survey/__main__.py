"""Solve the survey's problems, and print each one's errors in units of their tolerances."""

import argparse
import sys
import time
from collections import Counter

from tests.survey.compare import compare
from tests.survey.families import FAMILIES
from tests.survey.problems import problems


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.survey", description=__doc__)
    parser.add_argument("words", nargs="*", help="only families whose names hold one of these")
    parser.add_argument("--smallest", type=int, default=0, help="the least size, in unknowns")
    parser.add_argument("--largest", type=int, default=sys.maxsize, help="the greatest size")
    parser.add_argument("--schedule", help="passed to xo.solve")
    parser.add_argument("--oracle-only", action="store_true", help="only fill the oracle's cache")
    given = parser.parse_args()
    options = {"schedule": given.schedule} if given.schedule else {}
    chosen = [
        (family, size)
        for family in FAMILIES
        if not given.words or any(word in family.name for word in given.words)
        for size in family.sizes
        if given.smallest <= size <= given.largest
    ]
    if not chosen:
        parser.error("no problem matches")

    verdicts = Counter()
    for family, size in chosen:
        start = time.process_time()
        found = problems(family, size)
        if given.oracle_only:
            truth, seconds = found[0].truth, time.process_time() - start
            counts = f"dof={truth.dof} free={truth.free} redundant={truth.redundant}"
            print(f"{family.name:32}{size:7} {seconds:6.1f}s {counts}", flush=True)
            continue
        for problem in found:
            result = compare(problem, **options)
            verdicts[result.verdict] += 1
            print(line(problem, size, result), flush=True)
    if verdicts:
        counts = ", ".join(f"{verdicts[v]} {v}" for v in ("right", "warned", "WRONG"))
        print(f"{verdicts.total()} problems: {counts}. An error above 1 (!) is over its tolerance.")
    return int(verdicts["WRONG"] > 0)


def line(problem, size, result):
    errors = " ".join(
        f"{name}={error:.1g}{'!' * (error > 1)}"
        for name, error in result.errors.items()
        if error or name not in ("unestimable", "estimable", "dof")
    )
    return (
        f"{problem.family.name:32}{size:7} {problem.offset:5.0e} {result.method or '-':14}"
        f"{result.seconds:6.2f}s {result.verdict:6} {errors} {result.failure[:120]}"
    ).rstrip()


if __name__ == "__main__":
    sys.exit(main())
