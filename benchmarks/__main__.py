"""Prints a Markdown table for each suite named, or the usual ones. Fails on a missed target."""

import importlib
import sys

from threadpoolctl import threadpool_limits

# "fits", "held", "limits", "soak", "chaos" and "verdict" take minutes each, and run only if named.
SUITES = [
    "sample",
    "conditional",
    "allocation",
    "books",
    "limit_check",
    "large_books",
    "few_of_many",
    "versions",
    "instruments",
    "optimal",
    "regulation",
    "refits",
    "rolling",
    "bekk",
    "cores",
    "jobs",
    "files",
    "load",
    "fairness",
]


def main(names: list[str]) -> int:
    missed = 0
    for name in names or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {suite.__doc__.rstrip('.')}\n")
        print("| work | Tailgauge | peer | result | target |\n|---|---|---|---|---|")
        with threadpool_limits(1):
            for row in suite.run():
                print(row, flush=True)
                missed += not row.met
    return min(missed, 1)


sys.exit(main(sys.argv[1:]))
