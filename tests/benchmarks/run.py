"""Run bndra and each peer on the same work, and print a table of ratios.

python tests/benchmarks/run.py [CORPUS] [--only TOPIC]...

CORPUS holds galileo/ and openpsa/, each with a reference.csv; see docs/performance.md.
"""

import argparse
import importlib
import sys
import warnings
from pathlib import Path

TOPICS = [file.stem.removeprefix("bench_") for file in sorted(Path(__file__).parent.glob("bench_*.py"))]


def cost(run):
    return f"{run.seconds:.3g} s, {run.mebibytes:.0f} MiB" if run else ""


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", nargs="?", type=Path)
    parser.add_argument("--only", action="append", choices=TOPICS)
    arguments, missed = parser.parse_args(), 0
    warnings.simplefilter("ignore")
    print(
        "| work | against | bndra | the other | ratio | target | note |\n|---|---|---|---|---|---|---|",
        flush=True,
    )
    for topic in arguments.only or TOPICS:
        for row in importlib.import_module(f"bench_{topic}").run(arguments.corpus):
            ratio = ("" if row.ours else "skipped") if row.ratio is None else f"{float(f'{row.ratio:.3g}'):g}"
            target = (
                "" if row.target is None else f"{'at most' if row.at_most else 'at least'} {row.target:g}"
            )
            if None not in (row.ratio, row.target) and (row.ratio > row.target) == row.at_most:
                target, missed = f"{target}: **missed**", missed + 1
            cells = row.work, row.against, cost(row.ours), cost(row.theirs), ratio, target, row.note
            print(f"| {' | '.join(cells)} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
