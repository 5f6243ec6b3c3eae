"""Run seeded random cases that combine features, and print each that fails a check as TOML."""

import argparse
import contextlib
import sys
import tempfile
from pathlib import Path

from tools.random_cases.batch import NAMES, check_seeds, report
from tools.random_cases.features import FEATURES

SEEDS_A_LAUNCH = 20


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/random-cases", description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="the number of cases (default: %(default)s)")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="the seed of the first case")
    parser.add_argument("--checks", nargs="+", choices=NAMES, default=NAMES, help="make only these checks")
    features = [feature.__name__ for feature, _ in FEATURES]
    parser.add_argument(
        "--without", nargs="+", choices=features, default=[], metavar="FEATURE", help="leave out these features"
    )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the runs in this new folder")
    options = parser.parse_args()
    if options.keep:
        if options.keep.exists():
            parser.error(f"{options.keep} exists, and its runs would be resumed; give a new folder")
        options.keep.mkdir(parents=True)
    seeds, failed = range(options.first, options.first + options.count), 0
    for start in range(0, len(seeds), SEEDS_A_LAUNCH):
        batch = seeds[start : start + SEEDS_A_LAUNCH]
        with contextlib.nullcontext(options.keep) if options.keep else tempfile.TemporaryDirectory() as folder:
            failures = check_seeds(batch, Path(folder), options.without, options.checks)
        failed += len({failure.seed for failure in failures})
        print(report(failures, options.without), end="\n" * bool(failures), flush=True)
        print(f"# {failed} of {start + len(batch)} cases have failed", file=sys.stderr)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
